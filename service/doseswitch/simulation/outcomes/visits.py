"""A gaussian score at several visits, on which both switching and dropout may depend."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from doseswitch.arrays import Bools, Floats, Indices
from doseswitch.columns.table import Table
from doseswitch.errors import refusal
from doseswitch.simulation.design import Design, SimulatedVisits
from doseswitch.simulation.expressions import (
    AVERAGE,
    FINITE,
    FLEXIBLE,
    PREVIOUS,
    PROBABILITY,
    SCORE,
    SINCE_SWITCH,
    VISIT,
    ExpressionReader,
    PatientFunction,
)
from doseswitch.simulation.noise import OUTCOME_NOISE, Noise, correlated
from doseswitch.simulation.outcomes.once import EVERYBODY_LEAVES
from doseswitch.simulation.outcomes.treatments import TREATMENTS, TreatedOutcomes
from doseswitch.simulation.patients import Enrolment, Patients, VisitRecords
from doseswitch.simulation.switching import Decisions, read_switching


@dataclass(frozen=True)
class _MeanCourse:
    """The mean score on one treatment, visit by visit."""

    function: PatientFunction
    visits: int
    is_by_visit: bool
    """Whether the expression gives the mean at each visit, and not only at the last."""

    def at(self, visit: int, patients: Table, since_switch: Floats | None = None) -> Floats:
        """(patients,). Visits count from 1."""
        variables: dict[str, Floats | float] = {}
        if since_switch is not None:
            variables[SINCE_SWITCH] = since_switch
        if self.is_by_visit:
            return self.function(patients, variables | {VISIT: visit})
        return visit / self.visits * self.function(patients, variables)

    def throughout(self, patients: Table) -> Floats:
        """(visits, patients)."""
        return np.array([self.at(visit, patients) for visit in range(1, self.visits + 1)])


@dataclass(frozen=True)
class _FlexibleCourse:
    """The flexible arm, were nobody to leave. The arrays are (visits, patients)."""

    score: Floats
    had_they_stayed: Floats
    switched: Bools


class ScoresAtVisits:
    """The `OutcomeProcess` of a score at several visits, or of being a responder by that score."""

    def __init__(self, design: Design, visits: SimulatedVisits, reader: ExpressionReader) -> None:
        self._visits = visits
        self._sd = design.outcome.sd or 1.0
        self._means = {
            treatment: _read_mean(design, treatment, visits.count, reader)
            for treatment in TREATMENTS
            if getattr(design.outcome, treatment) is not None
        }
        self._switching = read_switching(design.switching, reader)
        self._dropout = reader.number("/visits/dropout", visits.dropout, PROBABILITY, [PREVIOUS, VISIT, FLEXIBLE])

        self._rule = None
        if design.switching and design.switching.rule is not None and design.switches_on_scores:
            self._rule = reader.condition("/switching/rule", design.switching.rule, [PREVIOUS, AVERAGE, VISIT])
        self._missed = None
        if visits.missed is not None:
            self._missed = reader.number("/visits/missed", visits.missed, PROBABILITY, [VISIT, FLEXIBLE])
        self._responder = None
        if visits.responder is not None:
            self._responder = reader.condition("/visits/responder", visits.responder, [SCORE])

    @property
    def dimensions(self) -> int:
        """The most standard normals that `effects` draws for one patient."""
        if self._noise_cancels:
            return TreatedOutcomes.dimensions
        return TreatedOutcomes.dimensions + 2 * self._visits.count

    @property
    def _noise_cancels(self) -> bool:
        """Whether the effect of a switch is just the difference of two means at the last visit."""
        return self._rule is None and self._responder is None

    def draw(self, enrolment: Enrolment) -> Patients:
        """Draw every score first, and then who leaves. A rule or a dropout looks also at a score that is missed."""
        everybody = np.arange(enrolment.covariates.rows)
        flexible = enrolment.rows["flexible"]
        decisions = self._switching.decide(enrolment.tables["flexible"], flexible, enrolment.noise)
        switchers = decisions.draw(enrolment.generator)

        last_noise = np.zeros(len(everybody))
        last_noise[flexible] = _outcome_noise(decisions, enrolment.noise, flexible)
        for treatment in enrolment.fixed_treatments:
            rows = enrolment.rows[treatment]
            last_noise[rows] = enrolment.noise.draw(OUTCOME_NOISE, rows)

        score = self._noise_at_visits(last_noise, enrolment.noise, everybody)
        for treatment in enrolment.fixed_treatments:
            score[:, enrolment.rows[treatment]] += self._means[treatment].throughout(enrolment.tables[treatment])
        course = self._flexible_course(enrolment.tables["flexible"], score[:, flexible], switchers)
        score[:, flexible] = course.score
        switched = np.zeros(score.shape, dtype=bool)
        switched[:, flexible] = course.switched

        seen = self._draw_attendance(enrolment, score)
        outcome = np.array([self._outcome(enrolment.covariates, at_visit) for at_visit in score])
        records = VisitRecords(
            score=enrolment.by_run(np.where(seen, score, np.nan)),
            outcome=enrolment.by_run(np.where(seen, outcome, np.nan)),
            switched=enrolment.by_run(switched),
        )
        # A single decision is on record for everybody. A rule's decision is on record only if a visit followed it.
        on_record = switched[-1] if self._rule is None else np.logical_or.reduce(switched & seen)
        return enrolment.with_records(on_record, outcome[-1], seen[-1], visits=records)

    def effects(self, patients: Table, noise: Noise) -> tuple[Floats, Floats]:
        """Each patient's probability of switching by the last visit, and its effect on their outcome there."""
        rows = np.arange(patients.rows)
        decisions = self._switching.decide(patients, rows, noise)
        if self._noise_cancels:
            last = self._visits.count
            effects = self._means["switched"].at(last, patients) - self._means["low_dose"].at(last, patients)
            return decisions.probability, effects

        noise_at_visits = self._noise_at_visits(_outcome_noise(decisions, noise, rows), noise, rows)
        course = self._flexible_course(patients, noise_at_visits, switchers=decisions.probability > 0)
        effects = self._outcome(patients, course.score[-1]) - self._outcome(patients, course.had_they_stayed[-1])
        if self._rule is None:
            return decisions.probability, effects
        return course.switched[-1].astype(float), effects

    def check_pilot(self, patients: Patients) -> None:
        """Refuse a design in which nobody is seen at some visit, or in which all have the same binary outcome."""
        assert patients.visits is not None
        seen = ~np.isnan(patients.visits.score)
        if not seen.any(axis=(1, 2)).all():
            if self._missed is None:
                raise refusal("missing_values", EVERYBODY_LEAVES, "/visits/dropout")
            detail = "Nobody is seen at some visit of this design. Lower `missed` or `dropout`."
            raise refusal("missing_values", detail, "/visits")
        outcomes = patients.outcome[patients.observed & patients.followed]
        if self._responder is not None and len(np.unique(outcomes)) == 1:
            detail = f"Next to {'everybody' if outcomes[0] else 'nobody'} is a responder. Change the condition."
            raise refusal("invalid_outcome", detail, "/visits/responder")

    def _noise_at_visits(self, last_noise: Floats, noise: Noise, rows: Indices) -> Floats:
        """(visits, patients), in the score's units. It is drawn backwards from the last visit's standard normal."""
        visits = self._visits
        standard = np.tile(last_noise, (visits.count, 1))
        for visit in range(visits.count - 1, 0, -1):
            # A random walk's value after j steps has the correlation √(j / (j + 1)) with its next value.
            correlation = np.sqrt(visit / (visit + 1)) if visits.correlation is None else visits.correlation
            standard[visit - 1] = correlated(standard[visit], noise.draw(f"visit {visit}", rows), correlation)

        scaled = self._sd * standard
        if visits.correlation is None:
            scaled *= np.sqrt(np.arange(1, visits.count + 1) / visits.count)[:, None]
        if visits.rating_sd is not None:
            for visit in range(1, visits.count + 1):
                scaled[visit - 1] += visits.rating_sd * noise.draw(f"rating {visit}", rows)
        return scaled

    def _flexible_course(self, patients: Table, noise: Floats, switchers: Bools) -> _FlexibleCourse:
        """Go forward through the visits. `switchers` are those whom a single decision switches after `switch_after`."""
        had_they_stayed = self._means["low_dose"].throughout(patients) + noise
        score = had_they_stayed.copy()
        switched = np.zeros(score.shape, dtype=bool)
        for visit in range(self._visits.switch_after + 1, self._visits.count + 1):
            now = visit - 1
            if self._rule is None:
                switched[now] = switchers
            else:
                seen_so_far = {PREVIOUS: score[now - 1], AVERAGE: score[:now].mean(axis=0), VISIT: float(visit)}
                switched[now] = switched[now - 1] | (self._rule(patients, seen_so_far) == 1)

            rows = np.flatnonzero(switched[now])
            if len(rows):
                since_switch = None if self._rule is None else switched[:, rows].sum(axis=0, dtype=float)
                mean = self._means["switched"].at(visit, patients.take(rows, patients.columns), since_switch)
                score[now, rows] = mean + noise[now, rows]
        return _FlexibleCourse(score, had_they_stayed, switched)

    def _draw_attendance(self, enrolment: Enrolment, score: Floats) -> Bools:
        """(visits, patients). Whose score is recorded."""
        patients = enrolment.covariates
        flexible = enrolment.in_target_trial.astype(float)
        seen = np.ones(score.shape, dtype=bool)
        for visit in range(2, self._visits.count + 1):
            leaving = self._dropout(patients, {PREVIOUS: score[visit - 2], VISIT: visit, FLEXIBLE: flexible})
            stays = enrolment.generator.random(patients.rows) >= leaving
            seen[visit - 1] = seen[visit - 2] & stays
        if self._missed is not None:
            for visit in range(1, self._visits.count + 1):
                missing = self._missed(patients, {VISIT: visit, FLEXIBLE: flexible})
                seen[visit - 1] &= enrolment.generator.random(patients.rows) >= missing
        return seen

    def _outcome(self, patients: Table, score: Floats) -> Floats:
        """What is analysed, from the scores at one visit."""
        return score if self._responder is None else self._responder(patients, {SCORE: score})


def _outcome_noise(decisions: Decisions, noise: Noise, rows: Indices) -> Floats:
    if decisions.outcome_noise is None:
        return noise.draw(OUTCOME_NOISE, rows)
    return decisions.outcome_noise


def _read_mean(design: Design, treatment: str, visits: int, reader: ExpressionReader) -> _MeanCourse:
    variables: Sequence[str] = [VISIT]
    # Names match in any letter case, so in a mean VISIT stands for a covariate called `visit`, if there is one.
    if reader.covariates.find(VISIT):
        variables = []
    if treatment == "switched" and design.switches_on_scores:
        variables = [*variables, SINCE_SWITCH]
    function = reader.number(f"/outcome/{treatment}", getattr(design.outcome, treatment), FINITE, variables)
    return _MeanCourse(function, visits, function.uses(VISIT))
