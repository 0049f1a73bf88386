"""The checks, in the order of a result."""

from collections.abc import Callable

from doseswitch.analysis.evidence import design, models, transportability
from doseswitch.analysis.evidence.base import Evidence, Verdict
from doseswitch.analysis.result.checks import Check, CheckName

_CHECKS: dict[CheckName, tuple[str, Callable[[Evidence], Verdict]]] = {
    "placebo": ("Like patients do alike on placebo, whichever trial they are in.", transportability.placebo),
    "early_visits": ("Until anybody switches, like patients do alike in both arms.", transportability.early_visits),
    "sources": ("Every source trial gives the same answer.", transportability.sources),
    "curvature": ("The source arm's outcome model misses no curve or interaction.", models.curvature),
    "overlap": ("The source arm has patients like all those of the target trial.", models.overlap),
    "balance": ("After weighting, the source arm resembles the target trial.", models.balance),
    "sites": ("The interval allows for any likeness among the patients of a site.", design.sites),
    "dropouts": ("The patients who have an outcome can stand for their whole arm.", design.dropouts),
    "switching_rule": (
        "Who switches depends only on what was recorded. Only the history-adjusted estimator needs this.",
        design.switching_rule,
    ),
    "second_program": ("The estimate and its standard error are computed correctly.", models.second_program),
}


def assess(evidence: Evidence) -> list[Check]:
    """Every check, whether or not it could be run."""
    checks = []
    for name, (assumption, judge) in _CHECKS.items():
        status, detail = judge(evidence)
        checks.append(Check(name=name, assumption=assumption, status=status, detail=detail))
    return checks
