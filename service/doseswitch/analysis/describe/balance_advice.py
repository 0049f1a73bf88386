"""What to do about imbalance depends on which models already hold the covariate."""

import math
from collections import defaultdict
from collections.abc import Collection

from doseswitch.analysis.describe.covariates import balance_columns
from doseswitch.analysis.result.diagnostics import CovariateBalance
from doseswitch.analysis.study.study import Study
from doseswitch.analysis.thresholds import IMBALANCE
from doseswitch.errors import listing
from doseswitch.stats.recipes import ModelName

_TRANSPORTING: tuple[ModelName, ...] = ("selection", "source_outcome")


def describe_imbalance(study: Study, balance: list[CovariateBalance], skipped: Collection[str]) -> str | None:
    """Name the covariates that differ between the trials, and advise on each. None if all are balanced.

    `skipped` are the terms that a model search could not use. They are named, but get no advice.
    """
    columns = balance_columns(study)
    imbalances = [(row, gap) for row, gap in gaps_that_matter(study, balance) if abs(gap) > IMBALANCE]
    if not imbalances:
        return None
    is_weighted = any(row.weighted_source_mean is not None for row in balance)
    start = "After weighting, the source arm still" if is_weighted else "The source arm"
    gaps = listing([gap_in_words(row, gap) for row, gap in imbalances])
    finding = f"{start} differs from the target trial by more than {IMBALANCE} standard deviations in {gaps}."

    # Covariates that the same models lack share one sentence of advice.
    by_lacking_models: dict[tuple[ModelName, ...], list[str]] = defaultdict(list)
    for name in dict.fromkeys(row.covariate for row, _ in imbalances):
        if name not in skipped:
            by_lacking_models[_models_lacking(study, columns[name])].append(name)
    advice = [_advice(study, listing(names), models) for models, names in by_lacking_models.items()]
    return " ".join([finding, *advice])


def gaps_that_matter(study: Study, balance: list[CovariateBalance]) -> list[tuple[CovariateBalance, float]]:
    """The rows of the balance table that could bias the estimate, each with its standardised difference."""
    columns = balance_columns(study)
    formulas = study.plan.formulas
    # What predicts only dropout or switching need not be alike in the two trials.
    modelled: set[str] = set()
    for model in (*_TRANSPORTING, "target_outcome"):
        if model in formulas:
            modelled.update(formulas[model].columns)
    unmodelled = set(study.plan.described) - modelled
    relevant = modelled | unmodelled
    gaps = []
    for row in balance:
        gap = _unmodelled_gap(row) if row.covariate in unmodelled else row.after
        if gap is not None and relevant.issuperset(columns[row.covariate]):
            gaps.append((row, gap))
    return gaps


def gap_in_words(row: CovariateBalance, gap: float) -> str:
    """A covariate or a level with its standardised difference, such as "AGE (+0.31)"."""
    name = row.covariate if row.level is None else f"{row.covariate} = {row.level}"
    size = f"{gap:+.2f}" if math.isfinite(gap) else "no value in common"
    return f"{name} ({size})"


def _models_lacking(study: Study, columns: list[str]) -> tuple[ModelName, ...]:
    """Those of the selection and source outcome models that do not use all of these columns."""
    formulas = study.plan.formulas
    present = [model for model in _TRANSPORTING if model in formulas]
    return tuple(model for model in present if not set(columns).issubset(formulas[model].columns))


def _unmodelled_gap(row: CovariateBalance) -> float | None:
    """The standardised difference of a covariate that no model corrects for, which counts with no weights too.

    It is infinite if each group has one constant value and the two differ.
    """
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
    selection = study.plan.formulas.get("selection")
    if selection and selection.flexible:
        return f"{start} Look at the overlap."
    return f"{start} Look at the overlap, and try calibrated weights."
