"""When patients switched, and what was seen of them before."""

from doseswitch.analysis.result.base import ResultPart, WithGaps


class SwitchersAtVisit(WithGaps):
    """Those of a group of switchers who have an outcome at one visit."""

    visit: str
    """As `visits.order` names it."""
    patients: int
    """How many."""
    actual: float | None
    """Their mean outcome. Null for fewer than five patients, or if it would give so few away by subtraction."""
    had_they_stayed: float | None
    """The mean of their predictions on the low dose. Before the switch it is `actual`."""


class SwitchersCourse(ResultPart):
    """The patients who first had the switch flag at the same visit."""

    switched_before: str
    """That visit."""
    patients: int
    """How many."""
    visits: list[SwitchersAtVisit]
    """In their order."""


class SwitchingRecord(WithGaps):
    """What `early_adjusted` and `history_adjusted` rest on."""

    last_unswitched_visit: int
    """e: the number of the last visit before anybody switched. The first visit is 1, and 0 is baseline."""
    patients_setting_it: int
    """Those who switched straight after it. One patient is enough to set e."""
    reproduced_share: float | None
    """The share of the decisions to switch or stay that baseline and the history reproduce. Only a share of 1 supports
    the assumption of `history_adjusted`."""
    filled_before_switch: int
    """The switchers whose history has a gap at the visit before their switch."""
    courses: list[SwitchersCourse]
    """With `history_adjusted`: the switchers' means at each visit, by the visit of their switch."""
