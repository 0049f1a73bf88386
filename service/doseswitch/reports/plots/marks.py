"""The Vega-Lite pieces that the plots share.

A caller's text is only ever a value in the data or a plain title: never a field name, an expression or a member of a
scale. So rows are placed by number, and named by text marks.
"""

from collections.abc import Iterable, Sequence
from typing import Any

from doseswitch.analysis.result.estimates import Quantity
from doseswitch.reports.plots.renderer import VEGA_LITE
from doseswitch.reports.text.words import limits, wrapped

Spec = dict[str, Any]
Row = dict[str, Any]

# From Okabe and Ito's palette, which stays distinct under colour blindness.
BLUE, ORANGE, GREEN, VERMILION, INK, GREY = "#0072B2", "#E69F00", "#009E73", "#D55E00", "#222222", "#767676"
WIDTH, HEIGHT, ROW_HEIGHT, FONT_SIZE = 400, 220, 24, 13
MEANS = {"Target arm": BLUE, "Source arm, transported": ORANGE}
"""θ₁ and θ₂."""
# Room for the tall letters and accents of whichever font the viewer has.
_LINE_HEIGHT = 18
_CONFIG = {
    # The renderer carries Liberation Sans, and measures in it. The others share its widths, so need no squeezing.
    "font": "Liberation Sans, Arial, Helvetica, sans-serif",
    "aria": False,
    "view": {"stroke": None},
    "text": {"fontSize": FONT_SIZE, "color": INK},
    "axis": {
        "labelFontSize": 12,
        "titleFontSize": FONT_SIZE,
        "titleFontWeight": "normal",
        "titleLineHeight": _LINE_HEIGHT,
        "titlePadding": 6,
        "gridColor": "#ececec",
    },
    "legend": {"labelFontSize": 12, "orient": "top", "title": None, "labelLimit": 0},
    "title": {
        "fontSize": FONT_SIZE,
        "fontWeight": "normal",
        "anchor": "start",
        "color": INK,
        "lineHeight": _LINE_HEIGHT,
    },
}


def chart(description: str, layers: Iterable[Spec], *, width: int = WIDTH, height: int = HEIGHT, **more: Any) -> Spec:
    return {
        "$schema": f"https://vega.github.io/schema/vega-lite/v{VEGA_LITE}.json",
        "description": description,
        "width": width,
        "height": height,
        "padding": 10,
        "layer": [layer for layer in layers if layer["data"]["values"]],
        "config": _CONFIG,
        **more,
    }


def layer(rows: Iterable[Row], mark: str, style: Spec, **encoding: Spec) -> Spec:
    return {"data": {"values": list(rows)}, "mark": {"type": mark, **style}, "encoding": encoding}


def point_of(found: Quantity, **more: object) -> Row:
    return {"estimate": found.estimate, "lower": limits(found).lower, "upper": limits(found).upper, **more}


def axis(field: str, title: str, characters: int = 60, scale: Spec | None = None, **options: Any) -> Spec:
    look = {"title": wrapped(title, characters), "tickCount": 6, "labelFlush": False, **options}
    return {"field": field, "type": "quantitative", "axis": look, "scale": {"zero": False, **(scale or {})}}


def along(field: str) -> Spec:
    """On an axis that another layer describes."""
    return {"field": field, "type": "quantitative"}


def series(colours: dict[str, str]) -> Spec:
    return {"field": "series", "type": "nominal", "scale": {"domain": list(colours), "range": list(colours.values())}}


def line_at(channel: str, *values: float, colour: str = INK, dashed: bool = False) -> Spec:
    style = {"color": colour, "strokeDash": [4, 3] if dashed else [1, 0]}
    return layer(({"at": value} for value in values), "rule", style, **{channel: along("at")})


def in_rows(count: int) -> Spec:
    """The y of a plot with a line for each item, from the top. An item's `place` counts from 0."""
    return {
        "field": "place",
        "type": "quantitative",
        "axis": None,
        "scale": {"domain": [count - 0.5, -0.5], "nice": False},
    }


def captions(rows: Sequence[Row], field: str, x: float, count: int, **style: Any) -> Spec:
    """Text at a fixed distance from the left edge: to the left of it if negative."""
    look = {"align": "right" if x < 0 else "left", **style}
    return layer(rows, "text", look, x={"value": x}, y=in_rows(count), text={"field": field, "type": "nominal"})
