"""Every pair of options gives the right numbers, or is refused by name."""

import copy
import itertools
import json
import re
from functools import cache
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from doseswitch.analysis.addons.catalogue import SensitivityOptions
from doseswitch.analysis.request import AnalysisRequest
from doseswitch.analysis.run import Analysis, analyse
from doseswitch.errors import RefusalError
from doseswitch.reports.pages import analysis_page
from doseswitch.second.program import compute
from doseswitch.tables.reading import read_table
from tests.support import seeded_trials
from tests.support.data import nulls_without_reason, to_csv, warnings
from tests.support.reference import patients_of

PLAIN = seeded_trials.ROLES | {
    "dataset": "synthetic",
    "patient_id": "USUBJID",
    "outcome": {"column": "CHG"},
    "estimators": ["doubly_robust"],
    "models": {"target_outcome": "BASE", "source_outcome": "BASE", "selection": "BASE"},
}
EVENT = {"outcome.family": "time_to_event", "outcome.censored": {"column": "CNSR", "yes": 1}, "outcome.horizon": 2}
SEARCH = {"stepwise": {"candidates": ["BASE", "AGE"]}}
# Each option's fields, and the word by which a refusal names it.
OPTIONS = {
    "binomial": ({"outcome.family": "binomial"}, "binomial"),
    "exposure": ({"outcome.family": "poisson", "outcome.exposure": "WEEKS"}, "exposure"),
    "risk": (EVENT, "event"),
    "cox": (EVENT | {"outcome.measure": "restricted_mean", "models.observed": "BASE"}, "event"),
    "competing": (EVENT | {"outcome.competing": {"column": "DIED", "yes": 1}}, "event"),
    "visits": (
        {"visits": {"column": "AVISIT", "order": seeded_trials.VISITS[:2]}, "missing.outcome": "sequential"},
        "visits",
    ),
    "weight": ({"missing.outcome": "weight", "models.observed": "BASE"}, "weight"),
    "drop": ({"missing.outcome": "drop", "missing.covariates": "drop"}, "drop"),
    "sources": ({"trial.column": "PART", "trial.source": ["ONE", "TWO"]}, "several source trials"),
    "impute": ({"missing.covariates": "impute", "imputation.count": 2, "imputation.seed": 1}, "impute"),
    "copies": ({"imputation.column": "COPY"}, "imputation.column"),
    "whole arm": ({"switched": None}, "switch"),
    "switching": ({"models.switching": "BASE"}, "switching"),
    "semiparametric": ({"estimators": ["semiparametric"]}, "semiparametric"),
    "regression": ({"estimators": ["regression"]}, "regression"),
    "known": ({"models.selection": {"known_probability": "P"}}, "known_probability"),
    "calibrated": ({"weights.method": "calibrated"}, "alibrated"),
    "paper": ({"inference.variance": "paper"}, "paper"),
    "search": ({"models.source_outcome": SEARCH}, "stepwise"),
    "bootstrap": ({"inference.bootstrap.replicates": 10, "inference.bootstrap.seed": 1}, "bootstrap"),
    "reselect": (
        {
            "models.target_outcome": SEARCH,
            "inference.bootstrap": {"replicates": 10, "seed": 1, "reselect": True, "method": "bayesian"},
        },
        "reselect",
    ),
    "cluster": ({"inference.cluster": "SITEID"}, "cluster"),
    "models": ({"sensitivity.models": {"source_outcome": ["AGE"]}}, "grid"),
    "placebo": ({"sensitivity.placebo": {"arm": "Placebo"}}, "placebo"),
    "tipping_point": ({"sensitivity.tipping_point": {"shifts": [1]}}, "tipping"),
    "dropout_shift": ({"sensitivity.dropout_shift": {"target": [0.1], "source": [0]}}, "dropout shift"),
    "omitted_covariate": ({"sensitivity.omitted_covariate": {}}, "omitted_covariate"),
    "subgroups": ({"subgroups": ["SEX"]}, "subgroups"),
    "describe": ({"describe": ["AGE"]}, "describe"),
    "verify": ({"verify": True}, "verify"),
}
NO_MEANING = {
    "sources": "known paper",
    "paper": "exposure risk cox competing visits weight switching semiparametric regression calibrated subgroups",
    "calibrated": "semiparametric regression known",
    "omitted_covariate": "exposure visits",
    "visits": "exposure risk cox competing",
    "weight": "risk cox competing",
    "switching": "whole_arm",
    "impute": "copies search bootstrap reselect",
    "copies": "search bootstrap reselect",
}
REFUSED = {
    frozenset([name, other.replace("_", " ")]) for name, others in NO_MEANING.items() for other in others.split()
}


def compatible(first, second):
    """Two values of one field are no pair."""
    fields = OPTIONS[first][0]
    others = OPTIONS[second][0]
    return all(fields[path] == others[path] for path in fields.keys() & others.keys())


@cache
def synthetic_trials(*, long, gaps):
    """With a column for every option. `long` keeps each visit's row; without it, `gaps` blanks some outcomes."""
    rng = np.random.default_rng(3)
    frame = seeded_trials.visits(rng, 70)
    number = frame.USUBJID.str[1:].astype(int)
    frame = frame.assign(SITEID=number % 4, P=0.3 + frame.BASE / 200, WEEKS=1 + number % 3, CNSR=1 * (number % 5 == 0))
    frame = frame.assign(DIED=1 * (number % 13 == 0))
    # The source trial in two parts, with different shares on the low dose.
    in_part_one = np.where(frame.ARM == "Low dose", number % 7 < 4, number % 7 < 2)
    frame = frame.assign(PART=frame.STUDYID.where(frame.STUDYID == "FLEX", np.where(in_part_one, "ONE", "TWO")))
    if not long:
        frame = frame.assign(SWITCHFL=np.where(number % 3 == 0, "N", "Y"))
        if gaps:
            frame = frame.assign(CHG=frame.CHG.mask(number % 11 == 0))
        frame = frame[frame.AVISIT == "Day 8"]
    zero_or_blank = frame.CHG * 0
    return frame.assign(
        GOOD=zero_or_blank + (frame.CHG < -4),
        COUNT=frame.CHG.abs() // 3,
        TIME=zero_or_blank + rng.integers(1, 4, len(frame)),
    )


@cache
def table(*, imputation=None, **shape):
    """`imputation` is "stacked" for two copies that differ in BASE, and "made" for gaps in it."""
    frame = synthetic_trials(**shape)
    is_gap = frame.USUBJID.str[1:].astype(int) % 6 == 0
    if imputation == "made":
        frame = frame.assign(BASE=frame.BASE.mask(is_gap))
    if imputation == "stacked":
        frame = pd.concat([frame.assign(COPY=copy, BASE=frame.BASE + 3 * copy * is_gap) for copy in (1, 2)])
    return read_table(to_csv(frame))[0]


def shape_for(request):
    shape = {"long": "visits" in request, "gaps": "outcome" in request.get("missing", {})}
    if "imputation" in request:
        shape["imputation"] = "stacked" if "column" in request["imputation"] else "made"
    return shape


def second_answer_on(frame, request):
    with_paper_variance = request.get("inference", {}).get("variance") == "paper"
    return compute(patients_of(frame, request), request["estimators"][0], with_paper_variance=with_paper_variance)


def pooled_second_answer(request):
    """Rubin's rules for two copies, on what the second program makes of each. Only BASE is taken from the first."""
    copies = Analysis(AnalysisRequest(**request), table(**shape_for(request)), "").copies
    plain = {name: request[name] for name in request.keys() - {"imputation"}}
    frame = synthetic_trials(**shape_for(plain))
    answers = []
    for place in range(2):
        completed = frame.assign(BASE=copies.study(place).dataset["BASE"].values)
        completed["BASE"] = completed.groupby("USUBJID").BASE.transform("first")
        answers.append(second_answer_on(completed, plain))
    one, other = answers
    between = (one.effect - other.effect) ** 2 / 2
    assert between > 0
    std_errors = {
        name: np.sqrt((error**2 + other.std_errors[name] ** 2) / 2 + 1.5 * between)
        for name, error in one.std_errors.items()
    }
    return SimpleNamespace(effect=(one.effect + other.effect) / 2, std_errors=std_errors)


@cache
def second_answer(request_json):
    """What the second program makes of the frame and the request. None of the first program's stages has a part."""
    request = json.loads(request_json)
    return second_answer_on(synthetic_trials(**shape_for(request)), request)


def wanted_answer(request, result):
    """The options that must leave the estimate alone are taken out, and a search gives way to what it chose."""
    if "imputation" in request:
        return pooled_second_answer(request)
    plain = {name: request[name] for name in request.keys() - {"sensitivity", "subgroups", "describe", "verify"}}
    plain["inference"] = {"variance": request.get("inference", {}).get("variance")}
    plain["models"] = {
        name: getattr(result.models, name).formula if model == SEARCH else model
        for name, model in request["models"].items()
    }
    return second_answer(json.dumps(plain, sort_keys=True))


def request_of(*names):
    request = copy.deepcopy(PLAIN)
    for path, value in (field for name in sorted(names, key="bootstrap".__eq__) for field in OPTIONS[name][0].items()):
        *parents, last = path.split(".")
        place = request
        for key in parents:
            place = place.setdefault(key, {})
        place[last] = copy.deepcopy(value)
    family = request["outcome"].get("family")
    request["outcome"]["column"] = {"binomial": "GOOD", "poisson": "COUNT", "time_to_event": "TIME"}.get(family, "CHG")
    # A dropout shift needs dropouts, from the other option or else from here.
    if "dropout_shift" in names and "outcome" not in request.get("missing", {}) and family != "time_to_event":
        return request_of(*names, "weight")
    return request


def test_every_add_on_is_among_the_options():
    assert SensitivityOptions.model_fields.keys() <= OPTIONS.keys()
    asked = {path.split(".")[0] for fields, _ in OPTIONS.values() for path in fields}
    assert AnalysisRequest.model_fields.keys() - asked - PLAIN.keys() == {"name", "labels"}  # these change no figure


@pytest.mark.parametrize(
    ("first", "second"), [pair for pair in itertools.combinations(OPTIONS, 2) if compatible(*pair)]
)
def test_a_pair_gives_a_result_or_is_refused_by_name(first, second):
    asked = request_of(first, second)
    request = AnalysisRequest(**asked)
    data = table(**shape_for(asked))
    pair = {first, second}
    if pair in REFUSED or pair in ({"dropout_shift", "drop"}, {"dropout_shift", "paper"}):
        with pytest.raises(RefusalError) as refused:
            analyse(request, data, "")
        text = " ".join(f"{problem.pointer} {problem.detail}" for problem in refused.value.problems)
        assert refused.value.code == "unsupported_combination"
        assert [name for name in pair - {"dropout_shift"} if OPTIONS[name][1] not in text] == []
        return
    result = analyse(request, data, "")
    found = result.estimates[request.estimators[0]]
    wanted = wanted_answer(asked, result)
    assert found.estimate == pytest.approx(wanted.effect, rel=1e-6)
    for variance, std_error in wanted.std_errors.items():
        assert getattr(found.std_errors, variance) == pytest.approx(std_error, rel=1e-6), variance

    whole = result.model_dump(mode="json")
    assert result.unavailable == {}
    assert nulls_without_reason(whole) == []
    assert all(result.part(name) for name in request.addons)
    page = analysis_page(request, result, {"id": "", "finished": ""}, lambda _: "")
    assert re.findall(r"\b(?:None|nan)\b", page.replace("<p>None", "")) == []
    assert not request.verify or result.verification.agrees
    assert not [code for code in warnings(result) if "failed" in code or "failures" in code]


@pytest.mark.parametrize("option", [name for name in OPTIONS if name not in ("paper", "calibrated", "verify")])
def test_flexible_models_go_with_each_option_and_the_second_program_agrees(option):
    asked = request_of(option, "verify")
    for model in ("target_outcome", "source_outcome", "selection"):
        if asked["models"][model] == "BASE":
            asked["models"][model] = {"flexible": "BASE + AGE"}
    request = AnalysisRequest(**asked)
    result = analyse(request, table(**shape_for(asked)), "")
    assert result.verification.agrees
    assert all(result.part(name) for name in request.addons)
    assert nulls_without_reason(result.model_dump(mode="json")) == []
    assert not [code for code in warnings(result) if "failed" in code or "failures" in code]
