"""A table that is worded once, for the page and for a terminal."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Literal

from doseswitch.reports.text import words

# More would not fit across a page.
MOST_ARMS = 5
_WIDEST_LABEL = 48


@dataclass(frozen=True)
class TableLine:
    """One row of a table: a label, and cells that are already worded."""

    label: str
    cells: Sequence[str] = ()
    """A group's heading may have none."""
    kind: Literal["", "primary", "group", "level"] = ""
    """A `level` is indented under what it is part of."""
    remark: str = ""
    """Words that fill the columns after `cells`."""


@dataclass(frozen=True)
class Tabular:
    """A table that the templates show as HTML, and `as_text` as plain text. `head` begins with the labels' column."""

    caption: str
    head: Sequence[str]
    lines: Sequence[TableLine]
    notes: Sequence[str] = ()

    def as_text(self, most: int = 40) -> Iterator[str]:
        """The table as lines for a terminal: without its notes, and with at most `most` rows under the head."""
        shown = [TableLine(self.head[0], self.head[1:]), *self.lines[:most]]
        rows = [[_indented_label(line), *line.cells] for line in shown]
        widths = [max(len(row[column]) for row in rows if column < len(row)) for column in range(len(self.head))]
        yield words.paragraph(self.caption)
        for line, (label, *cells) in zip(shown, rows, strict=True):
            figures = [cell.rjust(width) for cell, width in zip(cells, widths[1:], strict=False)]
            text = "  ".join([label.ljust(widths[0]), *figures, line.remark])
            yield words.printable(text).rstrip()
        if len(self.lines) > most:
            yield f"The report has {len(self.lines) - most} more lines."


def _indented_label(line: TableLine) -> str:
    label = words.shortened(line.label, _WIDEST_LABEL)
    return f"  {label}" if line.kind == "level" else label
