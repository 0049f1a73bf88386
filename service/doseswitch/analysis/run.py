"""Run one analysis."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from doseswitch.analysis.bootstrap import Resampling, bootstrap_warnings
from doseswitch.analysis.diagnostics import report_diagnostics
from doseswitch.analysis.estimates import NOT_REQUESTED, Reporter, compute_effect
from doseswitch.analysis.model_tables import report_models
from doseswitch.analysis.patients import patient_figures
from doseswitch.analysis.plan import Plan, check_request
from doseswitch.analysis.provenance import provenance
from doseswitch.analysis.replicates import Quantities
from doseswitch.analysis.request import AnalysisRequest
from doseswitch.analysis.reselect import reselected
from doseswitch.analysis.result.sensitivity import Sensitivity
from doseswitch.analysis.result.warnings import AnalysisWarning
from doseswitch.analysis.result.whole import AnalysisResult
from doseswitch.analysis.search import Choice, Chooser
from doseswitch.analysis.sensitivity import (
    Cell,
    Variant,
    compute_placebo,
    report_cell,
    report_placebo,
    report_tipping_point,
)
from doseswitch.analysis.specs import Specs
from doseswitch.analysis.study import prepare_study
from doseswitch.analysis.warnings import find_warnings
from doseswitch.analysis.weighting import Weighting, find_weighting
from doseswitch.columns.table import Table
from doseswitch.errors import ProblemDetails, RefusalError, refusal
from doseswitch.stats.batch import Floats
from doseswitch.stats.chunks import Layout, run_here
from doseswitch.stats.recipes import Estimator
from doseswitch.stats.working_models import WorkingModels


def analyse(request: AnalysisRequest, table: Table, dataset_sha256: str) -> AnalysisResult:
    """All of it in this process. Raises RefusalError if the first estimator cannot be computed."""
    return run_here(Analysis(request, table, dataset_sha256))


class Analysis:
    """Making one does the searches and the fits. A bootstrap's chunks may then run anywhere, in any order."""

    def __init__(self, request: AnalysisRequest, table: Table, dataset_sha256: str) -> None:
        self._request, self._sha256 = request, dataset_sha256
        self._plan = check_request(request, table)
        self._chooser = Chooser(prepare_study(self._plan, table))
        choices = self._chooser.choose(np.ones((1, len(self._chooser.study.cohort.rows))), explain=True)
        if isinstance(choices[0], RefusalError):
            raise choices[0]
        self._searches, self._searched = choices[0].records, any(isinstance(c, Choice) and c.records for c in choices)
        self._passed_over = dict.fromkeys(text for c in choices if isinstance(c, Choice) for text in c.passed_over)
        # Afresh, since a gap in a candidate that was not chosen is no reason to drop a patient.
        self.study = prepare_study(_resolved(self._plan, choices), table) if self._searched else self._chooser.study
        self.models = WorkingModels(self.study.trials, np.ones((1, len(self.study.cohort.rows))))

        first, *others = request.estimators
        self.primary = compute_effect(first, self.study, self.models)
        # The others' influence values are large, and not needed again.
        reporter = Reporter(request, self.models.counts, {})
        self._estimates, self._unavailable = {first: reporter.effect(self.primary)}, dict[Estimator, ProblemDetails]()
        for estimator in others:
            try:
                self._estimates[estimator] = reporter.effect(compute_effect(estimator, self.study, self.models))
            except RefusalError as refused:
                self._unavailable[estimator] = refused.details()
        self._placebo = compute_placebo(self.study, self.models) if request.sensitivity.placebo else None
        self._cells = [self._cell(*pair) for pair in zip(self._plan.grid, choices[1:], strict=True)]
        self._resampling = self._prepare_bootstrap() if request.inference.bootstrap else None

    def lay_out(self) -> list[Layout]:
        return [self._resampling.lay_out()] if self._resampling else []

    def run_batch(self, part: int, replicates: range) -> Floats:
        assert self._resampling is not None
        return self._resampling.run_batch(replicates)[0]

    def finish(self, parts: Sequence[Floats]) -> AnalysisResult:
        request, study, models = self._request, self.study, self.models
        bootstraps = self._resampling.summarise(parts[0]) if self._resampling else {}
        reporter, weighting = Reporter(request, models.counts, bootstraps), self._weighting
        estimates = {name: reporter.with_bootstrap(name, estimate) for name, estimate in self._estimates.items()}
        diagnostics = report_diagnostics(study, weighting, self.primary.effect.influence[request.inference.variance][0])
        tipping_point, bootstrap = request.sensitivity.tipping_point, request.inference.bootstrap
        sensitivity = Sensitivity.explained(
            NOT_REQUESTED,
            models=[report_cell(place, cell, reporter) for place, cell in enumerate(self._cells)] or None,
            tipping_point=tipping_point and report_tipping_point(tipping_point, self.primary, self._placebo, reporter),
            placebo=self._placebo and report_placebo(self._placebo, self.primary, reporter),
        )
        skipped = {skip.term for search in self._searches.values() for skip in search.skipped}
        return AnalysisResult(
            estimates=estimates,
            unavailable=self._unavailable,
            models=report_models(study, models, weighting, self._searches),
            diagnostics=diagnostics,
            sensitivity=sensitivity,
            warnings=[
                *find_warnings(study, models, weighting, estimates, diagnostics, skipped),
                *self._option_warnings(sensitivity),
                *bootstrap_warnings(bootstraps, request),
            ],
            provenance=provenance(self._sha256, {"bootstrap": bootstrap.seed} if bootstrap else {}),
        )

    def patients(self) -> dict[str, Floats]:
        return patient_figures(self.study, self.models, self._weighting, self.primary)

    @cached_property
    def _weighting(self) -> Weighting:
        return find_weighting(self.study, self.models)

    def _cell(self, given: Specs, choice: Choice | RefusalError) -> Cell:
        primary = given is self._plan.models
        if isinstance(choice, RefusalError):
            return Cell(given, {}, primary, choice)
        try:
            return Cell(
                choice.models, choice.records, primary, Variant.of(self.study.with_models(choice.models), self.models)
            )
        except RefusalError as refused:
            return Cell(choice.models, choice.records, primary, refused)

    def _prepare_bootstrap(self) -> Resampling:
        assert self._request.inference.bootstrap is not None
        reselect = self._request.inference.bootstrap.reselect
        if reselect and len(self.study.cohort.rows) != len(self._chooser.study.cohort.rows):
            raise refusal(
                "unsupported_combination",
                "A candidate that was not chosen has gaps, so the search has fewer patients than the estimate. To "
                "use `reselect`, first filter the dataset to the patients who have every candidate.",
                "/inference/bootstrap/reselect",
            )
        cells = {place: c.outcome.study.trials for place, c in enumerate(self._cells) if isinstance(c.outcome, Variant)}
        placebo = self._placebo.study.trials if self._placebo else None
        quantities = Quantities(self.study.trials, list(self._estimates), placebo, cells)
        return Resampling(
            self.study,
            quantities,
            self.models,
            partial(reselected, self._chooser, list(self._estimates)) if reselect else None,
        )

    def _option_warnings(self, sensitivity: Sensitivity) -> Iterator[AnalysisWarning]:
        for skipped in self._passed_over:
            yield AnalysisWarning(
                code="skipped_for_positivity",
                message=f"{skipped} The trials do not overlap there, and the estimate assumes that this has no bearing "
                "on the outcome. If it may, restrict both trials to the patients they have in common.",
            )
        if self._searched:
            bootstrap = self._request.inference.bootstrap
            cure = (
                "Read the bootstrap's, which allow"
                if bootstrap and bootstrap.reselect
                else "A bootstrap with reselect allows"
            )
            yield AnalysisWarning(
                code="model_search",
                message="A model was chosen by stepwise search. The analytic intervals and p-values ignore the "
                f"search, and may be too narrow. {cure} for it.",
            )
        if failed := sum(cell.error is not None for cell in sensitivity.models or ()):
            yield AnalysisWarning(
                code="failed_cells",
                message=f"{failed} of the grid's {len(self._cells)} cells have no estimate. Each says why in `error`.",
            )
        gap = sensitivity.placebo.gap if sensitivity.placebo else None
        if gap and gap.p_value is not None and not gap.ci.lower <= 0 <= gap.ci.upper:
            yield AnalysisWarning(
                code="placebo_gap",
                message=f"The placebo arms differ by {gap.estimate:.3g} after transport (p = {gap.p_value:.2g}). The "
                "trials may not be exchangeable, or their placebos not alike. Compare the anchored estimate.",
            )


def _resolved(plan: Plan, choices: Sequence[Choice | RefusalError]) -> Plan:
    primary, *cells = (choice.models for choice in choices if isinstance(choice, Choice))
    return replace(plan, models=primary, grid=cells)
