"""The tests that run unasked: placebo arms, curvature, θ₁ beside the arm's own mean, and impossible effects."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf

import doseswitch
from doseswitch.columns.natural_order import natural_order
from doseswitch.columns.placebo_names import paired_placebos
from doseswitch.stats.glm.score_tests import score_added_columns
from tests.support import seeded_trials
from tests.support.data import CASES, figures, read_frame, rows_of, run, warnings

PLAIN = {key: value for key, value in CASES["review_sites"]["request"].items() if key != "inference"}
EVENTS = CASES["event_risk"]["request"]


def with_models(request, **models):
    return request | {"models": request["models"] | models}


@pytest.fixture
def unlike_trials():
    """The source trial does 8 worse in both arms, for no reason that a column holds."""
    frame = seeded_trials.sites(np.random.default_rng(1), 110, 12, 0)
    return frame.assign(CHG=frame.CHG + 8 * (frame.STUDYID == "FIXED"))


def test_the_unasked_gap_is_the_one_that_the_option_gives(unlike_trials):
    unasked = run(unlike_trials, PLAIN)
    asked = run(unlike_trials, PLAIN | {"sensitivity": {"placebo": {"arm": "Placebo"}}})
    gap = asked.sensitivity.placebo.gap
    assert f"differ by {gap.estimate:.3g} after transport (p = {gap.p_value:.2g})" in warnings(unasked)["placebo_gap"]
    assert unasked.sensitivity.placebo is None
    assert [warning.code for warning in asked.warnings].count("placebo_gap") == 1


def lose_outcomes(frame, placebo):
    frame.loc[placebo[:4], "CHG"] = np.nan


def lose_a_covariate(frame, placebo):
    frame.loc[placebo[-4:], "AGE"] = np.nan


def lack_a_level(frame, placebo):
    frame.loc[[*rows_of(frame, "Flexible dose", 4), *rows_of(frame, "Low dose", 4)], "SEX"] = "X"


@pytest.mark.parametrize("spoil", [lose_outcomes, lose_a_covariate, lack_a_level])
def test_flaws_in_the_placebo_arms_neither_hide_the_gap_nor_change_the_analysis(unlike_trials, spoil):
    spoil(unlike_trials, rows_of(unlike_trials, "Placebo"))
    request = with_models(PLAIN, selection="BASE + SEX") | {"missing": {"covariates": "drop"}}
    result = run(unlike_trials, request)
    unnamed = run(unlike_trials.replace({"ARM": {"Placebo": "Other"}}), request)
    assert "placebo_gap" in warnings(result)
    assert "placebo_gap" not in warnings(unnamed)
    assert figures(result) == figures(unnamed)
    assert result.diagnostics.counts.analysed == unnamed.diagnostics.counts.analysed


def test_unreadable_placebo_outcomes_do_not_fail_the_analysis(unlike_trials):
    spoilt = unlike_trials.astype({"CHG": object})
    spoilt.loc[rows_of(spoilt, "Placebo", 2), "CHG"] = "not done"
    assert figures(run(spoilt, PLAIN)) == figures(run(unlike_trials, PLAIN))


def test_with_clusters_a_gap_that_the_sites_explain_raises_nothing():
    frame = seeded_trials.sites(np.random.default_rng(1), 110, 12, 0)
    frame["CHG"] += 30 * frame.SITEID.isin([123, 124])
    assert "placebo_gap" in warnings(run(frame, PLAIN))
    assert "placebo_gap" not in warnings(run(frame, PLAIN | {"inference": {"cluster": "SITEID"}}))


def test_the_placebo_check_runs_with_visits_and_event_times():
    long = read_frame("visits.csv")
    long.loc[long.STUDYID == "FIXED", "CHG"] += 10
    assert "placebo_gap" in warnings(run(long, CASES["visits_weighted"]["request"] | {"sensitivity": {}}))
    times = read_frame("relapse.csv")
    times.loc[(times.STUDYID == "FIXED") & (times.ARM == "Placebo"), "AVAL"] *= 5
    assert "placebo_gap" in warnings(run(times, EVENTS))


@pytest.mark.parametrize(
    ("target", "source", "paired"),
    [
        ("Placebo", "PLACEBO", True),
        ("PBO", "Arm C: matching placebo", True),
        ("Placebo + SOC", "placebo + SOC", True),
        ("SOC + Placebo", "Placebo plus SOC", True),
        ("PLCB", "PCB", True),
        ("Placebo1", "Placebo2", True),
        ("Placebo 301", "Placebo 302", True),
        ("PBO_FLEX", "PBO_FIX", True),
        ("Double-blind placebo (n=110)", "Placebo Comparator", True),
        ("Treatment A: Placebo once daily", "Placebo 0.0 mg", True),
        ("Placebo + A", "Placebo + B", False),
        ("Placebo/10", "Placebo", False),
        ("Placebo 10 mg", "Placebo", False),
        ("Placebo then drug", "Drug then placebo", False),
        ("Placebo/10 mg", "Placebo", False),
        ("Control", "Control", False),
    ],
)
def test_placebos_pair_by_name(target, source, paired):
    assert paired_placebos(["High", target], [source, "Low"]) == ((target, source) if paired else None)


def test_for_least_squares_the_test_is_at_most_as_bold_as_the_usual_f_test():
    rng = np.random.default_rng(2)
    x = rng.normal(size=400)
    # Where the spread is least at the ends, the robust form gives the smaller p-value, and the F test decides.
    frame = pd.DataFrame({"x": x, "y": 0.05 * x**2 + rng.normal(size=400) / (1 + x**2)})
    straight = smf.ols("y ~ x", frame).fit()
    curved = smf.ols("y ~ x + I(x**2) + I(x**3)", frame).fit()
    added = np.column_stack([x**2, x**3, 2 * x + 1])
    test = score_added_columns(sm.add_constant(x), added, straight.resid.to_numpy(), np.ones(400))
    assert test.df == 2
    assert test.p_value == pytest.approx(curved.compare_f_test(straight)[1])


def test_a_spread_that_varies_is_not_taken_for_a_curve():
    rng = np.random.default_rng(3)
    alarms = 0
    for _ in range(500):
        x = rng.normal(size=200)
        noise = rng.normal(size=200) * np.exp(x / 2)
        alarms += score_added_columns(sm.add_constant(x), x[:, None] ** 2, noise, np.ones(200)).p_value < 0.01
    assert alarms <= 15  # the F test alone raises about 60


@pytest.mark.parametrize("family", ["gaussian", "binomial", "poisson"])
def test_a_curve_is_found_until_the_model_has_it(family):
    rng = np.random.default_rng(4)
    frame = seeded_trials.sites(rng, 300, 1, 0)
    bend = 0.03 * (frame.BASE - 37) ** 2 - 0.7
    frame["Y"] = {
        "gaussian": rng.normal(bend),
        "binomial": rng.binomial(1, 1 / (1 + np.exp(-bend))),
        "poisson": rng.poisson(np.exp(bend / 2)),
    }[family]
    request = PLAIN | {"outcome": {"column": "Y", "family": family}}
    assert "the square of BASE most of all" in warnings(run(frame, request))["curved_outcome"]
    for cured in ("BASE + I(BASE^2) + AGE + SEX", "poly(BASE, 2) + AGE + SEX"):
        assert "curved_outcome" not in warnings(run(frame, with_models(request, source_outcome=cured)))


def test_a_curve_is_found_with_visits():
    long = read_frame("visits.csv")
    long["CHG"] += 0.3 * (long.BASE - 37) ** 2
    assert "curved_outcome" in warnings(run(long, CASES["visits_weighted"]["request"]))


@pytest.mark.parametrize("models", [{}, {"observed": "BASE"}], ids=["no model", "Cox"])
def test_the_arms_own_risk_is_kaplan_and_meiers(models):
    frame = read_frame("relapse.csv")
    arm = frame[frame.ARM == "Flexible dose"]
    curve = sm.SurvfuncRight(arm.AVAL, 1 - arm.CNSR)
    place = np.flatnonzero(curve.surv_times <= EVENTS["outcome"]["horizon"])[-1]
    risk = run(frame, with_models(EVENTS, **models)).diagnostics.target_arm_mean
    assert risk.estimate == pytest.approx(1 - curve.surv_prob[place])
    assert risk.std_error == pytest.approx(curve.surv_prob_se[place])


def test_a_model_that_extrapolates_moves_the_mean():
    frame = seeded_trials.sites(np.random.default_rng(5), 110, 1, 0)
    assert "model_moves_mean" not in warnings(run(frame, PLAIN))
    frame.loc[rows_of(frame, "Placebo", 3), "BASE"] = 600
    result = run(frame, PLAIN)
    observed = frame.CHG[frame.ARM == "Flexible dose"].mean()
    assert result.diagnostics.target_arm_mean.estimate == pytest.approx(observed)
    assert f"own mean is {observed:.3g}" in warnings(result)["model_moves_mean"]


def test_allowing_for_dropouts_is_not_taken_for_a_moved_mean():
    rng = np.random.default_rng(6)
    frame = seeded_trials.sites(rng, 2000, 1, 0)
    frame.loc[rng.random(len(frame)) < 1 / (1 + np.exp(-0.3 * (frame.BASE - 38))), "CHG"] = np.nan
    result = run(frame, with_models(PLAIN, observed="BASE") | {"missing": {"outcome": "weight"}})
    arm_mean = result.diagnostics.target_arm_mean
    target_mean = result.estimates["doubly_robust"].components.target_mean.estimate
    assert abs(target_mean - arm_mean.estimate) > 3 * arm_mean.std_error
    assert "model_moves_mean" not in warnings(result)


def test_a_sample_thinned_by_dropout_is_not_blamed_on_overlap():
    frame = seeded_trials.sites(np.random.default_rng(7), 110, 1, 0)
    frame.loc[rows_of(frame, "Low dose", 85), "CHG"] = np.nan
    request = with_models(PLAIN, observed="1") | {"missing": {"outcome": "weight"}}
    message = warnings(run(frame, request))["thin_effective_sample"]
    assert "Only 25 have an outcome" in message
    assert "restricting" not in message


def test_an_impossible_effect_is_flagged_even_for_one_switcher():
    frame = seeded_trials.sites(np.random.default_rng(8), 110, 1, 0).assign(SWITCHFL="N")
    frame.loc[0, "SWITCHFL"] = "Y"
    frame["Y"] = 1 * (frame.index % 5 < np.where(frame.ARM == "Flexible dose", 3, 1))
    result = run(frame, PLAIN | {"outcome": {"column": "Y", "family": "binomial"}})
    assert result.estimates["doubly_robust"].switchers is None
    assert "outside 0 to 1" in warnings(result)["impossible_counterfactual"]


@pytest.mark.parametrize(
    "levels",
    [
        ["<65", "65-80", ">80"],
        ["≤ 40 years", "41 to 64 years", "≥ 65 years"],
        ["Under 9", "9 to 12", "over 12", "Unknown"],
        ["Stage 2", "Stage 10"],
        ["(-Inf,-5]", "(-5,10]", "(10,Inf]"],
        ["EU", "North America", "Other"],
    ],
)
def test_levels_are_put_in_the_order_of_their_numbers(levels):
    alphabetical = sorted(levels)
    assert [alphabetical[place] for place in natural_order(alphabetical)] == levels


def test_subgroups_follow_the_order_that_the_data_or_the_request_gives():
    frame = read_frame("sites.csv")
    order = ["low", "medium", "high"]
    frame["RISK"] = pd.Categorical(np.array(order)[frame.index % 3], order, ordered=True)
    groupings = ["RISK", "factor(RISK, levels = c('medium', 'high', 'low'))"]
    by_data, by_request = doseswitch.analyze(frame, PLAIN | {"subgroups": groupings}).subgroups
    assert [level.level for level in by_data.levels] == order
    assert [level.level for level in by_request.levels] == ["medium", "high", "low"]
    assert by_data.levels[0].estimate == pytest.approx(by_request.levels[2].estimate)
