"""Baseline characteristics by trial and arm, and after weighting."""

from collections.abc import Callable, Iterator, Sequence
from itertools import groupby

from doseswitch.analysis.result.observed import Baseline, BaselineRow
from doseswitch.analysis.result.whole import AnalysisResult
from doseswitch.analysis.thresholds import TINY_ARM
from doseswitch.reports.tables.tabular import Line, Tabular
from doseswitch.reports.text import words
from doseswitch.reports.text.names import Names

# More would not fit across a page.
_MOST_ARMS = 5
_TOO_FEW = f"A dash is a figure that does not exist, or that would rest on fewer than {TINY_ARM} patients."


def by_arm(names: Names, result: AnalysisResult) -> Iterator[Tabular]:
    if not (baseline := result.baseline) or not baseline.rows:
        return
    arms = [place for place, group in enumerate(baseline.groups) if group.role in ("target", "source", "other")]
    for start in range(0, len(arms), _MOST_ARMS):
        yield _arms(names, baseline, arms[start : start + _MOST_ARMS], ", continued" * bool(start))


def _arms(names: Names, baseline: Baseline, places: Sequence[int], continued: str) -> Tabular:
    groups = [baseline.groups[place] for place in places]

    def gaps(row: BaselineRow) -> list[Line]:
        lacking = [group.patients - row.n[place] for place, group in zip(places, groups, strict=True)]
        return [Line("Missing", [f"{own:,}" for own in lacking], "level")] if any(lacking) else []

    lines = [
        Line("Patients", [f"{group.patients:,}" for group in groups]),
        *_lines(names, baseline.rows, lambda row: [_cell(row, place, counted=True) for place in places], gaps),
    ]
    head = ["Characteristic", *(names.group(group.trial, group.arm or "") for group in groups)]
    notes = ["Mean (SD), or patients (% of those with a value).", *_dashes(lines)]
    return Tabular(f"Baseline characteristics by trial and arm{continued}", head, lines, notes)


def after_weighting(names: Names, result: AnalysisResult) -> Tabular | None:
    """Without weights, it still sets the source arm beside the target trial."""
    if not (baseline := result.baseline) or not baseline.rows:
        return None
    roles = {str(group.role): place for place, group in enumerate(baseline.groups)}
    heads = {"target_trial": "Target trial", "source": "Source arm", "weighted_source": "Source arm, weighted"}
    heads = {role: head for role, head in heads.items() if role in roles}
    is_weighted = "weighted_source" in roles
    balance = {(row.covariate, row.level): row for row in result.diagnostics.balance}

    def cells(row: BaselineRow) -> list[str]:
        own = balance[row.covariate, row.level]
        differences = (words.number(value, 1) for value in [own.before, *[own.after] * is_weighted])
        return [*(_cell(row, roles[role], counted=False) for role in heads), *differences]

    lines = list(_lines(names, baseline.rows, cells, lambda _: []))
    return Tabular(
        "The target trial against the source arm" + ", before and after weighting" * is_weighted,
        ["Characteristic", *heads.values(), *(["SMD before", "SMD after"] if is_weighted else ["SMD"])],
        lines,
        [
            "Mean (SD), or %. The target trial is all its arms. SMD is the standardised mean difference, target "
            "minus source.",
            *_dashes(lines),
        ],
    )


def _lines(
    names: Names,
    rows: Sequence[BaselineRow],
    cells: Callable[[BaselineRow], list[str]],
    under: Callable[[BaselineRow], list[Line]],
) -> Iterator[Line]:
    for (covariate, is_number), own in groupby(rows, lambda row: (row.covariate, row.level is None)):
        levels = list(own)
        yield Line(names.term(covariate), cells(levels[0]) if is_number else ())
        yield from (Line(row.level, cells(row), "level") for row in levels if row.level is not None)
        yield from under(levels[0])


def _cell(row: BaselineRow, place: int, *, counted: bool) -> str:
    if (mean := row.means[place]) is None:
        return words.NONE
    if row.level is not None:
        return f"{round(mean * row.n[place]):,} ({words.percent(mean)})" if counted else words.percent(mean)
    return words.mean_and_sd(mean, row.sds[place], max(sd or 0 for sd in row.sds))


def _dashes(lines: Sequence[Line]) -> list[str]:
    return [_TOO_FEW] * any(words.NONE in line.cells for line in lines)
