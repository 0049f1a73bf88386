"""What outcomes with one value for each patient share: a distribution whose parameter depends on the treatment."""

from typing import Protocol

import numpy as np

from doseswitch.arrays import Bools, Floats
from doseswitch.columns.table import Table
from doseswitch.simulation.design import Design
from doseswitch.simulation.expressions import ExpressionReader, ValueRange
from doseswitch.simulation.noise import OUTCOME_NOISE, Noise
from doseswitch.simulation.patients import Enrolment
from doseswitch.simulation.switching import read_switching

TREATMENTS = ("low_dose", "switched", "placebo")


class OutcomeDistribution(Protocol):
    """An outcome's distribution, given one parameter for each patient: a mean, or a hazard."""

    @property
    def allowed(self) -> ValueRange:
        """The parameter's range."""

    def quantile(self, parameter: Floats, noise: Floats) -> Floats:
        """The outcome of a patient who has this standard normal noise."""

    def draw(self, parameter: Floats, enrolment: Enrolment, group: str) -> Floats:
        """The outcomes of one of the enrolment's groups."""
        return self.quantile(parameter, enrolment.noise.draw(OUTCOME_NOISE, enrolment.rows[group]))

    def expected(self, parameter: Floats, noise: Floats | None) -> Floats:
        """The mean of what is analysed, given the noise if that has been drawn."""
        return parameter if noise is None else self.quantile(parameter, noise)


class TreatedOutcomes:
    """The outcomes that patients have under their treatments, before anybody is lost."""

    dimensions = 2
    """An early response and the outcome have a standard normal each."""

    def __init__(self, design: Design, distribution: OutcomeDistribution, reader: ExpressionReader) -> None:
        self._distribution = distribution
        self._parameters = {
            treatment: reader.number(f"/outcome/{treatment}", getattr(design.outcome, treatment), distribution.allowed)
            for treatment in TREATMENTS
            if getattr(design.outcome, treatment) is not None
        }
        self._switching = read_switching(design.switching, reader)

    def draw_flexible_arm(self, enrolment: Enrolment) -> tuple[Bools, Floats]:
        """Who switches, and the outcomes. Both have every patient's row, with 0 outside the flexible arm."""
        rows = enrolment.rows["flexible"]
        patients = enrolment.tables["flexible"]
        low_dose = self._parameters["low_dose"](patients)
        high_dose = self._parameters["switched"](patients)
        decisions = self._switching.decide(patients, rows, enrolment.noise)

        switched = np.zeros(enrolment.covariates.rows, dtype=bool)
        switched[rows] = decisions.draw(enrolment.generator)
        parameter = np.where(switched[rows], high_dose, low_dose)
        outcome = np.zeros(enrolment.covariates.rows)
        if decisions.outcome_noise is None:
            outcome[rows] = self._distribution.draw(parameter, enrolment, "flexible")
        else:
            outcome[rows] = self._distribution.quantile(parameter, decisions.outcome_noise)
        return switched, outcome

    def draw_fixed_arms(self, enrolment: Enrolment, outcome: Floats) -> None:
        """Fill in the outcomes of the low-dose arm, and of the placebo arms if they are followed."""
        for treatment in enrolment.fixed_treatments:
            parameter = self._parameters[treatment](enrolment.tables[treatment])
            outcome[enrolment.rows[treatment]] = self._distribution.draw(parameter, enrolment, treatment)

    def effects(self, patients: Table, noise: Noise) -> tuple[Floats, Floats]:
        """Each patient's probability of switching, and its effect. They keep their noise under either dose."""
        decisions = self._switching.decide(patients, np.arange(patients.rows), noise)
        stayed = self._distribution.expected(self._parameters["low_dose"](patients), decisions.outcome_noise)
        switched = self._distribution.expected(self._parameters["switched"](patients), decisions.outcome_noise)
        return decisions.probability, switched - stayed
