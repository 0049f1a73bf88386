"""What the report, the notebook's fragment and the summary say."""

import json
import math
from functools import cache

import pytest

import doseswitch
from doseswitch.analysis.addons.verification import Verification
from doseswitch.library.results import Analyzed
from doseswitch.reports.plots.analysis import analysis_plots
from doseswitch.reports.text.names import DisplayNames
from doseswitch.reports.word.elements import parse
from tests.support.data import CASES, ROOT, data_path, read_frame, request_with
from tests.support.reports import page_of, spaced, table_of, text_of, word_of

LABELS = {"CHG": "Change in score", "AGE": "Age <years>", "SEX": "Sex at birth", "SITEID": "Study site"}


@cache
def analysed(case):
    return changed(case)


def changed(case, **changes):
    return doseswitch.analyze(data_path(CASES[case]["data"]), CASES[case]["request"] | changes)


def every_form(result):
    return [text_of(page_of(result)), spaced(parse(result._repr_html_()).text), spaced(str(result))]


def rows_of(result, plot, mark):
    layers = analysis_plots(result.request, result)[plot]()["layer"]
    return [layer["data"]["values"] for layer in layers if layer["mark"]["type"] == mark]


@pytest.mark.parametrize(
    ("case", "words"),
    [
        ("review_omitted", "they averaged −24.83, and would have averaged −22.43."),
        ("review_ratios", "their risk was 74.0%, and would have been 65.9%."),
        ("review_ratios", "The risk ratio is 1.12 (0.846 to 1.49)"),
        ("core_count", "The rate ratio is"),
        (
            "event_restricted_mean",
            "they averaged 20.97 units of time free of the event, and would have averaged 18.12.",
        ),
        ("event_risk", "Double robustness does not cover a wrong censoring model. If switchers are censored at"),
        ("review_sites", "each of the 24 clusters of SITEID in turn, and Student's t with 23 degrees of freedom"),
        ("review_subgroups", "on 1 df, p = 0.030"),
        ("review_omitted", "The robustness value is 14.4%"),
        ("review_ratios", "on the logit scale, so that it stays within 0 and 1"),
    ],
)
def test_every_form_says_it(case, words):
    texts = list(every_form(analysed(case)))
    assert len(texts) == 3
    for text in texts:
        assert words in text


@pytest.mark.parametrize(
    ("case", "wanted", "unwanted"),
    [
        ("core_application", ["who would switch", "principal stratum", "difference in means"], ["leaving", "narrows"]),
        ("core_no_switch", ["change of dose is part of the treatment"], ["switch"]),
        ("core_binary", ["Whether ", "difference in risks"], ["means"]),
        ("core_count", ["The count EVENTS, per unit of WEEKS", "difference in rates"], ["means"]),
        ("core_missing_drop", ["are left out, which narrows it"], ["leaving"]),
        ("more_missing_weight", ["Where leaving the trial left no outcome"], ["narrows"]),
        ("visits_gaps", ["Where leaving the trial left no outcome", "CHG at Day 28"], ["censoring"]),
        ("event_risk", ["at or before time 26", "as censoring", "difference in risks"], ["leaving"]),
        ("event_restricted_mean", ["cut off at time 26", "difference in restricted means"], ["risks"]),
    ],
)
def test_the_estimand_follows_the_request(case, wanted, unwanted):
    rows = dict(table_of(page_of(analysed(case)), "The estimand")[1:])
    assert list(rows) == ["Treatment", "Population", "Variable", "Intercurrent events", "Population-level summary"]
    assert [words for words in wanted + unwanted if words in " ".join(rows.values())] == wanted


def test_the_tables_of_patients_agree_with_the_data():
    page, frame = page_of(analysed("review_ratios")), read_frame("sites.csv")
    baseline, observed = table_of(page, "Baseline characteristics"), table_of(page, "Observed outcomes")
    for (trial, arm), patients in frame.groupby(["STUDYID", "ARM"]):
        column = {row[0]: row[baseline[0].index(f"{trial}, {arm}")] for row in baseline if all(row)}
        women, events = patients.SEX == "F", patients.RESPONDER
        assert column["AGE"] == f"{patients.AGE.mean():.1f} ({patients.AGE.std():.1f})"
        assert column["F"] == f"{women.sum()} ({women.mean():.1%})"
        assert [f"{trial}, {arm}", str(len(patients)), f"{events.sum()} ({events.mean():.1%})"] in observed
    balance = next(row for row in analysed("review_ratios").diagnostics.balance if row.level == "F")
    shares = [f"{share:.1%}" for share in (balance.target_mean, balance.source_mean, balance.weighted_source_mean)]
    assert ["F", *shares] in [row[:4] for row in table_of(page, "The target trial against")]


def test_a_risk_has_the_limits_that_stay_within_0_and_1():
    result = analysed("review_ratios")
    limits = result.estimates["doubly_robust"].switchers.had_they_stayed.bounded_ci
    assert (
        table_of(page_of(result), "The switchers' own")[2][-1]
        == f"{100 * limits.lower:.1f} to {100 * limits.upper:.1f}"
    )


def test_labels_stand_for_their_columns():
    head, rest = data_path("sites.csv").read_text().split("\n", 1)
    data = "\n".join([head, ",".join(LABELS.get(name, "") for name in head.split(",")), rest]).encode()
    request = CASES["review_subgroups"]["request"] | {"inference": {"cluster": "siteid"}, "outcome": {"column": "chg"}}
    result = doseswitch.analyze(data, request, {"label_rows": 1})
    test = result.subgroups[0].heterogeneity
    for text in every_form(result):
        wanted = [
            "mean Change in score",
            "clusters of Study site",
            "Age <years> >= 45",
            f"F {test.statistic:.2f} on 1 and 23 df",
        ]
        assert [words for words in wanted if words not in text] == []
    terms = [row[0] for row in table_of(page_of(result), "Outcome in the target arm")]
    assert terms == ["Term", "(Intercept)", "BASE", "Age <years>", "Sex at birth[M]"]
    assert "Sex at birth: F" in [row["label"] for row in rows_of(result, "balance", "text")[0]]


def test_only_a_columns_name_is_relabelled():
    result = analysed("review_ratios")
    labels = {"AGE": "Age", "log": "Diary", "a b": "Odd", "W4": "Value", "W6": "Value"}
    names = DisplayNames.of(result.request, result.model_copy(update={"labels": labels}))
    terms = {"log(AGE):X[AGE]": "log(Age):X[AGE]", 'I(`a b` == "AGE")': 'I(Odd == "AGE")', "W4": "Value (W4)"}
    assert {term: names.term(term) for term in terms} == terms


def test_the_curves_hold_every_horizon_in_one_line_each():
    result = analysed("event_risk")
    (band,) = rows_of(result, "curve", "area")
    assert [(row["horizon"], row["estimate"], row["lower"]) for row in band] == [
        (point.horizon, risk.estimate, risk.bounded_ci.lower)
        for point in result.curve
        for risk in (point.target_mean, point.transported_mean)
    ]
    assert {json.dumps(row["run"]) for row in band} == {"0"}


def test_the_contours_are_those_of_the_bound():
    result = analysed("review_omitted")
    scale, (grey, marked) = result.sensitivity.omitted_covariate.scale, rows_of(result, "omitted_covariate", "line")
    biases = [row["bias"] for row in grey] + [abs(result.estimates["doubly_robust"].estimate)] * len(marked)
    assert [scale * math.sqrt(row["R"] * row["r"] / (1 - row["r"])) for row in grey + marked] == pytest.approx(biases)


def test_a_benchmark_that_could_move_the_interval_is_named():
    result = doseswitch.analyze(data_path("two_trials.csv"), request_with(sensitivity={"omitted_covariate": {}}))
    assert "One as strong as YBL or ETHNIC or PRIOR could take the interval to 0." in text_of(page_of(result))


def test_a_subgroup_with_no_estimate_says_why():
    result = doseswitch.analyze(data_path("two_trials.csv"), request_with(subgroups=["COUNTRY"]))
    assert ["CZE", "31", "21", "0", "Positivity violation"] in table_of(page_of(result), "The effect in each subgroup")
    assert "COUNTRY (CZE, DEU, ESP, POL): Nobody in the source arm" in text_of(page_of(result))


@pytest.mark.parametrize("agrees", [True, False])
def test_a_disagreement_stands_above_the_answer(agrees):
    verification = Verification(agrees=agrees, largest_relative_difference=0.25, checked=["estimate"])
    result = analysed("review_ratios").model_copy(update={"verification": verification})
    starts = [word_of(page_of(result)).paragraphs[1].text, *every_form(result)[1:]]
    assert [text.startswith("In the 77" if agrees else "Do not rely on these numbers.") for text in starts] == [
        True
    ] * 3
    assert all("the largest relative difference is 0.250" in text for text in every_form(result))


def test_a_second_program_with_no_answer_is_not_said_to_disagree():
    verification = Verification.explained("It diverged.", agrees=False, largest_relative_difference=None, checked=[])
    for text in every_form(analysed("review_ratios").model_copy(update={"verification": verification})):
        assert "This result is not verified. It diverged." in text
        assert "not agree" not in text


@pytest.mark.parametrize("name", ["format-1", "format-2"])
def test_a_result_of_an_earlier_release_is_still_shown(name):
    answers = json.loads((ROOT / f"tests/stored/{name}.json").read_text())["answers"]
    job = next(answer for path, answer in answers.items() if "analyses" in path and answer["result"])
    result = Analyzed.of(job)
    texts = list(every_form(result))
    assert len(texts) == 3
    for text in texts:
        assert "was an estimated" in text
        assert "averaged −" not in text
    assert "did not record the files and steps" in text_of(page_of(result))


def test_with_no_switch_column_the_answer_keeps_the_arms_mean_apart_from_the_trials(trials):
    analysis = doseswitch.analyze(trials, request_with(switched=None))
    sentence = " ".join(str(analysis).split("\n\n")[0].split())
    observed = trials.CHG[trials.ARM == "Flexible dose"].mean()
    assert sentence.startswith(f"In the {analysis.diagnostics.counts.target_trial} patients of the target trial")
    assert "they averaged" not in sentence
    assert sentence.endswith(f"Among those who were on Flexible dose, the observed mean was −{-observed:.2f}.")


def test_dropping_patients_with_no_outcome_assumes_missing_completely_at_random(trials):
    result = doseswitch.analyze(trials, request_with(outcome={"column": "CHG_OBS"}, missing={"outcome": "drop"}))
    assert "Missing outcomes. They are missing completely at random" in text_of(page_of(result))
