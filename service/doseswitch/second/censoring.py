"""The probability G of staying uncensored, by Kaplan–Meier or by a Cox model."""

import numpy as np
from statsmodels.duration.hazard_regression import PHReg

from doseswitch.second.coordinates import seen_and_unseen, standardised
from doseswitch.second.derivatives import Fit, Numbers, Quantity, derived, given, product
from doseswitch.second.families import exp
from doseswitch.second.inputs import Bools, EventTimes, Floats, Indices
from doseswitch.second.separation import separated_rows
from doseswitch.second.solvers import maximise


def uncensored_weights(outcome: EventTimes, arm: Bools) -> Quantity:
    """1 / G for the arm's patients who have an outcome, and otherwise 0."""
    lost = arm & outcome.lost
    if not lost.any():
        return given(arm)
    moments = np.unique(outcome.times[lost])
    # How many of those moments a patient is at risk at. At a tie, an event comes first.
    ends = np.where(arm, np.searchsorted(moments, outcome.times) + lost, 0)
    if outcome.censoring_design is None:
        hazards = _Hazards(lost, np.zeros_like(ends), ends, np.zeros((len(arm), 0)), np.zeros(0))
        staying = derived(lambda own: np.cumprod(np.append(1, 1 - own))[ends], hazards.parameters)
    else:
        hazards = _fit_cox(lost, ends, outcome.censoring_design)
        staying = derived(lambda own: exp(-hazards.cumulative(own)), hazards.parameters)
    return derived(lambda own: (arm & ~lost) / np.where(lost, 1, own), staying)


class _Hazards(Fit):
    """The parameters are β, and then Breslow's hazard λⱼ at each moment j of censoring.

    Patient i is at risk where startsᵢ ≤ j < endsᵢ. With dMᵢⱼ = (censored at j) − (at risk at j)·exp(xᵢᵀβ)·λⱼ, the
    equations are Σᵢ xᵢ·Σⱼ dMᵢⱼ = 0, and Σᵢ dMᵢⱼ = 0 for each j.
    """

    def __init__(self, lost: Bools, starts: Indices, ends: Indices, x: Floats, beta: Floats) -> None:
        self.lost, self.starts, self.ends, self.x = lost, starts, ends, x
        self.losses = np.bincount(ends[lost] - 1)
        super().__init__(np.append(beta, self.losses / self._risk_sets(beta)), np.arange(len(x)))
        self.totals = derived(self._totals, self.parameters)

    def cumulative(self, parameters: Numbers) -> Numbers:
        """Each patient's hazard, summed over the moments at which they are at risk."""
        beta, hazards = self._split(parameters)
        sums = np.append(0, np.cumsum(hazards))
        return np.asarray(exp(product(self.x, beta)) * (sums[self.ends] - sums[self.starts]))

    def scores_times(self, factors: Floats) -> Floats:
        solution, (of_beta, of_hazards) = self.parameters.value, self._split(factors)
        beta, hazards = self._split(solution)
        expected = np.column_stack([self.cumulative(np.append(beta, hazards * own)) for own in of_hazards.T])
        happened = self.lost[:, None] * of_hazards[self.ends - 1]
        return np.asarray(self.x @ of_beta * (self.lost - self.cumulative(solution))[:, None] + happened - expected)

    def _totals(self, parameters: Numbers) -> Numbers:
        beta, hazards = self._split(parameters)
        of_beta = product(self.x.T, self.lost - self.cumulative(parameters))
        return np.append(of_beta, self.losses - hazards * self._risk_sets(beta))

    def _risk_sets(self, beta: Numbers) -> Numbers:
        """Σ exp(xᵀβ) over those at risk at each moment, summed from the last so that a small set keeps its digits."""
        risks = exp(product(self.x, beta)) * (self.starts < self.ends)
        changes = np.zeros(len(self.losses) + 1, dtype=risks.dtype)
        np.add.at(changes, self.ends, risks)
        np.subtract.at(changes, self.starts, risks)
        return np.cumsum(changes[:0:-1])[::-1]

    def _split(self, parameters: Numbers) -> tuple[Numbers, Numbers]:
        return parameters[: self.x.shape[1]], parameters[self.x.shape[1] :]


def _fit_cox(lost: Bools, ends: Indices, design: Floats) -> _Hazards:
    """Under separation the limit is a stratified model: some patients have no hazard, and time falls into periods."""
    at_risk = ends > 0
    x = standardised(design, at_risk)
    leavers = x[lost][np.unique(ends[lost], return_index=True)[1]]
    # The partial likelihood would put a leaver's risk above that of all who stay, and so above the next leaver's.
    contrasts = np.vstack([(x - leavers[ends - 1])[at_risk], np.diff(leavers, axis=0)])
    separated = separated_rows(contrasts, np.append(lost[at_risk] - 1.0, np.full(len(leavers) - 1, -1.0)))
    immune, breaks = np.split(separated, [at_risk.sum()])
    at_risk[at_risk] = ~immune
    periods = np.append(0, np.cumsum(breaks))
    starts = np.searchsorted(periods, periods)[ends - 1] * at_risk
    x = (x - leavers[starts]) @ seen_and_unseen(contrasts[~separated])[0] * at_risk[:, None]
    beta = np.zeros(0)
    if x.shape[1]:
        model = PHReg(ends[at_risk], x[at_risk], lost[at_risk], strata=starts[at_risk], ties="breslow", hasconst=False)
        beta = maximise(model.loglike, model.score, model.hessian, x.shape[1])
    return _Hazards(lost, starts, ends * at_risk, x, beta)
