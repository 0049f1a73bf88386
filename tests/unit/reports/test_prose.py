"""A report's words: no field of a request, labels for the event and the time, and nothing on absent gaps."""

import ast
import re

import pytest

import doseswitch
from doseswitch.analysis.request import AnalysisRequest
from doseswitch.errors import RefusalError
from doseswitch.formulas.fields import parts_of
from doseswitch.reports.text.prose import in_prose
from doseswitch.reports.text.statements import answer
from doseswitch.reports.word.elements import parse
from tests.support.data import CASES, ROOT, data_path, read_frame, request_with
from tests.support.reports import page_of, spaced, table_of, word_of

FIELDS = {name for part in (AnalysisRequest, *parts_of(AnalysisRequest)) for name in part.model_fields}
# A field that is no plain word; any field after a dot; an upload option; or anything in backticks.
FIELD_NAME = re.compile(
    rf"\b(?:{'|'.join(name for name in FIELDS if '_' in name)})\b|\w\.(?:{'|'.join(FIELDS)})\b"
    r"|\b(?:hc3|fieller|reselect|\w+_(?:adjusted|robust|rows))\b|\b(?:types|missing)=|`"
)


def prose_of(result):
    """The report up to its provenance, which ends with the request itself."""
    return spaced(parse(page_of(result)).first("body").text).partition("Provenance Job")[0]


def headline(result):
    return answer(result.request, result)


def sentences_in(path):
    """Each text in a source file, with X for what is filled in. Docstrings and refusals are left out."""
    tree = ast.parse(path.read_text())
    skipped = {
        id(node.value) for node in ast.walk(tree) if isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)
    }
    skipped |= {id(part) for node in ast.walk(tree) if isinstance(node, ast.JoinedStr) for part in node.values}
    skipped |= {id(part) for node in ast.walk(tree) if isinstance(node, ast.Raise) for part in ast.walk(node)}
    for node in ast.walk(tree):
        if isinstance(node, ast.JoinedStr) and id(node) not in skipped:
            yield "".join(part.value if isinstance(part, ast.Constant) else "X" for part in node.values)
        elif isinstance(node, ast.Constant) and isinstance(node.value, str) and id(node) not in skipped:
            yield node.value


def test_no_warning_or_check_in_the_source_names_a_field_in_a_report():
    sources = [
        path
        for path in (ROOT / "service" / "doseswitch" / "analysis").rglob("*.py")
        if path.stem not in ("kind", "outcome_kind")  # their own texts are refusals
        if re.search(r"-> (Found|Verdict)", path.read_text())
        or path.stem in ("unasked_placebo", "sources", "balance_advice")
    ]
    sentences = [text for path in sources for text in sentences_in(path) if text.count(" ") > 2]
    assert len(sentences) > 150
    assert [in_prose(text) for text in sentences if FIELD_NAME.search(in_prose(text))] == []


@pytest.mark.parametrize(
    ("message", "prose"),
    [
        (
            "source_outcome has 3 events. In selection, leverage is 1.",
            "The source arm's outcome model has 3 events. In the selection model, leverage is 1.",
        ),
        (
            "selection drops X. Use fewer terms in observed.",
            "The selection model drops X. Use fewer terms in the dropout model.",
        ),
        ('Set inference.cluster to "SITE". If so, stop.', "Treat them as clusters. If so, stop."),
        (
            "The selection probabilities are known, and are taken as observed.",
            "The selection probabilities are known, and are taken as observed.",
        ),
        ("ARM is 'source_outcome' in SOURCE_OUTCOME.", "ARM is 'source_outcome' in SOURCE_OUTCOME."),
    ],
)
def test_fields_become_words_and_other_text_stays(message, prose):
    assert in_prose(message) == prose


@pytest.mark.parametrize(
    "case", ["core_aliased", "core_paper_weak_overlap", "history_gaps", "more_stepwise", "competing_risk"]
)
def test_a_whole_report_names_no_field(case):
    result = doseswitch.analyze(data_path(CASES[case]["data"]), CASES[case]["request"])
    assert FIELD_NAME.findall(prose_of(result)) == []


def test_the_event_the_unit_and_the_labels_word_the_report_and_change_no_figure():
    case = CASES["event_risk"]
    plain = doseswitch.analyze(data_path(case["data"]), case["request"])
    outcome = case["request"]["outcome"] | {"event": "relapse", "unit": "weeks"}
    worded = doseswitch.analyze(
        data_path(case["data"]), case["request"] | {"outcome": outcome, "labels": {"age": "Age <y>"}}
    )
    assert worded.estimates == plain.estimates
    assert "the risk of relapse by 26 weeks was an estimated" in headline(worded)
    assert "Age <y>" in [row[0] for row in table_of(page_of(worded), "Baseline characteristics")]
    assert "AVAL =" not in prose_of(plain)


@pytest.mark.parametrize(
    ("changes", "pointer"),
    [
        ({"labels": {"AGES": "Age"}}, "/labels/AGES"),
        ({"outcome": {"column": "CHG", "event": "relapse"}}, "/outcome/event"),
        ({"outcome": {"column": "CHG", "family": "poisson", "event": "Y"}}, "/outcome/event"),
    ],
)
def test_words_that_would_go_unused_are_refused(trials, changes, pointer):
    with pytest.raises(RefusalError) as caught:
        doseswitch.analyze(trials, request_with(**changes))
    assert caught.value.problems[0].pointer == pointer


def test_a_risk_difference_is_in_percentage_points():
    result = doseswitch.analyze(data_path("sites.csv"), CASES["review_ratios"]["request"])
    effect = result.estimates["doubly_robust"]
    points = [f"{100 * value:.1f}".replace("-", "−") for value in (effect.estimate, effect.ci.lower, effect.ci.upper)]
    assert "(difference {} percentage points, 95% confidence interval {} to {})".format(*points) in headline(result)
    assert table_of(page_of(result), "The effect, by estimator, in percentage points")[1][1] == points[0]


def test_the_headline_says_when_its_interval_includes_no_effect(trials):
    assert "no effect" not in headline(doseswitch.analyze(trials, request_with()))
    assert "compatible with no effect" in headline(doseswitch.analyze(trials, request_with(estimators=["regression"])))


@pytest.mark.parametrize(("switchers", "shape"), [(15, "bounded"), (2, "two_rays")])
def test_with_few_switchers_the_headline_has_fiellers_interval(trials, switchers, shape):
    frame = trials.copy()
    frame.loc[frame.index[frame.SWITCHFL == "Y"][switchers:], "SWITCHFL"] = "N"
    result = doseswitch.analyze(frame, request_with())
    fieller = result.estimates["doubly_robust"].fieller
    assert fieller.shape == shape
    limits = fieller if fieller.bounded else fieller.excluded
    (shown,) = re.findall(r"Fieller's 95% confidence interval \D*?(−?[\d.]+) to", headline(result))
    assert float(shown.replace("−", "-")) == pytest.approx(limits.lower, abs=0.5)
    assert "no effect" not in headline(result)


def test_nothing_is_said_of_dropouts_or_gaps_when_there_were_none(trials):
    case = CASES["visits_weighted"]
    visits = read_frame(case["data"]).dropna(subset="CHG")
    complete = visits[visits.groupby("USUBJID").CHG.transform("size") == visits.groupby("USUBJID").size().max()]
    relapses = read_frame("relapse.csv").query("CNSR == 0 or AVAL > 26")
    analyses = [
        (complete, case["request"]),
        (relapses, CASES["event_risk"]["request"]),
        (trials, request_with(missing={"outcome": "drop", "covariates": "drop"})),
        (trials, request_with(missing={"outcome": "weight"}, observed="AGE")),
    ]
    for frame, request in analyses:
        prose = prose_of(doseswitch.analyze(frame, request))
        assert (
            re.findall(r"(?i).{0,30}(?:drop ?out|missing|nobody left|censor|left out|no outcome).{0,30}", prose) == []
        )


def test_a_covariate_of_zeros_and_ones_is_counted(trials):
    frame = trials.assign(WOMAN=(trials.SEX == "F").astype(int))
    baseline = table_of(page_of(doseswitch.analyze(frame, request_with(models="WOMAN + AGE"))), "Baseline char")
    women = frame.query("ARM == 'Flexible dose'").WOMAN
    assert ["WOMAN = 1", f"{women.sum()} ({women.mean():.1%})"] in [row[:2] for row in baseline]


def test_the_checks_and_the_severities_stand_in_both_reports(trials):
    frame = trials.assign(CHG=trials.CHG + 9 * (trials.STUDYID == "FLEX"), TWIN=trials.AGE)
    result = doseswitch.analyze(frame, request_with(target_outcome="YBL + AGE + TWIN"))
    page = page_of(result)
    assert table_of(page, "The assumptions")[1][:2] == ["Placebo arms", "Failed"]
    assert "Placebo arms, failed" in str(result)
    document = word_of(page)
    styles = {paragraph.text.partition(".")[0]: paragraph.style.name for paragraph in document.paragraphs}
    assert styles["Serious: Placebo gap"] == "Serious Warning"
    assert styles["Note: Aliased columns"] == "Minor Warning"
    assert [cell.text for cell in document.tables[0].rows[1].cells[:2]] == ["Placebo arms", "Failed"]


def test_the_summary_weighs_only_those_of_the_source_arm_who_have_an_outcome(trials):
    left = trials.index[trials.ARM == "Low dose"][:9]
    frame = trials.assign(CHG=trials.CHG.drop(left))
    result = doseswitch.analyze(frame, request_with(observed="AGE", missing={"outcome": "weight"}))
    size = (trials.ARM == "Low dose").sum()
    assert f"{size} in the source arm; the {size - 9} with an outcome are worth" in spaced(str(result))


def test_only_a_covariate_with_text_is_advised_to_be_a_factor(trials):
    def advice(column):
        with pytest.raises(RefusalError, match="holds text in place of a number") as caught:
            doseswitch.analyze(
                trials.astype({column: object}).replace({column: {trials[column][0]: "nd"}}), request_with()
            )
        return caught.value.detail

    assert "factor(YBL)" in advice("YBL")
    assert "factor" not in advice("CHG")
