"""The dropout shift, and where its conclusion changes."""

import re
from collections.abc import Callable, Iterator
from itertools import pairwise

from doseswitch.analysis.addons.dropout_shift import DropoutShift
from doseswitch.analysis.result.estimates import Quantity
from doseswitch.reports.plots.marks import INK, Row, Spec, along, axis, chart, layer, series
from doseswitch.reports.section import Section
from doseswitch.reports.text import words

_COLOURS = {"Lower": "#9ecae9", "Compatible with no effect": "#f0f0f0", "Higher": "#f5d28a"}
_TEMPLATE = """\
{% from "parts.html" import figure %}
<h3>If dropouts differ from their predictions</h3>
<p>Those with no outcome are {{ own.target_share|percent }} of the target arm, and {{ own.source_share|percent }} of the
source arm as the estimator weights it. {{ section.verdict() }}</p>
{{ figure(figures, "dropout_shift", "Along the black line, the conclusion changes.") }}
"""


class DropoutShiftSection(Section[DropoutShift]):
    template = _TEMPLATE

    def method(self) -> str:
        return "A two-way tipping-point analysis shifted the outcomes of each arm's dropouts from their predictions."

    def verdict(self) -> str:
        changed = [cell for cell in self.own.grid if _conclusion(cell) != _conclusion(self.first)]
        if not changed:
            return "No pair of shifts that was tried changes the conclusion."
        cell = min(changed, key=lambda cell: cell.target**2 + cell.source**2)
        target, source = (re.sub("^-", "−", f"{shift:g}") for shift in (cell.target, cell.source))
        return (
            f"The conclusion changes for {len(changed)} of the {len(self.own.grid)} pairs of shifts. The smallest is "
            f"{target} for the target arm's dropouts, and {source} for the source arm's."
        )

    def summary(self) -> Iterator[str]:
        yield words.paragraph(f"Dropout shift: {self.verdict()}")

    def plots(self) -> dict[str, Callable[[], Spec]]:
        return {"dropout_shift": self._map}

    def _map(self) -> Spec:
        across, up = (_spans([getattr(cell, side) for cell in self.own.grid]) for side in ("target", "source"))
        rows: list[Row] = [
            dict(zip(("left", "right", "bottom", "top"), (*across[own.target], *up[own.source]), strict=True))
            | {"target": own.target, "source": own.source, "series": _conclusion(own), "estimate": own.estimate}
            for own in self.own.grid
        ]
        scale = self.own.grid[0].std_error * 10
        labels = [
            row | {"label": words.number(own.estimate, scale)} for row, own in zip(rows, self.own.grid, strict=True)
        ]
        fits = len(across) * max(len(str(row["label"])) + 1 for row in labels) <= 60 and len(up) <= 15
        x, y = (
            axis(field, f"Shift for the {side} arm's dropouts", scale={"nice": False}, grid=False)
            for field, side in (("left", "target"), ("bottom", "source"))
        )
        corner = {"x2": {"field": "right"}, "y2": {"field": "top"}}
        text = {"x": along("target"), "y": along("source"), "text": {"field": "label", "type": "nominal"}}
        return chart(
            "The effect, and its conclusion, under each pair of shifts.",
            [
                layer(rows, "rect", {}, x=x, y=y, color=series(_COLOURS), **corner),
                layer(labels if fits else [], "text", {"fontSize": 11}, **text),
                layer(
                    _borders(rows),
                    "rule",
                    {"color": INK, "strokeWidth": 2},
                    x=along("left"),
                    y=along("bottom"),
                    **corner,
                ),
            ],
            height=280,
        )


def _conclusion(found: Quantity) -> str:
    return "Lower" if found.ci.upper < 0 else "Higher" if found.ci.lower > 0 else "Compatible with no effect"


def _spans(shifts: list[float]) -> dict[float, tuple[float, float]]:
    """Each shift's cell reaches halfway to its neighbours."""
    own = sorted(set(shifts))
    padded = [2 * own[0] - own[1], *own, 2 * own[-1] - own[-2]] if len(own) > 1 else [own[0] - 1, *own, own[0] + 1]
    edges = [(low + high) / 2 for low, high in pairwise(padded)]
    return dict(zip(own, pairwise(edges), strict=True))


def _borders(cells: list[Row]) -> Iterator[Row]:
    """The edges between neighbours whose conclusions differ."""
    by_corner = {(cell["left"], cell["bottom"]): cell["series"] for cell in cells}
    for cell in cells:
        if by_corner.get((cell["right"], cell["bottom"]), cell["series"]) != cell["series"]:
            yield cell | {"left": cell["right"]}
        if by_corner.get((cell["left"], cell["top"]), cell["series"]) != cell["series"]:
            yield cell | {"bottom": cell["top"]}
