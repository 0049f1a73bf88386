"""The pipeline: check, study, fit, resample, describe, and weigh the evidence."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

from doseswitch.analysis.addons.catalogue import addon_results, addon_warnings, placebo_if_unasked
from doseswitch.analysis.answers import report_answers
from doseswitch.analysis.checks.models import Search
from doseswitch.analysis.checks.plan import Plan
from doseswitch.analysis.describe.arms import list_arms
from doseswitch.analysis.describe.balance_advice import gaps_that_matter
from doseswitch.analysis.describe.covariates import describe_covariates
from doseswitch.analysis.describe.curvature import find_curvature
from doseswitch.analysis.describe.departures import about_departures, departures_before
from doseswitch.analysis.describe.diagnostics import report_diagnostics
from doseswitch.analysis.describe.found import as_warnings
from doseswitch.analysis.describe.labels import column_labels
from doseswitch.analysis.describe.model_tables import report_models
from doseswitch.analysis.describe.observed import report_observed
from doseswitch.analysis.describe.patients import patient_figures
from doseswitch.analysis.describe.provenance import provenance
from doseswitch.analysis.describe.warnings import find_warnings
from doseswitch.analysis.evidence.base import Evidence
from doseswitch.analysis.evidence.catalogue import assess
from doseswitch.analysis.fit.bootstrap import Resampling, plan_bootstrap
from doseswitch.analysis.fit.bootstrap_summary import bootstrap_warnings
from doseswitch.analysis.fit.estimates import NOT_REQUESTED
from doseswitch.analysis.fit.fits import Fits, fit_study
from doseswitch.analysis.imputation.copies import Copies
from doseswitch.analysis.imputation.first_copy import diagnostics_of_copies, patients_of_copies, warnings_of_copies
from doseswitch.analysis.imputation.pooling import fit_copy, open_copies, pool_copies
from doseswitch.analysis.request import AnalysisRequest, check_request
from doseswitch.analysis.result.warnings import urgent_first
from doseswitch.analysis.result.whole import AnalysisResult
from doseswitch.analysis.study.study import prepare_study
from doseswitch.arrays import Floats
from doseswitch.columns.table import Table
from doseswitch.tables.lineage import Trace
from doseswitch.work.checkpoints import stretch
from doseswitch.work.chunks import Layout, run_here


def analyse(request: AnalysisRequest, table: Table, dataset_sha256: str) -> AnalysisResult:
    """Run a whole analysis in this process. Raises RefusalError if the first estimator cannot be computed."""
    return run_here(Analysis(request, table, dataset_sha256))


@dataclass(frozen=True)
class Analysis:
    """An analysis as work that can be shared out.

    Each worker that takes part fits the data once. A bootstrap's chunks may then run anywhere, in any order.
    """

    request: AnalysisRequest
    table: Table
    dataset_sha256: str
    lineage: Trace = field(default_factory=list)
    """The files and steps behind the table."""

    @cached_property
    def plan(self) -> Plan:
        """The request, checked against the table. Raises RefusalError."""
        return check_request(self.request, self.table)

    @cached_property
    def copies(self) -> Copies | None:
        """The imputed copies, if the request pools any."""
        return open_copies(self.plan, self.table)

    @cached_property
    def fits(self) -> Fits:
        """Fit the data themselves, or the first imputed copy. Raises RefusalError if the job must fail."""
        if self.copies:
            return fit_copy(self.copies, 0, self.request.addons)
        study = prepare_study(self.plan, self.table)
        with stretch(0, self._fitting_share(self.plan)):
            fits = fit_study(study)
        for addon in self.request.addons.values():
            addon.require(fits)
        return fits

    @cached_property
    def resampling(self) -> Resampling | None:
        """The bootstrap, if the request asks for one."""
        return plan_bootstrap(self.fits, [addon.figures for addon in self.request.addons.values()])

    def lay_out(self) -> list[Layout]:
        """How the replicates divide into chunks: one part for a bootstrap, and none without."""
        return [self.resampling.lay_out()] if self.resampling else []

    def run_batch(self, part: int, replicates: range) -> Floats:
        """Compute these bootstrap replicates. `part` is always 0, since an analysis has at most one."""
        assert self.resampling is not None
        return self.resampling.run_batch(replicates)[0]

    def finish(self, parts: Sequence[Floats]) -> AnalysisResult:
        """The result, given the bootstrap's replicates if there are any."""
        request = self.request
        fits = self.fits
        study = fits.primary.study
        bootstraps = self.resampling.summarise(parts[0]) if self.resampling else {}
        pooled = pool_copies(self.copies, fits, request.addons) if self.copies else None
        if pooled:
            answers = pooled.answers
            fits = replace(fits, estimates=answers.estimates)
        else:
            done = 1 if parts else self._fitting_share(fits.searcher.study.plan)
            answers = report_answers(fits, request.addons, fits.primary.reporter(bootstraps), done)

        arms = list_arms(study)
        balance, baseline = describe_covariates(study, arms, fits.weighting)
        diagnostics = report_diagnostics(fits, arms, balance)
        curvature = find_curvature(fits.primary)
        placebo = placebo_if_unasked(request.addons, fits)
        warnings = find_warnings(fits, diagnostics, answers.outcome_parts, curvature)
        unasked = [placebo.warning] if placebo.warning else []
        if pooled:
            warnings = warnings_of_copies([*warnings, *unasked], pooled)
            unasked = []
            diagnostics = diagnostics_of_copies(diagnostics, pooled)
        departures = departures_before(request, diagnostics.counts, self.lineage)
        warnings += as_warnings(about_departures(departures, diagnostics.counts))
        warnings += addon_warnings(request.addons, answers.addons, request.outcome)
        warnings += unasked
        warnings += bootstrap_warnings(bootstraps, request)

        addons = addon_results(answers.addons)
        absent = addons.absent if pooled else addons.absent | {"imputation": NOT_REQUESTED}
        libraries = [name for addon in request.addons.values() for name in addon.libraries]
        result = AnalysisResult(
            estimates=answers.estimates,
            unavailable=answers.unavailable,
            models=report_models(fits),
            diagnostics=diagnostics,
            **vars(answers.outcome_parts),
            baseline=baseline,
            observed=report_observed(study, arms),
            labels=column_labels(study),
            imputation=pooled.summary if pooled else None,
            **dict(addons) | {"absent": absent},
            warnings=urgent_first(warnings),
            provenance=provenance(self.dataset_sha256, self._seeds(), *libraries, lineage=self.lineage),
        )
        evidence = Evidence(request, result, placebo, curvature, gaps_that_matter(study, balance), departures)
        return result.model_copy(update={"checks": assess(evidence)})

    def _seeds(self) -> dict[str, int]:
        random_parts = {"bootstrap": self.request.inference.bootstrap, "imputation": self.request.imputation}
        return {name: part.seed for name, part in random_parts.items() if part and part.seed is not None}

    def _fitting_share(self, plan: Plan) -> float:
        """The rough share of the job's time that fitting the data takes, for showing progress."""
        if self.request.inference.bootstrap:
            return 0.01
        searches = any(isinstance(spec, Search) for spec in plan.models.values())
        if searches:
            return 0.5 if plan.variants else 1.0
        return 1 / (1 + len(plan.variants))

    def patients(self) -> dict[str, Floats]:
        """The first estimator's figures for each patient, such as the weight and the influence. (n,) each."""
        figures = patient_figures(self.fits)
        return patients_of_copies(figures, self.copies) if self.copies else figures
