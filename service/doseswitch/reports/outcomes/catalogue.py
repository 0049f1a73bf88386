"""The one place in which the report asks which kind of outcome a request has."""

from doseswitch.analysis.request import AnalysisRequest
from doseswitch.analysis.result.whole import AnalysisResult
from doseswitch.reports.outcomes.base import OutcomeWording
from doseswitch.reports.outcomes.events import EventsWording
from doseswitch.reports.outcomes.once import OnceWording
from doseswitch.reports.outcomes.visits import VisitsWording
from doseswitch.reports.text.names import DisplayNames


def wording_of(request: AnalysisRequest, result: AnalysisResult) -> OutcomeWording:
    """The words for this request's kind of outcome, with the result's labels for its columns."""
    names = DisplayNames.of(request, result)
    counts = result.diagnostics.counts
    if request.visits:
        return VisitsWording(names, counts)
    if request.outcome.censored:
        return EventsWording(names, counts)
    return OnceWording(names, counts)
