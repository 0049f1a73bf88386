"""The dropout shift, and where its conclusion changes."""

import re
from collections.abc import Callable, Iterator
from itertools import pairwise

from doseswitch.analysis.addons.dropout_shift import DropoutShift
from doseswitch.analysis.result.estimates import Quantity
from doseswitch.reports.plots.marks import INK, Row, Spec, along, axis, chart, layer, nominal, series
from doseswitch.reports.section import Section
from doseswitch.reports.text import words

_COLOURS = {"Lower": "#9ecae9", "Compatible with no effect": "#f0f0f0", "Higher": "#f5d28a"}
# Beyond these, the cells are too small to hold their estimates.
_MOST_LETTERS_ACROSS = 60
_MOST_LABELLED_ROWS = 15
_CONCLUSIONS = {-1: "Lower", 0: "Compatible with no effect", 1: "Higher"}
_TEMPLATE = """\
{% from "parts.html" import figure %}
{% if not wording.has_dropouts %}
<p>{{ section.verdict() }}</p>
{% else %}
<h3>If dropouts differ from their predictions</h3>
{% set target_share = reported.target_share|percent %}
{% set source_share = reported.source_share|percent %}
<p>Those with no outcome are {{ target_share }} of the target arm, and {{ source_share }} of the
source arm as the estimator weights it. {{ section.verdict() }}</p>
{{ figure(drawings, "dropout_shift", "Along the black line, the conclusion changes.") }}
{% endif %}
"""


class DropoutShiftSection(Section[DropoutShift]):
    """The effect when each arm's dropouts are shifted from their predictions."""

    template = _TEMPLATE

    def method(self) -> str:
        """What was shifted."""
        if not self.wording.has_dropouts:
            return ""
        return "A two-way tipping-point analysis shifted the outcomes of each arm's dropouts from their predictions."

    def verdict(self) -> str:
        """How many pairs of shifts change the conclusion, and the smallest that does."""
        if not self.wording.has_dropouts:
            return "Every patient of the compared arms has an outcome, so no shift changes anything."
        grid = self.reported.grid
        changed = [cell for cell in grid if _conclusion(cell) != _conclusion(self.primary)]
        if not changed:
            return "No pair of shifts that was tried changes the conclusion."
        smallest = min(changed, key=lambda cell: cell.target**2 + cell.source**2)
        return (
            f"The conclusion changes for {len(changed)} of the {len(grid)} pairs of shifts. The smallest is "
            f"{self._shift_text(smallest.target)} for the target arm's dropouts, and "
            f"{self._shift_text(smallest.source)} for the source arm's."
        )

    def _shift_text(self, shift: float) -> str:
        size = 100 * shift if self.request.outcome.is_risk else shift
        return re.sub("^-", "−", f"{size:g}") + self.wording.effect_unit

    def summary(self) -> Iterator[str]:
        """The verdict."""
        yield words.paragraph(f"Dropout shift: {self.verdict()}")

    def plots(self) -> dict[str, Callable[[], Spec]]:
        """A map of the conclusions over the two shifts."""
        return {"dropout_shift": self._map}

    def _map(self) -> Spec:
        grid = self.reported.grid
        across = _spans([cell.target for cell in grid])
        up = _spans([cell.source for cell in grid])
        rows: list[Row] = []
        for cell in grid:
            left, right = across[cell.target]
            bottom, top = up[cell.source]
            edges = {"left": left, "right": right, "bottom": bottom, "top": top}
            shifts = {"target": cell.target, "source": cell.source}
            rows.append({**edges, **shifts, "series": _conclusion(cell), "estimate": cell.estimate})

        scale = grid[0].std_error * 10  # one digit fewer than in a table
        labels = [row | {"label": self.wording.figure(row["estimate"], scale)} for row in rows]
        letters_across = len(across) * max(len(row["label"]) + 1 for row in labels)
        if letters_across > _MOST_LETTERS_ACROSS or len(up) > _MOST_LABELLED_ROWS:
            labels = []

        look = {"grid": False, **self.wording.ticks}
        unit = words.shortened(self.wording.in_units, 30)
        x = axis("left", f"Shift for the target arm's dropouts{unit}", scale={"nice": False}, **look)
        y = axis("bottom", f"Shift for the source arm's dropouts{unit}", scale={"nice": False}, **look)
        far_corner = {"x2": {"field": "right"}, "y2": {"field": "top"}}
        border_style = {"color": INK, "strokeWidth": 2}
        layers = [
            layer(rows, "rect", {}, x=x, y=y, color=series(_COLOURS), **far_corner),
            layer(labels, "text", {"fontSize": 11}, x=along("target"), y=along("source"), text=nominal("label")),
            layer(_borders(rows), "rule", border_style, x=along("left"), y=along("bottom"), **far_corner),
        ]
        return chart("The effect, and its conclusion, under each pair of shifts.", layers, height=280)


def _conclusion(effect: Quantity) -> str:
    return _CONCLUSIONS[effect.ci.side_of_zero]


def _spans(shifts: list[float]) -> dict[float, tuple[float, float]]:
    """The two edges of each shift's cell, which reaches halfway to its neighbours."""
    distinct = sorted(set(shifts))
    # The outermost cells get imaginary neighbours.
    if len(distinct) > 1:
        padded = [2 * distinct[0] - distinct[1], *distinct, 2 * distinct[-1] - distinct[-2]]
    else:
        padded = [distinct[0] - 1, *distinct, distinct[0] + 1]
    edges = [(low + high) / 2 for low, high in pairwise(padded)]
    return dict(zip(distinct, pairwise(edges), strict=True))


def _borders(cells: list[Row]) -> Iterator[Row]:
    """The edges between neighbours whose conclusions differ."""
    conclusions = {(cell["left"], cell["bottom"]): cell["series"] for cell in cells}
    for cell in cells:
        to_the_right = conclusions.get((cell["right"], cell["bottom"]))
        if to_the_right not in (None, cell["series"]):
            yield cell | {"left": cell["right"]}
        above = conclusions.get((cell["left"], cell["top"]))
        if above not in (None, cell["series"]):
            yield cell | {"bottom": cell["top"]}
