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
    texts: pa.Array
    places: Indices
    """For each row, its place in `texts`; -1 is missing."""
    unique: bool = False
    """Whether each text is known to stand only once."""

    @classmethod
    def of(cls, strings: pa.Array | pa.ChunkedArray) -> "Spellings":
        encoded = pc.dictionary_encode(strings)
        encoded = encoded.combine_chunks() if isinstance(encoded, pa.ChunkedArray) else encoded
        return cls(encoded.dictionary, encoded.indices.fill_null(-1).to_numpy(), unique=True)

    @property
    def identifies(self) -> bool:
        return len(self.texts) > max(MOST_LEVELS_NAMED, len(self.places) / 2)

    def trimmed(self) -> "Spellings":
        texts = pc.utf8_trim_whitespace(self.texts)
        return self if texts.equals(self.texts) else Spellings(texts, self.places)

    @cached_property
    def uses(self) -> Indices:
        return np.bincount(self.places + 1, minlength=len(self.texts) + 1)[1:]

    @property
    def repeats(self) -> bool:
        return bool((self.uses > 1).any())

    def first(self, rows: int) -> list[str]:
        """The first rows' cells, without the missing ones."""
        places = self.places[:rows]
        texts: list[str] = self.texts.take(places[places >= 0]).to_pylist()
        return texts

    def matching(self, pattern: str) -> Bools:
        return np.asarray(pc.match_substring_regex(self.texts, pattern), dtype=bool)

    def among(self, texts: list[str]) -> Bools:
        return np.asarray(pc.is_in(self.texts, pa.array(texts, self.texts.type)), dtype=bool)

    def without(self, missing: Bools) -> "Spellings":
        if not missing.any():
            return self
        renumbered = np.append(np.where(missing, -1, np.cumsum(~missing) - 1), -1).astype(self.places.dtype)
        return Spellings(self.texts.filter(~missing), renumbered[self.places], self.unique)

    def spread(self, values: Floats) -> Floats:
        """One value for each spelling, to one for each row."""
        return np.append(values, np.nan).take(self.places)


def text_column(name: str, cells: Spellings) -> Column:
    """Levels are in order: numbers by size, then words in any letter case. Identifiers are not worth sorting."""
    if cells.identifies and cells.unique:
        return Column(name, "text", cells.spread(np.arange(len(cells.texts), dtype=float)), cells.texts.to_pylist())
    texts = pc.unique(cells.texts)
    numbers = pc.if_else(pc.match_substring_regex(texts, f"^{NUMBER}$"), texts, None).cast(pa.float64())
    keys = pa.table({"number": numbers, "lower": pc.utf8_lower(texts), "text": texts})
    levels = texts.take(pc.sort_indices(keys, [(key, "ascending") for key in keys.column_names]))
    return Column(name, "text", cells.spread(pc.index_in(cells.texts, levels).to_numpy()), levels.to_pylist())


def level_column(name: str, cells: Spellings, notes: list[str]) -> Column:
    """Text in which spellings of one level are joined. The commonest names it."""
    if cells.identifies or (names_patient(name) and cells.matching("[0-9]").all()):
        return text_column(name, cells)  # identifiers, in which case may matter
    if _are_genotypes(cells):
        return text_column(name, cells)
    texts = [unicodedata.normalize("NFC", text) for text in cells.texts.to_pylist()]
    keys = [spell(float(text)) if re.fullmatch(_DECIMAL, text) else fold(text) for text in texts]
    ranked = sorted(range(len(texts)), key=lambda place: (cells.uses[place], -place))
    chosen = {keys[place]: texts[place] for place in ranked}
    pairs = sorted({(text, chosen[key]) for text, key in zip(texts, keys, strict=True) if text != chosen[key]})
    if pairs:
        named = listing([f"{quoted(text)} as {quoted(level)}" for text, level in pairs], 5)
        which = named if len(chosen) <= MOST_LEVELS_NAMED else count(len(pairs), "spelling")
        notes.append(f"{name}: spellings that differ only in case, spacing or form are one level. Read {which}.")
    column = text_column(name, Spellings(pa.array([chosen[key] for key in keys], pa.string()), cells.places))
    short = {level for _, level in pairs if len(level) <= 3 and level.replace("/", "").isalpha()}
    return replace(column, merged=sorted(short))


def _are_genotypes(cells: Spellings) -> bool:
    """Whether every level is one letter twice, and one has it in both cases: AA, Aa and aa."""
    if not cells.matching("^[A-Za-z]/?[A-Za-z]$").all():
        return False
    texts = cells.texts.to_pylist()
    are_doubled = all(text[0].lower() == text[-1].lower() for text in texts)
    return are_doubled and any(text[0] != text[-1] for text in texts)


def spelled(column: Column, levels: list[str] | None = None) -> pa.Array:
    """Any column as strings. `levels` respells its present levels, in their order."""
    places = pa.array(np.searchsorted(column.distinct, column.values), mask=column.missing)
    return pa.array(levels or column.present_levels(), pa.string()).take(places)
