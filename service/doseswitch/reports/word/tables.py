"""Rows of cells as a Word table."""

from collections.abc import Sequence
from itertools import takewhile

from docx.document import Document
from docx.oxml.parser import OxmlElement
from docx.shared import Emu, Length, Mm
from docx.table import _Cell, _Row

from doseswitch.reports.word.elements import Element
from doseswitch.reports.word.styles import TEXT_WIDTH
from doseswitch.reports.word.text import add_text

_LETTER, _PADDING = Mm(1.65), Mm(3.5)
# A table of no more rows than this is not parted by a page break.
_SHORT = 14
# Nor are a longer one's first rows.
_FIRST_ROWS = 3
_LONG_TEXT, _LONG_WORD = 45, 20


def add_table(document: Document, head: Sequence[Element], body: Sequence[Element]) -> None:
    """Each element is a row. Those of `head` are repeated on every page."""
    rows, widths = [*head, *body], _widths(head, body)
    table = document.add_table(0, len(widths), "Report Table")
    table.autofit = False
    for column, width in zip(table.columns, widths, strict=True):
        column.width = width
    for place, source in enumerate(rows):
        row, is_head = table.add_row(), place < len(head)
        row._tr.get_or_add_trPr().extend(map(OxmlElement, ["w:cantSplit", *["w:tblHeader"] * is_head]))
        leads = place < len(rows) - 1 and (len(rows) <= _SHORT or place < _FIRST_ROWS or source.kind == "group")
        for column, (cell, own) in enumerate(zip(_cells(row, source), source.children, strict=True)):
            paragraph = cell.paragraphs[0]
            # By id, since a search by name for each cell takes most of the time.
            paragraph._p.style = "TableText" if column == 0 or _is_text(own) else "TableNumber"
            if leads:
                paragraph.paragraph_format.keep_with_next = True
            if own.kind == "level":
                paragraph.paragraph_format.left_indent = Mm(3)
            add_text(
                paragraph, own, bold=is_head or source.kind == "primary" or (source.kind == "group" and not column)
            )
    # Word would join two tables that touch, and set the next paragraph hard against the rule.
    gap = document.add_paragraph().paragraph_format
    gap.space_after, gap.line_spacing = Mm(0), Mm(2.5)


def _span(cell: Element) -> int:
    return int(cell.attributes.get("colspan", 1))


def _is_text(cell: Element) -> bool:
    return cell.kind == "text" or cell.tag == "dd"


def _cells(row: _Row, source: Element) -> list[_Cell]:
    grid, cells, start = row.cells, [], 0
    for span in map(_span, source.children):
        cells.append(grid[start].merge(grid[start + span - 1]) if span > 1 else grid[start])
        start += span
    return cells


def _widths(head: Sequence[Element], body: Sequence[Element]) -> list[Length]:
    """A figure stays on one line. Columns of words share what room is left, and wrap."""
    count = sum(map(_span, [*head, *body][0].children))
    least, wanted = [0] * count, [0] * count
    for place, row in enumerate([*head, *body]):
        for column, cell in enumerate(takewhile(lambda own: _span(own) == 1, row.children)):
            words = cell.text.split()
            whole, longest = len(" ".join(words)), min(max(map(len, words), default=0), _LONG_WORD)
            wraps = place < len(head) or column == 0 or _is_text(cell)
            least[column] = max(least[column], longest + 1 if wraps else whole)
            # A heading wraps before a row's name does.
            whole = min(whole, _LONG_WORD) if place < len(head) else whole
            wanted[column] = max(wanted[column], least[column], min(whole, _LONG_TEXT * (1 + 2 * _is_text(cell))))
    room = (TEXT_WIDTH - count * _PADDING) / _LETTER
    more = min(1.0, max(0.0, room - sum(least)) / (sum(wanted) - sum(least) or 1))
    letters = [low + more * (high - low) for low, high in zip(least, wanted, strict=True)]
    return [Emu(int(_PADDING + _LETTER * room * own / sum(letters))) for own in letters]
