"""Refusals in the page's words, and the buttons that cure them."""

import json
import re
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest

from doseswitch.analysis.request import AnalysisRequest
from doseswitch.tables.profile import profile_table
from doseswitch.tables.reading import read_table
from tests.support.data import CASES, ROOT, read_frame, refused, request_with, rows_of, run, to_csv
from tests.system.page.driving import (
    control,
    expect,
    field,
    give_file,
    press,
    separate_models,
    shown_job,
    shown_request,
    take,
    type_models,
    unfold,
)
from tests.system.page.messages import sentences_in
from tests.system.page.options import schema_pointers

TRIALS = read_frame("two_trials.csv")
VISITS = read_frame("visits.csv")
TIMES = read_frame(CASES["event_risk"]["data"])


def with_gaps(column):
    return TRIALS.assign(**{column: TRIALS[column].mask(TRIALS.index.isin(rows_of(TRIALS, "Low dose", 8)))})


def with_text(column):
    return TRIALS.assign(**{column: TRIALS[column].astype(str).mask(TRIALS.index % 100 == 0, "ND")})


def of_case(name, **changes):
    return CASES[name]["request"] | {"dataset": "test"} | changes


def with_formula(formula, **changes):
    return request_with(models=dict.fromkeys(("target_outcome", "source_outcome", "selection"), formula), **changes)


FAR_HORIZON = CASES["event_risk"]["request"]["outcome"] | {"horizon": 9999}
BASELINE_LAST = {"column": "AVISIT", "order": ["Day 8", "Day 28", "Baseline"]}
CALIBRATED = {"method": "calibrated"}
COPIES = pd.concat([TRIALS.assign(IMPUTATION=copy, AGE=TRIALS.AGE + copy * (TRIALS.index == 0)) for copy in (1, 2)])
ONE_PLACEBO = TRIALS[(TRIALS.ARM != "Placebo") | (TRIALS.STUDYID == "FLEX")]
NAME_THE_TEXT = "Name that text in “Codes for missing”"
# The data, a request that is refused, and the start of the button that must make it run.
REFUSED = [
    (with_gaps("CHG"), request_with(), "Leave those patients out"),
    (with_gaps("CHG"), request_with(), "Weight those who stayed"),
    (with_gaps("AGE"), request_with(), "Leave those patients out"),
    (with_gaps("AGE"), with_formula("YBL + AGE"), "Impute the gaps"),
    (with_gaps("AGE"), with_formula("YBL + log(AGE) + AGE:SEX"), "Remove AGE"),
    (TRIALS, with_formula("YBL + AEG"), "Use AGE"),
    (TRIALS, with_formula("YBL + logg(AGE)"), "Use log"),
    (TRIALS, with_formula({"flexible": "YBL + CHG"}), "Remove CHG"),
    (TRIALS, with_formula("YBL + AGE^2"), "Write I(AGE^2)"),
    (TRIALS, with_formula("YBL + I(AGE - 1) - 1"), "Keep the intercept"),
    (TRIALS, request_with(source_outcome="log(CHG) ~ YBL"), "Leave out the left side"),
    (TRIALS, request_with(source_outcome="YBL + COUNTRY"), "Remove COUNTRY"),
    (TRIALS, request_with(source_outcome={"stepwise": {"candidates": ["YBL", "ARM"]}}), "Remove ARM"),
    (TRIALS, request_with(subgroups=["SEXX"]), "Use SEX"),
    (TRIALS, request_with(describe=["REGION", "CHG"]), "Remove CHG"),
    (TRIALS, request_with(outcome={"column": "CHGG"}), "Use CHG"),
    (TRIALS, request_with(outcome={"column": "CHG", "family": "poisson"}), "Take it as continuous"),
    (TRIALS, request_with(arm={"column": "ARM", "target": "Flexible dose", "source": "Lo dose"}), "Use Low dose"),
    (TRIALS.assign(SWITCHFL="N"), request_with(), "Estimate the effect in the whole arm"),
    (TRIALS, request_with(estimators=["history_adjusted"]), "Use the doubly robust estimator"),
    (TRIALS, request_with(estimators=["semiparametric"], weights=CALIBRATED), "Use logistic weights"),
    (TRIALS, request_with(estimators=["regression"], weights=CALIBRATED), "Put the doubly robust estimator first"),
    (TRIALS, request_with(selection={"flexible": "AGE"}, weights=CALIBRATED), "Make that model plain"),
    (TRIALS, request_with(inference={"variance": "paper"}, weights=CALIBRATED), "Use the variance HC3"),
    (TRIALS, request_with(inference={"cluster": "STUDYID"}), "Use no clusters"),
    (TRIALS, request_with(inference={"bootstrap": {"replicates": 10, "reselect": True}}), "Do not repeat the search"),
    (with_gaps("AGE"), request_with(missing={"covariates": "impute"}, inference={"bootstrap": {}}), "Use no bootstrap"),
    (with_gaps("CHG"), request_with(missing={"outcome": "weight"}), "Weight those who stayed"),
    (pd.concat([TRIALS, TRIALS.head(1).assign(USUBJID=np.nan)]), request_with(), "Use no patient id"),
    (TIMES, of_case("event_risk", outcome=FAR_HORIZON), "Set the horizon to"),
    (VISITS, of_case("visits_gaps", visits={"column": "AVISIT", "order": ["Day 8", "Day 288"]}), "Use Day 28"),
    (VISITS, of_case("visits_gaps", visits=BASELINE_LAST), "Leave out Baseline"),
    (VISITS, of_case("visits_gaps", patient_id=None), "Use USUBJID as the patient id"),
    (VISITS, of_case("visits_gaps", visits=None, missing={"outcome": "drop"}), "Take each row as a visit"),
    (COPIES, request_with(), "Pool the copies of IMPUTATION"),
    (TRIALS, with_formula("YBL + np.power( AGE,2 )"), "Write I(AGE^2)"),
    (TRIALS, request_with(subgroups=["SEX", "AGE"]), "Split AGE at 45"),
    (with_gaps("COUNTRY"), request_with(inference={"cluster": "COUNTRY"}), "Use no clusters"),
    (ONE_PLACEBO, request_with(sensitivity={"placebo": {"arm": "Placebo"}}), "Leave out the placebo check"),
]
# The data, a request that is refused, the end of all that the page says, and all its buttons.
WORDED = [
    (pd.concat([TRIALS, TRIALS.head(3)]), request_with(), "“Column that numbers the copies”.", []),
    (TRIALS, with_formula("YBL + np.clip(AGE)"), "Write pmin(pmax(x, lowest), highest).", []),
    (TIMES, of_case("event_risk", outcome=FAR_HORIZON), "in the units of AVAL.", ["Set the horizon to 52"]),
    (with_text("CHG"), request_with(), "If not, mend it.", [NAME_THE_TEXT]),
    (
        with_text("AGE"),
        with_formula("YBL + AGE"),
        "write factor(AGE).",
        [NAME_THE_TEXT, "Write factor(AGE)", "Remove AGE"],
    ),
    (
        TRIALS,
        request_with(sensitivity={"dropout_shift": {}}),
        "Set “If an outcome is missing” to “Weight those who stayed”.",
        ["Weight those who stayed, by the same covariates", "Leave out the dropout shift"],
    ),
]
CURE = """async ([request, dataset, errors, start]) => {
  const { AnalysisForm } = await import("./page-files/analysis-form.js");
  const { wordRefusals } = await import("./page-files/refusals.js");
  window.form ??= new AnalysisForm(() => {});
  form.open(request, dataset);
  const worded = wordRefusals(errors, form.request, dataset);
  const cures = worded.flatMap(({ cures }) => cures);
  const cure = cures.find(({ label }) => label.startsWith(start));
  if (cure) form.apply(cure);
  return { said: worded.map(({ detail }) => detail), labels: cures.map(({ label }) => label), request: form.request };
}"""


@pytest.fixture(scope="module")
def field_names():
    """Finds a name of the request that no sentence would have: one with a dot or an underscore, or in backticks."""
    schemas = json.loads((ROOT / "openapi/openapi.json").read_text())["components"]["schemas"]
    paths = [pointer.split("/")[1:] for pointer in schema_pointers(schemas, schemas["AnalysisRequest"])]
    words = {word for path in paths for word in path} | {"doubly_robust", "early_adjusted", "history_adjusted"}
    dotted = {rf"{outer}\.{inner}" for path in paths for outer, inner in pairwise(path)}
    plain = [*dotted, *(word for word in words if "_" in word), "time_to_event"]
    return re.compile(rf"\b(?:{'|'.join(plain)})\b|`(?:{'|'.join(words)})`").findall


def refusal_on(page, frame, request, start=None):
    """What the page makes of the refusal. It presses the first button whose label has this `start`."""
    columns = [column.model_dump() for column in profile_table(read_table(to_csv(frame))[0])]
    errors = [error.model_dump() for error in refused(frame, request).errors]
    whole = AnalysisRequest(**request).model_dump(mode="json")
    return page.evaluate(CURE, [whole, {"columns": columns}, errors, start])


def test_each_cure_makes_its_request_run(page, field_names):
    for frame, request, start in REFUSED:
        cured = refusal_on(page, frame, request, start)
        assert len(set(cured["said"])) == len(cured["said"])
        assert field_names(" ".join(cured["said"])) == []
        assert any(label.startswith(start) for label in cured["labels"]), (start, cured["said"])
        assert run(frame, json.loads(json.dumps(cured["request"]))).estimates


def test_a_refusal_is_said_once_and_offers_only_what_fits(page):
    for frame, request, ending, labels in WORDED:
        shown = refusal_on(page, frame, request)
        [said] = shown["said"]
        assert said.endswith(ending)
        assert shown["labels"] == labels


def test_a_blank_or_mistyped_field_is_named_once_by_its_label(page):
    take(page, "trials.csv", TRIALS)
    type_models(page, "YBL")
    press(page, "These are all right")
    separate_models(page)
    control(page, "Outcome in the target arm").select_option("Stepwise search")
    control(page, "Outcome in the source arm").select_option("Flexible formula")
    assert shown_request(page)["models"]["source_outcome"] == {"flexible": "YBL"}
    field(page, "/models/source_outcome/flexible").locator("textarea").fill("AGE")
    control(page, "Outcome in the source arm").select_option("Formula")
    assert shown_request(page)["models"]["source_outcome"] == "AGE"
    control(page, "Outcome in the source arm").select_option("Flexible formula")
    field(page, "/models/source_outcome/flexible").locator("textarea").fill("")
    control(page, "Being in the target trial").select_option("Stepwise search")
    unfold(page, "Sensitivity checks")
    control(page, "Tipping point").check()
    control(page, "Shifts").fill("0,5 1,5")
    unfold(page, "Estimators, weights")
    for estimator in ("Doubly robust", "Semiparametric", "Regression"):
        control(page, estimator).uncheck()
    press(page, "Run the analysis")
    expect(page.locator(".problem")).to_have_text(
        [
            "“Candidates” is required.",
            "The model “Outcome in the source arm” is blank. Fill it in below.",
            "“Candidates” is required.",
            "“Shifts”: it should be a valid number.",
            "“Estimators”: give at least one.",
        ]
    )


def test_no_message_of_an_analysis_keeps_a_name_of_the_request(page, field_names):
    sentences = sentences_in("analysis", "formulas")
    assert "missing.outcome" in field_names(" ".join(sentences))
    script = """async (sentences) => {
      const { inPageWords } = await import("./page-files/page-words.js");
      return sentences.map((sentence) => inPageWords(sentence));
    }"""
    assert [worded for worded in page.evaluate(script, sentences) if field_names(worded)] == []


def test_a_callers_own_words_are_not_reworded(page):
    script = "async (text) => (await import('./page-files/page-words.js')).inPageWords(text)"
    for text in ("ARM has no level 'selection'. Did you mean 'patient_id'?", "visits.seen and arm.code are missing."):
        assert page.evaluate(script, text) == text


def test_a_file_that_is_refused_is_read_again_by_a_button(page):
    give_file(page, "few.csv", b"STUDYID,CHG,START\nFLEX,1,01/02/2024\nFIXED,2,03/04/2024\n")
    expect(page.locator("#reading .problem")).to_contain_text("Set “Month of 01/02/2024” to “February” or “January”")
    press(page, "Set “Month of 01/02/2024” to “February”")
    expect(page.locator("#profile")).to_contain_text("2024-02-01 to 2024-04-03")


def test_an_analysis_that_advises_an_upload_option_has_a_button_for_it(page):
    dates = pd.Series(pd.date_range("2020-01-01", periods=len(TRIALS)).strftime("%Y-%m-%d"))
    take(page, "dates.csv", TRIALS.assign(DIAGDTC=dates.mask(dates.index == 5, "2020-01")))
    type_models(page, "YBL + DIAGDTC")
    press(page, "These are all right")
    press(page, "Run the analysis")
    page.locator("#fields").get_by_role("button", name="Set “Partial dates” to “Take the middle”").click()
    expect(page.locator("#data-status")).to_contain_text("The choices below are kept")
    press(page, "Run the analysis")
    expect(page.locator(".answer")).to_be_visible()


def test_a_button_takes_the_whole_value_from_its_sentence_and_no_punctuation(page):
    script = "async (text) => (await import('./page-files/reading-advice.js')).settingsIn(text)"
    sentences = [sentence for sentence in sentences_in("tables", "columns", "analysis") if "=" in sentence]
    settings = page.evaluate(script, "\n".join(sentences))
    assert ["missing", "X:X"] in settings
    assert [value for _, value in settings if value[-1] in ".,;:)" or "COLUMN" in value] == []


def test_codes_for_missing_are_set_from_a_note_and_from_the_serious_warning(page, client):
    weight = "Weight, in kg"
    frame = TRIALS.assign(**{weight: (70.0 + TRIALS.index % 31).where(TRIALS.index != 7, -99)})
    frame.loc[rows_of(frame, "Low dose", 4), "CHG"] = -999
    take(page, "codes.csv", frame)
    type_models(page, "YBL")
    press(page, "These are all right")
    press(page, f"Set “Codes for missing” to {weight}:-99")
    expect(page.locator("#profile")).to_contain_text(f"{weight}: read as missing")
    press(page, "Run the analysis")

    warning = page.locator("#result .serious", has_text="suspect values")
    expect(warning).to_contain_text("say so with “Types of columns” set to CHG:numeric.")
    warning.get_by_role("button", name="Set “Codes for missing” to CHG:-999", exact=True).click()
    press(page, "Leave those patients out")
    press(page, "Run the analysis")
    assert shown_job(page, client)["result"]["diagnostics"]["counts"]["analysed"] == len(frame) - 4


def test_text_among_numbers_is_named_as_a_code_for_missing(page):
    take(page, "text.csv", with_text("CHG"))
    page.locator("#profile").get_by_role("button", name=NAME_THE_TEXT).click()
    expect(control(page, "Codes for missing")).to_be_focused()
    page.keyboard.type("ND\n")
    expect(page.locator("#profile")).to_contain_text("CHG: read as missing: 'ND'.")
