"""The probability G of staying uncensored, by Kaplan–Meier or by a Cox model."""

import numpy as np
from statsmodels.duration.hazard_regression import PHReg

from doseswitch.second.coordinates import seen_and_unseen, standardised
from doseswitch.second.derivatives import Differentiable, EstimatingEquations, Numbers, derived, given, product
from doseswitch.second.families import exp
from doseswitch.second.inputs import Bools, EventTimes, Floats, Indices
from doseswitch.second.separation import separated_rows
from doseswitch.second.solvers import maximise


def uncensored_weights(outcome: EventTimes, arm: Bools) -> Differentiable:
    """(n,). Inverse probability of censoring weights (Robins and Rotnitzky, 1992).

    The weight is 1 / G for the arm's patients who have an outcome, and 0 for everybody else.
    """
    lost = arm & outcome.lost
    if not lost.any():
        return given(arm)
    censoring_times = np.unique(outcome.times[lost])
    # At how many of those times each patient is at risk of censoring. At a tie, an event comes first.
    ends = np.where(arm, np.searchsorted(censoring_times, outcome.times) + lost, 0)
    if outcome.censoring_design is None:
        uncensored = _kaplan_meier(lost, ends)
    else:
        cox = _fit_cox(lost, ends, outcome.censoring_design)
        uncensored = derived(lambda parameters: exp(-cox.cumulative_hazard(parameters)), cox.parameters)
    has_outcome = arm & ~lost
    return derived(lambda probability: has_outcome / np.where(lost, 1, probability), uncensored)


class _HazardEquations(EstimatingEquations):
    """A Cox model's equations. The parameters are β, and then Breslow's (1972) hazard λⱼ at each censoring time j.

    Patient i is at risk where startsᵢ ≤ j < endsᵢ. With dMᵢⱼ = (censored at j) − (at risk at j)·exp(xᵢᵀβ)·λⱼ, the
    equations are Σᵢ xᵢ·Σⱼ dMᵢⱼ = 0, and Σᵢ dMᵢⱼ = 0 for each j.
    """

    def __init__(self, lost: Bools, starts: Indices, ends: Indices, x: Floats, beta: Floats) -> None:
        self.lost = lost
        self.starts = starts
        self.ends = ends
        self.x = x
        self.losses = np.bincount(ends[lost] - 1)  # at each censoring time
        hazards = self.losses / self._risk_set_totals(beta)
        super().__init__(np.append(beta, hazards), np.arange(len(x)))
        self.totals = derived(self._totals, self.parameters)

    def cumulative_hazard(self, parameters: Numbers) -> Numbers:
        """(n,). Each patient's hazard, summed over the censoring times at which they are at risk."""
        beta, hazards = self._split(parameters)
        baseline = np.append(0, np.cumsum(hazards))
        return np.asarray(exp(product(self.x, beta)) * (baseline[self.ends] - baseline[self.starts]))

    def scores_times(self, factors: Floats) -> Floats:
        """Uᵢᵀ · factors, as (n, f). The scores themselves are never formed, since they have a column for each time."""
        solution = self.parameters.value
        beta, hazards = self._split(solution)
        beta_factors, hazard_factors = self._split(factors)

        martingale_residuals: Floats = self.lost - self.cumulative_hazard(solution)
        through_beta = self.x @ beta_factors * martingale_residuals[:, None]

        # Σⱼ dMᵢⱼ·factorⱼ is the factor at the patient's censoring, less a cumulative hazard of the λⱼ·factorⱼ.
        observed = self.lost[:, None] * hazard_factors[self.ends - 1]
        expected = [self.cumulative_hazard(np.append(beta, hazards * column)) for column in hazard_factors.T]
        return np.asarray(through_beta + observed - np.column_stack(expected))

    def _totals(self, parameters: Numbers) -> Numbers:
        beta, hazards = self._split(parameters)
        beta_totals = product(self.x.T, self.lost - self.cumulative_hazard(parameters))
        hazard_totals = self.losses - hazards * self._risk_set_totals(beta)
        return np.append(beta_totals, hazard_totals)

    def _risk_set_totals(self, beta: Numbers) -> Numbers:
        """Σ exp(xᵀβ) over those at risk at each time, summed from the last so that a small set keeps its digits."""
        risks = exp(product(self.x, beta)) * (self.starts < self.ends)
        changes = np.zeros(len(self.losses) + 1, dtype=risks.dtype)
        np.add.at(changes, self.ends, risks)
        np.subtract.at(changes, self.starts, risks)
        return np.cumsum(changes[:0:-1])[::-1]

    def _split(self, parameters: Numbers) -> tuple[Numbers, Numbers]:
        """The part that belongs to β, and the part that belongs to the hazards."""
        columns = self.x.shape[1]
        return parameters[:columns], parameters[columns:]


def _kaplan_meier(lost: Bools, ends: Indices) -> Differentiable:
    """(n,). G as the product of 1 − λⱼ, where the λⱼ are the hazards of a Cox model with no covariates."""
    no_covariates = np.zeros((len(lost), 0))
    equations = _HazardEquations(lost, np.zeros_like(ends), ends, no_covariates, beta=np.zeros(0))
    return derived(lambda hazards: np.cumprod(np.append(1, 1 - hazards))[ends], equations.parameters)


def _fit_cox(lost: Bools, ends: Indices, design: Floats) -> _HazardEquations:
    """Fit a Cox (1972) model of censoring, or find its limit if the partial likelihood has no finite maximum.

    That limit is a stratified model: some patients have no hazard, and time falls into periods, which are the strata.
    """
    at_risk = ends > 0
    x = standardised(design, at_risk)

    # One censored patient, the leaver, stands for each censoring time.
    _, first_at_each_time = np.unique(ends[lost], return_index=True)
    leavers = x[lost][first_at_each_time]

    # The partial likelihood would put a leaver's risk above that of all who stay, and so above the next leaver's.
    patient_contrasts = (x - leavers[ends - 1])[at_risk]
    patient_pulls = np.where(lost[at_risk], 0.0, -1.0)
    leaver_contrasts = np.diff(leavers, axis=0)
    leaver_pulls = np.full(len(leaver_contrasts), -1.0)
    contrasts = np.vstack([patient_contrasts, leaver_contrasts])
    separated = separated_rows(contrasts, np.append(patient_pulls, leaver_pulls))

    # A separated patient has no hazard. Between separated leavers a new period begins.
    has_no_hazard, begins_period = np.split(separated, [len(patient_contrasts)])
    at_risk[at_risk] = ~has_no_hazard
    periods = np.append(0, np.cumsum(begins_period))
    period_starts = np.searchsorted(periods, periods)
    starts = np.where(at_risk, period_starts[ends - 1], 0)

    estimable_directions, _ = seen_and_unseen(contrasts[~separated])
    x = (x - leavers[starts]) @ estimable_directions
    x[~at_risk] = 0
    beta = np.zeros(0)
    if x.shape[1]:
        model = PHReg(ends[at_risk], x[at_risk], lost[at_risk], strata=starts[at_risk], ties="breslow", hasconst=False)
        beta = maximise(model.loglike, model.score, model.hessian, x.shape[1])
    return _HazardEquations(lost, starts, np.where(at_risk, ends, 0), x, beta)
