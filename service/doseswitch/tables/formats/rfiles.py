"""R's .rds and .rda files: from the objects in them to a data frame's columns."""

from dataclasses import replace
from datetime import datetime, timedelta
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from doseswitch.arrays import Floats
from doseswitch.columns.column import Column
from doseswitch.columns.levels import LOGICAL_LEVELS
from doseswitch.columns.moments import DAY_MILLISECONDS, DAY_SECONDS, FIRST_DAY, LAST_DAY
from doseswitch.errors import RefusalError, listing, quoted
from doseswitch.tables.formats.robjects import Kind, RObject, parse_r_file
from doseswitch.tables.formats.value_labels import with_value_labels
from doseswitch.tables.formats.values import from_arrow, moment_column
from doseswitch.tables.raw import (
    Cells,
    RawColumn,
    Reading,
    check_size,
    choose_sheet_name,
    clean_names,
    damaged,
    factor_cells,
    unreadable,
)

_NO_INTEGER64 = -(2**63)
# Among a string's flags.
_IS_LATIN1 = 1 << 14
_IS_UTF8 = 1 << 15
# Python's calendar ends here, less a margin for any time zone.
_CALENDAR_SECONDS = ((FIRST_DAY + 2) * DAY_SECONDS, (LAST_DAY - 2) * DAY_SECONDS)


def read_r_data(content: bytes, reading: Reading) -> list[RawColumn]:
    """The columns of the data frame in an .rds or .rda file. `content` is no longer compressed."""
    reading.refuse_unused_options("R data", "sheet", "encoding")
    try:
        top, native_encoding = parse_r_file(content)
        reader = _FrameReader(reading, native_encoding)
        return reader.columns(reader.choose_frame(top))
    except (RefusalError, MemoryError):
        raise
    except RecursionError:
        detail = "The R file holds an object that is nested too deeply. Save the table alone, as a plain data frame."
        raise unreadable(detail) from None
    except Exception:  # the parser meets damage with errors of every kind
        raise damaged("R data") from None


def _from_posixlt(name: str, vector: RObject) -> Column:
    """Date-times from R's POSIXlt: a list of seconds, minutes, hours, days, months from 0 and years from 1900."""
    second, minute, hour, day, month, year = (part.numbers() for part in vector.value[:6])
    months = np.nan_to_num((year - 70) * 12 + month).astype("datetime64[M]")
    days = months.astype("datetime64[D]").astype(float) + day - 1
    seconds = (hour * 60 + minute) * 60 + second
    return moment_column(name, "datetime", days * DAY_MILLISECONDS + seconds * 1000)


def _has_several_columns(vector: RObject) -> bool:
    """Whether a vector is a matrix, other than one of a single column such as scale() gives."""
    dimensions = vector.attributes.get("dim")
    return dimensions is not None and bool(dimensions.numbers()[1:].prod() != 1)


class _FrameReader:
    """Reads a data frame out of the parsed objects of one file, with that file's encoding of text."""

    def __init__(self, reading: Reading, native_encoding: str | None) -> None:
        self._reading = reading
        self._encoding = reading.options.encoding or native_encoding or "utf-8"

    def choose_frame(self, top: RObject) -> RObject:
        """The data frame that `sheet` names, or else the only one. `top` is the file's outermost object."""
        if self._is_frame(top) and self._reading.options.sheet is None:
            return top
        members = {"data": top} if self._is_frame(top) else top.tagged()
        if not members and top.kind == Kind.LIST:  # a list of data frames
            names = self._attribute_texts(top, "names") or [str(number + 1) for number in range(len(top.value))]
            members = dict(zip(names, top.value, strict=True))
        frames = {name: member for name, member in members.items() if self._is_frame(member)}
        if not frames:
            raise unreadable("The R file holds no data frame. Save one, as in saveRDS(as.data.frame(x), file).")
        asked = self._reading.options.sheet
        if asked is not None:
            return frames[choose_sheet_name(asked, list(frames), "The R file has no data frame")]
        if len(frames) > 1:
            choices = listing([quoted(name) for name in frames], 30)
            raise unreadable(
                f"The R file holds several data frames: {choices}. Name one in the upload option `sheet`.", "sheet"
            )
        (name,) = frames
        if len(members) > 1:
            self._reading.notes.append(f"Read {quoted(name)}, the only data frame in the file.")
        return frames[name]

    def columns(self, frame: RObject) -> list[RawColumn]:
        """A data frame's columns, and its row names if they are more than row numbers."""
        names = self._attribute_texts(frame, "names")
        vectors = list(frame.value)
        row_names = frame.attributes.get("row.names")
        given = self._attribute_texts(frame, "row.names")
        if row_names and given != [str(number + 1) for number in range(len(given))]:
            self._reading.notes.append("The data frame's row names are kept, as the column row_names.")
            names.append("row_names")
            vectors.append(row_names)
        names = clean_names(names, "The data frame", self._reading.notes)
        columns = [self._column(name, vector) for name, vector in zip(names, vectors, strict=True)]
        lengths = {len(column.strings if isinstance(column, Cells) else column.values) for column in columns}
        if len(lengths) > 1:
            raise damaged("R data")
        check_size(max(lengths, default=0), len(columns))
        return columns

    def _is_frame(self, node: RObject) -> bool:
        return node.kind == Kind.LIST and "data.frame" in self._attribute_texts(node, "class")

    def _column(self, name: str, vector: RObject) -> RawColumn:
        if "POSIXlt" in self._attribute_texts(vector, "class"):
            return _from_posixlt(name, vector)
        if vector.kind in (Kind.COMPLEX, Kind.RAW, Kind.ALTERNATIVE):
            raise unreadable(f"{name} is of a type that only R can read. Convert it to numbers or text, or remove it.")
        is_plain = vector.kind in (Kind.LOGICAL, Kind.INTEGER, Kind.DOUBLE, Kind.TEXT)
        if not is_plain or _has_several_columns(vector):
            raise unreadable(
                f"{name} holds lists or a matrix. Flatten it or remove it, so that each cell is one value."
            )
        column = self._with_haven_labels(self._values(name, vector), vector)
        return replace(column, label=self._attribute_text(vector, "label") or None)

    def _with_haven_labels(self, column: RawColumn, vector: RObject) -> RawColumn:
        """Add value labels as haven keeps them: a vector of the codes, whose names are the labels."""
        labelled_codes = vector.attributes.get("labels")
        if labelled_codes is None:
            return column
        texts = self._attribute_texts(labelled_codes, "names")
        if not texts:
            return column
        if vector.kind == Kind.TEXT:
            codes: list[Any] = self._strings(labelled_codes).to_pylist()
        else:
            codes = [None if np.isnan(code) else code for code in labelled_codes.numbers().tolist()]
        labels = {code: text for code, text in zip(codes, texts, strict=True) if code is not None}
        return with_value_labels(column, labels, self._reading.notes)

    def _values(self, name: str, vector: RObject) -> RawColumn:
        classes = self._attribute_texts(vector, "class")
        attributes = vector.attributes
        if vector.kind == Kind.TEXT:
            return Cells(name, self._without_user_missing(vector), declared_text=True)
        if "integer64" in classes:  # bit64 keeps each integer in the bits of a double
            whole = vector.value.astype(float).view(np.int64)
            return from_arrow(name, pa.array(whole, mask=whole == _NO_INTEGER64), declared=True)
        values = vector.numbers()
        if "factor" in classes:
            places = pa.array(values - 1, from_pandas=True).cast(pa.int32())
            levels = self._strings(attributes["levels"])
            level_order = levels.drop_null().to_pylist()
            return factor_cells(name, levels.take(places), level_order, is_ordered="ordered" in classes)
        if vector.kind == Kind.LOGICAL:
            if np.isnan(values).all():  # R makes any column of nothing but NA logical
                return Column(name, "numeric", values)
            return Column(name, "logical", values, LOGICAL_LEVELS)
        if "na_values" in attributes:  # SPSS's user-defined missing values
            values[np.isin(values, attributes["na_values"].numbers())] = np.nan
        if "na_range" in attributes:
            low, high = attributes["na_range"].numbers()
            values[(values >= low) & (values <= high)] = np.nan
        return self._numbers(name, values, vector)

    def _without_user_missing(self, vector: RObject) -> pa.Array:
        """A character vector, without the values and the range that haven declares missing, as SPSS does."""
        strings = self._strings(vector)
        codes = self._attribute_texts(vector, "na_values")
        ends = self._attribute_texts(vector, "na_range")
        if not (codes or ends):
            return strings
        # SPSS pads text with spaces.
        trimmed = pc.utf8_rtrim_whitespace(strings)
        missing = pc.is_in(trimmed, pa.array([code.rstrip() for code in codes], pa.string()))
        if ends:
            low, high = ends
            missing = pc.or_(missing, pc.and_(pc.greater_equal(trimmed, low), pc.less_equal(trimmed, high)))
        return pc.if_else(missing, None, strings)

    def _numbers(self, name: str, values: Floats, vector: RObject) -> Column:
        """A vector of numbers as what its class makes of them: dates, times, lengths of time, or plain numbers."""
        classes = self._attribute_texts(vector, "class")
        units = self._attribute_texts(vector, "units")
        # In R, the minimum of no dates is Inf.
        finite = np.where(np.isfinite(values), values, np.nan)
        if "Date" in classes:
            return moment_column(name, "date", np.floor(finite) * DAY_MILLISECONDS)
        if "POSIXct" in classes:
            return moment_column(name, "datetime", self._on_the_clock(name, finite, vector) * 1000)
        if "hms" in classes:
            return moment_column(name, "time", finite * 1000)
        if "difftime" in classes and units:
            return Column(name, "numeric", values, unit=f" {units[0]}")
        return Column(name, "numeric", values)

    def _on_the_clock(self, name: str, seconds: Floats, vector: RObject) -> Floats:
        """Seconds since 1970 in UTC, moved to the clock of the vector's time zone.

        That is how R prints them, and writes them to CSV. In UTC, a midnight in Paris would fall on the day before.
        """
        try:
            zone = ZoneInfo(self._attribute_text(vector, "tzone"))
        except (ValueError, KeyError, OSError):
            self._reading.notes.append(f"{name} names no time zone, and is read in UTC. In R, set its tzone attribute.")
            return seconds
        within_calendar = np.clip(np.nan_to_num(seconds), *_CALENDAR_SECONDS)
        distinct, places = np.unique(within_calendar, return_inverse=True)
        offsets = [datetime.fromtimestamp(second, zone).utcoffset() or timedelta() for second in distinct]
        offset_seconds = np.array([offset.total_seconds() for offset in offsets])
        return np.asarray(seconds + offset_seconds[places])

    def _attribute_text(self, node: RObject, attribute: str) -> str:
        """The first string of an attribute, or the empty string."""
        texts = self._attribute_texts(node, attribute)
        return texts[0] if texts else ""

    def _attribute_texts(self, node: RObject, attribute: str) -> list[str]:
        """The strings of an attribute. Empty if the object has no such attribute, or if it is not text."""
        found = node.attributes.get(attribute)
        if found is None or found.kind != Kind.TEXT:
            return []
        return [text or "" for text in self._strings(found).to_pylist()]

    def _strings(self, vector: RObject) -> pa.Array:
        strings = vector.strings()
        distinct = [None if text is None else self._decode(text, flags) for flags, text in strings.distinct]
        return pa.array(distinct, pa.string()).take(strings.places)

    def _decode(self, text: bytes, flags: int) -> str:
        encoding = self._encoding
        if flags & _IS_UTF8:
            encoding = "utf-8"
        elif flags & _IS_LATIN1:
            encoding = "cp1252"
        try:
            return text.decode(encoding)
        except (UnicodeError, LookupError):
            pass
        try:
            return text.decode()  # R in the C locale calls all its text ASCII
        except UnicodeError:
            self._reading.notes.append(
                "Some text is not UTF-8, and is read as cp1252. If letters look wrong, set `encoding`."
            )
            return text.decode("cp1252", "replace")
