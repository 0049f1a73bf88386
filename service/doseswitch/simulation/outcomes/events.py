"""A time to an event, under a constant hazard, with censoring that is independent of it given the covariates."""

from dataclasses import dataclass

import numpy as np
from scipy.special import exprel, log_ndtr

from doseswitch.arrays import Floats
from doseswitch.columns.table import Table
from doseswitch.errors import refusal
from doseswitch.simulation.design import Design
from doseswitch.simulation.expressions import FLEXIBLE, RATE, ExpressionReader
from doseswitch.simulation.noise import Noise
from doseswitch.simulation.outcomes.treatments import OutcomeDistribution, TreatedOutcomes
from doseswitch.simulation.patients import Enrolment, Patients


@dataclass(frozen=True)
class _ExponentialTime(OutcomeDistribution):
    """An exponential time, as it is recorded. Its parameter is the hazard, and more noise means an earlier event."""

    horizon: float
    assessments: int | None
    is_restricted_mean: bool
    allowed = RATE

    def quantile(self, parameter: Floats, noise: Floats) -> Floats:
        # −log Φ(noise) is a standard exponential.
        return self.recorded(-log_ndtr(noise), parameter)

    def recorded(self, standard_time: Floats, hazard: Floats) -> Floats:
        """From a standard exponential, the time under this hazard. With a hazard of 0 it is infinite."""
        with np.errstate(divide="ignore", over="ignore"):
            time = standard_time / hazard
            if self.assessments is None:
                return time
            next_assessment = np.ceil(time / self.horizon * self.assessments)
            # In this order, the last assessment is at exactly the horizon.
            return np.asarray(self.horizon * (next_assessment / self.assessments))

    def expected(self, parameter: Floats, noise: Floats | None) -> Floats:
        if noise is None:
            return self._restricted_mean(parameter) if self.is_restricted_mean else self._risk(parameter)
        time = self.quantile(parameter, noise)
        if self.is_restricted_mean:
            return np.minimum(time, self.horizon)
        return np.asarray(time <= self.horizon, dtype=float)

    def _risk(self, hazard: Floats) -> Floats:
        return -np.expm1(-hazard * self.horizon)

    def _restricted_mean(self, hazard: Floats) -> Floats:
        """The area under the survival curve: (1 − exp(−hτ)) / h, which `exprel` gives also where h is 0."""
        area = self.horizon * exprel(-hazard * self.horizon)
        if self.assessments is None:
            return np.asarray(area)
        # The curve is then a staircase, whose area is a geometric series.
        return np.asarray(area / exprel(-hazard * self.horizon / self.assessments))


class SimulatedEventTimes:
    """The `OutcomeProcess` of a time to an event. A switcher has the `switched` hazard from time 0."""

    dimensions = TreatedOutcomes.dimensions

    def __init__(self, design: Design, reader: ExpressionReader) -> None:
        outcome = design.outcome
        assert outcome.horizon is not None
        self._times = _ExponentialTime(outcome.horizon, outcome.assessments, outcome.measure == "restricted_mean")
        self._treated = TreatedOutcomes(design, self._times, reader)
        self._censoring = reader.number("/outcome/censoring", outcome.censoring or 0.0, RATE, [FLEXIBLE])

    def draw(self, enrolment: Enrolment) -> Patients:
        """An event at the time of the last contact is seen. The placebo arms come last, and change no other draw."""
        switched, event_time = self._treated.draw_flexible_arm(enrolment)
        hazard = self._censoring(enrolment.covariates, {FLEXIBLE: enrolment.in_target_trial.astype(float)})
        lost_at = self._times.recorded(enrolment.generator.standard_exponential(len(hazard)), hazard)
        self._treated.draw_fixed_arms(enrolment, event_time)

        last_contact = np.minimum(lost_at, self._times.horizon)
        time = np.minimum(event_time, last_contact)
        everybody = np.ones(len(time), dtype=bool)
        return enrolment.with_records(switched, time, everybody, censored=last_contact < event_time)

    def effects(self, patients: Table, noise: Noise) -> tuple[Floats, Floats]:
        """Each patient's probability of switching, and its effect on their risk or their restricted mean time."""
        return self._treated.effects(patients, noise)

    def check_pilot(self, patients: Patients) -> None:
        """Refuse a design in which no event is seen, or in which an arm's follow-up ends before the horizon."""
        assert patients.censored is not None
        censored = patients.censored[0]
        for arm in ("flexible", "low_dose"):
            time = np.where(patients.arms[arm], patients.outcome[0], -np.inf)
            if time.max() < self._times.horizon and censored[time == time.max()].any():
                detail = "Next to nobody is followed to the horizon. Lower this hazard, or choose an earlier horizon."
                raise refusal("positivity_violation", detail, "/outcome/censoring")
        if censored[patients.arms["flexible"] | patients.arms["low_dose"]].all():
            detail = "Next to nobody has an event by the horizon. Give the hazards and the horizon one unit of time."
            raise refusal("invalid_outcome", detail, "/outcome/horizon")
