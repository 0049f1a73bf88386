"""What the stages of an analysis ask of a kind of outcome. No stage knows which kind it has.

Each kind has a folder in `outcomes/`. The defaults here are those of an outcome that is measured once. The part that
the estimators ask for is `stats.outcomes.base.MeasuredOutcome`.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, ClassVar

if TYPE_CHECKING:
    from doseswitch.analysis.checks.models import ModelReader, ModelSpecs
    from doseswitch.analysis.checks.plan import Plan
    from doseswitch.analysis.core_request import CoreRequest, Outcome
    from doseswitch.analysis.describe.found import Found
    from doseswitch.analysis.fit.estimates import Reporter
    from doseswitch.analysis.fit.fits import Fits, Fitted
    from doseswitch.analysis.result.diagnostics import Diagnostics
    from doseswitch.analysis.result.estimates import EffectEstimate
    from doseswitch.analysis.result.events import CurvePoint
    from doseswitch.analysis.result.models import ObservedSummaries
    from doseswitch.analysis.result.switching import SwitchingRecord
    from doseswitch.analysis.result.visits import Visit
    from doseswitch.analysis.study.cohort import Cohort
    from doseswitch.analysis.study.outcomes import Outcomes
    from doseswitch.analysis.study.patient_rows import PatientRows
    from doseswitch.analysis.study.study import Study
    from doseswitch.arrays import Bools, Floats
    from doseswitch.columns.column import Column
    from doseswitch.columns.table import Table
    from doseswitch.errors import Problems
    from doseswitch.second.inputs import AtVisits, EventTimes, Once
    from doseswitch.stats.faults import Fault
    from doseswitch.stats.outcomes.base import MeasuredOutcome
    from doseswitch.stats.recipes import Estimator, HistoryUsed, ModelName
    from doseswitch.stats.working_models import WorkingModels


@dataclass(frozen=True)
class OutcomeWords:
    """The phrases of general messages that depend on the kind of outcome."""

    counted_unit: str = "row"
    """What `diagnostics.counts.left_out` counts."""
    unadjusted_figure: str = "mean"
    """What an arm's own figure is called."""
    loss_advice: str = "Look at why they are missing."
    """For an arm in which few patients have an outcome."""
    extrapolation_advice: str = "Use fewer terms there"
    """For an outcome model that extrapolates from few patients."""
    imputation_advice: str = " Then use `visits`, so that those who left still count."
    """It follows the advice to filter out rows that were carried forward."""


@dataclass(frozen=True)
class OutcomeParts:
    """The fields of a result that only some kinds of outcome fill."""

    visits: list[Visit] = field(default_factory=list)
    curve: list[CurvePoint] = field(default_factory=list)


class OutcomeKind(ABC):
    """One kind of outcome, through the stages of an analysis."""

    words: ClassVar[OutcomeWords] = OutcomeWords()
    obstacle_to_paper_variance: ClassVar[str | None] = None
    """What to blame if the variance of the paper's appendix A.3 is asked for, and does not exist."""
    obstacle_to_residual_variance: ClassVar[str | None] = None
    """What to blame if m's residual variance is needed, and m is not a single regression."""

    # Checks: the request and the columns, with no rows

    @abstractmethod
    def check_options(self, request: CoreRequest, problems: Problems) -> None:
        """Report the options that this kind lacks, or cannot go with."""

    def check_roles(self, request: CoreRequest, roles: Mapping[str, Column], problems: Problems) -> None:  # noqa: B027
        """Report what is wrong with the columns that this kind alone gives a meaning to."""

    def with_columns(
        self, request: CoreRequest, roles: Mapping[str, Column], reader: ModelReader, problems: Problems
    ) -> OutcomeKind:
        """Itself, with whatever else it reads from the request and the columns."""
        return self

    def models_read(self) -> ModelSpecs:
        """The working models that `with_columns` has read in a way of its own."""
        return {}

    def measured_columns(self) -> list[str]:
        """The columns that it reads, besides those that the request gives a role."""
        return []

    def occasion_column(self, request: CoreRequest) -> str | None:
        """The column that tells a patient's rows apart, if a patient has several."""
        return None

    def predicts_missing_outcomes(self, request: CoreRequest) -> bool:
        """Whether the estimate holds a prediction for each patient who has no outcome."""
        return True

    def obstacle_to_history(self, request: CoreRequest, used: HistoryUsed) -> str | None:
        """Why an estimator cannot use what was seen before the switch, as the rest of a sentence about it."""
        return "uses what was seen before the switch, and so needs `visits`. Add them, or use doubly_robust."

    # Study: rows to arrays

    @abstractmethod
    def gather_patients(self, plan: Plan, table: Table) -> PatientRows:
        """The dataset, with a row for each patient."""

    def patients_needed(self, cohort: Cohort, averaged: Bools) -> dict[ModelName, Bools]:
        """For the models whose patients depend on the kind: those on whom each is fitted or evaluated."""
        return {}

    @abstractmethod
    def read_compared(
        self, plan: Plan, patients: PatientRows, cohort: Cohort, problems: Problems, *, is_primary: bool
    ) -> Outcomes:
        """The outcomes of the cohort's two compared arms. Only the primary analysis has switchers."""

    @abstractmethod
    def read_values(self, outcome: Outcome, cohort: Cohort, needed: Bools, problems: Problems) -> Outcomes:
        """The outcomes of any patients, with no check that an estimate could be made from them."""

    @abstractmethod
    def measured_outcome(self, study: Study) -> MeasuredOutcome:
        """The outcome as the estimators take it."""

    @abstractmethod
    def outcome_summaries(self, study: Study, arm: Bools) -> list[Floats]:
        """What was seen of an arm's outcomes, which predicts a missing covariate. Each is (n,), with NaN for a gap."""

    # Fit

    def check_estimable(self, study: Study, estimator: Estimator) -> None:  # noqa: B027
        """Refuse an estimator that would give a number, but from values that the data do not hold."""

    @abstractmethod
    def explain(self, fault: Fault, study: Study, models: WorkingModels) -> str | None:
        """A fault in words, if it comes from how this kind makes up for missing outcomes. Otherwise None."""

    # Describe

    def report(self, primary: Fitted, reporter: Reporter, estimate: EffectEstimate) -> OutcomeParts:
        """Its own parts of the result. `estimate` is the first estimator's."""
        return OutcomeParts()

    def report_switching(self, fits: Fits) -> SwitchingRecord | None:
        """When patients switched and what was seen before, if an estimator uses that."""
        return None

    def counts(self, study: Study) -> dict[str, Any]:
        """The fields of `diagnostics.counts` that are about missing outcomes."""
        lacking = study.cohort.compared & ~study.outcomes.observed
        return {"visits": None, "outcomes_weighted_for": int(lacking.sum())}

    @abstractmethod
    def report_dropout_models(self, primary: Fitted) -> ObservedSummaries | None:
        """Each arm's fit of `models.observed`. None if the request has no such model."""

    @abstractmethod
    def warnings(self, fits: Fits, diagnostics: Diagnostics, parts: OutcomeParts) -> Found:
        """The reasons for caution that only this kind can have."""

    def switch_flag_doubts(self, study: Study) -> Iterator[str]:
        """What shows that the switch flag is the wrong way round, as clauses that start with "which"."""
        yield from ()

    def numbers_in_cohort(self, request: CoreRequest) -> Sequence[str]:
        """The outcome's columns whose used values all stand in the cohort's table, to be searched for missing codes."""
        return [name for name in (request.outcome.column, request.outcome.exposure) if name]

    # Verify

    @abstractmethod
    def for_second_program(self, study: Study) -> Once | AtVisits | EventTimes:
        """Only what was read from the table, or coded from a formula. Nothing in it may have been through a fit."""

    def pooled_dropout_columns(self, study: Study) -> int:
        """The width of a dropout model that has several rows for each patient, for the second program's cost."""
        return 0
