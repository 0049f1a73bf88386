"""Numbers that are written with their unit, such as 40 mg, 80% or $1,200."""

import re

_FIGURE = r"[+−–-]?[.,]?[0-9](?:[0-9.,'\u2019 \u00a0\u202f]*[0-9])?"
_CURRENCY = "[$€£¥]"
_KNOWN = (
    r"[%‰°$€£¥]|°[CF]|[ghy]|Gy|(?i:[kmnpµμu]g|mcg|[dmµμ]l|[mnµμu]?mol|m?iu|meq|[ckm]m|mmhg|bpm|kcal|kpa|lbs?|oz|ms(?:ec)?|sec|"
    r"mins?|hours?|hrs?|days?|weeks?|wks?|months?|years?|yrs?|points?|units?)"
)
# Straight after the number only a known unit will do, since 101A and 2nd are no quantities.
_UNIT = rf"(?:\s*(?:{_KNOWN})|\s+(?:[a-zµμ]+|[LU]))(?:[2²3³]|/[\w.^ ²³]{{1,12}})*"
_QUANTITY = re.compile(rf"({_FIGURE})({_UNIT})|({_CURRENCY})\s*({_FIGURE})")


def split_unit(text: str) -> tuple[str, str] | None:
    """A quantity's figure, and its unit with any space before it. None if the text is no quantity."""
    if len(text) >= 60:
        return None
    found = _QUANTITY.fullmatch(text.strip())
    if found is None:
        return None
    figure, unit, currency, amount = found.groups()
    return (figure, unit) if figure else (amount, currency)


def unit_key(unit: str) -> str:
    """A key that the spellings of a unit share, such as those in 1 day and 2 Days."""
    key = unit.strip().casefold()
    return key.removesuffix("s") if len(key) > 2 else key
