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
    """A sentence for each other level of the column that may be a misspelling of this one.

    The levels in `also_named` are passed over, since the caller has shown that they know of them.
    """
    if column.type not in ("text", "mixed", "coded") or len(column.distinct) > _MOST_LEVELS or not column.is_grouping:
        return
    level_value = column.find(level)
    if level_value is None:
        return
    name = column.spell(level_value)
    level_size = max(1, (column.values == level_value).sum())
    named = {level_value, *map(column.find, also_named)}
    for value in column.distinct:
        if value in named:
            continue
        other = column.spell(value)
        size = int((column.values == value).sum())
        has_same_form = _form(name) == _form(other) != ""
        # Two groups of like size are two groups, however alike their names.
        is_lopsided = not 0.5 < size / level_size < 2
        if has_same_form or (is_lopsided and _differ_by_a_slip(name, other)):
            yield (
                f"{column.name} is {quoted(other)} in {count(size, 'row')}, and that does not count as {quoted(name)}. "
                "If that is a misspelling, recode it."
            )


def near_levels_in(expression: Node, table: Table) -> Iterator[str]:
    """The sentences of `near_levels` for every level that an expression compares a column with."""
    named: dict[str, list[Level]] = {}
    for part in walk(expression):
        match part:
            case Call("==" | "!=", (Name(name), Constant(level)) | (Constant(level), Name(name))):
                named.setdefault(name, []).append(level)
            case Call("%in%", (Name(name), levels)):
                named.setdefault(name, []).extend(constants(levels))
    for name, named_levels in named.items():
        for level in named_levels:
            yield from near_levels(table[name], level, named_levels)


def _form(level: str) -> str:
    """The level without case, spacing and punctuation, so the same for `Low dose` and `low-dose.`."""
    tokens = []
    for token in _TOKEN.findall(fold(level)):
        is_decimal = re.fullmatch(r"[0-9]*[.,][0-9]{1,2}", token)  # so that 2,50 is 2.5
        tokens.append(spell(float(token.replace(",", "."))) if is_decimal else token)
    # Two numbers side by side must stay two: 1-10 is not 11-0.
    return re.sub(r"(?<![0-9]) | (?![0-9])", "", " ".join(tokens))


def _differ_by_a_slip(first: str, second: str) -> bool:
    """Whether two levels differ in just one word, and there by a slip of the keyboard."""
    first_words = first.split()
    second_words = second.split()
    if len(first_words) != len(second_words):
        return False
    differing = [pair for pair in zip(first_words, second_words, strict=True) if fold(pair[0]) != fold(pair[1])]
    if len(differing) != 1:
        return False
    # A zero between letters was typed for a letter, as in L0w, and so must count as one.
    words = [re.sub(r"(?<=[^\W\d])0(?=[^\W\d])", "ø", word) for word in differing[0]]
    short, long = sorted(words, key=len)
    return _is_slip(short, long)


def _is_slip(short: str, long: str) -> bool:
    """Whether one letter was added, lost, replaced or swapped with the next. The words may be equally long."""
    differences = (place for place, letter in enumerate(short) if letter.lower() != long[place].lower())
    at = next(differences, len(short))
    ends_in_roman_numeral = re.search(r"(?:^|[^A-Z])[IVX]+$", long)
    if len(long) < 3 or not long[at : at + 1].isalpha() or ends_in_roman_numeral:
        return False

    short_rest = short[at:].lower()
    long_rest = long[at:].lower()
    is_as_long = len(short) == len(long)
    is_swapped = is_as_long and short_rest == long_rest[:2][::-1] + long_rest[2:]
    if is_swapped:
        return True

    # A capital at either end is meant, as in DrugB, RCHOP and TID.
    is_suffix = at == len(long) - 1
    is_prefix = at == 0 and (long.isupper() or not is_as_long)
    if long[at].isupper() and (is_suffix or is_prefix):
        return False
    is_replaced = is_as_long and short[at].isalpha() and short_rest[1:] == long_rest[1:]
    is_added = short_rest == long_rest[1:]
    return is_replaced or is_added
