"""The nominal cost of work, in seconds on one core, and the refusal of work that is plainly too long.

A nominal cost follows from a problem's size alone, never from a clock, and errs low. It decides where a job's
replicates are cut into chunks (`chunks.py`), so a change to a number here can change the last digits of a result.
The second program has its own costs, in `second/cost.py`.
"""

from collections.abc import Iterable
from dataclasses import dataclass

from doseswitch.errors import RefusalError, refusal
from doseswitch.settings import limits

# The fixed part of one call of the solver, which a batch pays once.
CALL_SECONDS = 5e-4
# How many times more a fit costs if it does not share its design with the rest of its batch.
SEPARATE_DESIGN_FACTOR = 3
# The fixed part of analysing a simulated trial by itself, outside a batch.
SECONDS_ALONE = 0.01
# A nominal cost is rough, and a job that is shorter than this wastes little.
NEVER_PLAINLY_LONG = 300
# The fixed part of one round of a search.
_ROUND_SECONDS = 1e-4


@dataclass(frozen=True)
class FitSize:
    """What the cost of a batch of fits depends on."""

    patients: int
    """For how many it predicts."""
    rows: int
    """How many it is fitted to."""
    columns: int
    passes: int
    replicates: int
    shares_design: bool
    solved_alone: int
    """How many replicates had to leave the batch."""


def passes_of(family_name: str) -> int:
    """How often a fit goes over the patients: once for least squares, and about four times otherwise."""
    return 1 if family_name == "gaussian" else 4


def fit_seconds(patients: int, rows: int, columns: int, passes: int) -> float:
    """One replicate's share of a batch of fits to `rows` patients, with predictions for all `patients`."""
    predicting = patients * (10 + columns / 2)
    each_pass = rows * (5 + columns**2 / 15) + columns**3
    return 5e-10 * (predicting + passes * each_pass)


def batch_seconds(fits: Iterable[FitSize]) -> float:
    """These fits, with all their replicates."""
    total = 0.0
    for fit in fits:
        each = fit_seconds(fit.patients, fit.rows, fit.columns, fit.passes)
        total += each * fit.replicates * (1 if fit.shares_design else SEPARATE_DESIGN_FACTOR)
        total += fit.solved_alone * fit.passes * (2 * CALL_SECONDS + 60 * each)
    return total


def resample_seconds(fits: list[FitSize], figures: int, case_weights: int) -> float:
    """A batch of bootstrap replicates that gives so many figures. `case_weights` is replicates times patients.

    The fits of a large grid are not all kept to be counted, so two figures are taken to need one fit at the least.
    """
    fitting = batch_seconds(fits) * max(1, figures / len(fits) / 2)
    return fitting + 3e-9 * case_weights * figures


def forward_seconds(rows: int, terms: int, candidates: int, entering: int, passes: int) -> float:
    """A forward selection that starts with `terms` and adds `entering`. Each round fits every candidate left."""
    each = fit_seconds(rows, rows, 2 + terms + entering // 2, passes)
    mean_candidates = max(0, candidates - entering / 2)
    return _ROUND_SECONDS * entering + (entering + 1) * mean_candidates * each


def backward_seconds(rows: int, terms: int, passes: int) -> float:
    """A backward elimination that starts with `terms`. Least squares needs one fit, other families one a round."""
    fits = 1 if passes == 1 else terms
    return _ROUND_SECONDS * terms + fits * fit_seconds(rows, rows, terms, 3)


def is_plainly_too_long(seconds: float) -> bool:
    """Whether work of this nominal cost should be refused. Work that might end in time is left to the clock."""
    return seconds > max(2 * limits().max_job_seconds, NEVER_PLAINLY_LONG)


def fewer_replicates(seconds_each: float) -> str:
    """A sentence that says how many replicates would fit in the limit, with room, since the cost errs low."""
    most = max(10, int(limits().max_job_seconds / seconds_each / 2))
    return f"Ask for at most {most} replicates."


def too_long(seconds: float, cure: str, pointer: str) -> RefusalError:
    """The refusal of work of this nominal cost. `pointer` is the JSON pointer of the option to change."""
    rounded = float(f"{seconds:.2g}")
    detail = (
        f"This would take {rounded:,.0f} seconds of computing or more, and the limit is {limits().max_job_seconds}."
    )
    return refusal("too_large", f"{detail} {cure}", pointer)


def drawing_seconds(patients: int) -> float:
    """Drawing so many simulated patients, and coding their covariates."""
    return 2e-7 * patients


def simulated_run_seconds(patients: int, model_columns: Iterable[int], refits: int, *, alone: bool) -> float:
    """One simulated pair of trials, whose working models have these numbers of columns.

    `refits` are those of a jackknife. A run that is analysed `alone` is outside a batch.
    """
    # An arm is taken to be a fifth of the patients.
    each_model_once = sum(fit_seconds(patients, patients // 5, columns, 1) for columns in model_columns)
    seconds = drawing_seconds(patients) + (SEPARATE_DESIGN_FACTOR + refits) * each_model_once
    return seconds + SECONDS_ALONE if alone else seconds
