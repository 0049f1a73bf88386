"""Levels that are probably one level, mistyped."""

import re
from collections.abc import Iterator, Sequence

from doseswitch.columns.column import Column
from doseswitch.columns.levels import Level, fold, spell
from doseswitch.columns.table import Table
from doseswitch.errors import count, quoted
from doseswitch.formulas.arguments import constants
from doseswitch.formulas.syntax import Call, Constant, Name, Node, walk

# Signs that carry meaning are tokens too, as in HER2+, <65 and dose -1. A hyphen between words is none.
_TOKEN = re.compile(r"(?:(?<!\w)-)?(?:[0-9]+[.,]|(?<!\w)\.)?[0-9]+|[^\W\d_]+|[+<>≤≥%]|(?<=\w)-(?! *\w)")
_MOST_LEVELS = 500


def near_levels(column: Column, level: Level, also_named: Sequence[Level] = ()) -> Iterator[str]:
    """A sentence for each other level of the column that may be this one."""
    if column.type not in ("text", "mixed", "coded") or len(column.distinct) > _MOST_LEVELS or not column.is_grouping:
        return
    if (own := column.find(level)) is None:
        return
    name, named = column.spell(own), {own, *map(column.find, also_named)}
    for value in (value for value in column.distinct if value not in named):
        other, size = column.spell(value), int((column.values == value).sum())
        # Two groups of like size are two groups, however alike their names.
        is_lopsided = not 0.5 < size / max(1, (column.values == own).sum()) < 2
        if _form(name) == _form(other) != "" or (is_lopsided and _differ_by_a_slip(name, other)):
            yield (
                f"{column.name} is {quoted(other)} in {count(size, 'row')}, and that does not count as {quoted(name)}. "
                "If that is a misspelling, recode it."
            )


def near_levels_in(expression: Node, table: Table) -> Iterator[str]:
    """The same for every level that an expression compares a column with."""
    named: dict[str, list[Level]] = {}
    for part in walk(expression):
        match part:
            case Call("==" | "!=", (Name(name), Constant(level)) | (Constant(level), Name(name))):
                named.setdefault(name, []).append(level)
            case Call("%in%", (Name(name), levels)):
                named.setdefault(name, []).extend(constants(levels))
    for name, own in named.items():
        for level in own:
            yield from near_levels(table[name], level, own)


def _form(level: str) -> str:
    """Without case, spacing and punctuation, so the same for `Low dose` and `low-dose.`."""
    tokens = (
        spell(float(token.replace(",", "."))) if re.fullmatch(r"[0-9]*[.,][0-9]{1,2}", token) else token
        for token in _TOKEN.findall(fold(level))
    )
    # Two numbers side by side must stay two: 1-10 is not 11-0.
    return re.sub(r"(?<![0-9]) | (?![0-9])", "", " ".join(tokens))


def _differ_by_a_slip(first: str, second: str) -> bool:
    """By one letter added, lost, replaced or swapped in one word."""
    own, other = first.split(), second.split()
    pairs = [pair for pair in zip(own, other, strict=False) if fold(pair[0]) != fold(pair[1])]
    if len(own) != len(other) or len(pairs) != 1:
        return False
    short, long = sorted((re.sub(r"(?<=[^\W\d])0(?=[^\W\d])", "ø", word) for word in pairs[0]), key=len)
    at = next((place for place, letter in enumerate(short) if letter.lower() != long[place].lower()), len(short))
    rest, long_rest = short[at:].lower(), long[at:].lower()
    if len(long) < 3 or not long[at : at + 1].isalpha() or re.search(r"(?:^|[^A-Z])[IVX]+$", long):
        return False
    if len(short) == len(long) and rest == long_rest[:2][::-1] + long_rest[2:]:
        return True
    # A capital at either end is meant, as in DrugB, RCHOP and TID.
    is_meant = long[at].isupper() and (at == len(long) - 1 or (at == 0 and (long.isupper() or len(short) < len(long))))
    replaced = len(short) == len(long) and short[at].isalpha() and rest[1:] == long_rest[1:]
    return not is_meant and (replaced or rest == long_rest[1:])
