"""Give each column its type, and note every guess."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from doseswitch.errors import Problems, count, listing, quoted, row_numbers
from doseswitch.formulas.columns import LOGICAL_LEVELS, Column, Table, as_number
from doseswitch.stats.batch import Bools, Floats
from doseswitch.tables.dates import Dates, read_dates, survey_dates
from doseswitch.tables.numbers import SURE_FRACTION, NumberReader, Survey, survey_numbers
from doseswitch.tables.raw import Cells, RawColumn, Reading, unreadable
from doseswitch.tables.spellings import Spellings, level_column, spelled, text_column

_MISSING = ["", ".", "#N/A", "#NULL!", "<NA>"]
# Missing among numbers and dates. Among words they are levels, since NA may be North America.
_DOUBTFUL = ["NA", "N/A", "n/a", "NaN", "nan", "NAN", "NaT", "NULL", "null"]
# The special missing values of SAS and Stata.
_SPECIAL = [f".{letter}" for letter in "_abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ"]


@dataclass(frozen=True)
class _Surveyed:
    raw: Cells
    words: Spellings
    """Without what is missing in any column."""
    values: Spellings
    """Also without what is missing among numbers and dates."""
    numbers: Survey | None
    dates: Dates | None
    missing: list[str]
    verbatim: bool


def type_columns(raw: Sequence[RawColumn], reading: Reading) -> Table:
    names = Table({column.name: Column(column.name, "text", np.empty(0)) for column in raw}, 0)
    types = _asked_types(reading, names)

    def look_at(column: RawColumn) -> tuple[_Surveyed | Column, list[str]]:
        missing, asked, notes = _asked_missing(reading, names, column.name), types.get(column.name), list[str]()
        if isinstance(column, Column):
            column = _adjust(column, missing, asked, notes)
        elif not reading.options.bears_on_numbers:
            column = _plain_fractions(column, reading, notes) or column
        return column if isinstance(column, Column) else _survey(column, missing, asked, notes), notes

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
            typed.append(entry if isinstance(entry, Column) else _settle(entry, numbers, dates, reading))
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
    return Cells(column.name, spelled(column), column.label)


def _plain_fractions(raw: Cells, reading: Reading, notes: list[str]) -> Column | None:
    """A short cut for measurements as a program writes them, with NA or a dot for a gap."""
    start = raw.strings[:1000]
    if raw.value_labels or not pc.any(pc.match_substring_regex(start, f"^{SURE_FRACTION.pattern}$")).as_py():
        return None
    tokens = pa.array(_MISSING + _DOUBTFUL, raw.strings.type)
    try:
        for part in (start, raw.strings):  # failing on all of a long column is slow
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
        notes.append(f"{name}: read as missing: {listing([quoted(mark) for mark in marks])}.")


def _survey(raw: Cells, missing: list[str], asked: str | None, notes: list[str]) -> _Surveyed:
    cells = Spellings.of(raw.strings)
    trimmed = cells.trimmed()
    marked = trimmed.among([*_MISSING, *missing])
    words = trimmed.without(marked)
    values = words.without(words.among(_DOUBTFUL + _SPECIAL))

    # A column of nothing but NA may be one region.
    numbers = survey_numbers(values) if asked == "numeric" or (not asked and _is_open(raw, words, values)) else None
    if numbers and not asked and not _is_numeric(raw, numbers, notes):
        numbers = None
    dates = survey_dates(raw.name, values, notes) if not numbers and asked in (None, "date") else None
    if asked == "date" and not dates:
        raise unreadable(f"{raw.name} has cells that are not dates. Mend them, or list them in `missing`.", "types")

    kept = values if numbers or dates or _is_logical(values) else words
    _note_missing(raw.name, trimmed.texts.filter(~_among(trimmed, kept)), notes)
    if kept is words and trimmed is not cells:
        notes.append(f"{raw.name}: spaces around values are ignored, so padded spellings are one level.")
    return _Surveyed(raw, words, values, numbers, dates, missing, verbatim=asked == "verbatim")


def _is_open(raw: Cells, words: Spellings, values: Spellings) -> bool:
    return len(values.texts) > 0 or not (raw.declared_text or words.among(["NA"]).any())


def _among(cells: Spellings, kept: Spellings) -> Bools:
    """Which of the spellings are still present in `kept`, which has the same rows."""
    present = np.ones(len(cells.texts) + 1, dtype=bool)
    present[cells.places[kept.places < 0]] = False
    return present[:-1]


def _is_numeric(raw: Cells, numbers: Survey, notes: list[str]) -> bool:
    if not numbers.is_measurement:
        return False
    if numbers.looks_like_identifier:
        notes.append(f"{raw.name} is read as text, to keep its leading zeros or long digits. `types` can change that.")
        return False
    # Whole numbers that the file calls text are codes, such as a site's.
    return not raw.declared_text or (not raw.value_labels and not numbers.cells.matching("^[0-9]+$").all())


def _is_logical(values: Spellings) -> bool:
    return 0 < len(values.texts) < 10 and bool(values.matching("^(?i:true|false)$").all())


def _settle(column: _Surveyed, numbers: NumberReader, all_dates: list[Dates], reading: Reading) -> Column:
    name, values = column.raw.name, column.values
    if column.numbers:
        read = numbers.read(name, column.numbers)
        # -99 stands for -99.000 and -99,0 too.
        marked = np.isin(read, [as_number(token) for token in column.missing])
        _note_missing(name, values.texts.filter(marked), reading.notes)
        typed = _number_column(name, values.without(marked), read[~marked], reading.notes)
    elif column.dates:
        typed = Column(name, column.dates.type, values.spread(read_dates(name, column.dates, all_dates, reading)))
    elif _is_logical(values):
        typed = Column(name, "logical", values.spread(values.matching("(?i:true)").astype(float)), LOGICAL_LEVELS)
    else:
        typed = text_column(name, column.words) if column.verbatim else level_column(name, column.words, reading.notes)
        if not reading.options.missing and len(column.words.texts) > len(values.texts):
            typed = replace(typed, doubtful=[level for level in _DOUBTFUL if level in typed.levels])
        for level in typed.doubtful:
            reading.notes.append(
                f"{name}: {level} is read as a level, not as missing. If it means missing, set missing={name}:{level}."
            )
    return replace(typed, label=column.raw.label, value_labels=column.raw.value_labels)


def _number_column(name: str, cells: Spellings, numbers: Floats, notes: list[str]) -> Column:
    if not np.isnan(numbers).any():
        return Column(name, "numeric", cells.spread(numbers))
    texts = pc.if_else(np.isnan(numbers), cells.texts, pa.array(numbers).cast(cells.texts.type))
    column = text_column(name, Spellings(texts, cells.places)).as_measurement()
    strays = np.flatnonzero(column.strays).tolist()
    notes.append(f"{name} holds numbers, but for {count(len(strays), 'cell')} of text ({row_numbers(strays)}).")
    return column
