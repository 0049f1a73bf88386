"""What every format's reader hands on, and the checks that they share."""

import itertools
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import pyarrow as pa

from doseswitch.columns.column import Column
from doseswitch.columns.levels import fold
from doseswitch.errors import RefusalError, listing, quoted, refusal, suggestion
from doseswitch.settings import limits
from doseswitch.tables.options import LAYOUT_OPTIONS, ReadOptions

MAX_NAME_LENGTH = 1000
MISSING = ["", ".", "#N/A", "#NULL!", "<NA>"]
# Missing among numbers and dates. Among words they are levels, since NA may be North America.
DOUBTFUL = ["NA", "N/A", "n/a", "NaN", "nan", "NAN", "NaT", "NULL", "null"]


@dataclass(frozen=True)
class Cells:
    """A column of strings whose type is still open. `typing.cells` settles it."""

    name: str
    strings: pa.Array | pa.ChunkedArray
    label: str | None = None
    value_labels: Mapping[str, str] = field(default_factory=dict)
    declared_text: bool = False
    """The format has types, and says that this is text: so 701 is a code."""
    categories: bool = False
    """The format says that these are a factor's levels, whatever they look like."""
    level_order: Sequence[str] = ()
    """The factor's levels in their own order, if it has one."""


RawColumn = Cells | Column
"""What a format's reader gives: a finished column where the format fixes the type, and otherwise its cells."""


def factor_cells(name: str, strings: pa.Array | pa.ChunkedArray, levels: Sequence[str], *, is_ordered: bool) -> Cells:
    """The cells of a column that its file calls a factor. `levels` is in the file's order."""
    level_order = chosen_order(levels, is_ordered=is_ordered)
    return Cells(name, strings, declared_text=True, categories=True, level_order=level_order)


def chosen_order(levels: Sequence[str], *, is_ordered: bool) -> list[str]:
    """A factor's order of levels, if somebody chose it.

    R and pandas sort a plain factor's levels by the alphabet unless told otherwise.
    """
    order = [level.strip() for level in levels]
    if not is_ordered and order in (sorted(order), sorted(order, key=str.casefold)):
        return []
    return order


@dataclass
class Reading:
    """One file being read: the caller's options, and what has been found out so far."""

    options: ReadOptions
    notes: list[str] = field(default_factory=list)
    format_name: str = ""
    """Of the table itself, within any compression or archive."""
    separator: str | None = None
    plain_columns: list[str] = field(default_factory=list)
    """The columns that a short cut parsed as numbers. Each is evidence that the file's decimal mark is the point."""
    skipped_rows: list[str] = field(default_factory=list)
    """Those of the notes that every analysis of the table repeats as a warning."""

    def note_skipped_rows(self, note: str) -> None:
        """Record a guess that left out rows which could have been patients. The note must quote no cell."""
        self.notes.append(note)
        self.skipped_rows.append(note)

    def refuse_unused_options(self, format_name: str, *usable: str) -> None:
        """Refuse an option that this format has no use for, rather than ignore it. `usable` names the others."""
        for option in ("encoding", "separator", "sheet", "fill_merged", *LAYOUT_OPTIONS):
            if option not in usable and getattr(self.options, option) is not None:
                detail = f"The file is {format_name}, for which `{option}` has no meaning. Leave it out."
                raise refusal("unsupported_combination", detail, f"/{option}")


def unreadable(detail: str, option: str = "") -> RefusalError:
    """The refusal of a file. It points at the upload `option` that would mend it, if there is one."""
    pointer = f"/{option}" if option else ""
    return refusal("unreadable_file", detail, pointer)


def damaged(format_name: str) -> RefusalError:
    """The refusal of a damaged file. It stands in for the library's message, which could quote the data."""
    return unreadable(f"The file starts like {format_name}, but is damaged or truncated. Export it again.")


def check_size(rows: int, columns: int) -> None:
    """Refuse a table that has more rows, columns or cells than the limits allow."""
    most = limits()
    for number, limit, what in (
        (rows, most.max_rows, "rows"),
        (columns, most.max_columns, "columns"),
        (rows * columns, most.max_cells, "cells"),
    ):
        if number > limit:
            raise refusal("too_large", f"The table has more than {limit} {what}, the limit. Send fewer.", status=413)


def check_unpacked(size: int) -> None:
    """Refuse a file that unpacks to this many bytes, if that is over the limit."""
    limit = limits().max_unpacked_bytes
    if size > limit:
        raise refusal("too_large", f"Unpacked, the file is over the limit of {limit} bytes. Send less.", status=413)


def choose_sheet_name(asked: str, names: Sequence[str], lacking: str) -> str:
    """The sheet or the data frame that the option `sheet` means, by its name or its number.

    `lacking` opens the refusal if there is none, as in "The workbook has no sheet".
    """
    if asked in names:
        return asked
    by_number = {str(number): name for number, name in enumerate(names, 1)}
    by_name = {fold(name): name for name in names}
    name = (by_number | by_name).get(fold(asked))
    if name is None:
        choices = listing([quoted(name) for name in names], 30)
        raise unreadable(
            f"{lacking} {quoted(asked)}.{suggestion(asked, names)} Set `sheet` to one of {choices}.", "sheet"
        )
    return name


def clean_names(names: Sequence[str], where: str, notes: list[str] | None = None) -> list[str]:
    """Column names on one line and without padding. A blank one is named after its position.

    A repeated name is numbered if there are `notes` to say so in, and otherwise refused.
    `where` opens a refusal, as in "Line 3".
    """
    cleaned = []
    for number, name in enumerate(names, 1):
        on_one_line = " ".join(name.replace("\0", "").splitlines())
        cleaned.append(on_one_line.strip() or f"column_{number}")
    if max(map(len, cleaned), default=0) > MAX_NAME_LENGTH:
        raise unreadable(f"{where} has a column name of more than {MAX_NAME_LENGTH} characters. Shorten it.")

    repeated = [name for name, uses in Counter(cleaned).items() if uses > 1]
    if not repeated:
        return cleaned
    if notes is None:
        examples = listing([quoted(name) for name in repeated], 3)
        raise unreadable(f"{where} repeats the column name {examples}. Give each column its own.")
    for name in repeated:
        _number_repeats(name, cleaned, notes)
    return cleaned


def _number_repeats(name: str, names: list[str], notes: list[str]) -> None:
    """Rename every use of `name` but the first, in place, to NAME_2, NAME_3 and so on."""
    positions = [position for position, other in enumerate(names) if other == name]
    taken = set(names)
    candidates = (f"{name}_{number}" for number in itertools.count(2))
    free_names = (candidate for candidate in candidates if candidate not in taken)
    for position in positions[1:]:
        names[position] = next(free_names)
    renamed = listing([quoted(names[position]) for position in positions[1:]], 5)
    notes.append(f"{len(positions)} columns are called {quoted(name)}. The first keeps the name; then come {renamed}.")
