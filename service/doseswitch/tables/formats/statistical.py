"""SAS, Stata and SPSS files, through ReadStat. It reads special and user-defined missing values as missing."""

import io
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyreadstat

from doseswitch.columns.column import Column, ColumnType
from doseswitch.columns.moments import DAY_MILLISECONDS
from doseswitch.settings import limits
from doseswitch.tables.formats.value_labels import with_value_labels
from doseswitch.tables.formats.values import from_arrow, impossible_moments, moment_column
from doseswitch.tables.raw import RawColumn, Reading, check_size, clean_names, damaged, unreadable

_XPT_RECORD = 80
# A clock format also shows the time of day of a datetime. No duration that it shows is this long.
_LONGEST_TIME = 366 * DAY_MILLISECONDS
_LONGEST_CALENDAR = 10_000 * _LONGEST_TIME


@dataclass(frozen=True)
class _Calendar:
    """How a package stores dates. pyreadstat knows too few display formats, and leaves the rest as bare numbers."""

    epoch: str
    formats: Mapping[ColumnType, tuple[str, int]]
    """For each kind, tried in order: a pattern for its display formats, and the milliseconds in its unit."""


_SAS = _Calendar(
    "1960-01-01",
    {
        "datetime": (r"DATETIME|DATEAMPM|MDYAMPM|DT[A-Z]|NLDATM|(IS|[BE])8601D[NTXZ]", 1000),
        "date": (
            r"DATE|DDMMYY|MMDDYY|YYMM|MMYY|MONYY|YYMON|YYQ|WEEKDAT|WORDDAT|JULIAN|NLDATE|EURDFD[DE]|(IS|[BE])8601DA",
            DAY_MILLISECONDS,
        ),
        "time": (r"TIME|HHMM|TOD|(IS|[BE])8601TM", 1000),
    },
)
_STATA = _Calendar(
    "1960-01-01",
    {"time": (r"%-?tc[Hh][Hh:_MS.sampAMP]*$", 1), "datetime": (r"%-?t[cC]", 1), "date": (r"%-?t?d", DAY_MILLISECONDS)},
)
_SPSS = _Calendar(
    "1582-10-14",
    {
        "datetime": (r"DATETIME|YMDHMS", 1000),
        "date": (r"[AEJS]?DATE|MOYR|QYR|WKYR", 1000),
        "time": (r"[DM]?TIME", 1000),
    },
)
_FORMATS: dict[str, tuple[Any, _Calendar]] = {
    "SAS XPT": (pyreadstat.read_xport, _SAS),
    "sas7bdat": (pyreadstat.read_sas7bdat, _SAS),
    "Stata dta": (pyreadstat.read_dta, _STATA),
    "SPSS sav": (pyreadstat.read_sav, _SPSS),
}


def read_statistical(content: bytes, format_name: str, reading: Reading) -> list[RawColumn]:
    reading.begin(format_name, "encoding")
    if content.startswith(b"<stata_dta>") and not content.rstrip().endswith(b"</stata_dta>"):
        raise damaged(format_name)  # its value labels come last
    data, about = _parse(content, format_name, reading)
    rows = len(next(iter(data.values()), ()))
    check_size(rows, len(data))
    if format_name == "SAS XPT":
        _check_transport(content, rows * sum(about.variable_storage_width.values()))

    columns = []
    for key, name in zip(list(data), clean_names(list(map(str, data)), "The file"), strict=True):
        kind = {"string": pa.string(), "float": pa.float32()}.get(about.readstat_variable_types[key], pa.float64())
        column = from_arrow(name, pa.array(data.pop(key), kind, from_pandas=True), declared=True)
        if isinstance(column, Column):
            column = _as_moments(
                column, about.original_variable_types[key] or "", _FORMATS[format_name][1], reading.notes
            )
        column = with_value_labels(column, about.variable_value_labels.get(key, {}), reading.notes)
        columns.append(replace(column, label=about.column_names_to_labels.get(key) or None))
    return columns


def _parse(content: bytes, format_name: str, reading: Reading) -> tuple[dict[str, Any], Any]:
    def read(encoding: str | None, **options: object) -> Any:
        parser = _FORMATS[format_name][0]
        return parser(io.BytesIO(content), output_format="dict", encoding=encoding, **options)

    # XPT does not say its encoding, and other files may say a wrong one.
    asked = reading.options.encoding
    for encoding in [asked.replace("_", "-").replace("-sig", "")] if asked else [None, "WINDOWS-1252"]:
        try:
            about = read(encoding, metadataonly=True)[1]
            check_size(about.number_rows or 0, about.number_columns)
            if any(name.endswith("_duplicated1") for name in about.column_names):
                raise unreadable("The file repeats a column name. Give each column its own.")
            data, about = read(encoding, disable_datetime_conversion=True, row_limit=limits().max_rows + 1)
        except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError, UnicodeError):
            continue
        if encoding and not asked:
            reading.notes.append("The text is not UTF-8, and is read as cp1252. If letters look wrong, set `encoding`.")
        return data, about
    raise damaged(format_name)


def _check_transport(content: bytes, bytes_read: int) -> None:
    """XPT has no row count, and ReadStat stops without a word where a file is cut off."""
    if content.count(b"HEADER RECORD*******MEMB") > 1:
        raise unreadable("The XPT file holds several datasets. Export each to a file of its own.")
    rest = content[content.find(b"HEADER RECORD*******OBS") + _XPT_RECORD + bytes_read :]
    if len(content) % _XPT_RECORD or rest.strip(b" \0"):
        raise damaged("SAS XPT")


def _as_moments(column: Column, display_format: str, calendar: _Calendar, notes: list[str]) -> Column:
    for kind, (pattern, unit) in calendar.formats.items():
        if re.match(pattern, display_format, re.IGNORECASE if calendar is _SAS else 0):
            lengths = np.abs(column.values * unit)
            if kind == "time" and ((lengths > _LONGEST_TIME) & (lengths < _LONGEST_CALENDAR)).any():
                kind = "datetime"
            epoch = 0 if kind == "time" else np.datetime64(calendar.epoch, "ms").astype(float)
            moments = moment_column(column.name, kind, column.values * unit + epoch)
            if impossible_moments(moments).sum() <= (~column.missing).sum() / 2:
                return moments
            notes.append(
                f"{column.name} is read as numbers: it is formatted as a {kind}, but most of its values lie outside "
                "the years 1 to 9999. If they are dates, mend its format."
            )
            break
    return column
