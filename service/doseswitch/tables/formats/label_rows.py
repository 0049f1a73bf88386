"""Rows under the column names that still belong to the header: labels, units, or a rule."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from doseswitch.columns.levels import fold
from doseswitch.tables.formats.likeness import (
    ColumnSample,
    count_numbers,
    has_repeats,
    has_value,
    is_figure,
    sample_columns,
    shape,
)

_MOST_LABEL_ROWS = 3
# What a patient's row may hold in place of a number, and a label does not.
_NO_RESULT = re.compile(
    r"[A-Z_]|\.\w|\?+|[<>≤≥].*|(?i:n\.?[adkr]\.?|unk|unknown|missing|none|pending|refused|withdrawn|tbd|blq|bl?oq|lod|"
    r"yes|no|true|false|died|dead|lost.*|(?:not|no) .*)"
)
# A range, a unit or a key that starts with a digit, such as 0-10, 10^9/L or 1 = yes.
_LABEL_WITH_DIGIT = re.compile(
    r"[0-9]{1,3} ?(?:-|–|to) ?[0-9]{1,3}|10[\^*].*|1/\D.*|[0-9] ?[=/].?\D*(?:[0-9] ?=.*)?|0/1"
)


class _CellUnderName(NamedTuple):
    """A cell that may be a label, with the name above it and the column below it."""

    name: str
    text: str
    column: ColumnSample

    @property
    def fits_a_patient(self) -> bool:
        """Whether a patient could have it. 0-10 is a scale's range over scores, but a level over other ranges."""
        if not self.column.could_hold(self.text):
            return False
        return not _LABEL_WITH_DIGIT.fullmatch(self.text) or shape(self.text) in self.column.shapes

    @property
    def is_word_over_figures(self) -> bool:
        """Whether it stands where a patient has a figure, and is no usual way to say that the figure is lacking."""
        return self.column.holds_figures and not self.fits_a_patient and not _NO_RESULT.fullmatch(self.text)


def count_label_rows(names: list[str], rows: Sequence[list[str]]) -> int:
    """How many of the first `rows`, which stand under `names`, are labels and no patients."""
    if max(map(len, rows), default=0) < 2:
        return 0  # one word above numbers may as well be a placebo above doses
    most = min(_MOST_LABEL_ROWS, len(rows) - 1)
    for place, row in enumerate(rows[:most]):
        if count_numbers(row) and has_value(row[0]):  # a patient
            most = place
            break
    for label_rows in range(most, 0, -1):
        candidates = rows[:label_rows]
        columns = sample_columns(rows[label_rows:], max(map(len, candidates)))
        if all(_holds_labels(names, row, columns) for row in candidates):
            return label_rows
    return 0


def _holds_labels(names: list[str], row: list[str], columns: list[ColumnSample]) -> bool:
    """Whether the row holds words over columns of figures, and nothing that a patient's row holds."""
    if columns[0].is_always_filled and re.fullmatch(r"[-–— ]+", "".join(row)):
        return True  # a rule, or units of which there are none
    names = names + [""] * len(row)
    cells = [
        _CellUnderName(name, text.strip(), column)
        for name, text, column in zip(names, row, columns, strict=False)
        if has_value(text)
    ]
    words = [cell for cell in cells if cell.is_word_over_figures]
    fitting = [cell for cell in cells if cell.fits_a_patient]

    lacks_identifier = not has_value(row[0]) and columns[0].is_always_filled and names[0].strip()
    if lacks_identifier:
        # With no identifier and no level, even numbers can be a header's, as weeks are under a merged cell.
        has_no_level = all(cell.column.holds_figures for cell in fitting)
        names_a_gap = any(not cell.name.strip() for cell in cells)
        return has_no_level and (names_a_gap or len(words) >= max(1, len(fitting)))
    if fitting:
        return False
    has_word_over_codes = any(cell.column.holds_codes and not cell.column.holds_figures for cell in cells)
    if not words:
        phrases = sum(" " in cell.text for cell in cells)
        return has_word_over_codes and len(cells) == len(row) and phrases > 1
    if has_word_over_codes or len(words) > 1:
        return True
    # One word among figures may be a patient's, such as Placebo. A label states a unit, or echoes the column's name.
    word = words[0]
    return "(" in word.text or fold(word.name)[:3] in fold(word.text)


def names_and_labels(rows: list[list[str]], *, names_are_first: bool) -> tuple[list[str], list[str]]:
    """A name and a label for each column, from a header of two rows or more.

    `names_are_first` is whether the caller said that the first of the rows holds the names.
    """
    width = max(map(len, rows))
    padded = [[cell.strip() for cell in row] + [""] * (width - len(row)) for row in rows]
    upper, lower, *further_rows = padded
    groups, is_spanned = _spread_merged_cells(upper, lower)
    lower_is_complete = all(below or not above for above, below in zip(upper, lower, strict=True))
    names_are_lower = (
        lower_is_complete and not names_are_first and (any(is_spanned) or _are_variable_names(lower, upper))
    )

    upper_repeats = has_repeats(upper)
    lower_uses = Counter(lower)
    names = []
    labels = []
    for place, (group, below) in enumerate(zip(groups, lower, strict=True)):
        further = [row[place] for row in further_rows]
        upper_is_no_name = not group or is_spanned[place] or (upper_repeats and upper.count(group) > 1)
        if below and (names_are_lower or upper_is_no_name):
            needs_group = lower_uses[below] > 1 or is_figure(below)
            names.append(f"{group} {below}".strip() if needs_group else below)
            labels.append(_label([group, *further]))
        else:
            first_further = next(filter(None, further), "")
            names.append(group or first_further)
            labels.append(_label([below, *further]))
    return names, labels


def _spread_merged_cells(upper: list[str], lower: list[str]) -> tuple[list[str], list[bool]]:
    """The upper row with each merged cell's text over all its columns, and which columns lie under such a cell.

    A file has the text of a merged cell only over its first column.
    """
    groups = list(upper)
    is_spanned = [False] * len(upper)
    for place in range(1, len(upper)):
        if not upper[place] and lower[place] and groups[place - 1] and lower[place - 1]:
            groups[place] = groups[place - 1]
            is_spanned[place - 1] = True
            is_spanned[place] = True
    return groups, is_spanned


def _are_variable_names(lower: list[str], upper: list[str]) -> bool:
    """Whether the lower row holds the names and the upper one their labels, as some exports have it."""
    names = [name for name in lower if name]
    are_plain = all(name.isidentifier() and (name.isupper() or "_" in name) for name in names)
    return are_plain and not has_repeats(names) and any(" " in label for label in upper)


def _label(parts: list[str]) -> str:
    return ", ".join(" ".join(part.split()) for part in parts if has_value(part))
