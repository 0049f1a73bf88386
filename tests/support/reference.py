"""The second program on patsy's matrices, with what only the tests ask of it: a placebo arm, and influence values."""

from dataclasses import replace

import numpy as np
import patsy

from doseswitch.second.derivatives import by_patient, influence_by_fit
from doseswitch.second.effect import RecomputedEffect
from doseswitch.second.inputs import AtVisits, EventTimes, Once, PatientData
from doseswitch.second.selection import fit_selection
from doseswitch.second.variances import paper_std_error, with_leverage_correction


def leverage(x, weights):
    return (np.linalg.qr(x * np.sqrt(weights)[:, None])[0] ** 2).sum(axis=1)


def having(frame, column, level):
    return (frame[column] == level).to_numpy()


def matrix(frame, formula):
    return formula and np.asarray(patsy.dmatrix(formula, frame))


def patients_of(frame, request):
    """The second program's input, read from a frame with pandas and patsy. Covariates must have no blanks."""
    if "visits" in request:
        rows = frame.drop_duplicates(request["patient_id"])
        outcome = _at_visits(frame, rows, request)
    else:
        rows = _without_dropped(frame, request)
        outcome = _one_outcome(rows, request)

    models = request["models"]
    selection = models["selection"]
    is_known = isinstance(selection, dict)
    in_target_trial = having(rows, request["trial"]["column"], request["trial"]["target"])
    arm = request["arm"]
    sources = request["trial"]["source"] if isinstance(request["trial"]["source"], list) else []
    return PatientData(
        in_target_trial=in_target_trial,
        in_target_arm=in_target_trial & having(rows, arm["column"], arm["target"]),
        in_source_arm=~in_target_trial & having(rows, arm["column"], arm["source"]),
        outcome=outcome,
        target_design=matrix(rows, models["target_outcome"]),
        source_design=matrix(rows, models["source_outcome"]),
        selection_design=None if is_known else matrix(rows, selection),
        known_probability=rows[selection["known_probability"]].to_numpy() if is_known else None,
        calibrated=request.get("weights") == {"method": "calibrated"},
        switching_design=matrix(rows, models.get("switching")),
        source_trials=[having(rows, request["trial"]["column"], source) for source in sources],
    )


def _without_dropped(frame, request):
    """`missing.outcome: drop` leaves out the patients of the compared arms who have no outcome."""
    if request.get("missing", {}).get("outcome") != "drop":
        return frame
    arm = request["arm"]
    compared = [arm["target"], arm["source"]]
    return frame[frame[request["outcome"]["column"]].notna() | ~frame[arm["column"]].isin(compared)]


def _one_outcome(rows, request):
    asked = request["outcome"]
    family = asked.get("family", "gaussian")
    values = rows[asked["column"]].to_numpy(float)
    flag = request.get("switched")
    switched = 1.0 * having(rows, flag["column"], flag["yes"]) if flag else None
    observed_design = matrix(rows, request["models"].get("observed"))
    if family == "time_to_event":
        censored = having(rows, asked["censored"]["column"], asked["censored"]["yes"])
        times = EventTimes(asked.get("measure", "risk"), asked["horizon"], values, censored, switched, observed_design)
        if "competing" not in asked:
            return times
        competing = having(rows, asked["competing"]["column"], asked["competing"]["yes"])
        return replace(times, censored=censored & ~competing, competing=competing)
    exposure = rows[asked["exposure"]].to_numpy(float) if "exposure" in asked else None
    return Once(family, values, switched, exposure, observed_design)


def _at_visits(frame, rows, request):
    """With the default history, and no model of dropout. `rows` has one row for each patient."""
    assert "observed" not in request["models"]
    patient = request["patient_id"]
    visits = request["visits"]

    def by_visit(column):
        wide = frame.pivot(index=visits["column"], columns=patient, values=column)
        return wide.loc[visits["order"], rows[patient]].to_numpy()

    name = request["outcome"]["column"]
    values = by_visit(name).astype(float)
    flag = request.get("switched")
    flagged = by_visit(flag["column"]) == flag["yes"] if flag else None
    return AtVisits(request["outcome"].get("family", "gaussian"), values, flagged, {name: values}, [name])


class Reference:
    """The second program's figures for a frame with one row for each patient."""

    def __init__(self, frame, request):
        self.frame = frame
        self.request = request
        self.patients = patients_of(frame, request)

    def placebo_patients(self, placebo):
        arm = having(self.frame, self.request["arm"]["column"], placebo["arm"])
        x = matrix(self.frame, placebo["model"])
        target = self.patients.in_target_trial
        outcome = replace(self.patients.outcome, switched=None)
        arms = {"in_target_arm": arm & target, "in_source_arm": arm & ~target}
        return replace(self.patients, **arms, outcome=outcome, target_design=x, source_design=x)

    def solve(self, estimator):
        """Each figure by name; and for each variance, each figure's influence values."""
        selection = fit_selection(self.patients)
        dose = RecomputedEffect(self.patients, estimator, selection)
        difference = dose.target_mean - dose.transported_mean
        corrected = dose.leverage_corrected
        figures = {name: getattr(dose, name) for name in ("effect", "target_mean", "transported_mean", "share")}
        if placebo := self.request.get("sensitivity", {}).get("placebo"):
            gap = RecomputedEffect(
                self.placebo_patients(placebo), estimator, None if self.patients.calibrated else selection
            )
            figures |= {"gap": gap.effect, "anchored": (difference - gap.effect) / dose.share}
            corrected += gap.leverage_corrected

        plain = influence_by_fit(list(figures.values()))
        inflated = with_leverage_correction(plain, corrected)
        influence = {
            variance: dict(zip(figures, by_patient(parts, len(self.frame)), strict=True))
            for variance, parts in (("sandwich", plain), ("hc3", inflated))
        }
        return {name: figure.value.item() for name, figure in figures.items()}, influence

    def figures(self, estimators=("doubly_robust", "semiparametric", "regression")):
        found = {}
        for estimator in estimators:
            values, influence = self.solve(estimator)
            found[f"{estimator}.estimate"] = values["effect"]
            for variance, by_figure in influence.items():
                found[f"{estimator}.{variance}"] = np.linalg.norm(by_figure["effect"])
        if "doubly_robust" in estimators and self.patients.outcome.exposure is None:
            found["doubly_robust.paper"] = paper_std_error(RecomputedEffect(self.patients, "doubly_robust"))
        return found
