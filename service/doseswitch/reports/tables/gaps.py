"""The patients who lack a covariate, by trial and arm."""

from collections.abc import Sequence
from itertools import groupby

from doseswitch.analysis.result.diagnostics import CovariateGaps
from doseswitch.reports.tables.tabular import TableLine, Tabular
from doseswitch.reports.text import words
from doseswitch.reports.text.names import DisplayNames


def gaps_table(caption: str, names: DisplayNames, gaps: Sequence[CovariateGaps]) -> Tabular | None:
    """A heading for each covariate, and under it a line for each arm. None if there are no gaps."""
    lines = []
    for covariate, arms in groupby(gaps, key=lambda arm: arm.covariate):
        lines.append(TableLine(names.column(covariate), kind="group"))
        for arm in arms:
            cells = [f"{arm.patients:,}", words.share_of(arm.gaps, arm.patients)]
            lines.append(TableLine(names.group(arm.trial, arm.arm), cells, "level"))
    return Tabular(caption, ["Covariate, trial and arm", "Patients", "With a gap"], lines) if lines else None
