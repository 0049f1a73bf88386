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

_LETTER_WIDTH = Mm(1.65)
_CELL_PADDING = Mm(3.5)
# A table of no more rows and letters than these is not parted by a page break.
_SHORT_TABLE = 14
_SHORT_TABLE_LETTERS = 1200
# Nor are a longer one's first rows.
_FIRST_ROWS = 3
# In letters. No cell asks for more room than these, and a longer word is broken.
_LONG_LABEL = 45
_LONG_PROSE = 135
_LONG_WORD = 20


def add_table(document: Document, head: Sequence[Element], body: Sequence[Element]) -> None:
    """Append a table. Each element is an HTML row, and those of `head` are repeated on every page."""
    rows = [*head, *body]
    widths = _widths(head, body)
    table = document.add_table(0, len(widths), "Report Table")
    table.autofit = False
    for column, width in zip(table.columns, widths, strict=True):
        column.width = width
    letters = sum(len(cell.text) for row in rows for cell in row.children)
    is_short = len(rows) <= _SHORT_TABLE and letters <= _SHORT_TABLE_LETTERS
    for place, html_row in enumerate(rows):
        is_last = place == len(rows) - 1
        keeps_together = is_short or place < _FIRST_ROWS or html_row.kind == "group"
        _fill_row(table.add_row(), html_row, is_head=place < len(head), keep_with_next=keeps_together and not is_last)
    # Word would join two tables that touch, and set the next paragraph hard against the rule.
    gap = document.add_paragraph().paragraph_format
    gap.space_after = Mm(0)
    gap.line_spacing = Mm(2.5)


def _fill_row(row: _Row, html_row: Element, *, is_head: bool, keep_with_next: bool) -> None:
    properties = row._tr.get_or_add_trPr()
    properties.append(OxmlElement("w:cantSplit"))
    if is_head:
        properties.append(OxmlElement("w:tblHeader"))
    for column, (cell, html_cell) in enumerate(zip(_cells(row, html_row), html_row.children, strict=True)):
        is_label = column == 0
        paragraph = cell.paragraphs[0]
        # The style is set by its id, since a search by name for each cell would take most of the time.
        paragraph._p.style = "TableText" if is_label or _is_text(html_cell) else "TableNumber"
        if keep_with_next:
            paragraph.paragraph_format.keep_with_next = True
        if html_cell.kind == "level":
            paragraph.paragraph_format.left_indent = Mm(3)
        is_bold = is_head or html_row.kind == "primary" or (html_row.kind == "group" and is_label)
        add_text(paragraph, html_cell, bold=is_bold)


def _span(cell: Element) -> int:
    return int(cell.attributes.get("colspan", 1))


def _is_text(cell: Element) -> bool:
    return cell.kind == "text" or cell.tag == "dd"


def _cells(row: _Row, html_row: Element) -> list[_Cell]:
    """A Word cell for each HTML cell, merged over the columns that it spans."""
    grid = row.cells
    cells = []
    start = 0
    for span in map(_span, html_row.children):
        cells.append(grid[start].merge(grid[start + span - 1]) if span > 1 else grid[start])
        start += span
    return cells


def _widths(head: Sequence[Element], body: Sequence[Element]) -> list[Length]:
    """Each column's width. A figure stays on one line. Columns of words share what room is left, and wrap."""
    rows = [*head, *body]
    count = sum(map(_span, rows[0].children))
    least = [0] * count
    wanted = [0] * count
    for place, row in enumerate(rows):
        single_cells = takewhile(lambda cell: _span(cell) == 1, row.children)
        for column, cell in enumerate(single_cells):
            cell_least, cell_wanted = _letters(cell, is_head=place < len(head), is_label=column == 0)
            least[column] = max(least[column], cell_least)
            wanted[column] = max(wanted[column], cell_least, cell_wanted)

    # Every column gets the same share of what it wants beyond its least. Then all are stretched to fill the page.
    room = (TEXT_WIDTH - count * _CELL_PADDING) / _LETTER_WIDTH
    spare = max(0.0, room - sum(least))
    granted = min(1.0, spare / (sum(wanted) - sum(least) or 1))
    letters = [low + granted * (high - low) for low, high in zip(least, wanted, strict=True)]
    return [Emu(int(_CELL_PADDING + _LETTER_WIDTH * room * width / sum(letters))) for width in letters]


def _letters(cell: Element, *, is_head: bool, is_label: bool) -> tuple[int, int]:
    """The width, in letters, that a cell needs at least, and the width that it would like."""
    words = cell.text.split()
    whole = len(" ".join(words))
    longest_word = min(max(map(len, words), default=0), _LONG_WORD)
    may_wrap = is_head or is_label or _is_text(cell)
    least = longest_word + 1 if may_wrap else whole
    if is_head:
        return least, min(whole, _LONG_WORD)  # a heading wraps before a row's label does
    return least, min(whole, _LONG_PROSE if _is_text(cell) else _LONG_LABEL)
