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
    ignores_case: bool = False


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
    ignores_case=True,
)
_STATA = _Calendar(
    "1960-01-01",
    {
        "time": (r"%-?tc[Hh][Hh:_MS.sampAMP]*$", 1),
        "datetime": (r"%-?t[cC]", 1),
        "date": (r"%-?t?d", DAY_MILLISECONDS),
    },
)
_SPSS = _Calendar(
    "1582-10-14",
    {
        "datetime": (r"DATETIME|YMDHMS", 1000),
        "date": (r"[AEJS]?DATE|MOYR|QYR|WKYR", 1000),
        "time": (r"[DM]?TIME", 1000),
    },
)
# By ReadStat's name for the type. Every other type is read as doubles.
_ARROW_TYPES = {"string": pa.string(), "float": pa.float32()}
_FORMATS: dict[str, tuple[Any, _Calendar]] = {
    "SAS XPT": (pyreadstat.read_xport, _SAS),
    "sas7bdat": (pyreadstat.read_sas7bdat, _SAS),
    "Stata dta": (pyreadstat.read_dta, _STATA),
    "SPSS sav": (pyreadstat.read_sav, _SPSS),
}


def read_statistical(content: bytes, format_name: str, reading: Reading) -> list[RawColumn]:
    """The columns of a SAS, Stata or SPSS file. `format_name` is as `binary_format` gives it."""
    reading.refuse_unused_options(format_name, "encoding")
    if content.startswith(b"<stata_dta>") and not content.rstrip().endswith(b"</stata_dta>"):
        raise damaged(format_name)  # its value labels come last
    data, metadata = _parse(content, format_name, reading)
    rows = len(next(iter(data.values()), ()))
    check_size(rows, len(data))
    if format_name == "SAS XPT":
        _check_transport(content, rows * sum(metadata.variable_storage_width.values()))

    _, calendar = _FORMATS[format_name]
    keys = list(data)
    names = clean_names([str(key) for key in keys], "The file")
    columns = []
    for key, name in zip(keys, names, strict=True):
        arrow_type = _ARROW_TYPES.get(metadata.readstat_variable_types[key], pa.float64())
        # Popping frees each column's Python objects as soon as Arrow has its values.
        array = pa.array(data.pop(key), arrow_type, from_pandas=True)
        column = from_arrow(name, array, declared=True)
        if isinstance(column, Column):
            display_format = metadata.original_variable_types[key] or ""
            column = _as_moments(column, display_format, calendar, reading.notes)
        column = with_value_labels(column, metadata.variable_value_labels.get(key, {}), reading.notes)
        columns.append(replace(column, label=metadata.column_names_to_labels.get(key) or None))
    return columns


def _parse(content: bytes, format_name: str, reading: Reading) -> tuple[dict[str, Any], Any]:
    """The values by variable, and pyreadstat's metadata."""
    parser, _ = _FORMATS[format_name]

    def read(encoding: str | None, **options: object) -> Any:
        return parser(io.BytesIO(content), output_format="dict", encoding=encoding, **options)

    # None is the encoding that the file states. XPT states none, and other files may state a wrong one.
    encodings = [None, "WINDOWS-1252"]
    asked = reading.options.encoding
    if asked:
        encodings = [asked.replace("_", "-").replace("-sig", "")]  # from Python's spelling to ReadStat's
    for encoding in encodings:
        try:
            _, metadata = read(encoding, metadataonly=True)
            check_size(metadata.number_rows or 0, metadata.number_columns)
            if any(name.endswith("_duplicated1") for name in metadata.column_names):
                raise unreadable("The file repeats a column name. Give each column its own.")
            data, metadata = read(encoding, disable_datetime_conversion=True, row_limit=limits().max_rows + 1)
        except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError, UnicodeError):
            continue
        if encoding and not asked:
            reading.notes.append("The text is not UTF-8, and is read as cp1252. If letters look wrong, set `encoding`.")
        return data, metadata
    raise damaged(format_name)


def _check_transport(content: bytes, bytes_read: int) -> None:
    """Refuse an XPT file that was not read to its end. It has no row count, and ReadStat stops without a word."""
    if content.count(b"HEADER RECORD*******MEMB") > 1:
        raise unreadable("The XPT file holds several datasets. Export each to a file of its own.")
    first_row = content.find(b"HEADER RECORD*******OBS") + _XPT_RECORD
    rest = content[first_row + bytes_read :]
    if len(content) % _XPT_RECORD or rest.strip(b" \0"):
        raise damaged("SAS XPT")


def _as_moments(column: Column, display_format: str, calendar: _Calendar, notes: list[str]) -> Column:
    """A column of numbers as dates or times, if its display format says so and most of its values allow it."""
    kind = _kind_of_moment(display_format, calendar)
    if kind is None:
        return column
    _, unit = calendar.formats[kind]
    milliseconds = column.values * unit
    lengths = np.abs(milliseconds)
    if kind == "time" and ((lengths > _LONGEST_TIME) & (lengths < _LONGEST_CALENDAR)).any():
        kind = "datetime"
    epoch = 0 if kind == "time" else np.datetime64(calendar.epoch, "ms").astype(float)
    moments = moment_column(column.name, kind, milliseconds + epoch)
    if impossible_moments(moments).sum() <= (~column.missing).sum() / 2:
        return moments
    notes.append(
        f"{column.name} is read as numbers: it is formatted as a {kind}, but most of its values lie outside "
        "the years 1 to 9999. If they are dates, mend its format."
    )
    return column


def _kind_of_moment(display_format: str, calendar: _Calendar) -> ColumnType | None:
    flags = re.IGNORECASE if calendar.ignores_case else re.NOFLAG
    for kind, (pattern, _) in calendar.formats.items():
        if re.match(pattern, display_format, flags):
            return kind
    return None
