"""The parts of a result that are estimates. With imputed copies, these are what is pooled."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from doseswitch.analysis.addons.base import Addon
from doseswitch.analysis.addons.catalogue import findings_for, report_addons
from doseswitch.analysis.fit.estimates import Reporter
from doseswitch.analysis.fit.fits import Fits
from doseswitch.analysis.outcome_kind import OutcomeParts
from doseswitch.analysis.result.estimates import EffectEstimate
from doseswitch.errors import ProblemDetails
from doseswitch.stats.recipes import Estimator
from doseswitch.work.checkpoints import stretch


@dataclass(frozen=True)
class Answers:
    """Each estimator's effect, the figures of the kind of outcome, and what each add-on reported, by its name."""

    estimates: dict[Estimator, EffectEstimate]
    unavailable: dict[Estimator, ProblemDetails]
    outcome_parts: OutcomeParts
    addons: dict[str, Any]


def report_answers(fits: Fits, addons: Mapping[str, Addon], reporter: Reporter, done: float = 0.0) -> Answers:
    """The answers of one set of data. `done` is the share of the work that lies before the add-ons."""
    estimates = {name: reporter.with_bootstrap(name, estimate) for name, estimate in fits.estimates.items()}
    first = estimates[reporter.request.estimators[0]]
    outcome_parts = fits.primary.study.plan.kind.report(fits.primary, reporter, first)
    with stretch(done, 1):
        reported = report_addons(addons, findings_for(addons, fits, reporter))
    return Answers(estimates, dict(fits.unavailable), outcome_parts, reported)
