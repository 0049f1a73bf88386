"""A column of strings as its distinct spellings, so that each is looked at once."""

import re
import unicodedata
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from doseswitch.arrays import Bools, Floats, Indices
from doseswitch.columns.column import MOST_LEVELS_NAMED, Column
from doseswitch.columns.levels import NUMBER, fold, spell
from doseswitch.columns.names import names_patient
from doseswitch.errors import count, listing, quoted

# 2 and 2.0 are one level, but 02 is a code of its own.
_DECIMAL = r"-?(?:0|[1-9][0-9]{0,13})(?:\.0+)?"


@dataclass(frozen=True)
class Spellings:
    """A column of strings, dictionary-encoded. A mask "for each spelling" has shape (len(texts),)."""

    texts: pa.Array
    """The spellings."""
    places: Indices
    """Shape (rows,). For each row, the position of its spelling in `texts`; -1 is missing."""
    unique: bool = False
    """Whether each text is known to stand only once."""

    @classmethod
    def of(cls, strings: pa.Array | pa.ChunkedArray) -> "Spellings":
        """The spellings of a column that has a string or a null in each row."""
        encoded = pc.dictionary_encode(strings)
        if isinstance(encoded, pa.ChunkedArray):
            encoded = encoded.combine_chunks()
        return cls(encoded.dictionary, encoded.indices.fill_null(-1).to_numpy(), unique=True)

    @property
    def identifies(self) -> bool:
        """Whether there are so many spellings that they are rather identifiers than levels."""
        return len(self.texts) > max(MOST_LEVELS_NAMED, len(self.places) / 2)

    def trimmed(self) -> "Spellings":
        """The column without spaces around its spellings. It is this same object if there were none."""
        texts = pc.utf8_trim_whitespace(self.texts)
        return self if texts.equals(self.texts) else Spellings(texts, self.places)

    @cached_property
    def uses(self) -> Indices:
        """For each spelling, the number of rows that have it."""
        with_missing_first = np.bincount(self.places + 1, minlength=len(self.texts) + 1)
        return with_missing_first[1:]

    @property
    def repeats(self) -> bool:
        """Whether some spelling stands in more than one row."""
        return bool((self.uses > 1).any())

    def first(self, rows: int) -> list[str]:
        """The cells of the first so many rows, without the missing ones."""
        places = self.places[:rows]
        texts: list[str] = self.texts.take(places[places >= 0]).to_pylist()
        return texts

    def matching(self, pattern: str) -> Bools:
        """For each spelling, whether it holds a match of the pattern, which is in the syntax of RE2."""
        return np.asarray(pc.match_substring_regex(self.texts, pattern), dtype=bool)

    def among(self, texts: list[str]) -> Bools:
        """For each spelling, whether it is one of these."""
        return np.asarray(pc.is_in(self.texts, pa.array(texts, self.texts.type)), dtype=bool)

    def without(self, missing: Bools) -> "Spellings":
        """The column without the spellings that the mask marks. Their rows stay, and are missing."""
        if not missing.any():
            return self
        new_places = np.where(missing, -1, np.cumsum(~missing) - 1)
        # A row that is missing already reads the last entry.
        new_places = np.append(new_places, -1).astype(self.places.dtype)
        return Spellings(self.texts.filter(~missing), new_places[self.places], self.unique)

    def spread(self, values: Floats) -> Floats:
        """From a value for each spelling to a value for each row, with NaN in the missing rows."""
        return np.append(values, np.nan).take(self.places)


def text_column(name: str, cells: Spellings) -> Column:
    """A text column with a level for each spelling. Numbers come first, by size, and then words in any letter case."""
    if cells.identifies and cells.unique:
        # Identifiers are not worth sorting.
        positions = np.arange(len(cells.texts), dtype=float)
        return Column(name, "text", cells.spread(positions), cells.texts.to_pylist())
    texts = pc.unique(cells.texts)
    is_number = pc.match_substring_regex(texts, f"^{NUMBER}$")
    numbers = pc.if_else(is_number, texts, None).cast(pa.float64())
    sort_keys = pa.table({"number": numbers, "lower": pc.utf8_lower(texts), "text": texts})
    order = pc.sort_indices(sort_keys, [(key, "ascending") for key in sort_keys.column_names])
    levels = texts.take(order)
    positions = pc.index_in(cells.texts, levels).to_numpy()
    return Column(name, "text", cells.spread(positions), levels.to_pylist())


def level_column(name: str, cells: Spellings, notes: list[str]) -> Column:
    """A text column in which spellings of one level, such as Low and LOW, are joined under the commonest."""
    are_identifiers = cells.identifies or (names_patient(name) and cells.matching("[0-9]").all())
    if are_identifiers or _are_genotypes(cells):
        return text_column(name, cells)  # letter case may matter

    texts = [unicodedata.normalize("NFC", text) for text in cells.texts.to_pylist()]
    keys = [_level_key(text) for text in texts]
    # The last one wins: the commonest spelling, and among equals the earliest.
    rarest_first = sorted(range(len(texts)), key=lambda place: (cells.uses[place], -place))
    level_of_key = {keys[place]: texts[place] for place in rarest_first}
    levels = [level_of_key[key] for key in keys]

    respelt = sorted({(text, level) for text, level in zip(texts, levels, strict=True) if text != level})
    if respelt:
        if len(level_of_key) <= MOST_LEVELS_NAMED:
            which = listing([f"{quoted(text)} as {quoted(level)}" for text, level in respelt], 5)
        else:
            which = count(len(respelt), "spelling")
        notes.append(f"{name}: spellings that differ only in case, spacing or form are one level. Read {which}.")
    column = text_column(name, Spellings(pa.array(levels, pa.string()), cells.places))
    short_levels = {level for _, level in respelt if len(level) <= 3 and level.replace("/", "").isalpha()}
    return replace(column, merged=sorted(short_levels))


def _level_key(text: str) -> str:
    """A key that the spellings of one level share."""
    if re.fullmatch(_DECIMAL, text):
        return spell(float(text))
    return fold(text)


def _are_genotypes(cells: Spellings) -> bool:
    """Whether every level is one letter twice, and one has it in both cases: AA, Aa and aa."""
    if not cells.matching("^[A-Za-z]/?[A-Za-z]$").all():
        return False
    texts = cells.texts.to_pylist()
    are_doubled = all(text[0].lower() == text[-1].lower() for text in texts)
    return are_doubled and any(text[0] != text[-1] for text in texts)


def spelled(column: Column, levels: list[str] | None = None) -> pa.Array:
    """A column of any type as one string or null for each row. `levels` stands in for its `present_levels`."""
    places = pa.array(np.searchsorted(column.distinct, column.values), mask=column.missing)
    return pa.array(levels or column.present_levels(), pa.string()).take(places)
