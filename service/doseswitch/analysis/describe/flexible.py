"""What a flexible model found: the degrees of freedom that each penalised group spent, and each curve."""

import math

import numpy as np

from doseswitch.analysis.describe.found import Found
from doseswitch.analysis.result.models import FittedCurvePoint, PenalisedGroup
from doseswitch.analysis.study.study import Study
from doseswitch.arrays import Floats, Indices
from doseswitch.errors import count, listing
from doseswitch.formulas.design import ModelMatrix
from doseswitch.formulas.flexible import MOST_PRODUCT_COLUMNS, Curve
from doseswitch.formulas.terms import term_name
from doseswitch.stats.glm.fitting import Fit
from doseswitch.stats.glm.summaries import dispersion, penalised_df
from doseswitch.stats.inference.intervals import critical_value
from doseswitch.stats.recipes import ModelName
from doseswitch.stats.rounding import round_step, to_significant

# A curve is shown at round numbers between these quantiles, so that it gives away no patient's value.
_SHOWN_QUANTILES = (0.05, 0.95)
_MOST_POINTS = 30


def report_penalised_groups(study: Study, model: ModelName, fit: Fit) -> list[PenalisedGroup]:
    """The groups of one model, from its unweighted fit. The list is empty unless the model is flexible."""
    part = study.flexible.get(model)
    if part is None or part.penalty is None:
        return []
    added = part.columns
    spent = penalised_df(fit)
    level = study.plan.request.inference.level
    groups = []
    for number in range(added.groups.max() + 1):
        places = np.flatnonzero(added.groups == number)
        group = PenalisedGroup(
            term="products",
            kind="products",
            columns=len(places),
            effective_df=spent[places].sum(),
            penalty=part.penalty.strengths[places[0]],
        )
        if number < len(added.curves):
            curve = added.curves[number]
            points = _curve_points(curve, study.designs[model], fit, places, level)
            details: dict[str, object] = {"term": curve.variable.text, "kind": "curve", "curve": points}
        else:
            pairs = [term_name(pair) for pair in added.products]
            details = {"pairs": pairs, "pairs_left_out": len(added.products_left_out)}
        groups.append(group.model_copy(update=details))
    return groups


def about_bounded_products(study: Study) -> Found:
    """`products_left_out`, for the flexible models that have more pairs of covariates than the bound allows."""
    models_by_pairs: dict[tuple[str, ...], list[str]] = {}
    for model, part in study.flexible.items():
        pairs = tuple(term_name(pair) for pair in part.columns.products_left_out)
        if pairs:
            models_by_pairs.setdefault(pairs, []).append(model)
    for pairs, models in models_by_pairs.items():
        yield (
            "products_left_out",
            f"A flexible model has at most {MOST_PRODUCT_COLUMNS} columns of products, so the interactions of "
            f"{count(len(pairs), 'pair')} of covariates are not in {listing(models)}: {listing(list(pairs))}. Pairs "
            "are taken in the formula's order. Put the covariates that matter most first, merge rare levels, or write "
            "an interaction in the formula.",
        )


def _curve_points(curve: Curve, design: ModelMatrix, fit: Fit, places: Indices, level: float) -> list[FittedCurvePoint]:
    """The covariate's straight and curved parts together, with the Bayesian band of Wood (2017), section 6.10.

    `places` are the curve's among the penalised columns. The products are centred, so this is the curve of a patient
    who is average in the other covariates.
    """
    assert fit.model.penalty is not None
    assert fit.penalised_coefficients is not None
    (straight,) = (place for place, column in enumerate(design.columns) if column.term == (curve.variable,))
    scale = dispersion(fit)
    if not (fit.identified[0, straight] and math.isfinite(scale)):
        return []
    values = design.matrix[fit.model.rows, straight]
    shown = _round_values(values)
    mean_curve = fit.model.penalty.columns[:, places][fit.model.rows].mean(axis=0)
    columns = np.column_stack([shown - values.mean(), curve.columns(shown) - mean_curve])
    heights = columns @ np.append(fit.coefficients[0, straight], fit.penalised_coefficients[0, places])
    root = fit.covariance_root[0, np.append(straight, len(design.columns) + places)]
    half_widths = critical_value(level) * math.sqrt(scale) * np.linalg.norm(columns @ root, axis=1)
    return [
        FittedCurvePoint(value=value, estimate=height, lower=height - half_width, upper=height + half_width)
        for value, height, half_width in zip(shown, heights, half_widths, strict=True)
    ]


def _round_values(values: Floats) -> Floats:
    """Evenly spaced round numbers over the bulk of the values. There are none if most of those are one value."""
    low, high = np.quantile(values, _SHOWN_QUANTILES)
    if low == high:
        return np.zeros(0)
    step = round_step((high - low) / _MOST_POINTS)
    multiples = np.arange(math.ceil(low / step), math.floor(high / step) + 1, dtype=float)
    with np.errstate(all="ignore"):
        return to_significant(multiples * step, 14)
