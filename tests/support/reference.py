"""The second program on patsy's matrices, with what only the tests ask of it: a placebo arm, and influence values."""

from dataclasses import replace

import numpy as np
import patsy

from doseswitch.second.derivatives import by_patient, influence_by_fit
from doseswitch.second.effect import Effect
from doseswitch.second.inputs import Once, Patients
from doseswitch.second.selection import fit_selection
from doseswitch.second.variances import paper_std_error, with_leverage_correction


def leverage(x, weights):
    return (np.linalg.qr(x * np.sqrt(weights)[:, None])[0] ** 2).sum(axis=1)


class Reference:
    def __init__(self, frame, request):
        self.frame, self.request = frame, request
        models, outcome, trial, arm = (request[key] for key in ("models", "outcome", "trial", "arm"))
        switched, selection = request.get("switched"), models["selection"]
        known = frame[selection["known_probability"]].to_numpy() if isinstance(selection, dict) else None
        in_target_trial = self.having(trial["column"], trial["target"])
        self.patients = Patients(
            in_target_trial,
            in_target_trial & self.having(arm["column"], arm["target"]),
            ~in_target_trial & self.having(arm["column"], arm["source"]),
            Once(
                outcome.get("family", "gaussian"),
                frame[outcome["column"]].to_numpy(float),
                1.0 * self.having(switched["column"], switched["yes"]) if switched else None,
                frame[outcome["exposure"]].to_numpy(float) if "exposure" in outcome else None,
                self.matrix(models.get("observed")),
            ),
            self.matrix(models["target_outcome"]),
            self.matrix(models["source_outcome"]),
            self.matrix(selection) if known is None else None,
            known,
            request.get("weights") == {"method": "calibrated"},
            self.matrix(models.get("switching")),
        )

    def having(self, column, level):
        return (self.frame[column] == level).to_numpy()

    def matrix(self, formula):
        return formula and np.asarray(patsy.dmatrix(formula, self.frame))

    def placebo_patients(self, placebo):
        arm, x = self.having(self.request["arm"]["column"], placebo["arm"]), self.matrix(placebo["model"])
        target, outcome = self.patients.in_target_trial, replace(self.patients.outcome, switched=None)
        arms = {"in_target_arm": arm & target, "in_source_arm": arm & ~target}
        return replace(self.patients, **arms, outcome=outcome, target_design=x, source_design=x)

    def solve(self, estimator):
        """Each figure by name; and for each variance, each figure's influence values."""
        selection = fit_selection(self.patients)
        dose = Effect(self.patients, estimator, selection)
        difference, corrected = dose.target_mean - dose.transported_mean, dose.leverage_corrected
        figures = {name: getattr(dose, name) for name in ("effect", "target_mean", "transported_mean", "share")}
        if placebo := self.request.get("sensitivity", {}).get("placebo"):
            gap = Effect(self.placebo_patients(placebo), estimator, None if self.patients.calibrated else selection)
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
            found |= {f"{estimator}.{name}": np.linalg.norm(own["effect"]) for name, own in influence.items()}
        if "doubly_robust" in estimators and self.patients.outcome.exposure is None:
            found["doubly_robust.paper"] = paper_std_error(Effect(self.patients, "doubly_robust"))
        return found
