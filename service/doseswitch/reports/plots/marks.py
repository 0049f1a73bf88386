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
"""A Vega-Lite chart, or a part of one."""
Row = dict[str, Any]
"""One row of a layer's data."""

# From Okabe and Ito's palette, which stays distinct under colour blindness.
BLUE = "#0072B2"
ORANGE = "#E69F00"
GREEN = "#009E73"
VERMILION = "#D55E00"
INK = "#222222"
GREY = "#767676"
MEANS = {"Target arm": BLUE, "Source arm, transported": ORANGE}
"""The names and colours of θ₁ and θ₂."""

# In pixels.
WIDTH = 400
HEIGHT = 220
ROW_HEIGHT = 24
FONT_SIZE = 13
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
    # In a tall font, the first label would otherwise touch the lowest one of the other axis.
    "axisX": {"labelPadding": 4},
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
    """A whole chart, without the layers that have no rows. `description` is its caption and its alternative text."""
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
    """One mark, such as "rule" or "text", for each row. `encoding` maps Vega-Lite's channels to the rows' fields."""
    return {"data": {"values": list(rows)}, "mark": {"type": mark, **style}, "encoding": encoding}


def point_of(quantity: Quantity, **more: object) -> Row:
    """A row with the quantity's `estimate`, `lower` and `upper`, and any more fields."""
    interval = limits(quantity)
    return {"estimate": quantity.estimate, "lower": interval.lower, "upper": interval.upper, **more}


def axis(field: str, title: str, characters: int = 60, scale: Spec | None = None, **options: Any) -> Spec:
    """The encoding of a numeric field with an axis, whose title wraps at `characters`. `options` go to the axis."""
    look = {"title": wrapped(title, characters), "tickCount": 6, "labelFlush": False, **options}
    return {"field": field, "type": "quantitative", "axis": look, "scale": {"zero": False, **(scale or {})}}


def along(field: str) -> Spec:
    """The encoding of a numeric field, on an axis that another layer describes."""
    return {"field": field, "type": "quantitative"}


def nominal(field: str) -> Spec:
    """The encoding of a field that holds text, or that only tells groups of rows apart."""
    return {"field": field, "type": "nominal"}


def series(colours: dict[str, str]) -> Spec:
    """The encoding that colours each row by its `series`. `colours` has each series by name, in the legend's order."""
    return {"field": "series", "type": "nominal", "scale": {"domain": list(colours), "range": list(colours.values())}}


def series_in(rows: Iterable[Row], colours: dict[str, str]) -> Spec:
    """Like `series`, but the legend names only the series that some row has."""
    present = {row["series"] for row in rows}
    return series({name: colour for name, colour in colours.items() if name in present})


def line_at(channel: str, *values: float, colour: str = INK, dashed: bool = False) -> Spec:
    """A layer of reference lines across the plot, at these values of the channel "x" or "y"."""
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
    """A layer with each row's `field` as text, in a plot of `count` lines.

    The text stands `x` pixels from the plot's left edge, and to the left of it if `x` is negative.
    """
    look = {"align": "right" if x < 0 else "left", **style}
    return layer(rows, "text", look, x={"value": x}, y=in_rows(count), text=nominal(field))
