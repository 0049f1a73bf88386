"""Dates that lack a part, such as 2024-03 or UN-MAR-2024."""

import re

import numpy as np
import pyarrow as pa

from doseswitch.columns.levels import as_number
from doseswitch.columns.moments import is_partial_date, is_whole_date
from doseswitch.columns.names import names_identifier
from doseswitch.errors import count, row_numbers
from doseswitch.tables.raw import Reading
from doseswitch.tables.typing.dates import MONTHS
from doseswitch.tables.typing.spellings import Spellings, text_column

# A day or a month: digits, letters, question marks, or the dash that stands for an unknown month in 2024---15.
_PART = re.compile(r"\d+|[a-z]+|\?+|(?<=-)-(?=-)")


def are_years_among_dates(name: str, cells: Spellings) -> bool:
    """Whether the column's numbers are bare years, and so partial dates, since its other cells are dates too."""
    is_year = cells.matching("^(?:19|20)[0-9]{2}$")
    if is_year.all() or not is_year.any() or names_identifier(name):
        return False
    others = cells.texts.filter(~is_year)[:100].to_pylist()
    # 2013.5 is a number, though it could be a month of a year.
    dates = sum(is_whole_date(text) or (is_partial_date(text) and np.isnan(as_number(text))) for text in others)
    return bool(dates >= len(others) / 2)


def settle_partial_dates(name: str, cells: Spellings, reading: Reading, notes: list[str]) -> Spellings:
    """The cells, with what the option `partial_dates` makes of those that lack a part."""
    rule = reading.options.partial_dates
    if rule == "text":
        return cells
    rows = text_column(name, cells).partial_dates
    if not rows:
        return cells

    texts = cells.texts.to_pylist()
    if rule == "middle":
        texts = [_middle(text) if is_partial_date(text) else text for text in texts]
        read_as = "the middle of their month or year, and as missing if they lack a full year"
    else:
        texts = ["" if is_partial_date(text) else text for text in texts]
        read_as = "missing"
    notes.append(f"{name} holds {count(len(rows), 'partial date')} ({row_numbers(rows)}), read as {read_as}.")
    settled = Spellings(pa.array(texts, pa.string()), cells.places)
    return settled.without(settled.among([""]))


def _middle(partial: str) -> str:
    """The middle of a partial date's month or year, in ISO 8601. Empty if it has no year of four digits."""
    found = re.search(r"(?:19|20)\d\d", partial)
    if not found:
        return ""
    year = found[0]
    before, after = partial.lower().split(year, 1)
    # The month stands next to the year, on whichever side the other parts are.
    parts = _PART.findall(after) or _PART.findall(before)[::-1]
    month = _month_number(parts[0]) if parts else 0
    if not 1 <= month <= 12:
        return f"{year}-07-01"
    has_day = len(parts) > 1 and parts[1].isdigit() and 1 <= int(parts[1]) <= 31
    day = int(parts[1]) if has_day else 15
    return f"{year}-{month:02}-{day:02}"


def _month_number(part: str) -> int:
    """The number of a month, or 0 if the part names none."""
    if part.isdigit():
        return int(part)
    # In UNMAR2024, the two letters of the unknown day run into the month.
    return MONTHS.get(part) or MONTHS.get(part[2:], 0)
