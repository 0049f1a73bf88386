"""Write combinations.md, by submitting each pair of options to the real request checks.

Run it from the repository's root: python -m docs.make_combinations
To cover a new option, add a line to OPTIONS.
"""

from itertools import combinations
from pathlib import Path
from typing import Any

from doseswitch.analysis.request import AnalysisRequest, check_request
from doseswitch.columns.table import Table
from doseswitch.errors import RefusalError
from doseswitch.tables.reading import read_table
from doseswitch.validation import validate

Fields = dict[str, Any]
"""Values of a request by their dotted paths, such as `inference.cluster`."""

PAGE = Path(__file__).with_name("combinations.md")

PLAIN: Fields = {
    "dataset": "synthetic",
    "patient_id": "ID",
    "outcome.column": "Y",
    "trial": {"column": "TRIAL", "target": "Flex", "source": "Fixed"},
    "arm": {"column": "ARM", "target": "Flexible", "source": "Low"},
    "switched": {"column": "SWITCHED", "yes": "Y"},
    "models.target_outcome": "AGE",
    "models.source_outcome": "AGE",
    "models.selection": "AGE",
}
_VISITS = {"visits": {"column": "VISIT", "order": [1, 2], "history": ["Y"]}, "missing.outcome": "sequential"}
_EVENT_TIME = {"outcome.censored": {"column": "CNSR", "yes": 1}, "outcome.horizon": 1}

# Each option's name on the page, and what it changes in the plain request. None leaves a field out.
OPTIONS: dict[str, Fields] = {
    "a binary outcome": {"outcome.family": "binomial"},
    "a count with an `exposure`": {"outcome.family": "poisson", "outcome.exposure": "WEEKS"},
    "a time to an event": {"outcome.family": "time_to_event", **_EVENT_TIME},
    "`visits`": _VISITS,
    "`missing.outcome: drop`": {"missing.outcome": "drop"},
    "`missing.outcome: weight`": {"missing.outcome": "weight", "models.observed": "AGE"},
    "`missing.covariates: drop`": {"missing.covariates": "drop"},
    "several source trials": {"trial": {"column": "TRIAL", "target": "Flex", "source": ["Fixed", "Other"]}},
    "`missing.covariates: impute`": {"missing.covariates": "impute"},
    "`imputation.column`": {"imputation.column": "COPY"},
    "no switch column": {"switched": None},
    "`semiparametric` first": {"estimators": ["semiparametric", "doubly_robust"]},
    "`regression` first": {"estimators": ["regression", "doubly_robust"]},
    "`regression` alone": {"estimators": ["regression"]},
    "`early_adjusted` first": {**_VISITS, "estimators": ["early_adjusted"]},
    "`history_adjusted` first": {**_VISITS, "estimators": ["history_adjusted"]},
    "no selection model": {"models.selection": None},
    "`known_probability`": {"models.selection": {"known_probability": "P"}},
    "calibrated weights": {"weights.method": "calibrated"},
    "`models.switching`": {"models.switching": "AGE"},
    "a stepwise search": {"models.source_outcome": {"stepwise": {"candidates": ["AGE"]}}},
    "a flexible outcome model": {"models.target_outcome": {"flexible": "AGE"}},
    "a flexible selection model": {"models.selection": {"flexible": "AGE"}},
    "`variance: paper`": {"inference.variance": "paper"},
    "`inference.cluster`": {"inference.cluster": "SITE"},
    "the bootstrap": {"inference.bootstrap.replicates": 10},
    "`reselect`": {"inference.bootstrap.reselect": True},
    "`subgroups`": {"subgroups": ["SEX"]},
    "`describe`": {"describe": ["SEX"]},
    "a grid of outcome models": {"sensitivity.models.source_outcome": ["AGE", "SEX"]},
    "a grid of selection models": {"sensitivity.models.selection": ["AGE", "SEX"]},
    "`placebo`": {"sensitivity.placebo": {"arm": "Placebo"}},
    "`tipping_point`": {"sensitivity.tipping_point": {}},
    "`omitted_covariate`": {"sensitivity.omitted_covariate": {}},
    "`dropout_shift`": {"sensitivity.dropout_shift": {}},
    "`verify`": {"verify": True},
}

TEMPLATE = """\
# Options that do not combine

Most [options of an analysis](options.md) can be used together. A combination that has no meaning is refused when you
submit it, usually as `unsupported_combination`, and the refusal says what to change.

`python -m docs.make_combinations` writes this page. It submits each option, and each pair of options, to the service's
own request checks. It does not try three options at once. "First" means first in the request's `estimators`.

## Pairs that are refused

| Option | Cannot be used with |
|---|---|
{refused}

These options were tried too, and are in no refused pair: {free}.

Two options that are values of the same field, such as two families of outcome, are not tried together.
`visits` needs `missing.outcome: sequential`, so it excludes the other values of that field.

## Options that need another

| Option | Needs |
|---|---|
{needs}
"""


def synthetic_table() -> Table:
    """Three tiny trials with every column that an option names. Y is 0 or 1, which suits every family."""
    arms = [("Flex", "Flexible"), ("Flex", "Placebo"), ("Fixed", "Low"), ("Fixed", "Placebo"), ("Other", "Low")]
    lines = ["ID,TRIAL,ARM,SWITCHED,VISIT,Y,CNSR,WEEKS,P,SITE,AGE,SEX,COPY"]
    for patient in range(50):
        trial, arm = arms[patient // 10]
        flag = patient % 2
        cells = [patient, trial, arm, "NY"[flag], 1 + flag, flag, flag, 6, 0.5, patient % 5, 30 + patient, "FM"[flag]]
        lines.append(",".join(map(str, [*cells, 1 + flag])))
    table, _notes = read_table("\n".join(lines).encode())
    return table


def objections(table: Table, *options: str) -> set[str]:
    """What the checks say against the plain request with these options. The set is empty if they accept it."""
    fields = dict(PLAIN)
    for option in options:
        fields |= OPTIONS[option]
    try:
        check_request(validate(AnalysisRequest, _nested(fields)), table)
    except RefusalError as refused:
        for problem in refused.problems:
            # Any other code is a mistake in OPTIONS or in the table, and must not be shown as a rule.
            if problem.code not in ("unsupported_combination", "invalid_request"):
                raise
        return {problem.detail for problem in refused.problems}
    return set()


def page() -> str:
    """The text of the page, by today's checks."""
    table = synthetic_table()
    alone = {option: objections(table, option) for option in OPTIONS}
    refused_with: dict[str, list[str]] = {option: [] for option in OPTIONS}
    needs: dict[str, list[str]] = {option: [] for option in OPTIONS if alone[option]}

    for pair in combinations(OPTIONS, 2):
        if _set_the_same_field(*pair):
            continue
        together = objections(table, *pair)
        caused_by_the_pair = together.difference(*(alone[option] for option in pair))
        for option, other in (pair, reversed(pair)):
            if caused_by_the_pair:
                refused_with[option].append(other)
            elif option in needs and not together:
                needs[option].append(other)

    unmet = [option for option, others in needs.items() if not others]
    if unmet:
        raise ValueError(f"No request with {unmet[0]} is accepted: {alone[unmet[0]]}")
    free = [option for option in OPTIONS if not refused_with[option] and option not in needs]
    return TEMPLATE.format(refused=_rows(refused_with, "; "), needs=_rows(needs, ", or "), free="; ".join(free))


def _set_the_same_field(first: str, second: str) -> bool:
    return not OPTIONS[first].keys().isdisjoint(OPTIONS[second])


def _nested(fields: Fields) -> dict[str, Any]:
    request: dict[str, Any] = {}
    for path, value in fields.items():
        if value is None:
            continue
        *parents, name = path.split(".")
        part = request
        for parent in parents:
            part = part.setdefault(parent, {})
        part[name] = value
    return request


def _rows(partners: dict[str, list[str]], separator: str) -> str:
    rows = []
    for option, others in partners.items():
        if others:
            rows.append(f"| {_capital(option)} | {_capital(separator.join(others))} |")
    return "\n".join(rows)


def _capital(text: str) -> str:
    return text[0].upper() + text[1:]


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
