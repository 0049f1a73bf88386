"""Which arms are placebo arms, by their names."""

import re
from collections.abc import Sequence

from doseswitch.columns.levels import fold

_PLACEBO = {"placebo", "pbo", "plac", "plc", "plb", "pla"}
# Words that say nothing of what an arm was given: "Arm C: matching placebo, 0 mg" is plain placebo.
_PADDING = re.compile(
    r"^(?:(?:arm|group|cohort) )?(?:[a-z]|[0-9]{1,2}) ?[:.=)-] ?"
    r"|\b0 ?(?:mg|mcg|g)\b"
    r"|\b(?:arm|group|control|matching|matched|oral|tablets?|capsules?|fixed|flex|flexible|dose|daily|qd|bid|tid)\b"
)


def paired_placebos(target_arms: Sequence[str], source_arms: Sequence[str]) -> tuple[str, str] | None:
    """An arm of each trial, if they are plainly the same placebo: "Placebo/10 mg" and "Placebo" are not."""
    pairs = [
        (target, source)
        for target in target_arms
        for source in source_arms
        if "placebo" in _treatment(target) and _treatment(target) == _treatment(source)
    ]
    return min(pairs, key=lambda pair: (len(_treatment(pair[0])), pair[0] != pair[1], pair), default=None)


def _treatment(arm: str) -> list[str]:
    """The words of an arm's name that say what it was given."""
    text = _PADDING.sub(" ", fold(arm).replace("_", " "))
    return ["placebo" if word in _PLACEBO else word for word in re.findall(r"\w+", text)]
