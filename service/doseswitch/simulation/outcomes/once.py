"""A gaussian, binary or count outcome that is measured once, and may be missing."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, pdtrik

from doseswitch.arrays import Floats
from doseswitch.columns.table import Table
from doseswitch.errors import refusal
from doseswitch.simulation.design import Design, SimulatedOutcome
from doseswitch.simulation.expressions import FINITE, PROBABILITY, RATE, ExpressionReader
from doseswitch.simulation.noise import Noise, SiteNoise
from doseswitch.simulation.outcomes.treatments import OutcomeDistribution, TreatedOutcomes
from doseswitch.simulation.patients import Enrolment, Patients

EVERYBODY_LEAVES = "Everybody drops out in this design. Lower the probability."


@dataclass(frozen=True)
class _Gaussian(OutcomeDistribution):
    sd: float
    allowed = FINITE

    def quantile(self, parameter: Floats, noise: Floats) -> Floats:
        return parameter + self.sd * noise

    def expected(self, parameter: Floats, noise: Floats | None) -> Floats:
        # The noise is the same under either dose, so it cancels from every effect.
        return parameter


class _Binary(OutcomeDistribution):
    allowed = PROBABILITY

    def quantile(self, parameter: Floats, noise: Floats) -> Floats:
        return np.asarray(ndtr(noise) > 1 - parameter, dtype=float)


class _Counts(OutcomeDistribution):
    allowed = RATE

    def quantile(self, parameter: Floats, noise: Floats) -> Floats:
        share = np.minimum(ndtr(noise), 1 - 1e-15)
        return np.where(share <= np.exp(-parameter), 0, np.ceil(pdtrik(share, parameter)))

    def draw(self, parameter: Floats, enrolment: Enrolment, group: str) -> Floats:
        if isinstance(enrolment.noise, SiteNoise):
            return super().draw(parameter, enrolment, group)
        # Independent counts need no quantile, which is slow.
        return enrolment.generator.poisson(parameter).astype(float)


def _distribution_of(outcome: SimulatedOutcome) -> OutcomeDistribution:
    if outcome.family == "binomial":
        return _Binary()
    if outcome.family == "poisson":
        return _Counts()
    return _Gaussian(outcome.sd or 1.0)


class SingleMeasurement:
    """The `OutcomeProcess` of an outcome that is measured once."""

    dimensions = TreatedOutcomes.dimensions

    def __init__(self, design: Design, reader: ExpressionReader) -> None:
        self._treated = TreatedOutcomes(design, _distribution_of(design.outcome), reader)
        self._dropout = None
        if design.outcome.dropout is not None:
            self._dropout = reader.number("/outcome/dropout", design.outcome.dropout, PROBABILITY)

    def draw(self, enrolment: Enrolment) -> Patients:
        """The placebo arms come last, so that asking for the placebo check changes no other draw."""
        switched, outcome = self._treated.draw_flexible_arm(enrolment)
        observed = np.ones(len(outcome), dtype=bool)
        if self._dropout is not None:
            observed[:] = enrolment.generator.random(len(outcome)) >= self._dropout(enrolment.covariates)
        self._treated.draw_fixed_arms(enrolment, outcome)
        return enrolment.with_records(switched, outcome, observed)

    def effects(self, patients: Table, noise: Noise) -> tuple[Floats, Floats]:
        """Each patient's probability of switching, and its effect on their outcome."""
        return self._treated.effects(patients, noise)

    def check_pilot(self, patients: Patients) -> None:
        """Refuse a design in which nobody has an outcome."""
        if not patients.observed.any():
            raise refusal("missing_values", EVERYBODY_LEAVES, "/outcome/dropout")
