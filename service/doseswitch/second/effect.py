"""The effect in switchers, (θ₁ − θ₂) / π^S, by the estimators of Van Lancker, Vandebosch and Vansteelandt."""

import numpy as np

from doseswitch.second.derivatives import Differentiable, given, mean
from doseswitch.second.inputs import AtVisits, Estimator, Floats, PatientData
from doseswitch.second.outcomes import prepare_outcome
from doseswitch.second.pre_switch import had_they_stayed
from doseswitch.second.regression import DifferentiableGlm
from doseswitch.second.selection import SelectionWeights, fit_selection
from doseswitch.second.steps import RegressionStep, regress_back


class RecomputedEffect:
    """The effect by one estimator, and its parts. Each is a (1,) `Differentiable`, and so has influence values.

    `target_mean` is θ₁, `transported_mean` is θ₂, and `share` is π^S. The regressions `h` and `m` are the outcome
    models of the target arm and the source arm, and θ₂ is the mean of `low_dose`.
    """

    def __init__(self, patients: PatientData, estimator: Estimator, selection: SelectionWeights | None = None) -> None:
        """Fit the working models. Effects that are given the same `selection` share its equations."""
        outcome = prepare_outcome(patients)
        self.patients = patients
        self.outcome = outcome

        # The estimators differ in whether m is weighted by the selection odds, and in whom they average over.
        target_trial = given(patients.in_target_trial & patients.counted)
        population = target_trial
        self.odds: Differentiable | None = None
        if estimator != "regression":
            selection = selection or fit_selection(patients)
            self.odds = selection.odds
            if estimator == "semiparametric":
                assert selection.probability is not None
                population = selection.probability * given(patients.counted)

        family = outcome.family
        offset = None if outcome.exposure is None else np.log(outcome.exposure)
        target_ridge = patients.ridges.get("target_outcome")
        source_ridge = patients.ridges.get("source_outcome")
        self.h = regress_back(
            outcome.target_steps, family, outcome.values, patients.target_design, None, offset, target_ridge
        )
        if estimator in ("early_adjusted", "history_adjusted"):
            stayed, self.m = had_they_stayed(patients, estimator, self.odds)
            self.low_dose = regress_back(
                outcome.target_steps, family, stayed, patients.target_design, ridge=target_ridge
            )
        else:
            self.m = regress_back(
                outcome.source_steps, family, outcome.values, patients.source_design, self.odds, offset, source_ridge
            )
            self.low_dose = self.m
        self.target_mean = mean(self.h.mean, population)
        self.transported_mean = mean(self.low_dose.mean, population)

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
    def leverage_corrected(self) -> list[DifferentiableGlm]:
        """The regressions whose scores hc3 divides by 1 − leverage: every step of h, of m and of a switching model."""
        steps = []
        for model in (self.h, self.m, self.low_dose, self.switching):
            while model is not None:
                steps.append(model)
                model = model.predicted_by
        return steps

    @property
    def outcome_size(self) -> float:
        """The mean absolute value of the observed outcomes. With an exposure, it is per unit of time at risk."""
        outcome = self.outcome
        seen = outcome.target_steps[0].weights.value + outcome.source_steps[0].weights.value > 0
        mean_exposure = 1 if outcome.exposure is None else outcome.exposure[seen].mean()
        return float(np.abs(outcome.values[seen]).mean() / mean_exposure)

    def actual(self) -> Differentiable:
        """The switchers' mean outcome as it was. With an exposure, it is their events over their time at risk."""
        outcome = self.outcome
        if outcome.switched is None:
            return self.target_mean
        observed = outcome.target_steps[0]
        sizes = outcome.switched if outcome.exposure is None else outcome.switched * outcome.exposure
        return self._arm_mean(outcome.switched * outcome.values, observed) / self._arm_mean(sizes, observed)

    def _arm_mean(self, values: Floats, known: RegressionStep) -> Differentiable:
        """The mean of (n,) values over the target arm, had nobody left.

        With visits it comes from sequential linear regressions. Otherwise the `known` patients are weighted.
        """
        if not isinstance(self.patients.outcome, AtVisits):
            return mean(given(values), known.weights)
        target_arm, _ = self.patients.arms
        model = regress_back(self.outcome.target_steps, "gaussian", values, self.patients.target_design)
        return mean(model.mean, given(target_arm))
