"""From the files that people hold to a report: ADaM, stacks, counts, unsent work, and axe-core on the way."""

import io
import json
import re
import zipfile

import pandas as pd
import pytest

from doseswitch import example
from tests.support.browser import axe_findings
from tests.support.data import CASES, ROOT, data_path, read_frame, request_with, rows_of, to_csv
from tests.support.firefox import firefox
from tests.support.processes import eventually, upload
from tests.system.page.driving import (
    control,
    covariates,
    download,
    expect,
    expect_a_plot,
    field,
    finished,
    give_files,
    guesses,
    press,
    reopen,
    shown_job,
    shown_request,
    start_afresh,
    take,
    type_models,
    unfold,
)

ADAM_FILES = sorted((ROOT / "examples/adam").glob("*.xpt"))
ASSESSMENT_FIRST = "Assessment first, then the new dose"


def text_of_word_file(content):
    document = zipfile.ZipFile(io.BytesIO(content)).read("word/document.xml").decode()
    return re.sub("<[^>]+>", "", document)


def cells(page, caption, label):
    return page.get_by_role("table", name=caption).locator("tr", has_text=label).locator("td")


def ticks_in(page, group):
    return covariates(page).locator(f'[aria-label="{group}"] .tick:not([hidden])')


def test_from_six_adam_files_to_a_word_report_with_no_typing_but_the_age_limit(page, client):
    assert axe_findings(page) == []
    page.set_input_files("#file", ADAM_FILES)
    press(page, "Build the dataset")
    expect(field(page, "/dose_changes")).to_contain_text("“Order on the day of a visit” is required.")
    assert axe_findings(page) == []
    control(page, "Parameter").select_option("SCORE")
    control(page, "Population").select_option("FASFL: Full Analysis Set Population Flag")
    control(page, "Order on the day of a visit").select_option(ASSESSMENT_FIRST)
    control(page, "Limit the patients").fill("AGE < 75")
    press(page, "Build the dataset")

    expect(page.locator("#data-status")).to_contain_text("SCORE in FIXED and FLEX, FASFL, AGE < 75 has")
    expect(cells(page, "What the dose records show", "Switched")).to_have_text(["0", "94"])
    expect(page.locator("#profile")).to_contain_text("DTYPE marks as LOCF")
    expect(ticks_in(page, "Baseline columns")).to_have_text(["BASE", "AGE", "SEX"])
    for name in ("BASE", "AGE", "SEX"):
        covariates(page).get_by_label(name, exact=True).check()
    expect(cells(page, "Arms", "Flexible dose")).to_have_text(["198", "89 (45%)"])
    expect(cells(page, "Outcomes at the visits", "Week 8")).to_have_text(["179", "150", "89"])
    expect(page.locator("#counts")).to_contain_text("Visits that are skipped: Baseline")
    assert axe_findings(page) == []
    press(page, "These are all right")
    press(page, "Run the analysis")

    job = shown_job(page, client)
    assert job["request"]["visits"]["order"] == ["Week 2", "Week 4", "Week 6", "Week 8"]
    assert job["result"]["diagnostics"]["counts"]["switchers"] == 89
    expect(page.locator(".answer p").last).to_have_text(job["headline"])
    expect(page.locator(".check")).to_have_count(len(job["result"]["checks"]))
    expect(page.locator("#result")).to_contain_text("The source arm has 199. The 150 with an outcome are worth 140")
    assert "5.77 lower" in text_of_word_file(download(page, "Report (Word)"))


def test_the_same_in_firefox(service, tmp_path):
    def button(name):
        return f'//button[normalize-space()="{name}"]'

    def option(pointer, start):
        return f'//*[@data-pointer="{pointer}"]//option[starts-with(., "{start}")]'

    with firefox(tmp_path) as browser:
        browser.send("Navigate", url=service.url)
        browser.type('//input[@type="file"]', "\n".join(map(str, ADAM_FILES)))
        browser.find('//form[@id="combine" and not(@hidden)]')
        browser.click(option("/parameter", "SCORE"))
        browser.click(option("/population", "FASFL"))
        browser.click(option("/dose_changes", ASSESSMENT_FIRST))
        browser.type('//*[@data-pointer="/filter"]//input', "AGE < 75")
        browser.click(button("Build the dataset"))
        for name in ("BASE", "AGE", "SEX"):
            browser.click(f'//*[@data-pointer="/shared/formula"]//label[.="{name}"]')
        browser.send("Refresh")
        assert "89 (45%)" in browser.text('//*[@id="counts"]//table')
        browser.click(button("These are all right"))
        browser.click(button("Run the analysis"))
        assert "5.77 lower" in browser.text('//*[@class="answer"]')
        browser.click(button("Report (Word)"))
        [report] = eventually(lambda: [path for path in tmp_path.glob("*.docx") if zipfile.is_zipfile(path)])
        assert "5.77 lower" in text_of_word_file(report.read_bytes())


def test_patients_with_no_dose_record_are_counted_and_left_out_by_a_button(page):
    files = {f"{path.stem}.csv": pd.read_sas(path, encoding="ascii").round(6) for path in ADAM_FILES}
    doses = files["flex_adex.csv"]
    files["flex_adex.csv"] = doses[doses.USUBJID != "FLEX-001"]
    give_files(page, {name: frame for name, frame in files.items() if name.startswith("flex")})
    expect(page.locator("#several-title")).to_have_text("The 3 files")
    with page.expect_file_chooser() as choosing:
        press(page, "Add more files")
    choosing.value.set_files([path for path in ADAM_FILES if path.name.startswith("fixed")])
    expect(page.locator("#data-status")).to_contain_text("6 files were read")
    control(page, "Parameter").select_option("SCORE")
    control(page, "Population").select_option(index=1)
    control(page, "Order on the day of a visit").select_option(ASSESSMENT_FIRST)

    page.reload()
    press(page, "Build the dataset")
    expect(cells(page, "What the dose records show", "No dose record")).to_have_text(["1", "0"])
    page.locator("#profile").get_by_role("button", name="Leave those patients out").click()
    expect(page.locator("#profile")).to_contain_text("no dose record for 1 patient of FLEX. The filter left them out.")

    # The covariates outlive a reload even while the dataset waits to be built again.
    type_models(page, "BASE")
    unfold(page, "The 6 files")
    control(page, "Limit the patients").fill("AEG < 75 and USUBJID != 'FLEX-002'")
    page.reload()
    press(page, "Build the dataset")
    press(page, "Use AGE")
    expect(covariates(page).locator("textarea")).to_have_value("BASE")
    # Callers who may not see patients do see the dataset's name.
    expect(page.locator("#data-status")).to_contain_text("limited by AGE and USUBJID has")
    unfold(page, "The 6 files")
    control(page, "Limit the patients").fill("AGE != 47")
    press(page, "Build the dataset")
    expect(page.locator("#data-status")).to_contain_text("limited by AGE has")


def test_doses_that_cannot_be_compared_are_refused_with_a_way_to_overrule(page):
    files = {f"{path.stem}.csv": pd.read_sas(path, encoding="ascii").round(6) for path in ADAM_FILES}
    doses = files["flex_adex.csv"]
    doses["EXDOSFRQ"] = doses.EXDOSE.map({40: "BID"}).fillna("QD")
    give_files(page, files)
    control(page, "Parameter").select_option("SCORE")
    control(page, "Order on the day of a visit").select_option(ASSESSMENT_FIRST)
    # Only some of the files have this column.
    unfold(page, "How the file is read")
    control(page, "Codes for missing").fill("EXDOSE:-99")
    press(page, "Read the file again")
    press(page, "Build the dataset")
    expect(page.locator("#combine")).to_contain_text("as they stand, tick “Compare the doses as they stand”.")
    press(page, "Compare them as they stand")
    expect(cells(page, "What the dose records show", "Switched to a higher dose")).to_have_text(["0", "94"])


def test_a_jobs_files_stay_and_another_parameter_starts_afresh_and_jobs_show_their_steps(page):
    def build_and_run(order):
        control(page, "Order on the day of a visit").select_option(order)
        press(page, "Build the dataset")
        type_models(page, "BASE")
        if page.get_by_role("button", name="These are all right").is_visible():
            press(page, "These are all right")
        press(page, "Run the analysis")
        expect(page.get_by_role("button", name="Report (Word)")).to_be_visible()

    page.set_input_files("#file", ADAM_FILES)
    control(page, "Parameter").select_option("SCORE")
    control(page, "Population").select_option(index=1)
    build_and_run(ASSESSMENT_FIRST)
    type_models(page, "AGE")
    press(page, "Put the form back")
    expect(covariates(page).locator("textarea")).to_have_value("BASE")

    for reloads in (False, True):
        unfold(page, "The 6 files")
        control(page, "Limit the patients").fill("AGE < 50")
        if reloads:
            page.reload()
            expect(page.locator("#stale")).to_contain_text("The form has changed")
            expect(control(page, "Limit the patients")).to_have_value("AGE < 50")
            expect(page.locator("#data-status")).to_be_empty()
            expect(page.locator("#profile")).to_be_empty()
        press(page, "Put the form back")
        expect(page.locator(".answer")).to_be_visible()
        expect(page.locator('#combine [data-pointer="/filter"] input')).to_have_value("")
    unfold(page, "The 6 files")
    build_and_run("New dose first, then the assessment")

    for place in range(2):
        page.get_by_role("checkbox", name="Compare").nth(place).check()
    press(page, "Compare the two")
    steps = cells(page, "What differs", "Steps that made the data")
    expect(steps).to_contain_text(["SWITCHDY < ADY", "SWITCHDY <= ADY"])

    page.keyboard.press("Escape")
    unfold(page, "The 6 files")
    control(page, "Parameter").select_option("WEIGHT")
    press(page, "Build the dataset")
    expect(page.locator("#data-status")).to_contain_text("WEIGHT")
    expect(covariates(page).locator("textarea")).to_have_value("")


def test_a_file_for_each_trial_is_stacked_and_gives_the_answer_of_one_file(page, trials):
    def file_of(trial):
        return trials[trial == trials.STUDYID]

    give_files(page, {"flex.csv": file_of("FLEX"), "fixed.csv": file_of("FIXED")})
    expect(control(page, "Add a column that names each row's file")).not_to_be_checked()

    nameless = {f"{trial.lower()}.csv": file_of(trial).drop(columns="STUDYID") for trial in ("FLEX", "FIXED")}
    nameless["fixed.csv"] = nameless["fixed.csv"].drop(columns="SWITCHFL")
    give_files(page, nameless | {"other.csv": nameless["fixed.csv"].head(20)})
    expect(control(page, "Add a column that names each row's file")).to_be_checked()
    press(page, "Remove other.csv")
    press(page, "Stack the files")
    expect(page.locator("#data-status")).to_contain_text("flex.csv + fixed.csv has 562 rows")
    expect(page.locator("#profile")).to_contain_text("In flex.csv, but missing in fixed.csv: SWITCHFL.")
    assert shown_request(page)["trial"] == {"column": "FILE", "target": "flex", "source": "fixed"}

    control(page, "The three models").select_option("Are set one by one")
    for name, formula in example.request()["models"].items():
        field(page, f"/models/{name}").locator("textarea").fill(formula)
    press(page, "These are all right")
    press(page, "Run the analysis")
    expect(page.locator(".answer b")).to_have_text("−5.03")

    # The job's request has its defaults filled in, and the form's has not. They still mean the same.
    page.reload()
    expect(page.locator(".answer")).to_be_visible()
    expect(page.locator("#several-title")).to_have_text("The 2 files")

    # Other files, not yet combined, have no dataset, though the address still names the job.
    give_files(page, nameless | {"other.csv": nameless["fixed.csv"].head(20)})
    expect(page.locator("#data-status")).to_contain_text("3 files were read")
    page.reload()
    expect(page.locator("#stale")).to_contain_text("The form has changed")
    expect(page.locator("#several-title")).to_have_text("The 3 files")
    expect(page.locator("#data-status")).to_be_empty()


def test_a_gap_is_counted_and_then_refused_once_with_its_cures(page, client, trials):
    frame = trials.copy()
    frame.loc[[*rows_of(frame, "Flexible dose", 3), *rows_of(frame, "High dose", 2)], "AGE"] = None
    frame.loc[rows_of(frame, "Low dose", 2), "COUNTRY"] = None
    take(page, "gaps.csv", frame)
    type_models(page, "YBL + AGE")
    expect(cells(page, "Patients with a gap", "AGE")).to_have_text(["3", "0", "2"])
    press(page, "These are all right")
    press(page, "Run the analysis")

    expect(page.locator(".problem")).to_have_count(1)
    expect(covariates(page).locator(".problem")).to_contain_text("AGE is missing for 5 patients")
    cures = page.locator("#analysis .cures button").filter(visible=True)
    expect(cures).to_have_text(["Impute the gaps", "Leave those patients out", "Remove AGE"])
    assert axe_findings(page) == []
    press(page, "Leave those patients out")
    expect(control(page, "If a covariate is missing")).to_be_focused()
    expect(page.locator("#counts")).to_contain_text("Left out, 5 rows")
    press(page, "Run the analysis")
    assert shown_job(page, client)["result"]["diagnostics"]["counts"]["analysed"] == 557

    unfold(page, "Intervals")
    control(page, "Cluster by site").select_option("COUNTRY")
    expect(page.locator("#counts")).to_contain_text("COUNTRY is missing for 2 patients")


def test_a_result_with_visits_counts_patients_and_copies_that_are_alike_are_not_said_to_be_pooled(page, client):
    frame = read_frame("visits.csv")
    frame.loc[frame.USUBJID.isin(frame.USUBJID.unique()[:2]), "BASE"] = None
    frame.loc[(frame.ARM == "Low dose") & frame.USUBJID.str.endswith("1"), "ARM"] = "56 mg"
    request = CASES["visits_gaps"]["request"] | {"dataset": upload(client, to_csv(frame))["id"]}
    request["missing"] = request["missing"] | {"covariates": "drop"}
    request["arm"] = request["arm"] | {"source": ["Low dose", "56 mg"]}
    job = finished(client, request)
    reopen(page, job)
    expect(page.locator("#job-title")).to_have_text("CHG: Flexible dose against Low dose or 56 mg")
    for place in ("#counts", "#result"):
        expect(page.locator(place)).to_contain_text("Left out, 2 patients: a needed covariate is missing.")

    script = """async (job) => {
      const { resultView } = await import("./page-files/result-view.js");
      const { element } = await import("./page-files/dom.js");
      return element("div", {}, resultView(job, AbortSignal.abort())).textContent;
    }"""
    job["links"]["plots"] = {}
    for are_alike in (False, True):
        job["result"]["imputation"] = {"count": 20, "diagnostics_copy": 1, "copies_are_alike": are_alike}
        assert ("pooled over 20" in page.evaluate(script, job)) != are_alike


def test_covariates_are_searched_and_chosen_once_and_then_changed_in_one_model(page, trials):
    dates = {"TRTSDT": "2020-03-01", "DIAGDT": "2018-01-05", "LABDT": "2020-06-01"}
    steps = pd.to_timedelta(trials.index % 9, "D")
    later = {name: (pd.Timestamp(date) + steps).date for name, date in dates.items()}
    later |= dict.fromkeys(("EOSSTT", "COMP24FL", "SWITCHDY", "dose_week4", "prior_response"), trials.index % 3)
    take(page, "wide.csv", trials[["USUBJID", "STUDYID", "ARM", "SWITCHFL", "CHG", "YBL", "AGE"]].assign(**later))
    expect(ticks_in(page, "Baseline columns")).to_have_text(["YBL", "AGE", "TRTSDT", "DIAGDT", "prior_response"])
    expect(ticks_in(page, "Later columns")).to_have_text(["LABDT", "EOSSTT", "COMP24FL", "SWITCHDY", "dose_week4"])

    covariates(page).get_by_label("Find a column").fill("ag")
    expect(ticks_in(page, "Baseline columns")).to_have_text(["AGE", "DIAGDT"])
    covariates(page).get_by_label("AGE", exact=True).check()
    control(page, "Flexible: let the models find curves and interactions").check()
    flexible = {"flexible": "AGE"}
    assert shown_request(page)["models"] == dict.fromkeys(("target_outcome", "source_outcome", "selection"), flexible)

    control(page, "The three models").select_option("Are set one by one")
    field(page, "/models/selection/flexible").get_by_label("YBL").check()
    models = shown_request(page)["models"]
    assert models == {"target_outcome": flexible, "source_outcome": flexible, "selection": {"flexible": "AGE + YBL"}}


def test_unsent_work_outlives_a_reload_and_no_row_is_stored(page, client, trials):
    reopen(page, finished(client, example.request()))
    expect(page.locator(".answer")).to_be_visible()
    page.reload()
    expect(page.locator(".answer")).to_be_visible()
    control(page, "Source arm").select_option("High dose")
    page.reload()
    expect(page.locator("#stale")).to_contain_text("The form has changed")
    assert shown_request(page)["arm"]["source"] == "High dose"

    start_afresh(page)
    expect(page.locator("#job-status")).to_contain_text("Choose the data")
    take(page, "trials.csv", trials.assign(USUBJID="patient " + trials.USUBJID))
    press(page, "Confirm: Outcome")
    type_models(page, "YBL + log(")
    unfold(page, "Intervals")
    control(page, "Confidence level").fill("0,9")
    request = shown_request(page)
    open_guesses = guesses(page)
    page.reload()
    assert guesses(page) == open_guesses
    assert shown_request(page) == request
    assert "patient " not in page.evaluate("JSON.stringify(sessionStorage)")
    assert page.context.storage_state() == {"cookies": [], "origins": []}


def test_a_risk_is_in_percentage_points_and_the_outcome_is_named_in_words(page, client):
    case = CASES["event_risk"]
    dataset = upload(client, data_path(case["data"]).read_bytes())
    reopen(page, finished(client, case["request"] | {"dataset": dataset["id"]}))
    unfold(page, "Words for the report")
    control(page, "The event, in words").fill("relapse")
    control(page, "Unit").fill("days")
    control(page, "Label of AVAL").fill("Time to relapse")
    press(page, "Run the analysis")
    expect(page.locator(".answer")).to_contain_text("relapse")
    job = shown_job(page, client)
    assert job["request"]["labels"] == {"AVAL": "Time to relapse"}

    effect = job["result"]["estimates"]["doubly_robust"]
    shown = cells(page, "Estimates (percentage points)", "Doubly robust").all_inner_texts()
    figures = [float(text.replace("−", "-")) for text in (shown[0], shown[1], *shown[2].split(" to "))]
    proportions = [effect["estimate"], effect["std_error"], effect["ci"]["lower"], effect["ci"]["upper"]]
    assert figures == pytest.approx([100 * value for value in proportions], abs=0.06)
    expect(page.locator(".answer p").first).to_have_text(f"{shown[0]} percentage points")


def test_warnings_and_checks_are_told_apart_by_words_on_a_page_that_axe_passes(page, client):
    frame = read_frame("two_trials.csv").assign(COPY=lambda frame: frame.CHG + frame.index % 3)
    request = request_with(dataset=upload(client, to_csv(frame))["id"], subgroups=["SEX"], verify=True)
    request["models"]["source_outcome"] = {"stepwise": {"candidates": ["YBL", "COPY"]}}
    request["sensitivity"] = {"tipping_point": {}, "models": {"target_outcome": ["YBL", {"flexible": "YBL"}]}}
    job = finished(client, request)
    reopen(page, job)
    expect_a_plot(page)

    warnings = job["result"]["warnings"]
    assert len({warning["severity"] for warning in warnings}) > 1
    titles = page.locator("#result > p > strong").all_inner_texts()
    for warning in warnings:
        assert f"{warning['severity'].title()}: {warning['code'].replace('_', ' ')}." in map(str.strip, titles)
    expect(page.locator(".serious:has(~ .answer)").first).to_contain_text("Serious: ")
    shown = page.locator(".check .status").all_inner_texts()
    assert sorted(shown) == sorted(check["status"].replace("_", " ").capitalize() for check in job["result"]["checks"])

    page.evaluate("document.querySelectorAll('details').forEach((fold) => fold.open = true)")
    page.set_viewport_size({"width": 360, "height": 700})
    assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")
    assert axe_findings(page) == []
    page.evaluate("document.querySelector('dialog').showModal()")
    assert axe_findings(page) == []
    page.keyboard.press("Escape")

    press(page, "Remove COPY")
    assert "COPY" not in json.dumps(shown_request(page))
    expect(page.locator(".answer")).to_be_hidden()
