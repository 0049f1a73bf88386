"""The screen that plans a trial: what is typed is what is simulated."""

import math
import re
import subprocess
import sys

import numpy as np
import pytest
from scipy.stats import norm

from doseswitch.simulation.plan import plan_simulation
from doseswitch.simulation.request import SimulationRequest
from doseswitch.simulation.truth import true_effect
from tests.support.browser import axe_findings
from tests.support.processes import environment, eventually, need
from tests.system.page.driving import (
    control,
    download,
    expect,
    expect_a_plot,
    field,
    press,
    shown_request,
    tab_to,
    unfold,
)

SIZES = "Sizes of the flexible arm to try"
RATIO = "Low-dose patients for each flexible one"
DROPOUT = "Dropout by the last visit (%)"
OVERLAP = "Overlap of the trials' patients (%)"
SWITCHERS = "Patients who switch (%)"
EFFECT = "Effect of switching"
SD = "Standard deviation of the outcome"
RISK = "Switchers with a yes, had they stayed (%)"
RISK_DIFFERENCE = "Effect of switching (percentage points)"
WITH_BASELINE = "Correlation with baseline"
WITH_EARLY = "Correlation with the early score"
USES_VISITS = "The analysis uses the earlier visits too"
VISITS = "Visits after baseline"
SWITCH_AFTER = "Patients switch after visit"
RUNS = "Simulated trials at each size"
RUN = "Find the power"


@pytest.fixture
def planner(page):
    page.get_by_role("link", name="Plan a trial").click()
    expect(control(page, SIZES)).to_be_visible()
    return page


def type_in(page, values):
    for label, value in values.items():
        control(page, label).fill(str(value))


def last_simulation(client):
    listed = client.get("/v1/simulations", params={"limit": 1}).json()["items"][0]
    return client.get(f"/v1/simulations/{listed['id']}").json()


def table_rows(page, caption):
    rows = page.get_by_role("table", name=caption, exact=True).locator("tbody tr")
    return [row.locator("th, td").all_inner_texts() for row in rows.all()]


def shown_plan(page):
    return plan_simulation(SimulationRequest.model_validate(shown_request(page)))


def many_patients(plan):
    """One pair of trials with 100,000 patients in the flexible arm."""
    return plan.draw(plan.design.arm_sizes.scaled_to(100_000), np.random.default_rng(1), runs=1)


def common_area(one, other):
    edges = np.linspace(-7, 7, 57)
    return np.minimum(np.histogram(one, edges)[0] / len(one), np.histogram(other, edges)[0] / len(other)).sum()


def correlation(one, other):
    both = ~np.isnan(one + other)
    return np.corrcoef(one[both], other[both])[0, 1]


@pytest.mark.parametrize(("effect", "visits", "switch_after"), [(-3.5, None, 1), (2.25, 5, 2)])
def test_the_patients_are_drawn_as_the_form_says(planner, effect, visits, switch_after):
    typed = {RATIO: 1.5, DROPOUT: 30, OVERLAP: 60, SWITCHERS: 35, EFFECT: effect, SD: 8}
    type_in(planner, typed | {WITH_BASELINE: 0.5, WITH_EARLY: 0.7})
    if visits:
        control(planner, USES_VISITS).check()
        type_in(planner, {VISITS: visits, SWITCH_AFTER: switch_after})
    plan = shown_plan(planner)

    truth = true_effect(plan)
    assert truth.effect == pytest.approx(effect)
    assert truth.switch_probability == pytest.approx(0.35, abs=0.001)

    patients = many_patients(plan)
    flexible = patients.arms["flexible"]
    low_dose = patients.arms["low_dose"]
    baseline = patients.covariates["BASELINE"].values
    early = patients.visits.score[switch_after - 1, 0]
    last = patients.visits.score[-1, 0]
    assert low_dose.sum() == 1.5 * flexible.sum()
    assert np.isnan(last[flexible]).mean() == pytest.approx(0.30, abs=0.005)
    assert np.isnan(last[low_dose]).mean() == pytest.approx(0.30, abs=0.005)
    assert common_area(baseline[flexible], baseline[low_dose]) == pytest.approx(0.60, abs=0.01)
    assert np.sign(baseline[low_dose].mean()) == np.sign(effect)
    assert np.nanstd(last[low_dose]) == pytest.approx(8, rel=0.01)
    assert correlation(baseline[low_dose], last[low_dose]) == pytest.approx(0.5, abs=0.01)
    assert correlation(early[low_dose], last[low_dose]) == pytest.approx(0.7, abs=0.01)

    switched = patients.visits.switched[:, 0]
    assert not switched[switch_after - 1].any()
    assert np.array_equal(switched[switch_after], switched[-1])
    early_benefit = np.sign(effect) * early
    assert np.nanmax(early_benefit[switched[-1]]) < np.nanmin(early_benefit[flexible & ~switched[-1]])


@pytest.mark.parametrize(("risk", "difference"), [(20, 25), (60, -15)])
def test_a_binary_outcome_has_the_risks_that_were_typed(planner, risk, difference):
    control(planner, "Kind of outcome").select_option("Yes or no")
    type_in(planner, {RISK: risk, RISK_DIFFERENCE: difference, SWITCHERS: 40, DROPOUT: 0})
    plan = shown_plan(planner)

    assert true_effect(plan).effect == pytest.approx(difference / 100, abs=0.002)
    patients = many_patients(plan)
    of_switchers = patients.outcome[patients.switched == 1]
    assert of_switchers.mean() == pytest.approx((risk + difference) / 100, abs=0.008)


def test_the_power_and_the_size_are_those_of_the_plain_formula(planner, client):
    typed = {SIZES: "120 240", RATIO: 1.5, DROPOUT: 20, OVERLAP: 70, SWITCHERS: 60, EFFECT: -5, SD: 10}
    type_in(planner, typed | {WITH_BASELINE: 0.5, RUNS: 1000})
    press(planner, RUN)
    expect_a_plot(planner)

    # With a constant effect, the regression estimator's error is a difference of two mean residuals over the share
    # who switch. The source arm's is a prediction at `gap` standard deviations from its own mean.
    gap = -2 * norm.ppf(0.70 / 2)
    variance_times_size = 10**2 * (1 - 0.5**2) * (1 + (1 + gap**2) / 1.5) / 0.8 / 0.6**2
    for size, row in zip((120, 240), table_rows(planner, "Power"), strict=True):
        expected = norm.cdf(5 / math.sqrt(variance_times_size / size) - norm.ppf(0.975))
        expected_error = math.sqrt(expected * (1 - expected) / 1000)
        power, error = (float(figure) / 100 for figure in re.findall(r"[\d.]+", row[3]))
        assert row[0] == f"{size} + {size * 3 // 2}"
        assert power == pytest.approx(expected, abs=3 * expected_error)
        assert error == pytest.approx(expected_error, abs=0.002)

    name, for_80, _ = table_rows(planner, "Patients needed in the flexible arm")[2]
    needed = variance_times_size * (norm.ppf(0.975) + norm.ppf(0.8)) ** 2 / 5**2
    assert name == "Regression"
    assert int(for_80.removeprefix("about ")) == pytest.approx(needed, rel=0.1)

    result = last_simulation(client)["result"]
    simulated = dict(table_rows(planner, "What was simulated"))
    assert result["truth"] == pytest.approx(-5)
    assert result["switch_probability"] == pytest.approx(0.6, abs=0.001)
    assert simulated["True effect in those who switch"] == "−5"
    assert simulated["Patients who switch"] == "60.0%"
    expect(planner.locator(".answer b")).to_have_text(str(result["power_curve"]["smallest_arm_size"]))
    expect(planner.locator("#result .warning")).to_have_count(0)


def test_by_keyboard_a_plan_with_visits_gives_every_estimator_and_a_report(planner):
    type_in(planner, {SIZES: "40 60", RUNS: 20})
    tab_to(planner, control(planner, "Significance level (%)"))
    control(planner, USES_VISITS).press("Space")
    tab_to(planner, planner.get_by_role("button", name=RUN))
    planner.keyboard.press("Enter")
    expect_a_plot(planner)

    estimators = [row[0] for row in table_rows(planner, "Patients needed in the flexible arm")]
    assert estimators == ["Doubly robust", "Semiparametric", "Regression", "Early-adjusted", "History-adjusted"]
    expect(planner.locator(".answer")).to_contain_text("No size tried reaches 80%")
    assert download(planner, "Report (Word)").startswith(b"PK")

    unfold(planner, "The request")
    unfold(planner, "How often")
    assert axe_findings(planner) == []
    planner.set_viewport_size({"width": 360, "height": 700})
    assert planner.evaluate("document.documentElement.scrollWidth") == 360


def test_with_little_overlap_the_power_comes_with_a_warning(planner):
    control(planner, "Kind of outcome").select_option("Yes or no")
    type_in(planner, {SIZES: 20, OVERLAP: 30, RUNS: 200})
    press(planner, RUN)

    expect(planner.locator("#result")).to_contain_text("Doubly robust, at size 20: its interval misses the true effect")
    assert (
        dict(table_rows(planner, "What was simulated"))["True effect in those who switch"] == "25.0 percentage points"
    )


def test_the_copied_code_gives_the_screens_figures(planner, client, service):
    type_in(planner, {SIZES: 50, RUNS: 20, EFFECT: 0})
    press(planner, RUN)
    expect(planner.locator(".answer")).to_contain_text("false positives")
    shown = last_simulation(client)

    need("curl")
    snippets = planner.locator("#snippets pre").all_text_contents()
    for command, code in zip((["sh"], [sys.executable]), snippets, strict=True):
        before = last_simulation(client)["id"]
        subprocess.run(command, input=code, text=True, env=environment(), check=True, capture_output=True)
        repeated = last_simulation(client)
        assert repeated["id"] != before
        assert repeated["result"]["power_curve"] == shown["result"]["power_curve"]


def test_a_refusal_stands_beside_its_field_in_the_forms_words(planner):
    control(planner, USES_VISITS).check()
    cases = [
        (EFFECT, "-2,5", "/effect", "with a point for decimals"),
        (DROPOUT, "", "/dropout", "Type a number from 0 to 90."),
        (SIZES, "100,200", "/sizes", "with spaces between them"),
        (RATIO, 0.05, "/ratio", "Type a number from 0.1 to 10."),
        (WITH_BASELINE, 0.9, "/early_correlation", "a correlation of 0.81. Type at least that"),
        (SWITCH_AFTER, 4, "/visits/switch_after", "Type at most 3, or add visits."),
        (RUNS, 1_000_000, "/runs", "more work than this service allows"),
        ("Name of this plan", "x" * 2000, "/name", "This name is too long"),
    ]
    for label, value, pointer, words in cases:
        usable = control(planner, label).input_value()
        type_in(planner, {label: value})
        press(planner, RUN)
        expect(field(planner, pointer).locator(".problem")).to_contain_text(words)
        expect(field(planner, pointer).locator("input")).to_be_focused()
        expect(planner.locator(".problem")).to_have_count(1)
        type_in(planner, {label: usable})


def test_inputs_and_a_running_job_outlive_a_reload_and_it_can_be_cancelled(planner, client):
    type_in(planner, {OVERLAP: 65, RUNS: 50_000})
    press(planner, RUN)
    eventually(lambda: planner.locator("progress").get_attribute("value"))
    type_in(planner, {OVERLAP: "7o"})
    planner.reload()

    expect(control(planner, OVERLAP)).to_have_value("7o")
    press(planner, "Cancel")
    expect(planner.locator("#job-status")).to_contain_text("Cancelled")
    assert last_simulation(client)["status"] == "cancelled"

    press(planner, "Put the form back")
    expect(control(planner, OVERLAP)).to_have_value("65")
    press(planner, "Back to the defaults")
    expect(control(planner, RUNS)).to_have_value("1000")
