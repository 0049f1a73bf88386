"""The first pass of typing: what each column could be, judged from that column alone."""

import re
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from doseswitch.columns.column import Column
from doseswitch.columns.levels import as_number
from doseswitch.columns.names import names_identifier
from doseswitch.errors import count, listing, quoted
from doseswitch.tables.formats.values import without_impossible_moments
from doseswitch.tables.raw import DOUBTFUL, MISSING, Cells, RawColumn, Reading, unreadable
from doseswitch.tables.typing.dates import DateSurvey, survey_dates
from doseswitch.tables.typing.decorated import Unit, missing_letters, without_unit
from doseswitch.tables.typing.identifiers import FIRST_CELLS, is_coded, is_plain_measurement
from doseswitch.tables.typing.numbers import NumberSurvey, survey_numbers
from doseswitch.tables.typing.partial_dates import are_years_among_dates, settle_partial_dates
from doseswitch.tables.typing.spellings import Spellings, spelled, text_column

# The special missing values of SAS and Stata.
_SPECIAL_MISSING = [f".{letter}" for letter in "_abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ"]


@dataclass(frozen=True)
class ColumnSurvey:
    """A column of cells, and the ways in which it could be read."""

    raw: Cells
    asked_type: str | None
    """The type that the caller set."""
    asked_missing: list[str]
    """The caller's spellings of missing."""
    trimmed: Spellings
    """Every cell, without the spaces around it."""
    was_padded: bool
    words: Spellings
    """The cells for reading as text: without what is missing in any column."""
    values: Spellings
    """The cells for reading as numbers or dates: also without spellings such as NA."""
    numbers: NumberSurvey | None = None
    """Set if the column could be numbers."""
    unit: Unit | None = None
    dates: DateSurvey | None = None
    """Set if the column could be dates or times."""
    is_identifier: bool = False

    @property
    def is_declared_text(self) -> bool:
        """Whether the file says that the column is text, and the caller has not set a type."""
        return self.raw.declared_text and not self.asked_type


def survey_column(
    column: RawColumn, asked_type: str | None, asked_missing: list[str], reading: Reading, notes: list[str]
) -> ColumnSurvey | Column:
    """The finished column, if its type is certain; otherwise the ways in which it could be read."""
    if isinstance(column, Column):
        column = without_impossible_moments(column, notes)
        column = _apply_options(column, asked_type, asked_missing, notes)
    elif not reading.options.bears_on_numbers:
        column = _parse_plain_measurement(column, reading, notes) or column
    if isinstance(column, Column):
        return column
    return _survey_cells(column, asked_type, asked_missing, reading, notes)


def note_missing(name: str, spellings: pa.Array, notes: list[str]) -> None:
    """Note that these spellings were read as missing. An empty cell needs no note."""
    marks = sorted(set(spellings.to_pylist()) - {""})
    if not marks:
        return
    note = f"{name}: read as missing: {listing([quoted(mark) for mark in marks])}."
    if any(re.fullmatch("[A-Z]", mark) for mark in marks):
        note += f" If a letter is a level, set types={name}:text."
    notes.append(note)


def as_identifier(survey: ColumnSurvey, notes: list[str]) -> ColumnSurvey:
    """Mark a column that looks like numbers as one of identifiers, and note it."""
    name = survey.raw.name
    notes.append(
        f"{name} is read as text, since as numbers its values would lose zeros or digits that may tell them apart. "
        f"If it is a measurement, set types={name}:numeric."
    )
    return replace(survey, is_identifier=True)


def _apply_options(column: Column, asked_type: str | None, asked_missing: list[str], notes: list[str]) -> RawColumn:
    """Apply `missing` and `types` to a column that the format has typed. For another type it goes back to cells."""
    missing_values = [column.find(token) or as_number(token) for token in asked_missing]
    is_marked = np.isin(column.values, missing_values)
    if is_marked.any():
        notes.append(f"{column.name}: {count(is_marked.sum(), 'cell')} read as missing.")
        column = replace(column, values=np.where(is_marked, np.nan, column.values))
    if asked_type == "numeric":
        return replace(column, type="numeric", levels=())
    if asked_type is None or (asked_type == "date" and column.type in ("date", "datetime")):
        return column
    level_order = column.present_levels() if column.type == "coded" else ()
    return Cells(column.name, spelled(column), column.label, level_order=level_order)


def _parse_plain_measurement(raw: Cells, reading: Reading, notes: list[str]) -> Column | None:
    """A short cut for measurements as a program writes them, with NA or a dot for a gap. None for other columns."""
    if raw.declared_text:
        return None
    first_cells = raw.strings[:FIRST_CELLS].fill_null("").to_pylist()
    if not is_plain_measurement(raw.name, first_cells):
        return None
    missing_tokens = pa.array(MISSING + DOUBTFUL, raw.strings.type)
    try:
        # The start is tried first, since failing on all of a long column is slow.
        for strings in (raw.strings[:1000], raw.strings):
            is_missing = pc.is_in(strings, missing_tokens)
            with_nulls = pc.if_else(is_missing, None, strings) if pc.any(is_missing).as_py() else strings
            values = np.asarray(with_nulls.cast(pa.float64()), dtype=float)
    except pa.ArrowInvalid:
        return None
    note_missing(raw.name, pc.unique(raw.strings.filter(is_missing)), notes)
    reading.plain_columns.append(raw.name)
    return Column(raw.name, "numeric", values, label=raw.label)


def _survey_cells(
    raw: Cells, asked_type: str | None, asked_missing: list[str], reading: Reading, notes: list[str]
) -> ColumnSurvey:
    cells = Spellings.of(raw.strings)
    trimmed = cells.trimmed()
    words = trimmed.without(trimmed.among([*MISSING, *asked_missing]))
    values = words.without(words.among(DOUBTFUL + _SPECIAL_MISSING))
    survey = ColumnSurvey(
        raw, asked_type, asked_missing, trimmed, was_padded=trimmed is not cells, words=words, values=values
    )
    if asked_type == "numeric" or (not asked_type and _may_be_numbers(survey)):
        survey = _try_numbers(survey, notes)
    may_be_dates = not (asked_type or survey.numbers or raw.categories or names_identifier(raw.name))
    if asked_type == "date" or may_be_dates:
        survey = _try_dates(survey, reading, notes)
    return survey


def _may_be_numbers(survey: ColumnSurvey) -> bool:
    if survey.raw.categories:
        return False
    if len(survey.values.texts) > 0:
        return True
    # An empty column is numeric, but one of nothing but NA may be a region: North America.
    return not (survey.raw.declared_text or survey.words.among(["NA"]).any())


def _try_numbers(survey: ColumnSurvey, notes: list[str]) -> ColumnSurvey:
    """The survey, with `numbers` set if the column is to be read as numbers."""
    raw = survey.raw
    values = survey.values
    if not survey.is_declared_text:
        values = values.without(missing_letters(raw.name, values))
    figures, unit = without_unit(raw.name, values) or (values, None)
    numbers = survey_numbers(figures)
    if not survey.asked_type:
        if not numbers.is_measurement or are_years_among_dates(raw.name, values):
            return survey
        if is_coded(raw.name, numbers):
            return as_identifier(survey, notes)
        # Whole numbers that the file calls text are codes, such as a site's.
        if raw.declared_text and (raw.value_labels or values.matching("^[0-9]+$").all()):
            return survey
    return replace(survey, values=values, numbers=numbers, unit=unit)


def _try_dates(survey: ColumnSurvey, reading: Reading, notes: list[str]) -> ColumnSurvey:
    """The survey, with `dates` set if the column is to be read as dates. Refuses others that were asked to be dates."""
    name = survey.raw.name
    is_asked = survey.asked_type == "date"
    values = settle_partial_dates(name, survey.values, reading, notes)
    dates = survey_dates(name, values, notes, reading.options.latest_year, asked=is_asked)
    if dates:
        return replace(survey, values=values, dates=dates)
    if not is_asked:
        return survey
    as_text = text_column(name, values)
    if as_text.partial_dates:
        raise unreadable(as_text.describe_partial_dates(), "types")
    raise unreadable(f"{name} has cells that are not dates. Mend them, or list them in `missing`.", "types")
