"""Give each column its type, and note every guess."""

import re
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from doseswitch.arrays import Bools, Floats
from doseswitch.columns.column import Column
from doseswitch.columns.levels import LOGICAL_LEVELS, as_number, spell
from doseswitch.columns.names import names_identifier
from doseswitch.columns.table import Table
from doseswitch.errors import Problems, count, listing, quoted, row_numbers
from doseswitch.tables.formats.values import without_impossible_moments
from doseswitch.tables.raw import DOUBTFUL, MISSING, Cells, RawColumn, Reading, unreadable
from doseswitch.tables.typing.dates import Dates, are_years_among_dates, read_dates, settle_partial_dates, survey_dates
from doseswitch.tables.typing.decorated import Unit, missing_letters, without_unit
from doseswitch.tables.typing.identifiers import FIRST_CELLS, is_coded, is_plain_measurement, would_merge
from doseswitch.tables.typing.numbers import NumberReader, Survey, survey_numbers
from doseswitch.tables.typing.spellings import Spellings, level_column, spelled, text_column
from doseswitch.tables.typing.suspects import suspects_in

# The special missing values of SAS and Stata.
_SPECIAL = [f".{letter}" for letter in "_abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ"]
_ISO_DATE = r"^[0-9]{4}-[0-9]{2}-[0-9]{2}"


@dataclass(frozen=True)
class _Surveyed:
    raw: Cells
    asked: str | None
    """The type that the caller set."""
    missing: list[str]
    """The caller's spellings of missing."""
    trimmed: Spellings
    padded: bool
    words: Spellings
    """Without what is missing in any column."""
    values: Spellings
    """Also without what is missing among numbers and dates."""
    numbers: Survey | None = None
    unit: Unit | None = None
    dates: Dates | None = None
    is_identifier: bool = False

    @property
    def is_declared_text(self) -> bool:
        return self.raw.declared_text and not self.asked


def type_columns(raw: Sequence[RawColumn], reading: Reading) -> Table:
    names = Table({column.name: Column(column.name, "text", np.empty(0)) for column in raw}, 0)
    types = _asked_types(reading, names)

    def look_at(column: RawColumn) -> tuple[_Surveyed | Column, list[str]]:
        missing, asked, notes = _asked_missing(reading, names, column.name), types.get(column.name), list[str]()
        if isinstance(column, Column):
            column = _adjust(without_impossible_moments(column, notes), missing, asked, notes)
        elif not reading.options.bears_on_numbers:
            column = _plain_fractions(column, reading, notes) or column
        return column if isinstance(column, Column) else _survey(column, missing, asked, reading, notes), notes

    # Arrow lets go of the interpreter's lock.
    with ThreadPoolExecutor(2) as pool:
        looks = list(pool.map(look_at, raw))
    surveyed = [entry for entry, _ in looks]
    reading.notes += [note for _, notes in looks for note in notes]
    open_columns = [column for column in surveyed if isinstance(column, _Surveyed)]
    numbers = NumberReader([column.numbers for column in open_columns if column.numbers], reading)
    dates = [column.dates for column in open_columns if column.dates]
    problems, typed = Problems(), []
    for entry in surveyed:
        with problems.at():
            column = entry if isinstance(entry, Column) else _settle(entry, numbers, dates, reading)
            typed.append(_with_suspects(column, types.get(column.name), reading.notes))
    problems.raise_any()
    return Table.of(typed)


def _asked_types(reading: Reading, names: Table) -> dict[str, str]:
    problems, types = Problems(), {}
    for name, _, kind in (item.rpartition(":") for item in reading.options.types):
        with problems.at("/types"):
            types[names[name].name] = kind
    problems.raise_any()
    return types


def _asked_missing(reading: Reading, names: Table, name: str) -> list[str]:
    tokens = []
    for item in reading.options.missing:
        prefix, _, token = item.rpartition(":")
        column = names.find(prefix) if not prefix[:1].isalpha() else names[prefix]
        if column is None or column.name == name:
            tokens.append(item if column is None else token)
    return tokens


def _adjust(column: Column, missing: list[str], asked: str | None, notes: list[str]) -> RawColumn:
    """Apply the options to a column that the format has typed."""
    if (marked := np.isin(column.values, [column.find(token) or as_number(token) for token in missing])).any():
        notes.append(f"{column.name}: {count(marked.sum(), 'cell')} read as missing.")
        column = replace(column, values=np.where(marked, np.nan, column.values))
    if asked == "numeric":
        return replace(column, type="numeric", levels=())
    if asked is None or (asked == "date" and column.type in ("date", "datetime")):
        return column
    order = column.present_levels() if column.type == "coded" else ()
    return Cells(column.name, spelled(column), column.label, level_order=order)


def _plain_fractions(raw: Cells, reading: Reading, notes: list[str]) -> Column | None:
    """A short cut for measurements as a program writes them, with NA or a dot for a gap."""
    if raw.declared_text or not is_plain_measurement(raw.name, raw.strings[:FIRST_CELLS].fill_null("").to_pylist()):
        return None
    tokens = pa.array(MISSING + DOUBTFUL, raw.strings.type)
    try:
        for part in (raw.strings[:1000], raw.strings):  # failing on all of a long column is slow
            marked = pc.is_in(part, tokens)
            strings = pc.if_else(marked, None, part) if pc.any(marked).as_py() else part
            values = np.asarray(strings.cast(pa.float64()), dtype=float)
    except pa.ArrowInvalid:
        return None
    _note_missing(raw.name, pc.unique(raw.strings.filter(marked)), notes)
    reading.plain_columns.append(raw.name)
    return Column(raw.name, "numeric", values, label=raw.label)


def _note_missing(name: str, texts: pa.Array, notes: list[str]) -> None:
    if marks := sorted(set(texts.to_pylist()) - {""}):
        cure = f" If a letter is a level, set types={name}:text." * any(re.fullmatch("[A-Z]", mark) for mark in marks)
        notes.append(f"{name}: read as missing: {listing([quoted(mark) for mark in marks])}.{cure}")


def _survey(raw: Cells, missing: list[str], asked: str | None, reading: Reading, notes: list[str]) -> _Surveyed:
    cells = Spellings.of(raw.strings)
    trimmed = cells.trimmed()
    words = trimmed.without(trimmed.among([*MISSING, *missing]))
    values = words.without(words.among(DOUBTFUL + _SPECIAL))
    column = _Surveyed(raw, asked, missing, trimmed, trimmed is not cells, words, values)
    if asked == "numeric" or (not asked and _is_open(column)):
        column = _survey_numbers(column, notes)
    if asked == "date" or not (asked or column.numbers or raw.categories or names_identifier(raw.name)):
        values = settle_partial_dates(raw.name, values, reading, notes)
        dates = survey_dates(raw.name, values, notes, reading.options.latest_year, asked=bool(asked))
        column = replace(column, values=values, dates=dates) if dates else column
    if asked == "date" and not column.dates:
        text = text_column(raw.name, values)
        detail = f"{raw.name} has cells that are not dates. Mend them, or list them in `missing`."
        raise unreadable(text.describe_partial_dates() if text.partial_dates else detail, "types")
    return column


def _is_open(column: _Surveyed) -> bool:
    """A column of nothing but NA may be one region."""
    has_values = len(column.values.texts) > 0
    return not column.raw.categories and (
        has_values or not (column.raw.declared_text or column.words.among(["NA"]).any())
    )


def _survey_numbers(column: _Surveyed, notes: list[str]) -> _Surveyed:
    raw, values = column.raw, column.values
    if not column.is_declared_text:
        values = values.without(missing_letters(raw.name, values))
    figures, unit = without_unit(raw.name, values) or (values, None)
    numbers = survey_numbers(figures)
    if not column.asked:
        if not numbers.is_measurement:
            return column
        if are_years_among_dates(raw.name, values):
            return column
        if is_coded(raw.name, numbers):
            return _as_identifier(column, notes)
        # Whole numbers that the file calls text are codes, such as a site's.
        if raw.declared_text and (raw.value_labels or values.matching("^[0-9]+$").all()):
            return column
    return replace(column, values=values, numbers=numbers, unit=unit)


def _as_identifier(column: _Surveyed, notes: list[str]) -> _Surveyed:
    name = column.raw.name
    notes.append(
        f"{name} is read as text, since as numbers its values would lose zeros or digits that may tell them apart. "
        f"If it is a measurement, set types={name}:numeric."
    )
    return replace(column, is_identifier=True)


def _among(cells: Spellings, kept: Spellings) -> Bools:
    """Which of the spellings are still present in `kept`, which has the same rows."""
    present = np.ones(len(cells.texts) + 1, dtype=bool)
    present[cells.places[kept.places < 0]] = False
    return present[:-1]


def _settle(column: _Surveyed, numbers: NumberReader, all_dates: list[Dates], reading: Reading) -> Column:
    name, values, notes = column.raw.name, column.values, reading.notes
    before, typed = len(notes), None
    if column.numbers and column.unit and not column.asked and numbers.is_in_doubt(name, column.numbers):
        notes.append(f"{name} is read as text, since a mark in its quantities may be decimal or not. Set `decimal`.")
    elif column.numbers:
        read = numbers.read(name, column.numbers)
        if column.asked or not would_merge(name, column.numbers.cells, read, notes):
            typed = _number_column(column, read, notes)
        else:
            del notes[before:]
            column = _as_identifier(column, notes)
    elif column.dates:
        typed = Column(name, column.dates.type, values.spread(read_dates(name, column.dates, all_dates, reading)))
    elif 0 < len(values.texts) < 10 and values.matching("^(?i:true|false)$").all():
        typed = Column(name, "logical", values.spread(values.matching("(?i:true)").astype(float)), LOGICAL_LEVELS)
    if typed and column.is_declared_text and _loses_a_distinction(values, typed):
        del notes[before:]
        notes.append(f"{name} stays text, as the file declares: some of its spellings would be one {typed.type} value.")
        typed = None

    kept = values if typed else column.words
    _note_missing(name, column.trimmed.texts.filter(~_among(column.trimmed, kept)), notes)
    return replace(typed or _text_column(column, reading), label=column.raw.label, value_labels=column.raw.value_labels)


def _loses_a_distinction(cells: Spellings, typed: Column) -> bool:
    if typed.type == "datetime" and cells.matching(_ISO_DATE).all():
        return False  # ISO 8601 spells one moment in several ways
    return len(typed.distinct) < len(pc.unique(cells.texts.take(np.unique(cells.places[~typed.missing]))))


def _number_column(column: _Surveyed, all_numbers: Floats, notes: list[str]) -> Column:
    name = column.raw.name
    # -99 stands for -99.000 and -99,0 too.
    marked = np.isin(all_numbers, [as_number(token) for token in column.missing])
    _note_missing(name, column.values.texts.filter(marked), notes)
    cells = column.values.without(marked)
    numbers = all_numbers[~marked]
    unit = None
    unit_forms = {}
    if column.unit:
        unit = column.unit.usual
        unit_forms = {spell(all_numbers[place]): form for place, form in column.unit.other_forms.items()}
        notes.append(f"{name} is read as numbers in {quoted(unit.strip())}. For levels, set types={name}:text.")
    if not np.isnan(numbers).any():
        return Column(name, "numeric", cells.spread(numbers), unit=unit, unit_forms=unit_forms)
    texts = pc.if_else(np.isnan(numbers), cells.texts, pa.array(numbers).cast(cells.texts.type))
    mixed = text_column(name, Spellings(texts, cells.places)).as_measurement()
    strays = np.flatnonzero(mixed.strays).tolist()
    notes.append(f"{name} holds numbers, but for {count(len(strays), 'cell')} of text ({row_numbers(strays)}).")
    return mixed


def _text_column(column: _Surveyed, reading: Reading) -> Column:
    name, words, notes = column.raw.name, column.words, reading.notes
    if column.padded:
        notes.append(f"{name}: spaces around values are ignored, so padded spellings are one level.")
    if column.asked == "verbatim" or column.is_identifier or column.is_declared_text:
        typed = text_column(name, words)
        if column.is_declared_text and not words.identifies and typed.minds_case:
            notes.append(f"{name} has levels that differ only in case or spacing. To join them, set types={name}:text.")
    else:
        typed = level_column(name, words, notes)
    typed = replace(typed, level_order=column.raw.level_order)
    if not reading.options.missing and words.among(DOUBTFUL).any():
        typed = replace(typed, doubtful=[level for level in DOUBTFUL if level in typed.levels])
    for level in typed.doubtful:
        notes.append(
            f"{name}: {level} is read as a level, not as missing. If it means missing, set missing={name}:{level}."
        )
    if not column.asked and typed.partial_dates:
        notes.append(typed.describe_partial_dates())
    return typed


def _with_suspects(column: Column, asked: str | None, notes: list[str]) -> Column:
    if column.type not in ("numeric", "mixed"):
        return column
    name, suspects = column.name, [] if asked == "numeric" else suspects_in(column)
    for code in map(spell, suspects):
        cells = count((column.numbers() == float(code)).sum(), "cell")
        notes.append(
            f"{name} is {code} in {cells}, far from its other values. If that is a code for missing, set "
            f"missing={name}:{code}; if it is real, types={name}:numeric."
        )
    return replace(column, suspects=suspects)
