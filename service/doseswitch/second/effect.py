"""The effect in switchers, (θ₁ − θ₂) / π^S."""

import numpy as np

from doseswitch.second.derivatives import Quantity, given, mean
from doseswitch.second.inputs import AtVisits, Estimator, Floats, Patients
from doseswitch.second.outcomes import read_outcome
from doseswitch.second.regression import Regression
from doseswitch.second.selection import Selection, fit_selection
from doseswitch.second.steps import Step, regress_back


class Effect:
    """One estimator. Each figure is a Quantity, and so has influence values."""

    def __init__(self, patients: Patients, estimator: Estimator, selection: Selection | None = None) -> None:
        """Effects that are given the same `selection` share its equations."""
        self.patients, self.outcome = patients, read_outcome(patients)
        outcome, target_trial = self.outcome, given(patients.in_target_trial & patients.counted)
        odds, over = None, target_trial
        if estimator != "regression":
            selection = selection or fit_selection(patients)
            odds = selection.odds
            if estimator == "semiparametric":
                assert selection.probability is not None
                over = selection.probability * given(patients.counted)

        family, y, offset = (
            outcome.family,
            outcome.values,
            None if outcome.exposure is None else np.log(outcome.exposure),
        )
        self.odds = odds
        self.h = regress_back(outcome.target_steps, family, y, patients.target_design, None, offset)
        self.m = regress_back(outcome.source_steps, family, y, patients.source_design, odds, offset)
        self.target_mean, self.transported_mean = mean(self.h.mean, over), mean(self.m.mean, over)

        self.switching = None
        if outcome.switched is None:
            self.share = given(np.ones(1))
        elif patients.switching_design is None:
            self.share = self._arm_mean(outcome.switched, outcome.switch_steps[0])
        else:
            self.switching = regress_back(outcome.switch_steps, "binomial", outcome.switched, patients.switching_design)
            self.share = mean(self.switching.mean, target_trial)
        self.effect = (self.target_mean - self.transported_mean) / self.share

    @property
    def leverage_corrected(self) -> list[Regression]:
        """The regressions whose scores hc3 divides by 1 − leverage: every step of h, of m and of a switching model."""
        steps = []
        for model in (self.h, self.m, self.switching):
            while model is not None:
                steps.append(model)
                model = model.predicted_by
        return steps

    @property
    def outcome_size(self) -> float:
        outcome = self.outcome
        seen = outcome.target_steps[0].weights.value + outcome.source_steps[0].weights.value > 0
        times = 1 if outcome.exposure is None else outcome.exposure[seen].mean()
        return float(np.abs(outcome.values[seen]).mean() / times)

    def actual(self) -> Quantity:
        """The switchers' own mean; with an exposure, their events over their time at risk."""
        outcome, seen = self.outcome, self.outcome.target_steps[0]
        if outcome.switched is None:
            return self.target_mean
        sizes = outcome.switched if outcome.exposure is None else outcome.switched * outcome.exposure
        return self._arm_mean(outcome.switched * outcome.values, seen) / self._arm_mean(sizes, seen)

    def _arm_mean(self, values: Floats, known: Step) -> Quantity:
        """Over the target arm, had nobody left: by linear regressions with visits, or else by weighting the known."""
        if not isinstance(self.patients.outcome, AtVisits):
            return mean(given(values), known.weights)
        model = regress_back(self.outcome.target_steps, "gaussian", values, self.patients.target_design)
        return mean(model.mean, given(self.patients.arms[0]))
