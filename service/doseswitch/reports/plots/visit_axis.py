"""The x axis of a plot over visits. A row's `place` is its visit's, from 0."""

from collections.abc import Sequence

from doseswitch.reports.plots.marks import Spec, along, layer, nominal
from doseswitch.reports.text import words

# Visits' names that take more letters than this, side by side, are turned upright.
_LETTERS_ACROSS = 50


def visit_axis(visits: int) -> Spec:
    """The encoding that spreads so many visits evenly."""
    return {**along("place"), "axis": None, "scale": {"domain": [-0.5, visits - 0.5], "nice": False}}


def visit_labels(names: Sequence[str]) -> Spec:
    """A layer with each visit's name under the plot."""
    is_crowded = len(names) * max(map(len, names)) > _LETTERS_ACROSS
    style = {"angle": 270, "align": "right", "dx": -8} if is_crowded else {"baseline": "top", "dy": 8}
    rows = [{"place": place, "label": words.shortened(name, 20)} for place, name in enumerate(names)]
    return layer(rows, "text", style, x=visit_axis(len(names)), y={"value": "height"}, text=nominal("label"))
