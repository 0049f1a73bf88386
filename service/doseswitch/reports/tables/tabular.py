"""A table that is worded once, for the page and for a terminal."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Literal

from doseswitch.reports.text import words

_WIDEST_LABEL = 44


@dataclass(frozen=True)
class Line:
    label: str
    cells: Sequence[str] = ()
    """A group's heading may have none."""
    kind: Literal["", "primary", "group", "level"] = ""
    """A `level` is indented under what it is part of."""
    remark: str = ""
    """Words that fill the columns after `cells`."""


@dataclass(frozen=True)
class Tabular:
    caption: str
    head: Sequence[str]
    lines: Sequence[Line]
    notes: Sequence[str] = ()

    def as_text(self, most: int = 40) -> Iterator[str]:
        """Without the notes, and with no more than `most` lines."""
        shown = [Line(self.head[0], self.head[1:]), *self.lines[:most]]
        rows = [
            ["  " * (line.kind == "level") + words.shortened(line.label, _WIDEST_LABEL), *line.cells] for line in shown
        ]
        widths = [max(len(row[place]) for row in rows if place < len(row)) for place in range(len(self.head))]
        yield words.paragraph(self.caption)
        for line, (label, *cells) in zip(shown, rows, strict=True):
            figures = (cell.rjust(width) for cell, width in zip(cells, widths[1:], strict=False))
            yield words.printable("  ".join([label.ljust(widths[0]), *figures, line.remark])).rstrip()
        if len(self.lines) > most:
            yield f"The report has {len(self.lines) - most} more lines."
