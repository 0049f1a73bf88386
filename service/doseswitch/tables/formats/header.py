"""Find the header of a grid that was laid out for people: titles above it, merged cells in it, labels under it."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from doseswitch.columns.levels import as_number, fold
from doseswitch.errors import count
from doseswitch.tables.formats.likeness import Habit, Row, filled, habits, has_value, is_figure, shape
from doseswitch.tables.raw import Reading, unreadable

_MOST_TITLE_ROWS = 15
_MOST_LABEL_ROWS = 3
# What a patient's row may hold in place of a number, and a label does not.
_NO_RESULT = re.compile(
    r"[A-Z_]|\.\w|\?+|[<>≤≥].*|(?i:n\.?[adkr]\.?|unk|unknown|missing|none|pending|refused|withdrawn|tbd|blq|bl?oq|lod|"
    r"yes|no|true|false|died|dead|lost.*|(?:not|no) .*)"
)


@dataclass(frozen=True)
class Header:
    line: int
    """The one that messages name."""
    last_line: int
    names: list[str]
    labels: list[str]


def read_header(sample: Sequence[Row], reading: Reading, merged_down: Mapping[int, int] | None = None) -> Header:
    """`sample` is the first rows that are not empty, from `header_row` on if that is given.

    `merged_down` gives, for a line on which a merged cell starts, the last line that it covers.
    """
    top = found = _find_names(sample, reading)
    if not reading.options.header_row and _completes(sample, found):
        top -= 1
    if top and not reading.options.header_row:
        _note_titles(sample[:top], sample[top][0], filled(sample[found][1]), reading)

    guessed = 0
    if (asked := reading.options.label_rows) is not None:
        end = min(found + 1 + asked, len(sample))
    else:
        covered = (merged_down or {}).get(sample[top][0], 0)
        end = max(found + 1, sum(line <= covered for line, _ in sample))
        guessed = _count_label_rows(sample[found][1], [cells for _, cells in sample[end:]])
        end += guessed
    rows = sample[top:end]
    if len(rows) == 1:
        return Header(rows[0][0], rows[0][0], rows[0][1], [])
    lines = f"Lines {rows[0][0]} to {rows[-1][0]}"
    cure = "If not, set `header_row` and `label_rows`."
    if guessed:
        reading.note_skipped_rows(
            f"{lines} are read as one header: skipped {count(guessed, 'row')} under the column names, as labels, "
            f"units or a rule and not as patients. {cure}"
        )
    else:
        reading.notes.append(f"{lines} are read as one header, of names and their labels. {cure}")
    return Header(
        rows[0][0], rows[-1][0], *_combine([cells for _, cells in rows], keep_first=bool(reading.options.header_row))
    )


def _note_titles(titles: Sequence[Row], header_line: int, width: int, reading: Reading) -> None:
    """A title of a cell or two is no patient. A row as full as the table's could have been one."""
    full_rows = sum(filled(cells) > max(1, width / 2) for _, cells in titles)
    note = f"The header is on line {header_line}; what is above it is skipped"
    cure = "If not, set `header_row`."
    if full_rows:
        reading.note_skipped_rows(f"{note}, including {count(full_rows, 'row')} with most cells filled. {cure}")
    else:
        reading.notes.append(f"{note}. {cure}")


def _find_names(sample: Sequence[Row], reading: Reading) -> int:
    """The place in the sample of the row that names most columns."""
    asked = reading.options.header_row
    if asked and (not sample or sample[0][0] != asked):
        raise unreadable(f"Line {asked} is empty or past the end. `header_row` counts from 1.", "header_row")
    if not sample:
        raise unreadable("The file is empty. Send a table with a header line.")
    if asked:
        return 0
    sizes = [filled(cells) for _, cells in sample]
    place = next(place for place, size in enumerate(sizes) if size > max(sizes) / 2 or _spans(sample, place))
    # Export details or group names may be as full as the header under them.
    for lower in range(place + 1, min(place + _MOST_TITLE_ROWS, len(sample))):
        set_apart = sample[lower][0] > sample[lower - 1][0] + 1 or sizes[lower] > max(sizes[:lower])
        if set_apart and sizes[lower] >= sizes[place] and _heads_numbers(sample, lower):
            place = lower
            break
    line, cells = sample[place]
    repeats = len({cell.strip() for cell in cells if cell.strip()}) < sizes[place]
    if _numbers(cells) >= (1 if repeats else sizes[place] * (1 / 3 if place else 1)):
        raise unreadable(
            f"Line {line} should name the columns, but holds numbers. Give every column a name above its data, "
            "or set `header_row` to the line that does.",
            "header_row",
        )
    if repeats and not _heads_anything(sample, place):
        raise unreadable(
            f"Line {line} repeats a column name, and looks like the rows under it. Give every column a name above "
            "its data, or set `header_row` to the line that does.",
            "header_row",
        )
    return place


def _spans(sample: Sequence[Row], place: int) -> bool:
    """A header whose first column has no name, or over a body in which one ragged row is far longer."""
    cells = sample[place][1]
    named = filled(cells[1:]) == len(cells) - 1 > 0
    return named and sum(len(row) == len(cells) for _, row in sample) > len(sample) / 2


def _numbers(cells: Sequence[str]) -> int:
    return sum(not np.isnan(as_number(cell.replace(",", "."))) for cell in cells)


def _heads_numbers(sample: Sequence[Row], place: int) -> bool:
    """Whether the row is all words, one of which has numbers under it and none above: no patient's row is like that."""
    cells = sample[place][1]
    if _numbers(cells) or len({cell for cell in cells if cell.strip()}) < filled(cells):
        return False
    for column, cell in enumerate(cells):
        above, below = (
            [row[column] for _, row in part if column < len(row)] for part in (sample[:place], sample[place + 1 :])
        )
        is_name = cell.strip()[:1].isalpha() and cell.strip().upper() not in ("NA", "N/A", "ND", "NAN", "NULL")
        if is_name and _numbers(below) > filled(below) / 2 and not _numbers(above):
            return True
    return False


def _heads_anything(sample: Sequence[Row], place: int) -> bool:
    cells = sample[place][1]
    below = habits([row for _, row in sample[place + 1 :]], len(cells))
    return sum(habit.takes(cell) for habit, cell in zip(below, cells, strict=True)) <= filled(cells) / 2


def _completes(sample: Sequence[Row], place: int) -> bool:
    """Whether the row above is the upper half of a merged header: it names what this row leaves blank or repeats."""
    if not place or sample[place - 1][0] != sample[place][0] - 1:
        return False
    upper, lower = ([cell.strip() for cell in sample[at][1]] for at in (place - 1, place))
    is_title = upper[0].endswith(":") or (upper[0] and filled(upper) == 1)
    repeats = len(set(filter(None, lower))) < filled(lower)
    names_a_gap = any(above and not below for above, below in zip(upper, lower, strict=False))
    return not is_title and ((repeats and len(upper) >= len(lower) - 1) or names_a_gap)


def _count_label_rows(names: list[str], rows: Sequence[list[str]]) -> int:
    if max(map(len, rows), default=0) < 2:
        return 0  # one word above numbers may as well be a placebo above doses
    is_patient = (_numbers(row) and has_value(row[0]) for row in rows[:_MOST_LABEL_ROWS])
    possible = next((place for place, found in enumerate(is_patient) if found), _MOST_LABEL_ROWS)
    for most in range(min(possible, len(rows) - 1), 0, -1):
        below = habits(rows[most:], max(map(len, rows[:most])))
        if all(_holds_labels([*names, *[""] * len(row)], row, below) for row in rows[:most]):
            return most
    return 0


def _holds_labels(names: list[str], row: list[str], below: list[Habit]) -> bool:
    """Whether it holds words over columns of figures, and nothing that a patient's row holds."""
    if below[0].is_always_filled and re.fullmatch(r"[-–— ]+", "".join(row)):
        return True  # a rule, or units of which there are none
    cells = [
        (name, cell.strip(), habit) for name, cell, habit in zip(names, row, below, strict=False) if has_value(cell)
    ]
    words = [
        (name, cell)
        for name, cell, habit in cells
        if habit.holds_figures and not _is_value(cell, habit) and not _NO_RESULT.fullmatch(cell)
    ]
    taken = [habit for _, cell, habit in cells if _is_value(cell, habit)]
    if not has_value(row[0]) and below[0].is_always_filled and names[0].strip():
        # With no identifier and no level, even numbers can be a header's, as weeks are under a merged cell.
        names_a_gap = any(not name.strip() for name, _, _ in cells)
        return all(habit.holds_figures for habit in taken) and (names_a_gap or len(words) >= max(1, len(taken)))
    if taken:
        return False
    has_no_code = any(habit.holds_codes and not habit.holds_figures for _, _, habit in cells)
    if not words:
        return has_no_code and len(cells) == len(row) and sum(" " in cell for _, cell, _ in cells) > 1
    # One word among figures may be a patient's, such as Placebo or Baseline.
    return has_no_code or len(words) > 1 or "(" in words[0][1] or fold(words[0][0])[:3] in fold(words[0][1])


def _is_value(cell: str, habit: Habit) -> bool:
    """Whether a patient could have it. 0-10 is a scale's range over scores, but a level over other ranges."""
    return habit.takes(cell) and (not _is_range(cell) or shape(cell) in habit.shapes)


def _is_range(cell: str) -> bool:
    """A unit or a key that starts with a digit, such as 0-10, 10^9/L or 1 = yes."""
    return bool(
        re.fullmatch(r"[0-9]{1,3} ?(?:-|–|to) ?[0-9]{1,3}|10[\^*].*|1/\D.*|[0-9] ?[=/].?\D*(?:[0-9] ?=.*)?|0/1", cell)
    )


def _combine(rows: list[list[str]], *, keep_first: bool) -> tuple[list[str], list[str]]:
    """Names and labels from the rows of a header."""
    width = max(map(len, rows))
    upper, lower, *rest = [[cell.strip() for cell in row] + [""] * (width - len(row)) for row in rows]
    # A merged cell's text stands only over its first column.
    groups, spanned = list(upper), [False] * width
    for place in range(1, width):
        if not upper[place] and lower[place] and groups[place - 1] and lower[place - 1]:
            groups[place], spanned[place - 1], spanned[place] = groups[place - 1], True, True
    is_complete = all(below or not above for above, below in zip(upper, lower, strict=True))
    repeated = len(set(filter(None, upper))) < filled(upper)
    lower_names = is_complete and not keep_first and (any(spanned) or _are_variable_names(lower, upper))

    uses, names, labels = Counter(lower), [], []
    for place, (group, own) in enumerate(zip(groups, lower, strict=True)):
        others = [row[place] for row in rest]
        if own and (spanned[place] or lower_names or not group or (repeated and upper.count(group) > 1)):
            names.append(f"{group} {own}".strip() if uses[own] > 1 or is_figure(own) else own)
            labels.append(_label([group, *others]))
        else:
            names.append(group or next(filter(None, others), ""))
            labels.append(_label([own, *others]))
    return names, labels


def _are_variable_names(lower: list[str], upper: list[str]) -> bool:
    """Some exports put the labels first."""
    names = list(filter(None, lower))
    plain = len(set(names)) == len(names) and all(
        name.isidentifier() and (name.isupper() or "_" in name) for name in names
    )
    return plain and any(" " in label for label in upper)


def _label(parts: list[str]) -> str:
    return ", ".join(" ".join(part.split()) for part in parts if has_value(part))
