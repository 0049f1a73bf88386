"""How each kind of outcome arises: measured once, at visits, or as a time to an event."""

from typing import Protocol

from doseswitch.arrays import Floats
from doseswitch.columns.table import Table
from doseswitch.errors import Problems
from doseswitch.simulation.design import Design
from doseswitch.simulation.expressions import ExpressionReader
from doseswitch.simulation.noise import Noise
from doseswitch.simulation.outcomes.events import SimulatedEventTimes
from doseswitch.simulation.outcomes.once import SingleMeasurement
from doseswitch.simulation.outcomes.visits import ScoresAtVisits
from doseswitch.simulation.patients import Enrolment, Patients


class OutcomeProcess(Protocol):
    """What becomes of enrolled patients: who switches, their outcomes, and who is lost."""

    @property
    def dimensions(self) -> int:
        """The most standard normals that `effects` draws for one patient."""

    def draw(self, enrolment: Enrolment) -> Patients:
        """Follow the patients. The order of the draws fixes what a seed gives, so it must never change."""

    def effects(self, patients: Table, noise: Noise) -> tuple[Floats, Floats]:
        """For patients of the flexible arm: each one's probability of switching, and what switching does to them.

        Nobody is lost here. Both are averaged over whatever noise need not be drawn.
        """

    def check_pilot(self, patients: Patients) -> None:
        """Raise RefusalError if these patients, of one large run, show that no run could be analysed."""


def read_outcome_process(design: Design, covariates: Table) -> OutcomeProcess:
    """Check the design's expressions against some patients' covariates. Raises every problem at once."""
    reader = ExpressionReader(covariates, Problems())
    process: OutcomeProcess
    if design.visits:
        process = ScoresAtVisits(design, design.visits, reader)
    elif design.outcome.family == "time_to_event":
        process = SimulatedEventTimes(design, reader)
    else:
        process = SingleMeasurement(design, reader)
    reader.problems.raise_any()
    return process
