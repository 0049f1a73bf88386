"""Outcomes and dropouts by arm, as they were seen."""

from doseswitch.analysis.result.whole import AnalysisResult
from doseswitch.reports.outcomes.base import OutcomeWording
from doseswitch.reports.tables.tabular import TableLine, Tabular
from doseswitch.reports.text import words
from doseswitch.reports.text.prose import in_prose

_CAUTION = "No model is behind these. Arms of different trials, or switchers and the others, are not comparable."


def observed_outcomes(wording: OutcomeWording, result: AnalysisResult) -> Tabular | None:
    """Each arm's patients, dropouts and outcomes, with the target arm split by who switched."""
    if not result.observed:
        return None
    largest_sd = max(row.sd or 0 for row in result.observed)
    columns = wording.observed_columns(largest_sd)
    has_dropouts = any(row.dropouts for row in result.observed if row.role == "target")
    any_lost = any(row.dropouts for row in result.observed)
    part_labels = {"switchers": "Switched", "others": "Not seen to switch" if has_dropouts else "Did not switch"}

    lines = []
    for row in result.observed:
        cells = [f"{row.patients:,}"]
        if any_lost:
            cells.append(words.share_of(row.dropouts, row.patients))
        cells += [write_cell(row) for write_cell in columns.values()]
        if row.part == "all":
            lines.append(TableLine(wording.names.group(row.trial, row.arm), cells))
        else:
            lines.append(TableLine(part_labels[row.part], cells, "level"))

    blank_rows = [row for row in result.observed if row.mean is None and row.events is None]
    distinct_reasons = dict.fromkeys(in_prose(row.absent["mean"]) for row in blank_rows)
    head = ["Trial and arm", "Patients", *([wording.lost_heading] if any_lost else []), *columns]
    return Tabular(f"Observed outcomes: {wording.observed_subject}", head, lines, [_CAUTION, *distinct_reasons])
