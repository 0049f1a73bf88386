"""What to do about imbalance depends on which models already hold the covariate."""

import math
from collections import defaultdict
from collections.abc import Collection

from doseswitch.analysis.describe.covariates import balance_columns
from doseswitch.analysis.result.diagnostics import CovariateBalance
from doseswitch.analysis.study.arrays import Study
from doseswitch.analysis.thresholds import IMBALANCE
from doseswitch.errors import listing
from doseswitch.stats.recipes import ModelName

_TRANSPORTING: tuple[ModelName, ...] = ("selection", "source_outcome")


def describe_imbalance(study: Study, balance: list[CovariateBalance], skipped: Collection[str]) -> str | None:
    """`skipped` are the terms that a search could not use, on which it would be idle to advise."""
    columns, formulas = balance_columns(study), study.plan.formulas
    # What predicts only dropout or switching need not be alike in the two trials.
    of_outcomes = {
        name for model in (*_TRANSPORTING, "target_outcome") if model in formulas for name in formulas[model].columns
    }
    unmodelled = set(study.plan.described) - of_outcomes
    gaps = [(row, _unmodelled_gap(row) if row.covariate in unmodelled else row.after) for row in balance]
    gaps = [(row, gap) for row, gap in gaps if (of_outcomes | unmodelled).issuperset(columns[row.covariate])]
    large = [(row, gap) for row, gap in gaps if gap is not None and abs(gap) > IMBALANCE]
    rows = [row for row, _ in large]
    if not rows:
        return None
    lacking: dict[tuple[ModelName, ...], list[str]] = defaultdict(list)
    for name in dict.fromkeys(row.covariate for row in rows if row.covariate not in skipped):
        models = (m for m in _TRANSPORTING if m in formulas and not set(columns[name]).issubset(formulas[m].columns))
        lacking[tuple(models)].append(name)
    figures = [
        f"{row.covariate}{'' if row.level is None else f' = {row.level}'} "
        + (f"({gap:+.2f})" if math.isfinite(gap) else "(no value in common)")
        for row, gap in large
    ]
    weighted = any(row.weighted_source_mean is not None for row in balance)
    start = "After weighting, the source arm still" if weighted else "The source arm"
    return " ".join(
        [
            f"{start} differs from the target trial by more than {IMBALANCE} standard deviations in "
            f"{listing(figures)}.",
            *(_advice(study, listing(names), models) for models, names in lacking.items()),
        ]
    )


def _unmodelled_gap(row: CovariateBalance) -> float | None:
    """No model corrects for it, so it counts with no weights too. Two different constants have no deviation."""
    if row.before is None and row.target_mean is not None and row.source_mean is not None:
        return math.inf if row.target_mean != row.source_mean else None
    return row.before if row.after is None else row.after


def _advice(study: Study, names: str, lacking: tuple[ModelName, ...]) -> str:
    if lacking:
        return f"If the outcome depends on {names}, that belongs in {' and '.join(lacking)} too."
    start = f"The models already hold {names}, so there the estimate leans on the form of source_outcome."
    if study.plan.known_probability:
        return f"{start} Check the known probabilities."
    if study.plan.request.weights.method == "calibrated":
        return f"{start} Calibration balances only the very terms of selection."
    return f"{start} Look at the overlap, and try calibrated weights."
