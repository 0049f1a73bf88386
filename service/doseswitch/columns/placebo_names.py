"""Which arms are placebo arms, by their names."""

import re
from collections.abc import Sequence

from doseswitch.columns.levels import fold

_PLACEBO = re.compile(r"(?:pla[cz][eé]bos?|pbo|plac|plc|plcb|plcbo|plb|plbo|pla|pcb)(?:arm|group|[0-9]+)?")
# Words that say nothing of what an arm was given: "Arm C: matching placebo, 0 mg" is plain placebo.
_PADDING = re.compile(
    r"^(?:(?:arm|group|cohort|treatment) )?(?:[a-z]|[0-9]{1,2}) ?[:.=)-] ?"
    r"|(?<![\w.])0(?:\.0+)? ?(?:mg|mcg|g)\b"
    r"|\bn ?= ?[0-9]+"
    r"|\b(?:arm|group|cohort|study|trial|treatment|control|comparator|pooled|only|alone|db|double.blind"
    r"|matching|matched|to match|fix|fixed|flex|flexible|dose"
    r"|oral|po|iv|sc|im|nasal|intranasal|tablets?|capsules?|injection|infusion|spray"
    r"|once|twice|daily|weekly|od|qd|bid|tid|q[0-9]*w)\b"
)
_WITH = re.compile(r"[+&]|\b(?:plus|and|with)\b")
_THEN = re.compile(r"[/>→]|\b(?:then|to)\b")


def paired_placebos(target_arms: Sequence[str], source_arms: Sequence[str]) -> tuple[str, str] | None:
    """An arm of each trial, if they are plainly the same placebo: "Placebo/10 mg" and "Placebo" are not."""
    pairs = [
        (target, source)
        for target in target_arms
        for source in source_arms
        if "placebo" in _treatment(target) and _treatment(target) == _treatment(source)
    ]
    return min(pairs, key=_preference, default=None)


def _preference(pair: tuple[str, str]) -> tuple[int, bool, tuple[str, str]]:
    """The plainest placebo comes first, then a pair that is spelt alike, and then the alphabet decides."""
    target, source = pair
    return len(_treatment(target)), target != source, pair


def _treatment(arm: str) -> list[str]:
    """The words of an arm's name that say what it was given."""
    text = _PADDING.sub(" ", fold(arm).replace("_", " "))
    words = ["placebo" if _PLACEBO.fullmatch(word) else word for word in re.findall(r"\w+", _WITH.sub(" ", text))]
    if _THEN.search(text):
        return words
    if _WITH.search(text):
        return sorted(words)
    # Beside the placebo alone, a letter or a number labels the arm or its trial, as in "Placebo B" and "Placebo 302".
    named = [word for word in words if len(word) > 1 and not word.isdigit()]
    return named if named == ["placebo"] else words
