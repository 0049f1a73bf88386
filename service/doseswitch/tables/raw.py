"""What every format's reader hands on, and the checks that they share."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import pyarrow as pa

from doseswitch.errors import RefusalError, listing, quoted, refusal
from doseswitch.formulas.columns import Column
from doseswitch.settings import limits
from doseswitch.tables.options import ReadOptions

MAX_NAME_LENGTH = 1000


@dataclass(frozen=True)
class Cells:
    """A column of strings whose type is still open."""

    name: str
    strings: pa.Array | pa.ChunkedArray
    label: str | None = None
    value_labels: Mapping[str, str] = field(default_factory=dict)
    declared_text: bool = False
    """The format has types, and says that this is text: so 701 is a code."""


RawColumn = Cells | Column


@dataclass
class Reading:
    """One file being read."""

    options: ReadOptions
    notes: list[str] = field(default_factory=list)
    separator: str | None = None
    plain_columns: list[str] = field(default_factory=list)
    """Those with a decimal point, and so plain that they were parsed on sight."""

    def begin(self, format_name: str, *usable: str) -> None:
        """Refuse an option that this format has no use for, rather than ignore it."""
        for option in ("encoding", "separator", "header_row", "sheet"):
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


def clean_names(names: Sequence[str], where: str) -> list[str]:
    cleaned = [" ".join(name.replace("\0", "").splitlines()).strip() for name in names]
    cleaned = [name or f"column_{place + 1}" for place, name in enumerate(cleaned)]
    if max(map(len, cleaned), default=0) > MAX_NAME_LENGTH:
        raise unreadable(f"{where} has a column name of more than {MAX_NAME_LENGTH} characters. Shorten it.")
    if repeated := [quoted(name) for name, times in Counter(cleaned).items() if times > 1]:
        raise unreadable(f"{where} repeats the column name {listing(repeated, 3)}. Give each column its own.")
    return cleaned
