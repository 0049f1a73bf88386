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
    """A column of strings whose type is still open."""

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


def factor_cells(name: str, strings: pa.Array | pa.ChunkedArray, levels: Sequence[str], *, is_ordered: bool) -> Cells:
    """A factor, with its levels in the file's order."""
    return Cells(
        name, strings, declared_text=True, categories=True, level_order=chosen_order(levels, is_ordered=is_ordered)
    )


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
    """One file being read."""

    options: ReadOptions
    notes: list[str] = field(default_factory=list)
    format_name: str = ""
    """Of the table itself, within any compression or archive."""
    separator: str | None = None
    plain_columns: list[str] = field(default_factory=list)
    """Those with a decimal point, and so plain that they were parsed on sight."""
    skipped_rows: list[str] = field(default_factory=list)
    """Those of the notes that every analysis of the table repeats as a warning."""

    def note_skipped_rows(self, note: str) -> None:
        """Record a guess that left out rows which could have been patients. The note must quote no cell."""
        self.notes.append(note)
        self.skipped_rows.append(note)

    def begin(self, format_name: str, *usable: str) -> None:
        """Refuse an option that this format has no use for, rather than ignore it."""
        for option in ("encoding", "separator", "sheet", "fill_merged", *LAYOUT_OPTIONS):
            if option not in usable and getattr(self.options, option) is not None:
                detail = f"The file is {format_name}, for which `{option}` has no meaning. Leave it out."
                raise refusal("unsupported_combination", detail, f"/{option}")


def unreadable(detail: str, option: str = "") -> RefusalError:
    return refusal("unreadable_file", detail, option and f"/{option}")


def damaged(format_name: str) -> RefusalError:
    """A library's own message could quote the data."""
    return unreadable(f"The file starts like {format_name}, but is damaged or truncated. Export it again.")


def check_size(rows: int, columns: int) -> None:
    most = limits()
    for number, limit, what in (
        (rows, most.max_rows, "rows"),
        (columns, most.max_columns, "columns"),
        (rows * columns, most.max_cells, "cells"),
    ):
        if number > limit:
            raise refusal("too_large", f"The table has more than {limit} {what}, the limit. Send fewer.", status=413)


def check_unpacked(size: int) -> None:
    if size > (limit := limits().max_unpacked_bytes):
        raise refusal("too_large", f"Unpacked, the file is over the limit of {limit} bytes. Send less.", status=413)


def choose_part(asked: str, names: Sequence[str], lacking: str) -> str:
    """The sheet or the data frame that `sheet` means, by its name or its number."""
    numbers = {str(number): name for number, name in enumerate(names, 1)}
    name = asked if asked in names else (numbers | {fold(name): name for name in names}).get(fold(asked))
    if name is None:
        choices = listing([quoted(name) for name in names], 30)
        raise unreadable(
            f"{lacking} {quoted(asked)}.{suggestion(asked, names)} Set `sheet` to one of {choices}.", "sheet"
        )
    return name


def clean_names(names: Sequence[str], where: str, notes: list[str] | None = None) -> list[str]:
    """A repeated name is numbered if there are notes to say so in, and otherwise refused."""
    cleaned = [" ".join(name.replace("\0", "").splitlines()).strip() for name in names]
    cleaned = [name or f"column_{place + 1}" for place, name in enumerate(cleaned)]
    if max(map(len, cleaned), default=0) > MAX_NAME_LENGTH:
        raise unreadable(f"{where} has a column name of more than {MAX_NAME_LENGTH} characters. Shorten it.")
    repeated = [name for name, times in Counter(cleaned).items() if times > 1]
    if repeated and notes is None:
        names = [quoted(name) for name in repeated]
        raise unreadable(f"{where} repeats the column name {listing(names, 3)}. Give each column its own.")
    for name in repeated:
        places, taken = [place for place, own in enumerate(cleaned) if own == name][1:], set(cleaned)
        free = (new for number in itertools.count(2) if (new := f"{name}_{number}") not in taken)
        for place, new in zip(places, free, strict=False):
            cleaned[place] = new
        assert notes is not None
        renamed = listing([quoted(cleaned[place]) for place in places], 5)
        notes.append(
            f"{len(places) + 1} columns are called {quoted(name)}. The first keeps the name; then come {renamed}."
        )
    return cleaned
