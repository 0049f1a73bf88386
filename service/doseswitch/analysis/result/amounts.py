"""A figure as a message gives it. A risk or a share is in percent."""

from doseswitch.analysis.core_request import Outcome


def figure_in_words(outcome: Outcome, value: float) -> str:
    """The figure to three digits, with no unit."""
    rounded = float(f"{100 * value if outcome.is_risk else value:.3g}")
    return f"{rounded:g}"


def difference_in_words(outcome: Outcome, value: float) -> str:
    """A difference of two means, such as "-2.78" or "12.3 percentage points"."""
    return figure_in_words(outcome, value) + (" percentage points" if outcome.is_risk else "")


def mean_in_words(outcome: Outcome, value: float) -> str:
    """A mean, such as "-14.6" or "38.7%"."""
    return figure_in_words(outcome, value) + ("%" if outcome.is_risk else "")


def incomplete_share_in_words(share: float) -> str:
    """A share below 1, in percent. It never rounds up to 100%, which would read as all."""
    return f"{min(share, 0.999):.1%}"
