"""The one place that asks which kind of outcome a request has."""

from doseswitch.analysis.core_request import CoreRequest
from doseswitch.analysis.outcome_kind import OutcomeKind
from doseswitch.analysis.outcomes.events.kind import EventKind
from doseswitch.analysis.outcomes.once.kind import OnceKind
from doseswitch.analysis.outcomes.visits.kind import VisitsKind


def kind_of_outcome(request: CoreRequest) -> OutcomeKind:
    """A request that mixes two kinds gets the first, whose checks then refuse the other's options."""
    if request.outcome.family == "time_to_event":
        return EventKind()
    if request.visits or request.missing.outcome == "sequential":
        return VisitsKind()
    return OnceKind()
