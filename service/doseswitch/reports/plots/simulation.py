"""The plots of a simulation. Bars are 95% Monte Carlo intervals."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial

from doseswitch.reports.plots.marks import (
    BLUE,
    GREEN,
    GREY,
    INK,
    ORANGE,
    ROW_HEIGHT,
    VERMILION,
    Spec,
    along,
    axis,
    captions,
    chart,
    in_rows,
    layer,
    line_at,
    series,
)
from doseswitch.reports.text import words
from doseswitch.simulation.result import Coverage, PowerCurve, SimulationResult

_Z = 1.96
_ESTIMATOR_COLOURS = (BLUE, ORANGE, GREEN, VERMILION, INK)
_VARIANCES = [name for name in Coverage.model_fields if name != "absent"]


@dataclass(frozen=True)
class _Dot:
    """One row of a dot plot. It is left out if its figure is unknown."""

    label: str
    value: float | None
    error: float | None
    """The figure's Monte Carlo error."""


def simulation_plots(result: SimulationResult) -> dict[str, Callable[[], Spec]]:
    """The plots that this result has, by name. Each is a function that makes its Vega-Lite specification."""
    bias = []
    coverage = []
    power = []
    for estimator, figures in result.estimators.items():
        name = words.ESTIMATORS[estimator]
        errors = figures.monte_carlo_error
        bias.append(_Dot(name, figures.bias, errors.bias))
        power.append(_Dot(name, figures.power, errors.power))
        for variance in _VARIANCES:
            covered = getattr(figures.coverage, variance)
            coverage.append(_Dot(f"{name}, {variance}", covered, getattr(errors.coverage, variance)))

    plots: dict[str, Callable[[], Spec]] = {}
    if any(dot.value is not None for dot in bias):
        nominal = result.design.inference.level
        title = f"Coverage of the {words.level(nominal)} interval"
        plots["bias"] = partial(_dot_plot, bias, "Bias", 0, shares=False)
        plots["coverage"] = partial(_dot_plot, coverage, title, nominal, shares=True)
    if result.power_curve:
        plots["power"] = partial(_power_curve, result.power_curve)
    else:
        plots["power"] = partial(_dot_plot, power, "Power", 0, shares=True)
    return plots


def _bar(value: float, error: float, *, shares: bool) -> dict[str, float]:
    """A figure with its Monte Carlo interval. That of a share stays within 0 and 1."""
    lower = value - _Z * error
    upper = value + _Z * error
    if shares:
        return {"value": value, "lower": max(lower, 0), "upper": min(upper, 1)}
    return {"value": value, "lower": lower, "upper": upper}


def _plus_or_minus(value: float, error: float, *, shares: bool) -> str:
    if shares:
        return f"{words.percent(value)} ± {words.percent(_Z * error)}"
    return f"{words.number(value, 10 * error)} ± {words.number(_Z * error, 10 * error)}"


def _dot_plot(dots: Iterable[_Dot], title: str, reference: float, *, shares: bool) -> Spec:
    rows: list[Spec] = []
    for dot in dots:
        if dot.value is None or dot.error is None:
            continue
        bar = _bar(dot.value, dot.error, shares=shares)
        figures = _plus_or_minus(dot.value, dot.error, shares=shares)
        rows.append({"place": len(rows), "label": dot.label, **bar, "figures": figures})

    count = len(rows)
    x = axis("lower", f"{title}, with its 95% Monte Carlo interval", 34, tickCount=4, format="~%" if shares else "~g")
    y = in_rows(count)
    layers = [
        line_at("x", reference, colour=GREY),
        layer(rows, "rule", {"color": BLUE, "strokeWidth": 2}, x=x, x2={"field": "upper"}, y=y),
        layer(rows, "circle", {"color": BLUE, "opacity": 1, "size": 60}, x=along("value"), y=y),
        captions(rows, "label", -12, count),
        captions(rows, "figures", 232, count),
    ]
    return chart(f"{title}, for each estimator.", layers, width=220, height=ROW_HEIGHT * count)


def _power_curve(curve: PowerCurve) -> Spec:
    rows = []
    for point in curve.points:
        for estimator, figures in point.estimators.items():
            bar = _bar(figures.power, figures.monte_carlo_error.power, shares=True)
            rows.append({"size": point.arm_sizes.flexible, "series": words.ESTIMATORS[estimator], **bar})

    names = [words.ESTIMATORS[estimator] for estimator in curve.points[0].estimators]
    colour = series(dict(zip(names, _ESTIMATOR_COLOURS, strict=False)))
    x = axis("size", "Patients in the flexible arm", tickMinStep=1)
    y = axis("value", "Power, with its 95% Monte Carlo interval", 26, {"domain": [0, 1]}, format="%")
    layers = [
        line_at("y", curve.wanted_power, colour=GREY, dashed=True),
        layer(rows, "line", {"point": True}, x=x, y=y, color=colour),
        layer(rows, "rule", {"strokeWidth": 2}, x=along("size"), y=along("lower"), y2={"field": "upper"}, color=colour),
    ]
    return chart("Power against the size of the trials. The dashed line is the wanted power.", layers)
