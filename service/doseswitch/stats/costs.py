"""Nominal costs, in seconds on one core. They follow from a problem's size alone, and never from a clock."""

from collections.abc import Iterable

from doseswitch.errors import RefusalError, refusal
from doseswitch.settings import limits
from doseswitch.stats.glm.families import GAUSSIAN, Family
from doseswitch.stats.glm.fitting import Fit

CALL_SECONDS = 5e-4
# How much more a fit costs if it does not share its design with the rest of its batch.
OWN_DESIGNS = 3
# Of taking a simulated trial by itself.
SECONDS_ALONE = 0.01
# A nominal cost is rough, and a job that is shorter than this wastes little.
NEVER_PLAINLY_LONG = 300


def passes_of(family: Family) -> int:
    """Least squares take one pass over the patients, and other families about four."""
    return 1 if family is GAUSSIAN else 4


def fit_seconds(patients: int, rows: int, columns: int, passes: int) -> float:
    """One replicate of a batch."""
    return 5e-10 * (patients * (10 + columns / 2) + passes * (rows * (5 + columns**2 / 15) + columns**3))


def forward_seconds(rows: int, terms: int, candidates: int, entering: int, passes: int) -> float:
    """From a model of so many terms. Each round fits every candidate that is left."""
    each = fit_seconds(rows, rows, 2 + terms + entering // 2, passes)
    return 1e-4 * entering + (entering + 1) * max(0, candidates - entering / 2) * each


def backward_seconds(rows: int, terms: int, passes: int) -> float:
    """From a model of so many terms."""
    return 1e-4 * terms + (1 if passes == 1 else terms) * fit_seconds(rows, rows, terms, 3)


def nominal_seconds(fits: Iterable[Fit]) -> float:
    """For all their replicates."""
    total = 0.0
    for fit in fits:
        (n, p), passes = fit.model.x.shape[-2:], passes_of(fit.model.family)
        each = fit_seconds(n, len(fit.model.rows), p, passes)
        total += each * len(fit.eta) * (1 if fit.model.x.ndim == 2 else OWN_DESIGNS)
        total += fit.solved_alone * passes * (2 * CALL_SECONDS + 60 * each)
    return total


def is_plainly_too_long(seconds: float) -> bool:
    return seconds > max(2 * limits().max_job_seconds, NEVER_PLAINLY_LONG)


def fewer_replicates(seconds_each: float) -> str:
    """With room, since the cost errs low."""
    return f"Ask for at most {max(10, int(limits().max_job_seconds / seconds_each / 2))} replicates."


def too_long(seconds: float, cure: str, pointer: str) -> RefusalError:
    detail = f"This would take {float(f'{seconds:.2g}'):,.0f} seconds of computing or more"
    return refusal("too_large", f"{detail}, and the limit is {limits().max_job_seconds}. {cure}", pointer)
