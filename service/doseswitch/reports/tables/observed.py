"""Outcomes and dropouts by arm, as they were seen."""

from collections.abc import Callable

from doseswitch.analysis.result.observed import ObservedOutcomes
from doseswitch.analysis.result.whole import AnalysisResult
from doseswitch.reports.tables.tabular import Line, Tabular
from doseswitch.reports.text import words
from doseswitch.reports.text.names import Names

_CAUTION = "No model is behind these. Arms of different trials, or switchers and the others, are not comparable."


def observed_outcomes(names: Names, result: AnalysisResult) -> Tabular | None:
    if not result.observed:
        return None
    columns = _columns(names, max(row.sd or 0 for row in result.observed))
    has_gaps = any(row.dropouts for row in result.observed if row.role == "target")
    parts = {"switchers": "Switched", "others": "Not seen to switch" if has_gaps else "Did not switch"}
    lines = [
        Line(
            parts.get(row.part) or names.group(row.trial, row.arm),
            [f"{row.patients:,}", words.share_of(row.dropouts, row.patients), *(own(row) for own in columns.values())],
            "" if row.part == "all" else "level",
        )
        for row in result.observed
    ]
    request = names.request
    lost, what = "No outcome", f"{names.event if request.outcome.family == 'binomial' else names.outcome}{names.when}"
    if request.outcome.censored:
        lost, what = (
            "Censored earlier" + ", or no time" * (request.missing.outcome == "drop"),
            f"events up to {names.horizon}",
        )
    blank = [row for row in result.observed if row.mean is None and row.events is None]
    reasons = dict.fromkeys(row.absent["mean"] for row in blank)
    return Tabular(
        f"Observed outcomes: {what}", ["Trial and arm", "Patients", lost, *columns], lines, [_CAUTION, *reasons]
    )


def _columns(names: Names, scale: float) -> dict[str, Callable[[ObservedOutcomes], str]]:
    family = names.request.outcome.family
    if family == "gaussian":
        return {"Mean (SD)": lambda row: words.mean_and_sd(row.mean, row.sd, scale)}
    if family == "binomial":
        return {"Events (% of outcomes)": lambda row: words.share_of(row.events, row.patients - (row.dropouts or 0))}
    columns: dict[str, Callable[[ObservedOutcomes], str]] = {
        "Events": lambda row: words.NONE if row.events is None else f"{row.events:,}"
    }
    if names.request.outcome.exposure:
        columns["Exposure"] = lambda row: words.number(row.exposure)
    if family == "poisson":
        columns[names.kind.capitalize()] = lambda row: words.number(row.mean)
    return columns
