"""The pipeline: check, study, fit, resample, describe."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from doseswitch.analysis.addons.catalogue import report_addons
from doseswitch.analysis.checks.models import Search
from doseswitch.analysis.checks.plan import Plan
from doseswitch.analysis.describe.arms import list_arms
from doseswitch.analysis.describe.covariates import describe_covariates
from doseswitch.analysis.describe.diagnostics import report_diagnostics
from doseswitch.analysis.describe.model_tables import report_models
from doseswitch.analysis.describe.observed import report_observed
from doseswitch.analysis.describe.patients import patient_figures
from doseswitch.analysis.describe.provenance import provenance
from doseswitch.analysis.describe.warnings import find_warnings
from doseswitch.analysis.fit.bootstrap import Resampling, plan_bootstrap
from doseswitch.analysis.fit.bootstrap_summary import bootstrap_warnings
from doseswitch.analysis.fit.fits import Fits, fit_study
from doseswitch.analysis.request import AnalysisRequest, check_request
from doseswitch.analysis.result.warnings import urgent_first
from doseswitch.analysis.result.whole import AnalysisResult
from doseswitch.analysis.study.study import prepare_study
from doseswitch.arrays import Floats
from doseswitch.columns.table import Table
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

    @cached_property
    def fits(self) -> Fits:
        """Check the request, and fit the data themselves. Raises RefusalError if the job must fail."""
        plan = check_request(self.request, self.table)
        study = prepare_study(plan, self.table)
        with stretch(0, self._fitting_share(plan)):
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
        reporter = fits.primary.reporter(bootstraps)
        estimates = {name: reporter.with_bootstrap(name, estimate) for name, estimate in fits.estimates.items()}

        arms = list_arms(study)
        balance, baseline = describe_covariates(study, arms, fits.weighting)
        diagnostics = report_diagnostics(fits, arms, balance)
        outcome_parts = study.plan.kind.report(fits.primary, reporter, estimates[request.estimators[0]])
        with stretch(1 if parts else self._fitting_share(fits.searcher.study.plan), 1):
            addons, addon_warnings = report_addons(request.addons, fits, reporter)
        warnings = [
            *find_warnings(fits, diagnostics, outcome_parts),
            *addon_warnings,
            *bootstrap_warnings(bootstraps, request),
        ]

        bootstrap = request.inference.bootstrap
        seeds = {"bootstrap": bootstrap.seed} if bootstrap else {}
        libraries = [name for addon in request.addons.values() for name in addon.libraries]
        labels = {name: study.dataset[name].label for name in study.plan.columns}
        return AnalysisResult(
            estimates=estimates,
            unavailable=dict(fits.unavailable),
            models=report_models(fits),
            diagnostics=diagnostics,
            **vars(outcome_parts),
            baseline=baseline,
            observed=report_observed(study, arms),
            labels={name: label for name, label in labels.items() if label},
            **dict(addons),
            warnings=urgent_first(warnings),
            provenance=provenance(self.dataset_sha256, seeds, *libraries),
        )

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
        return patient_figures(self.fits)
