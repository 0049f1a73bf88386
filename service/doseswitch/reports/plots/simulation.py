"""The plots of a simulation. Bars are 95% Monte Carlo intervals."""

from collections.abc import Callable, Iterable
from functools import partial

from doseswitch.reports.plots.marks import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    ROW_HEIGHT,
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
from doseswitch.simulation.result import PowerCurve, SimulationResult

_Z = 1.96
_Point = tuple[str, float | None, float | None]
"""A label, a figure and its Monte Carlo error."""


def simulation_plots(result: SimulationResult) -> dict[str, Callable[[], Spec]]:
    """Those that this result has."""
    named = {words.ESTIMATORS[name]: own for name, own in result.estimators.items()}
    plots: dict[str, Callable[[], Spec]] = {}
    if any(own.bias is not None for own in named.values()):
        bias = [(name, own.bias, own.monte_carlo_error.bias) for name, own in named.items()]
        coverage = [
            (f"{name}, {variance}", getattr(own.coverage, variance), getattr(own.monte_carlo_error.coverage, variance))
            for name, own in named.items()
            for variance in ("hc3", "sandwich", "paper")
        ]
        nominal = result.design.inference.level
        plots["bias"] = partial(_dots, bias, "Bias", 0, shares=False)
        plots["coverage"] = partial(
            _dots, coverage, f"Coverage of the {words.level(nominal)} interval", nominal, shares=True
        )
    power = [(name, own.power, own.monte_carlo_error.power) for name, own in named.items()]
    plots["power"] = partial(_dots, power, "Power", 0, shares=True)
    if result.power_curve:
        plots["power"] = partial(_power_curve, result.power_curve)
    return plots


def _bar(value: float, error: float, *, shares: bool) -> dict[str, float]:
    lower, upper = value - _Z * error, value + _Z * error
    return {"value": value, "lower": max(lower, 0) if shares else lower, "upper": min(upper, 1) if shares else upper}


def _dots(points: Iterable[_Point], title: str, reference: float, *, shares: bool) -> Spec:
    known = [(label, value, error) for label, value, error in points if value is not None and error is not None]
    rows = [
        {"place": place, "label": label, **_bar(value, error, shares=shares)}
        | {
            "figures": " ± ".join(
                words.percent(x) if shares else words.number(x, 10 * error) for x in (value, _Z * error)
            )
        }
        for place, (label, value, error) in enumerate(known)
    ]
    x = axis("lower", f"{title}, with its 95% Monte Carlo interval", 34, tickCount=4, format="~%" if shares else "~g")
    y, count = in_rows(len(rows)), len(rows)
    return chart(
        f"{title}, for each estimator.",
        [
            line_at("x", reference, colour=GREY),
            layer(rows, "rule", {"color": BLUE, "strokeWidth": 2}, x=x, x2={"field": "upper"}, y=y),
            layer(rows, "circle", {"color": BLUE, "opacity": 1, "size": 60}, x=along("value"), y=y),
            captions(rows, "label", -12, count),
            captions(rows, "figures", 232, count),
        ],
        width=220,
        height=ROW_HEIGHT * count,
    )


def _power_curve(curve: PowerCurve) -> Spec:
    rows = [
        {"size": point.arm_sizes.flexible, "series": words.ESTIMATORS[name]}
        | _bar(own.power, own.monte_carlo_error.power, shares=True)
        for point in curve.points
        for name, own in point.estimators.items()
    ]
    names = [words.ESTIMATORS[name] for name in curve.points[0].estimators]
    colour = series(dict(zip(names, (BLUE, ORANGE, GREEN), strict=False)))
    x = axis("size", "Patients in the flexible arm", tickMinStep=1)
    y = axis("value", "Power, with its 95% Monte Carlo interval", 26, {"domain": [0, 1]}, format="%")
    return chart(
        "Power against the size of the trials. The dashed line is the wanted power.",
        [
            line_at("y", curve.wanted_power, colour=GREY, dashed=True),
            layer(rows, "line", {"point": True}, x=x, y=y, color=colour),
            layer(
                rows, "rule", {"strokeWidth": 2}, x=along("size"), y=along("lower"), y2={"field": "upper"}, color=colour
            ),
        ],
    )
