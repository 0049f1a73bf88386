"""Baseline characteristics by trial and arm, and after weighting."""

from collections.abc import Callable, Iterator, Sequence
from itertools import groupby

from doseswitch.analysis.result.observed import Baseline, BaselineRow
from doseswitch.analysis.result.whole import AnalysisResult
from doseswitch.analysis.thresholds import TINY_ARM
from doseswitch.reports.tables.tabular import MOST_ARMS, TableLine, Tabular
from doseswitch.reports.text import words
from doseswitch.reports.text.names import DisplayNames

_TOO_FEW = f"A dash is a figure that does not exist, or that could give away fewer than {TINY_ARM} patients."
_COMPARED = {"target_trial": "Target trial", "source": "Source arm", "weighted_source": "Source arm, weighted"}


def by_arm(names: DisplayNames, result: AnalysisResult) -> Iterator[Tabular]:
    """The covariates with a column for each arm, in as many tables as the arms need."""
    baseline = result.baseline
    if not baseline or not baseline.rows:
        return
    arms = [place for place, group in enumerate(baseline.groups) if group.role in ("target", "source", "other")]
    for start in range(0, len(arms), MOST_ARMS):
        caption = "Baseline characteristics by trial and arm"
        if start:
            caption += ", continued"
        yield _arms_table(caption, names, baseline, arms[start : start + MOST_ARMS])


def _arms_table(caption: str, names: DisplayNames, baseline: Baseline, places: Sequence[int]) -> Tabular:
    """`places` says which of the baseline's groups are shown."""
    groups = [baseline.groups[place] for place in places]

    def cells(row: BaselineRow) -> list[str]:
        return [_cell(row, place, with_count=True) for place in places]

    lines = [TableLine("Patients", [f"{group.patients:,}" for group in groups])]
    for rows in _by_covariate(baseline):
        lines += _covariate_lines(names, rows, cells)
        missing = [group.patients - rows[0].n[place] for place, group in zip(places, groups, strict=True)]
        if any(missing):
            lines.append(TableLine("Missing", [f"{patients:,}" for patients in missing], "level"))
    head = ["Characteristic", *(names.group(group.trial, group.arm or "") for group in groups)]
    notes = ["Mean (SD), or patients (% of those with a value).", *_note_on_dashes(lines)]
    return Tabular(caption, head, lines, notes)


def after_weighting(names: DisplayNames, result: AnalysisResult) -> Tabular | None:
    """The target trial beside the source arm, with standardised mean differences, before and after any weighting."""
    baseline = result.baseline
    if not baseline or not baseline.rows:
        return None
    places = {str(group.role): place for place, group in enumerate(baseline.groups)}
    places["source"] = places.get("pooled_source", places["source"])
    headings = {role: heading for role, heading in _COMPARED.items() if role in places}
    is_weighted = "weighted_source" in places
    balances = {(row.covariate, row.level): row for row in result.diagnostics.balance}

    def cells(row: BaselineRow) -> list[str]:
        balance = balances[row.covariate, row.level]
        differences = [balance.before, balance.after] if is_weighted else [balance.before]
        summaries = [_cell(row, places[role], with_count=False) for role in headings]
        return summaries + [words.number(difference, 1) for difference in differences]

    lines = [line for rows in _by_covariate(baseline) for line in _covariate_lines(names, rows, cells)]
    caption = "The target trial against the source arm"
    if is_weighted:
        caption += ", before and after weighting"
    difference_headings = ["SMD before", "SMD after"] if is_weighted else ["SMD"]
    legend = (
        "Mean (SD), or %. The target trial is all its arms. SMD is the standardised mean difference, target "
        "minus source."
    )
    head = ["Characteristic", *headings.values(), *difference_headings]
    return Tabular(caption, head, lines, [legend, *_note_on_dashes(lines)])


def _by_covariate(baseline: Baseline) -> Iterator[list[BaselineRow]]:
    """The rows of each covariate: one for a number, and one for each level of a category."""
    for _, rows in groupby(baseline.rows, lambda row: (row.covariate, row.level is None)):
        yield list(rows)


def _covariate_lines(
    names: DisplayNames, rows: Sequence[BaselineRow], cells: Callable[[BaselineRow], list[str]]
) -> list[TableLine]:
    label = names.term(rows[0].covariate)
    if rows[0].level is None:
        return [TableLine(f"{label} = 1" if rows[0].is_indicator else label, cells(rows[0]))]
    levels = [TableLine(row.level, cells(row), "level") for row in rows if row.level is not None]
    return [TableLine(label), *levels]


def _cell(row: BaselineRow, place: int, *, with_count: bool) -> str:
    mean = row.means[place]
    if mean is None:
        return words.NONE
    if row.level is None and not row.is_indicator:
        largest_sd = max(sd or 0 for sd in row.sds)
        return words.mean_and_sd(mean, row.sds[place], largest_sd)
    if with_count:
        return f"{round(mean * row.n[place]):,} ({words.percent(mean)})"
    return words.percent(mean)


def _note_on_dashes(lines: Sequence[TableLine]) -> list[str]:
    has_dashes = any(words.NONE in line.cells for line in lines)
    return [_TOO_FEW] if has_dashes else []
