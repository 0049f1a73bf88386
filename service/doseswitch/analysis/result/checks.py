"""How far the data bear out each assumption."""

from typing import Literal

from doseswitch.analysis.result.base import ResultPart

CheckName = Literal[
    "placebo",
    "early_visits",
    "sources",
    "curvature",
    "overlap",
    "balance",
    "sites",
    "dropouts",
    "switching_rule",
    "second_program",
]
CheckStatus = Literal["passed", "failed", "inconclusive", "not_run"]


class Check(ResultPart):
    """One assumption, and the evidence on it."""

    name: CheckName
    """Stable. Later releases may add names."""
    assumption: str
    """What the estimate takes to be true."""
    status: CheckStatus
    """A check of transportability has `passed` only if its interval excludes a gap that would explain the whole
    effect. No status proves an assumption."""
    detail: str
    """The evidence; or why the check was not run, and how to run it."""
