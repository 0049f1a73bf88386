"""The censoring flag of a time to an event."""

from doseswitch.analysis.core_request import Censored
from doseswitch.columns.column import Column
from doseswitch.columns.levels import fold, spell
from doseswitch.errors import Problems, quoted

_OPPOSITES = [{"0", "1"}, {"n", "y"}, {"no", "yes"}, {"false", "true"}]


def check_censored(censored: Censored, column: Column, problems: Problems) -> None:
    if column.may_identify:
        detail = f"{column.name} has many different values, and a censoring flag has few. Name another column."
        problems.add("invalid_outcome", detail, "/outcome/censored/column")
        return
    present = {fold(level) for level in column.present_levels()}
    for place, level in enumerate(censored.levels):
        # It may be that nobody was censored.
        if len(present) > 1 or present | {fold(spell(level))} not in _OPPOSITES:
            with problems.at("/outcome/censored/yes" + f"/{place}" * isinstance(censored.yes, list)):
                column.value_of(level)
    for place, level in enumerate(censored.no or []):
        with problems.at(pointer := f"/outcome/censored/no/{place}"):
            if column.value_of(level) in map(column.find, censored.levels):
                problems.add("invalid_outcome", f"{quoted(spell(level))} is both `yes` and `no`. Remove one.", pointer)
