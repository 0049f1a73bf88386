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
    """The figure, and the unit with any space before it."""
    found = _QUANTITY.fullmatch(text.strip()) if len(text) < 60 else None
    return found and ((found[1], found[2]) if found[1] else (found[4], found[3]))


def unit_key(unit: str) -> str:
    """The same for every spelling of a unit: 1 day and 2 Days."""
    key = unit.strip().casefold()
    return key.removesuffix("s") if len(key) > 2 else key
