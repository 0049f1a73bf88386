"""Run one analysis."""

import platform
from functools import cache
from importlib.metadata import version

import numpy as np

from doseswitch import __version__
from doseswitch.analysis.diagnostics import report_diagnostics
from doseswitch.analysis.estimates import compute_effect, report_effect
from doseswitch.analysis.model_tables import report_models
from doseswitch.analysis.plan import check_request
from doseswitch.analysis.request import AnalysisRequest
from doseswitch.analysis.result import RESULT_FORMAT_VERSION, AnalysisResult, Provenance
from doseswitch.analysis.study import prepare_study
from doseswitch.analysis.warnings import find_warnings
from doseswitch.analysis.weighting import find_weighting
from doseswitch.errors import RefusalError
from doseswitch.formulas.columns import Table
from doseswitch.stats.estimators import WorkingModels


def analyse(request: AnalysisRequest, table: Table, dataset_sha256: str) -> AnalysisResult:
    """Raises RefusalError if the first estimator cannot be computed."""
    study = prepare_study(check_request(request, table), table)
    models = WorkingModels(study.trials, counts=np.ones((1, len(study.cohort.rows))))

    first, *others = request.estimators
    primary = compute_effect(first, study, models)
    estimates, unavailable = {first: report_effect(primary, models.counts, request.inference)}, {}
    for estimator in others:
        try:
            effect = compute_effect(estimator, study, models)
            estimates[estimator] = report_effect(effect, models.counts, request.inference)
        except RefusalError as refused:
            unavailable[estimator] = refused.details()

    weighting = find_weighting(study, models)
    diagnostics = report_diagnostics(study, weighting, primary.effect.influence[request.inference.variance][0])
    return AnalysisResult(
        estimates=estimates,
        unavailable=unavailable,
        models=report_models(study, models, weighting),
        diagnostics=diagnostics,
        warnings=find_warnings(study, models, weighting, estimates, diagnostics),
        provenance=Provenance(
            dataset_sha256=dataset_sha256,
            service_version=__version__,
            libraries=_libraries(),
            seeds={},
            result_format_version=RESULT_FORMAT_VERSION,
        ),
    )


@cache
def _libraries() -> dict[str, str]:
    return {"python": platform.python_version()} | {name: version(name) for name in ("numpy", "scipy", "pyarrow")}
