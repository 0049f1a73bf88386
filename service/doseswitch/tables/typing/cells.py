"""Give each column its type, and note every guess.

There are two passes. `survey` looks at each column alone. This module then settles each in the light of the others,
which may show the file's decimal mark, or whether its dates have the day first.
"""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from doseswitch.arrays import Floats
from doseswitch.columns.column import Column
from doseswitch.columns.levels import LOGICAL_LEVELS, as_number, spell
from doseswitch.columns.table import Table
from doseswitch.errors import Problems, count, quoted, row_numbers
from doseswitch.tables.raw import DOUBTFUL, RawColumn, Reading
from doseswitch.tables.typing.dates import DateSurvey, read_dates
from doseswitch.tables.typing.identifiers import would_merge
from doseswitch.tables.typing.numbers import NumberReader
from doseswitch.tables.typing.spellings import Spellings, level_column, text_column
from doseswitch.tables.typing.survey import ColumnSurvey, as_identifier, note_missing, survey_column
from doseswitch.tables.typing.suspects import suspects_in

_ISO_DATE = r"^[0-9]{4}-[0-9]{2}-[0-9]{2}"


def type_columns(raw: Sequence[RawColumn], reading: Reading) -> Table:
    """A table from the columns that a format's reader gave. The notes go to `reading`."""
    # A table with no rows, so that the names in the options are matched as a request's are.
    header = Table({column.name: Column(column.name, "text", np.empty(0)) for column in raw}, 0)
    asked_types = _asked_types(reading, header)
    surveyed = _survey_all(raw, header, asked_types, reading)

    surveys = [entry for entry in surveyed if isinstance(entry, ColumnSurvey)]
    number_reader = NumberReader([survey.numbers for survey in surveys if survey.numbers], reading)
    all_dates = [survey.dates for survey in surveys if survey.dates]
    problems = Problems()
    columns = []
    for entry in surveyed:
        with problems.at():
            column = entry if isinstance(entry, Column) else _settle(entry, number_reader, all_dates, reading)
            columns.append(_with_suspects(column, asked_types.get(column.name), reading.notes))
    problems.raise_any()
    return Table.of(columns)


def _survey_all(
    raw: Sequence[RawColumn], header: Table, asked_types: dict[str, str], reading: Reading
) -> list[ColumnSurvey | Column]:
    """The first pass. It runs in threads, since Arrow lets go of the interpreter's lock."""

    def survey(column: RawColumn, notes: list[str]) -> ColumnSurvey | Column:
        asked_missing = _asked_missing(reading, header, column.name)
        return survey_column(column, asked_types.get(column.name), asked_missing, reading, notes)

    # A list for each column keeps the notes in the columns' order.
    notes_by_column: list[list[str]] = [[] for _ in raw]
    with ThreadPoolExecutor(2) as pool:
        surveyed = list(pool.map(survey, raw, notes_by_column))
    for notes in notes_by_column:
        reading.notes += notes
    return surveyed


def _asked_types(reading: Reading, header: Table) -> dict[str, str]:
    """The option `types`, by the exact name of each column."""
    problems = Problems()
    types = {}
    for item in reading.options.types:
        name, _, kind = item.rpartition(":")
        with problems.at("/types"):
            types[header[name].name] = kind
    problems.raise_any()
    return types


def _asked_missing(reading: Reading, header: Table, name: str) -> list[str]:
    """The spellings that the option `missing` gives for this column, or for all columns."""
    tokens = []
    for item in reading.options.missing:
        prefix, _, token = item.rpartition(":")
        # A word before the colon must name a column. Anything else may be a part of the spelling, as in 99:99.
        column = header[prefix] if prefix[:1].isalpha() else header.find(prefix)
        if column is None:
            tokens.append(item)
        elif column.name == name:
            tokens.append(token)
    return tokens


def _settle(survey: ColumnSurvey, number_reader: NumberReader, all_dates: list[DateSurvey], reading: Reading) -> Column:
    """The column as numbers, dates or truth values if it can be, and otherwise as text."""
    name = survey.raw.name
    values = survey.values
    notes = reading.notes
    # If a reading is given up, the notes from here on go with it.
    first_note = len(notes)

    typed = None
    if survey.numbers and survey.unit and not survey.asked_type and number_reader.is_in_doubt(name, survey.numbers):
        notes.append(f"{name} is read as text, since a mark in its quantities may be decimal or not. Set `decimal`.")
    elif survey.numbers:
        numbers = number_reader.read(name, survey.numbers)
        if survey.asked_type or not would_merge(name, survey.numbers.cells, numbers, notes):
            typed = _number_column(survey, numbers, notes)
        else:
            del notes[first_note:]
            survey = as_identifier(survey, notes)
    elif survey.dates:
        moments = read_dates(name, survey.dates, all_dates, reading)
        typed = Column(name, survey.dates.type, values.spread(moments))
    elif 0 < len(values.texts) < 10 and values.matching("^(?i:true|false)$").all():
        is_true = values.matching("(?i:true)")
        typed = Column(name, "logical", values.spread(is_true.astype(float)), LOGICAL_LEVELS)

    if typed and survey.is_declared_text and _loses_a_distinction(values, typed):
        del notes[first_note:]
        notes.append(f"{name} stays text, as the file declares: some of its spellings would be one {typed.type} value.")
        typed = None

    kept = values if typed else survey.words
    note_missing(name, _dropped_spellings(survey.trimmed, kept), notes)
    column = typed or _text_column(survey, reading)
    return replace(column, label=survey.raw.label, value_labels=survey.raw.value_labels)


def _dropped_spellings(cells: Spellings, kept: Spellings) -> pa.Array:
    """The spellings of `cells` whose rows are missing in `kept`."""
    # The spare last entry takes the rows that are missing in `cells` too.
    is_dropped = np.zeros(len(cells.texts) + 1, dtype=bool)
    is_dropped[cells.places[kept.places < 0]] = True
    return cells.texts.filter(is_dropped[:-1])


def _loses_a_distinction(cells: Spellings, typed: Column) -> bool:
    """Whether two spellings became one value."""
    if typed.type == "datetime" and cells.matching(_ISO_DATE).all():
        return False  # ISO 8601 spells one moment in several ways
    used_places = np.unique(cells.places[~typed.missing])
    spellings = pc.unique(cells.texts.take(used_places))
    return len(typed.distinct) < len(spellings)


def _number_column(survey: ColumnSurvey, all_numbers: Floats, notes: list[str]) -> Column:
    """A numeric column, or a mixed one if some cells are text. `all_numbers` has an entry for each spelling."""
    name = survey.raw.name
    # -99 stands for -99.000 and -99,0 too.
    is_marked = np.isin(all_numbers, [as_number(token) for token in survey.asked_missing])
    note_missing(name, survey.values.texts.filter(is_marked), notes)
    cells = survey.values.without(is_marked)
    numbers = all_numbers[~is_marked]

    unit = None
    unit_forms = {}
    if survey.unit:
        unit = survey.unit.usual
        unit_forms = {spell(all_numbers[place]): form for place, form in survey.unit.other_forms.items()}
        notes.append(f"{name} is read as numbers in {quoted(unit.strip())}. For levels, set types={name}:text.")
    is_text = np.isnan(numbers)
    if not is_text.any():
        return Column(name, "numeric", cells.spread(numbers), unit=unit, unit_forms=unit_forms)

    texts = pc.if_else(is_text, cells.texts, pa.array(numbers).cast(cells.texts.type))
    mixed = text_column(name, Spellings(texts, cells.places)).as_measurement()
    strays = np.flatnonzero(mixed.strays).tolist()
    notes.append(f"{name} holds numbers, but for {count(len(strays), 'cell')} of text ({row_numbers(strays)}).")
    return mixed


def _text_column(survey: ColumnSurvey, reading: Reading) -> Column:
    name = survey.raw.name
    words = survey.words
    notes = reading.notes
    if survey.was_padded:
        notes.append(f"{name}: spaces around values are ignored, so padded spellings are one level.")
    if survey.asked_type == "verbatim" or survey.is_identifier or survey.is_declared_text:
        column = text_column(name, words)
        if survey.is_declared_text and not words.identifies and column.minds_case:
            notes.append(f"{name} has levels that differ only in case or spacing. To join them, set types={name}:text.")
    else:
        column = level_column(name, words, notes)
    column = replace(column, level_order=survey.raw.level_order)

    if not reading.options.missing and words.among(DOUBTFUL).any():
        column = replace(column, doubtful=[level for level in DOUBTFUL if level in column.levels])
    for level in column.doubtful:
        notes.append(
            f"{name}: {level} is read as a level, not as missing. If it means missing, set missing={name}:{level}."
        )
    if not survey.asked_type and column.partial_dates:
        notes.append(column.describe_partial_dates())
    return column


def _with_suspects(column: Column, asked_type: str | None, notes: list[str]) -> Column:
    """Record and note the values that may be codes for missing, unless the caller said that the column is numeric."""
    if column.type not in ("numeric", "mixed"):
        return column
    name = column.name
    suspects = [] if asked_type == "numeric" else suspects_in(column)
    for code in map(spell, suspects):
        cells = count((column.numbers() == float(code)).sum(), "cell")
        notes.append(
            f"{name} is {code} in {cells}, far from its other values. If that is a code for missing, set "
            f"missing={name}:{code}; if it is real, types={name}:numeric."
        )
    return replace(column, suspects=suspects)
