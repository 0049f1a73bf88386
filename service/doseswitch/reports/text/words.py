"""Numbers, intervals and names as a reader sees them."""

import math
import re
import textwrap

from doseswitch.analysis.result.estimates import BoundedQuantity, Fieller, Interval, Quantity

ESTIMATORS = {
    "doubly_robust": "Doubly robust",
    "semiparametric": "Semiparametric",
    "regression": "Regression",
    "early_adjusted": "Early-adjusted",
    "history_adjusted": "History-adjusted",
}
MODELS = {
    "target_outcome": "Outcome in the target arm (h)",
    "source_outcome": "Outcome in the source arm (m)",
    "selection": "Selection into the target trial (π)",
    "switching": "Switching",
    "observed": "Having an outcome",
}
MODELS_IN_PROSE = {
    "target_outcome": "the target arm's outcome model",
    "source_outcome": "the source arm's outcome model",
    "selection": "the selection model",
    "switching": "the switching model",
    "observed": "the dropout model",
}
NONE = "–"
"""What stands in for a figure that does not exist."""
PERCENT_TICKS = {"labelExpr": "format(datum.value * 100, '~g')"}
"""The options of an axis whose data are proportions, and whose ticks are percentages."""


def printable(text: str) -> str:
    """The text with a space for each control character, which XML cannot hold."""
    return "".join(letter if letter.isprintable() else " " for letter in text)


def shortened(text: str, width: int) -> str:
    """The printable text, cut to `width` characters with an ellipsis if it is longer."""
    text = printable(text)
    return text if len(text) <= width else text[: width - 1] + "…"


def wrapped(text: str, width: int) -> list[str]:
    """The printable text as lines of at most `width` characters. There is always one."""
    return textwrap.wrap(printable(text), width, break_on_hyphens=False) or [""]


def singular(unit: str) -> str:
    """One of a unit of time, such as "day" for "days". Any other unit stays as it is."""
    return re.sub(r"(?i)\b(second|minute|hour|day|week|month|year|cycle)s$", r"\1", unit)


def paragraph(text: str) -> str:
    """The text wrapped for a terminal, with its later lines indented."""
    return textwrap.fill(text, 100, subsequent_indent="  ")


def number(value: float | None, scale: float | None = None, *, percent: bool = False) -> str:
    """A number to the third digit of `scale`, such as its standard error, so that figures side by side line up.

    With `percent`, both are proportions, and the number is given per hundred, with no sign for that.
    """
    if value is None:
        return NONE
    if percent:
        # A hundredth of a percentage point means nothing, unless the events are rare.
        size = 100 * abs(scale or value)
        return number(100 * value, 10 * size if 0 < size < 10 else size)
    size = abs(scale or value) or 1.0
    if size >= 1e-4 and abs(value) < 1e9:
        decimals = max(0, 2 - math.floor(math.log10(size)))
        text = f"{value:,.{decimals}f}"
    else:
        text = f"{value:.2e}"
    text = re.sub(r"^-(?=[0.]*$)", "", text)  # a figure that rounds to zero has no sign
    return text.replace("-", "−")


def interval(limits: Interval | Fieller | None, scale: float | None = None, *, percent: bool = False) -> str:
    """An interval as "lower to upper", as `number` writes them. Fieller's may be two rays or the whole line."""
    if limits is None:
        return NONE
    if isinstance(limits, Fieller) and not limits.bounded:
        return f"outside {interval(limits.excluded, scale, percent=percent)}" if limits.excluded else "unbounded"
    return f"{number(limits.lower, scale, percent=percent)} to {number(limits.upper, scale, percent=percent)}"


def limits(quantity: Quantity) -> Interval:
    """The interval to show: the one that stays within 0 and 1 if the quantity has it, and otherwise Wald's."""
    if isinstance(quantity, BoundedQuantity) and quantity.bounded_ci:
        return quantity.bounded_ci
    return quantity.ci


def interval_head(limits: Interval) -> str:
    """The heading of a column of intervals, such as "95% interval"."""
    return f"{level(limits.level)} interval"


def p_value(value: float | None) -> str:
    """A p-value for a table, to three decimals."""
    if value is None:
        return NONE
    return "<0.001" if value < 0.001 else f"{value:.3f}"


def p_is(value: float) -> str:
    """A p-value for a sentence: "p = 0.042" or "p < 0.001"."""
    return f"p = {p_value(value)}".replace("= <", "< ")


def mean_and_sd(mean: float | None, sd: float | None, scale: float) -> str:
    """A table's cell for a mean with its standard deviation, to the digits of `scale`."""
    return NONE if mean is None else f"{number(mean, scale)} ({number(sd, scale)})"


def share_of(part: int | None, whole: int) -> str:
    """A count with its percentage of the whole, such as "12 (10.9%)"."""
    if part is None:
        return NONE
    return f"{part:,} ({percent(part / whole)})" if part else "0"


def percent(share: float | None, digits: int = 1) -> str:
    """A share as a percentage, with `digits` decimals."""
    return NONE if share is None else f"{share:.{digits}%}"


def level(share: float) -> str:
    """A level of confidence or significance as a percentage, with only the decimals that it needs."""
    return f"{share * 100:g}%"
