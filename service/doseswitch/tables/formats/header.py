"""Find the header of a grid that was laid out for people: titles above it, merged cells in it, labels under it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from doseswitch.errors import count
from doseswitch.tables.formats.label_rows import count_label_rows, names_and_labels
from doseswitch.tables.formats.likeness import GridRow, count_filled, count_numbers, has_repeats, sample_columns
from doseswitch.tables.raw import Reading, unreadable

_MOST_TITLE_ROWS = 15


@dataclass(frozen=True)
class Header:
    """The rows of a grid that name its columns."""

    line: int
    """The first of its lines, which is the one that messages name."""
    last_line: int
    names: list[str]
    labels: list[str]
    """Empty if the header is one row."""


def read_header(sample: Sequence[GridRow], reading: Reading, merged_down: Mapping[int, int] | None = None) -> Header:
    """Find the header among the first rows of a grid, and note what is skipped.

    `sample` is the first rows that are not empty, from `header_row` on if that is given.
    `merged_down` gives, for a line on which a merged cell starts, the last line that it covers.
    """
    options = reading.options
    names_place = _find_names(sample, reading)
    names = sample[names_place].cells
    start = names_place
    if not options.header_row:
        if _has_upper_half(sample, names_place):
            start -= 1
        if start:
            _note_titles(sample[:start], sample[start].line, count_filled(names), reading)

    guessed_label_rows = 0
    if options.label_rows is not None:
        end = names_place + 1 + options.label_rows
    else:
        last_merged_line = (merged_down or {}).get(sample[start].line, 0)
        end = max(names_place + 1, sum(row.line <= last_merged_line for row in sample))
        guessed_label_rows = count_label_rows(names, [row.cells for row in sample[end:]])
        end += guessed_label_rows

    rows = sample[start:end]
    first_line = rows[0].line
    last_line = rows[-1].line
    if len(rows) == 1:
        return Header(first_line, last_line, rows[0].cells, [])
    _note_several_rows(first_line, last_line, guessed_label_rows, reading)
    names, labels = names_and_labels([row.cells for row in rows], names_are_first=bool(options.header_row))
    return Header(first_line, last_line, names, labels)


def _note_several_rows(first_line: int, last_line: int, guessed_label_rows: int, reading: Reading) -> None:
    lines = f"Lines {first_line} to {last_line}"
    cure = "If not, set `header_row` and `label_rows`."
    if guessed_label_rows:
        reading.note_skipped_rows(
            f"{lines} are read as one header: skipped {count(guessed_label_rows, 'row')} under the column names, "
            f"as labels, units or a rule and not as patients. {cure}"
        )
    else:
        reading.notes.append(f"{lines} are read as one header, of names and their labels. {cure}")


def _note_titles(titles: Sequence[GridRow], header_line: int, width: int, reading: Reading) -> None:
    # A title of a cell or two is no patient. A row as full as the table's could have been one.
    full_rows = sum(count_filled(row.cells) > max(1, width / 2) for row in titles)
    note = f"The header is on line {header_line}; what is above it is skipped"
    cure = "If not, set `header_row`."
    if full_rows:
        reading.note_skipped_rows(f"{note}, including {count(full_rows, 'row')} with most cells filled. {cure}")
    else:
        reading.notes.append(f"{note}. {cure}")


def _find_names(sample: Sequence[GridRow], reading: Reading) -> int:
    """The place in the sample of the row that names most columns."""
    asked = reading.options.header_row
    if asked and (not sample or sample[0].line != asked):
        raise unreadable(f"Line {asked} is empty or past the end. `header_row` counts from 1.", "header_row")
    if not sample:
        raise unreadable("The file is empty. Send a table with a header line.")
    if asked:
        return 0
    place = _guess_names(sample)
    _check_names(sample, place)
    return place


def _guess_names(sample: Sequence[GridRow]) -> int:
    """The place of the first full row, unless a row soon after it is plainly the header."""
    sizes = [count_filled(row.cells) for row in sample]
    half_full = max(sizes) / 2
    first_full = next(place for place, size in enumerate(sizes) if size > half_full or _spans_table(sample, place))
    # Export details or group names may be as full as the header under them.
    for place in range(first_full + 1, min(first_full + _MOST_TITLE_ROWS, len(sample))):
        follows_empty_line = sample[place].line > sample[place - 1].line + 1
        is_fullest_so_far = sizes[place] > max(sizes[:place])
        stands_out = follows_empty_line or is_fullest_so_far
        if stands_out and sizes[place] >= sizes[first_full] and _heads_numbers(sample, place):
            return place
    return first_full


def _check_names(sample: Sequence[GridRow], place: int) -> None:
    """Refuse a guessed header that looks like a patient's row."""
    line, cells = sample[place]
    repeats = has_repeats(cells)
    # Names such as 0, 4 and 8 may be weeks. The more there is against the row, the fewer numbers it may hold.
    if repeats:
        too_many_numbers = 1.0
    elif place > 0:
        too_many_numbers = count_filled(cells) / 3
    else:
        too_many_numbers = count_filled(cells)
    if count_numbers(cells) >= too_many_numbers:
        raise unreadable(
            f"Line {line} should name the columns, but holds numbers. Give every column a name above its data, "
            "or set `header_row` to the line that does.",
            "header_row",
        )
    if repeats and _looks_like_rows_below(sample, place):
        raise unreadable(
            f"Line {line} repeats a column name, and looks like the rows under it. Give every column a name above "
            "its data, or set `header_row` to the line that does.",
            "header_row",
        )


def _spans_table(sample: Sequence[GridRow], place: int) -> bool:
    """Whether the row is as long as most rows, and filled from its second cell on.

    That finds a header whose first column has no name, or one over a body in which a ragged row is far longer.
    """
    cells = sample[place].cells
    if len(cells) < 2 or count_filled(cells[1:]) < len(cells) - 1:
        return False
    rows_as_long = sum(len(row.cells) == len(cells) for row in sample)
    return rows_as_long > len(sample) / 2


def _heads_numbers(sample: Sequence[GridRow], place: int) -> bool:
    """Whether the row is all words, one of which has numbers under it and none above: no patient's row is like that."""
    cells = sample[place].cells
    different_cells = {cell for cell in cells if cell.strip()}
    if count_numbers(cells) or len(different_cells) < count_filled(cells):
        return False
    for column, cell in enumerate(cells):
        above = _cells_in_column(sample[:place], column)
        below = _cells_in_column(sample[place + 1 :], column)
        word = cell.strip()
        is_name = word[:1].isalpha() and word.upper() not in ("NA", "N/A", "ND", "NAN", "NULL")
        if is_name and count_numbers(below) > count_filled(below) / 2 and not count_numbers(above):
            return True
    return False


def _cells_in_column(rows: Sequence[GridRow], column: int) -> list[str]:
    return [row.cells[column] for row in rows if column < len(row.cells)]


def _looks_like_rows_below(sample: Sequence[GridRow], place: int) -> bool:
    cells = sample[place].cells
    columns = sample_columns([row.cells for row in sample[place + 1 :]], len(cells))
    fitting = sum(column.could_hold(cell) for column, cell in zip(columns, cells, strict=True))
    return fitting > count_filled(cells) / 2


def _has_upper_half(sample: Sequence[GridRow], place: int) -> bool:
    """Whether the row above is the upper half of a merged header: it names what this row leaves blank or repeats."""
    if place == 0 or sample[place - 1].line != sample[place].line - 1:
        return False
    upper = [cell.strip() for cell in sample[place - 1].cells]
    lower = [cell.strip() for cell in sample[place].cells]
    is_title = upper[0].endswith(":") or (upper[0] and count_filled(upper) == 1)
    if is_title:
        return False
    names_a_gap = any(above and not below for above, below in zip(upper, lower, strict=False))
    return names_a_gap or (has_repeats(lower) and len(upper) >= len(lower) - 1)
