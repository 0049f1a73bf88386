"""Numbers and names as a reader sees them."""

import math
import re
import textwrap

from doseswitch.analysis.result.estimates import BoundedQuantity, Fieller, Interval, Quantity

ESTIMATORS = {"doubly_robust": "Doubly robust", "semiparametric": "Semiparametric", "regression": "Regression"}
MODELS = {
    "target_outcome": "Outcome in the target arm (h)",
    "source_outcome": "Outcome in the source arm (m)",
    "selection": "Selection into the target trial (π)",
    "switching": "Switching",
    "observed": "Having an outcome",
}
NONE = "–"


def printable(text: str) -> str:
    """XML cannot hold control characters."""
    return "".join(letter if letter.isprintable() else " " for letter in text)


def shortened(text: str, width: int) -> str:
    text = printable(text)
    return text if len(text) <= width else text[: width - 1] + "…"


def wrapped(text: str, width: int) -> list[str]:
    return textwrap.wrap(printable(text), width, break_on_hyphens=False) or [""]


def paragraph(text: str) -> str:
    """For a terminal."""
    return textwrap.fill(text, 100, subsequent_indent="  ")


def number(value: float | None, scale: float | None = None) -> str:
    """To three digits of `scale`, such as the standard error, so that figures side by side line up."""
    if value is None:
        return NONE
    size = abs(scale or value) or 1.0
    plain = size >= 1e-4 and abs(value) < 1e9
    text = f"{value:,.{max(0, 2 - math.floor(math.log10(size)))}f}" if plain else f"{value:.2e}"
    return re.sub(r"^-(?=[0.]*$)", "", text).replace("-", "−")


def interval(limits: Interval | Fieller | None, scale: float | None = None) -> str:
    if isinstance(limits, Fieller) and not limits.bounded:
        return f"outside {interval(limits.excluded, scale)}" if limits.excluded else "unbounded"
    return NONE if limits is None else f"{number(limits.lower, scale)} to {number(limits.upper, scale)}"


def limits(own: Quantity) -> Interval:
    """Those that stay within 0 and 1, where it has any."""
    return (isinstance(own, BoundedQuantity) and own.bounded_ci) or own.ci


def interval_head(limits: Interval) -> str:
    return f"{level(limits.level)} interval"


def p_value(value: float | None) -> str:
    return NONE if value is None else "<0.001" if value < 0.001 else f"{value:.3f}"


def p_is(value: float) -> str:
    return f"p = {p_value(value)}".replace("= <", "< ")


def mean_and_sd(mean: float | None, sd: float | None, scale: float) -> str:
    return NONE if mean is None else f"{number(mean, scale)} ({number(sd, scale)})"


def share_of(part: int | None, whole: int) -> str:
    return NONE if part is None else f"{part:,} ({percent(part / whole)})" if part else "0"


def percent(share: float | None, digits: int = 1) -> str:
    return NONE if share is None else f"{share:.{digits}%}"


def level(share: float) -> str:
    return f"{share * 100:g}%"
