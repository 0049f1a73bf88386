"""Levels that are probably one level, mistyped."""

import re

from doseswitch.formulas.columns import fold, spell

# Signs that carry meaning, as in HER2+ and <65. A hyphen between words carries none.
_TOKEN = re.compile(r"[0-9]+(?:[.,][0-9]+)?|[^\W\d_]+|[+<>≤≥%]|(?<=\w)-(?!\w| +\w)|(?<![\w ])-(?=[0-9])")
_SHORTEST_WITH_A_TYPO = 4


def _tokens(level: str) -> list[str]:
    tokens = _TOKEN.findall(fold(level))
    return [
        spell(float(token.replace(",", "."))) if re.fullmatch(r"[0-9]+[.,][0-9]{1,2}", token) else token
        for token in tokens
    ]


def differ_in_form(first: str, second: str) -> bool:
    """Only in case, spacing or punctuation, as `Low dose` and `low-dose.` do."""
    # Two numbers side by side must stay two: 1-10 is not 11-0.
    own, other = (re.sub(r"(?<![0-9]) | (?![0-9])", "", " ".join(_tokens(level))) for level in (first, second))
    return own == other != ""


def differ_by_a_typo(first: str, second: str) -> bool:
    """By one slip in one word. Not in a number or a last letter, which tell Arm A from Arm B."""
    own, other = _tokens(first), _tokens(second)
    pairs = [pair for pair in zip(own, other, strict=False) if pair[0] != pair[1]]
    if len(own) != len(other) or len(pairs) != 1 or not "".join(pairs[0]).isalpha():
        return False
    short, long = sorted(pairs[0], key=len)
    if not set(long) - set("ivx"):  # Roman numerals
        return False
    at = next((place for place, letter in enumerate(short) if letter != long[place]), len(short))
    if len(short) < len(long):
        return short[at:] == long[at + 1 :] and len(long) >= _SHORTEST_WITH_A_TYPO
    swapped = short[at : at + 2] == long[at : at + 2][::-1] and short[at + 2 :] == long[at + 2 :] and len(long) > 2
    replaced = short[at + 1 :] == long[at + 1 :] != "" and len(long) >= _SHORTEST_WITH_A_TYPO
    return swapped or replaced
