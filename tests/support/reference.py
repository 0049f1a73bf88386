"""The second program on patsy's matrices, with what only the tests ask of it: hc3, a placebo arm, and appendix A.3."""

from dataclasses import replace

import numpy as np
import patsy

from doseswitch.second.derivatives import by_patient, influence_by_fit
from doseswitch.second.effect import Effect
from doseswitch.second.families import FAMILIES
from doseswitch.second.inputs import Once, Patients
from doseswitch.second.selection import fit_selection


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
        difference, corrected = dose.target_mean - dose.transported_mean, [dose.h, dose.m, dose.switching]
        figures = {name: getattr(dose, name) for name in ("effect", "target_mean", "transported_mean", "share")}
        if placebo := self.request.get("sensitivity", {}).get("placebo"):
            gap = Effect(self.placebo_patients(placebo), estimator, None if self.patients.calibrated else selection)
            figures |= {"gap": gap.effect, "anchored": (difference - gap.effect) / dose.share}
            corrected += [gap.h, gap.m]

        plain = influence_by_fit(list(figures.values()))
        inflated = dict(plain)
        for model in filter(None, corrected):
            room = 1 - leverage(model.fit.x, model.information)
            inflated[model.fit] = plain[model.fit] / np.where(room < 1e-8, np.inf, room)[:, None]
        influence = {
            variance: dict(zip(figures, by_patient(parts, len(self.frame)), strict=True))
            for variance, parts in (("sandwich", plain), ("hc3", inflated))
        }
        return {name: figure.value.item() for name, figure in figures.items()}, influence

    def paper_std_error(self):
        """Appendix A.3, term by term."""
        patients, outcome, selection = self.patients, self.patients.outcome, fit_selection(self.patients)
        own = Effect(patients, "doubly_robust", selection)
        effect, share, h, m = (part.value for part in (own.effect, own.share, own.h.mean, own.m.mean))
        t, f, low, x = patients.in_target_trial, *patients.arms, patients.source_design
        y, slope = np.nan_to_num(outcome.values), FAMILIES[outcome.family].variance(m)
        s = 1.0 if outcome.switched is None else outcome.switched
        p_t, p_f, weight = t.mean(), f[t].mean(), low * selection.odds.value / low[~t].mean()
        braces = t * (f / p_f * (y - h) + h) - (weight * (y - m) + t * m)
        phi = braces / p_t / share - t / p_t * effect
        by_beta = -(x * ((t - weight) * slope)[:, None]).mean(axis=0) / (share * p_t)
        beta_jacobian = -(x.T * (weight * slope / p_t)) @ x / len(y)
        phi -= (x * (weight * (y - m) / p_t)[:, None]) @ np.linalg.solve(beta_jacobian, by_beta)
        phi -= (-braces.mean() / (share**2 * p_t)) * (-1 / f.mean()) * f * (s - share)
        return np.sqrt(phi.var(ddof=1) / len(y))

    def figures(self, estimators=("doubly_robust", "semiparametric", "regression")):
        found = {}
        for estimator in estimators:
            values, influence = self.solve(estimator)
            found[f"{estimator}.estimate"] = values["effect"]
            found |= {f"{estimator}.{name}": np.linalg.norm(own["effect"]) for name, own in influence.items()}
        if "doubly_robust" in estimators and self.patients.outcome.exposure is None:
            found["doubly_robust.paper"] = self.paper_std_error()
        return found
