"""The options and the columns of a time to an event."""

from doseswitch.analysis.checks.listed_levels import is_unused_code, unlisted_levels, values_of
from doseswitch.analysis.core_request import Censored, Competing, CoreRequest
from doseswitch.columns.column import Column
from doseswitch.columns.levels import fold, spell
from doseswitch.columns.moments import MOMENTS
from doseswitch.errors import Problems, quoted

_OPPOSITES = [{"0", "1"}, {"n", "y"}, {"no", "yes"}, {"false", "true"}]


def check_event_options(request: CoreRequest, problems: Problems) -> None:
    """Report the options that a time to an event lacks, or cannot go with."""
    if request.visits:
        detail = "A time_to_event outcome has one row for each patient. Leave out `visits`."
        problems.add("unsupported_combination", detail, "/visits")
    if request.missing.outcome in ("weight", "sequential"):
        detail = (
            f'A time_to_event outcome is weighted for censoring, and not by "{request.missing.outcome}". For patients '
            'with no time at all, choose "drop".'
        )
        problems.add("unsupported_combination", detail, "/missing/outcome")
    for option in ("censored", "horizon"):
        if getattr(request.outcome, option) is None:
            problems.add("invalid_request", f"A time_to_event outcome needs `{option}`.", f"/outcome/{option}")


def check_time_column(column: Column, problems: Problems) -> None:
    """Report a date in place of a duration."""
    if column.type in MOMENTS:
        detail = (
            f"{column.name} is a {column.type}, and a time to an event counts from the patient's own start. Derive it, "
            "as the difference of two dates."
        )
        problems.add("invalid_outcome", detail, "/outcome/column")


def check_censored(censored: Censored, column: Column, problems: Problems) -> None:
    """Report the levels that cannot be meant. A list may hold codes that nobody has, beside one that somebody has."""
    if column.may_identify:
        detail = f"{column.name} has many different values, and a censoring flag has few. Name another column."
        problems.add("invalid_outcome", detail, "/outcome/censored/column")
        return
    event_levels = censored.no or []
    listed = [*censored.levels, *event_levels]
    censoring_values = values_of(column, censored.levels)

    fits_the_column = bool(censoring_values) or _nobody_is_censored(censored, column)
    for place, level in enumerate(censored.levels):
        if not (fits_the_column and is_unused_code(column, level, listed)):
            pointer = f"/outcome/censored/yes/{place}" if isinstance(censored.yes, list) else "/outcome/censored/yes"
            with problems.at(pointer):
                column.value_of(level)

    fits_the_column = bool(values_of(column, event_levels))
    for place, level in enumerate(event_levels):
        if fits_the_column and is_unused_code(column, level, listed):
            continue
        pointer = f"/outcome/censored/no/{place}"
        with problems.at(pointer):
            if column.value_of(level) in censoring_values:
                problems.add("invalid_outcome", f"{quoted(spell(level))} is both `yes` and `no`. Remove one.", pointer)


def check_competing(competing: Competing, column: Column, problems: Problems) -> None:
    """Report the levels that cannot be meant. A list may hold codes that nobody has, beside one that somebody has."""
    fits_the_column = bool(values_of(column, competing.levels))
    for place, level in enumerate(competing.levels):
        if fits_the_column and is_unused_code(column, level, competing.levels):
            continue
        pointer = f"/outcome/competing/yes/{place}" if isinstance(competing.yes, list) else "/outcome/competing/yes"
        with problems.at(pointer):
            column.value_of(level)


def _nobody_is_censored(censored: Censored, column: Column) -> bool:
    """Whether the column holds only the opposite of a listed level, or only the levels of the event."""
    if censored.no and not unlisted_levels(column, censored.no):
        return True
    present = {fold(level) for level in column.present_levels()}
    return len(present) <= 1 and any(present | {fold(spell(level))} in _OPPOSITES for level in censored.levels)
