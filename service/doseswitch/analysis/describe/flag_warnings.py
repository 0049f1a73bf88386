"""Warnings that the request may read the switch flag the wrong way round."""

import numpy as np

from doseswitch.analysis.describe.found import Found
from doseswitch.analysis.study.study import Study
from doseswitch.arrays import Floats
from doseswitch.columns.column import Column
from doseswitch.columns.meanings import answer_of, says_stayed
from doseswitch.columns.names import (
    names_response,
    names_staying,
    names_switching,
)
from doseswitch.errors import quoted

# Fewer patients than this may all share a level, or all lack one, by chance.
TELLING_PATIENTS = 10


def about_switch_flag(study: Study) -> Found:
    """Warn if the level that the request takes for a switch seems to mark those who stayed."""
    switched = study.plan.request.switched
    if switched is None:
        return
    flag = study.cohort.table[switched.column]
    yes = flag.find(switched.yes)
    if yes is None:
        return
    reason = _switch_words_disagree(study, flag, yes) or _switch_data_disagree(study, flag, yes)
    if reason:
        yield (
            "switch_flag",
            f"{flag.name} may be the other way round: `switched.yes` is {quoted(flag.spell(yes))}, {reason}. It must "
            "be the level of those who switched, or the effect is divided by the wrong share. If the request is "
            "right, rename or recode the column.",
        )


def _switch_words_disagree(study: Study, flag: Column, yes: float) -> str | None:
    level = flag.spell(yes)
    answer = answer_of(level)
    if names_staying(flag.name):
        is_reversed = answer is True
    elif names_switching(flag.name):
        is_reversed = answer is False
    else:
        # Nobody switches in the source arm, so another level there bears the request out.
        in_source = flag.values[study.cohort.in_source_arm & ~flag.missing]
        is_borne_out = len(in_source) > 0 and yes not in in_source
        is_reversed = answer is False and not is_borne_out and not names_response(flag.name)
    return "which reads as not having switched" if is_reversed or says_stayed(level) else None


def _switch_data_disagree(study: Study, flag: Column, yes: float) -> str | None:
    if all_have(flag.values[study.cohort.in_source_arm], yes):
        return "which is the only level in the source arm, where nobody can switch"
    return next(study.plan.kind.switch_flag_doubts(study), None)


def all_have(values: Floats, level: float) -> bool:
    """Whether every value that is known is this level, and they are too many for that to be chance."""
    known = values[~np.isnan(values)]
    return len(known) >= TELLING_PATIENTS and bool((known == level).all())
