"""The list of earlier jobs, and the comparison of two."""

import pytest

from tests.support.browser import axe_findings
from tests.support.data import read_frame, request_with, to_csv
from tests.support.processes import under_way, upload
from tests.system.page.driving import expect, finished, press, tab_to

TRIALS = read_frame("two_trials.csv")


def analysed(client, **changes):
    return finished(client, request_with(**changes))


def listed(page, job):
    return page.locator("#earlier li", has=page.locator(f'a[href="#job={job["id"]}"]'))


def compare(page, *jobs):
    page.reload()
    for job in jobs:
        listed(page, job).get_by_role("checkbox").check()
    press(page, "Compare the two")


def cells(page, caption, label):
    """Those of job A and job B."""
    table = page.get_by_role("dialog").get_by_role("table", name=caption, exact=True)
    return table.locator("tbody tr", has=page.locator("th", has_text=label)).locator("td")


def figures_in(text):
    words = text.replace("−", "-").replace(")", "").split()
    return [float(word) for word in words if word.lstrip("-").replace(".", "").isdigit()]


def test_the_list_names_the_dataset_and_gives_a_risk_difference_in_percentage_points(page, client):
    dataset = upload(client, to_csv(TRIALS.iloc[1:]), name="<b>responders</b>")["id"]
    job = analysed(client, dataset=dataset, outcome={"column": "RESPONDER", "family": "binomial"})
    page.reload()

    finding = listed(page, job).locator(".finding")
    expect(finding).to_contain_text("percentage points (95% CI")
    first = job["result"]["estimates"]["doubly_robust"]
    proportions = [first["estimate"], first["ci"]["lower"], first["ci"]["upper"]]
    assert figures_in(finding.inner_text())[:3] == pytest.approx([100 * share for share in proportions], abs=0.05)
    expect(listed(page, job).locator(".dataset")).to_have_text("<b>responders</b>")

    client.delete(f"/v1/datasets/{dataset}").raise_for_status()
    page.reload()
    expect(listed(page, job).locator(".dataset")).to_have_text("A deleted dataset")
    expect(finding).to_contain_text("percentage points")


def test_with_few_switchers_the_list_gives_fiellers_interval(page, client):
    switchers = TRIALS.index[TRIALS.SWITCHFL == "Y"]
    few = TRIALS.copy()
    few.loc[switchers[6:], "SWITCHFL"] = "N"
    job = analysed(client, dataset=upload(client, to_csv(few))["id"])
    page.reload()

    finding = listed(page, job).locator(".finding")
    expect(finding).to_contain_text("Fieller interval")
    fieller = job["result"]["estimates"]["doubly_robust"]["fieller"]
    assert figures_in(finding.inner_text())[1:3] == pytest.approx([fieller["lower"], fieller["upper"]], abs=0.05)


def test_two_jobs_are_compared_by_keyboard_in_the_forms_labels(page, client):
    plain = analysed(client, name="Plain")
    changes = {
        "estimators": ["regression", "doubly_robust"],
        "weights": {"method": "calibrated"},
        "inference": {"bootstrap": {"replicates": 200, "seed": 7}},
        "source_outcome": "YBL",
        "verify": True,
        "missing": {"outcome": "drop"},
        "labels": {"YBL": "Score at baseline"},
    }
    changed = analysed(client, name="Changed", **changes)
    page.reload()
    listed(page, changed).get_by_role("checkbox").press("Space")
    tab_to(page, listed(page, plain).get_by_role("checkbox"))
    page.keyboard.press("Space")
    button = page.get_by_role("button", name="Compare the two")
    tab_to(page, button)
    assert axe_findings(page) == []
    page.keyboard.press("Enter")

    expect(cells(page, "The two jobs", "Answer")).to_have_text([plain["headline"], changed["headline"]])
    differences = page.get_by_role("table", name="What differs between the requests")
    rows = [row.locator("th, td").all_inner_texts() for row in differences.locator("tbody tr").all()]
    assert {label: values for label, *values in rows} == {
        "Outcome in the source arm: formula": [plain["request"]["models"]["source_outcome"], "YBL"],
        "Estimators": ["Doubly robust, Semiparametric, Regression", "Regression, Doubly robust"],
        "Weights": ["Logistic", "Calibrated, for exact balance"],
        "Verify with a second program": ["No", "Yes"],
        "If an outcome is missing": ["Refuse to run", "Leave the patient out"],
        "YBL\nLabels of the columns": ["Not set", "Score at baseline"],
        "Bootstrap": ["No", "Yes"],
        "Replicates\nBootstrap": ["Not set", "200"],
        "Seed\nBootstrap": ["Not set", "7"],
        "Method\nBootstrap": ["Not set", "Stratified"],
    }
    shown = [figures_in(text)[0] for text in cells(page, "Estimates", "Regression").all_inner_texts()]
    wanted = [job["result"]["estimates"]["regression"]["estimate"] for job in (plain, changed)]
    assert shown == pytest.approx(wanted, abs=0.005)
    expect(cells(page, "Estimates", "Semiparametric").last).to_have_text("Not asked for")
    expect(cells(page, "Checks", "Second program").locator(".status")).to_have_text(["Not run", "Passed"])

    assert axe_findings(page) == []
    page.set_viewport_size({"width": 360, "height": 700})
    assert page.get_by_role("dialog").evaluate("dialog => dialog.scrollWidth <= dialog.clientWidth")
    page.keyboard.press("Escape")
    expect(button).to_be_focused()


def test_a_failed_job_is_compared_with_one_that_ends_meanwhile(page, client):
    with_a_gap = TRIALS.assign(CHG=TRIALS.CHG.mask(TRIALS.SWITCHFL == "Y"))
    failed = analysed(client, dataset=upload(client, to_csv(with_a_gap), name="With gaps")["id"])
    path = under_way(client, "analyses", request_with(inference={"bootstrap": {"replicates": 100_000}}))
    compare(page, failed, client.get(path).json())

    answers = cells(page, "The two jobs", "Answer")
    expect(answers.last).to_contain_text("It has not finished")
    client.post(f"{path}/cancel").raise_for_status()
    expect(answers.last).to_have_text("It was cancelled.")
    expect(answers.first).to_contain_text("“If an outcome is missing”")
    expect(cells(page, "What differs between the requests", "Dataset").first).to_contain_text("With gaps")


def test_a_result_with_no_checks_says_so_and_keeps_its_warnings(page, client, service):
    older, newer = (analysed(client, selection="1") for _ in range(2))
    with service.connect() as database:
        database.execute("UPDATE jobs SET result = (result::jsonb - 'checks')::json WHERE id = %s", [older["id"]])
    compare(page, older, newer)

    expect(cells(page, "Checks", "All checks").first).to_contain_text("An earlier release")
    expect(cells(page, "Checks", "Overlap").first).to_have_text("Not recorded")
    expect(page.get_by_text("They ask the same of the same dataset.")).to_be_visible()
    assert older["result"]["warnings"]
    expect(cells(page, "Warnings", "Raised").first.locator("p")).to_have_count(len(older["result"]["warnings"]))
