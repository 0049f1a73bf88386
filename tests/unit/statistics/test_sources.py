"""Several source trials: the pooled estimate, each source's own, and whether they agree."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy.stats import chi2

from doseswitch.analysis.request import AnalysisRequest
from doseswitch.reports.pages import analysis_page
from tests.support import seeded_trials
from tests.support.data import CASES, figures, nulls_without_reason, read_frame, refused, run, warnings

REQUEST = CASES["sources_two"]["request"]
LOW_DOSES = {"OLDER": "Low dose", "YOUNGER": "56 mg"}


@pytest.fixture(scope="module")
def programme():
    frame = read_frame("programme.csv")
    number = np.arange(len(frame))
    return frame.assign(
        GOOD=1 * (frame.CHG < -20),
        WEEKS=np.ceil(frame.CHG.abs() / 3) + 1,
        CNSR=1 * (number % 6 == 0),
        GAPPY=frame.CHG.mask(number % 9 == 0),
        SITEID=number % 7 + 10 * pd.factorize(frame.STUDYID)[0],
    )


@pytest.fixture(scope="module")
def long_programme():
    """The source trial of a pair is cut in two. The second part has few patients on the low dose, by another name."""
    frame = seeded_trials.visits(np.random.default_rng(5), 150)
    number = frame.USUBJID.str[1:].astype(int)
    is_low_dose = frame.ARM == "Low dose"
    in_second = (frame.STUDYID == "FIXED") & np.where(is_low_dose, number % 3 == 0, number % 3 != 0)
    frame["STUDYID"] = frame.STUDYID.replace("FIXED", "OLDER").mask(in_second, "YOUNGER")
    frame["ARM"] = frame.ARM.mask(in_second & is_low_dose, "56 mg")
    return frame


def alone(request, trial):
    return request | {
        "trial": request["trial"] | {"source": trial},
        "arm": request["arm"] | {"source": LOW_DOSES[trial]},
    }


def with_models(**models):
    return {"models": REQUEST["models"] | models}


AT_VISITS = {
    "patient_id": "USUBJID",
    "visits": {"column": "AVISIT", "order": seeded_trials.VISITS},
    "missing": {"outcome": "sequential"},
}
EVENT = {"column": "WEEKS", "family": "time_to_event", "censored": {"column": "CNSR", "yes": 1}, "horizon": 7}
OPTIONS = {
    "plain": {},
    "binomial": {"outcome": {"column": "GOOD", "family": "binomial"}},
    "event": {"outcome": EVENT},
    "cox": {"outcome": EVENT, **with_models(observed="AGE")},
    "semiparametric": {"estimators": ["semiparametric"]},
    "regression": {"estimators": ["regression"]},
    "calibrated": {"estimators": ["doubly_robust"], "weights": {"method": "calibrated"}},
    "switching": with_models(switching="BASE"),
    "weight": {"outcome": {"column": "GAPPY"}, "missing": {"outcome": "weight"}, **with_models(observed="AGE")},
    "drop": {"outcome": {"column": "GAPPY"}, "missing": {"outcome": "drop"}},
    "visits": AT_VISITS,
    "history_adjusted": AT_VISITS | {"estimators": ["history_adjusted"]},
    "early_adjusted": AT_VISITS | {"estimators": ["early_adjusted"]},
}


@pytest.mark.parametrize("option", OPTIONS)
def test_the_pooled_estimate_is_verified_and_each_source_gives_what_it_would_alone(programme, long_programme, option):
    request = REQUEST | OPTIONS[option]
    frame = long_programme if "visits" in request else programme
    result = run(frame, request | {"verify": True})
    assert result.verification.agrees
    assert nulls_without_reason(result.model_dump(mode="json")) == []
    assert [source.trial for source in result.sources.trials] == list(LOW_DOSES)
    for source in result.sources.trials:
        wanted = next(iter(run(frame, alone(request, source.trial)).estimates.values()))
        assert source.estimate == pytest.approx(wanted.estimate, rel=1e-8)
        assert source.std_error == pytest.approx(wanted.std_error, rel=1e-8)


def test_the_pooled_estimate_is_that_of_statsmodels_with_each_trial_counted_by_its_allocation(programme):
    frame = programme.assign(TARGET=1 * (programme.STUDYID == "FLEX"))
    in_target_trial = frame.TARGET == 1
    on_low_dose = frame.ARM.isin(LOW_DOSES.values())
    shares = on_low_dose.groupby(frame.STUDYID).transform("mean")
    counts = np.where(in_target_trial, 1, shares / on_low_dose[~in_target_trial].mean())
    selection = smf.glm("TARGET ~ BASE + AGE", frame, family=sm.families.Binomial(), var_weights=counts).fit(tol=1e-12)
    odds = np.exp(selection.predict(frame, which="linear"))
    m = smf.wls("CHG ~ BASE + AGE + SEX", frame[on_low_dose], weights=odds[on_low_dose]).fit()

    result = run(programme, REQUEST)
    transported = result.estimates["doubly_robust"].components.transported_mean.estimate
    assert transported == pytest.approx(m.predict(frame[in_target_trial]).mean())
    coefficients = result.models.selection.coefficients
    assert [row.estimate for row in coefficients] == pytest.approx(selection.params.tolist())
    assert [row.std_error for row in coefficients] == pytest.approx(selection.bse.tolist())
    weight_of_older = odds[on_low_dose & (frame.STUDYID == "OLDER")].sum() / odds[on_low_dose].sum()
    assert result.sources.trials[0].weight_share == pytest.approx(weight_of_older)


def test_the_weights_alone_balance_a_covariate_that_tells_the_sources_apart():
    """With a saturated π, the weighted source arm has the target's share exactly. Merged trials would not."""
    sizes = {
        ("FLEX", "Flexible dose"): (30, 30),
        ("OLDER", "Low dose"): (40, 10),
        ("OLDER", "Placebo"): (40, 10),
        ("YOUNGER", "56 mg"): (5, 20),
        ("YOUNGER", "Placebo"): (20, 80),
    }
    rows = [(*arm, old) for arm, numbers in sizes.items() for old in np.repeat([1, 0], numbers)]
    frame = pd.DataFrame(rows, columns=["STUDYID", "ARM", "OLD"])
    frame["CHG"] = 10.0 * frame.OLD + np.arange(len(frame)) % 5
    frame["SWITCHFL"] = np.where(frame.ARM == "Flexible dose", "Y", "N")
    result = run(frame, REQUEST | with_models(target_outcome="1", source_outcome="1", selection="OLD"))
    assert result.estimates["doubly_robust"].estimate == pytest.approx(0, abs=1e-8)


def test_sources_that_disagree_raise_a_warning_and_sources_that_agree_do_not(programme):
    assert warnings(run(programme.drop(columns="SITEID"), REQUEST)) == {}
    shifted = programme.assign(CHG=programme.CHG + 8 * (programme.STUDYID == "YOUNGER"))
    result = run(shifted, REQUEST)
    test = result.sources.heterogeneity
    assert "from YOUNGER" in warnings(result)["sources_disagree"]
    assert test.p_value == pytest.approx(chi2.sf(test.statistic, 1))


def test_a_source_that_cannot_stand_alone_carries_its_error_and_stays_in_the_pooled_estimate(programme):
    frame = programme.assign(SEX=programme.SEX.mask(programme.ARM == "56 mg", "F"))
    request = REQUEST | {"inference": {"bootstrap": {"replicates": 20, "seed": 1}}}
    result = run(frame, request)
    older, younger = result.sources.trials
    assert older.error is None
    assert younger.error.code == "not_estimable"
    assert younger.weight_share > 0
    assert result.sources.heterogeneity is None
    assert "YOUNGER" in warnings(result)["failed_sources"]
    assert "bootstrap_failures" not in warnings(result)
    assert nulls_without_reason(result.model_dump(mode="json")) == []
    page = analysis_page(AnalysisRequest(dataset="", **request), result, {"id": "", "finished": ""}, lambda _: "")
    assert "Not estimable" in page


@pytest.mark.parametrize(("missing", "words"), [("drop", "has nobody from"), ("weight", "has no outcome to give")])
def test_a_source_with_no_outcomes_is_not_said_to_be_in_the_pooled_estimate(programme, missing, words):
    frame = programme.assign(GAPPY=programme.CHG.mask(programme.STUDYID == "YOUNGER"))
    message = warnings(run(frame, REQUEST | OPTIONS[missing]))["failed_sources"]
    assert words in message
    assert "is in the pooled estimate" not in message


def test_a_source_with_short_follow_up_is_said_to_risk_bias(programme):
    cut_short = (programme.STUDYID == "YOUNGER") & (programme.WEEKS > 4)
    frame = programme.assign(WEEKS=programme.WEEKS.mask(cut_short, 4), CNSR=1 * cut_short)
    assert "can bias the pooled estimate" in warnings(run(frame, REQUEST | OPTIONS["event"]))["failed_sources"]


@pytest.mark.parametrize(("patients", "is_shown"), [(1, False), (4, False), (5, True)])
def test_the_baseline_of_a_tiny_source_arm_cannot_be_had_by_subtraction(programme, patients, is_shown):
    frame = programme.drop(programme.index[programme.ARM == "56 mg"][patients:])
    baseline = run(frame, REQUEST).baseline
    for group, mean in zip(baseline.groups, baseline.rows[0].means, strict=True):
        assert (mean is not None) == (is_shown or group.role != "source")


def test_the_report_does_not_speak_of_two_trials_or_of_an_unweighted_selection_model(programme):
    request = REQUEST | {"estimators": ["semiparametric"]}
    result = run(programme, request)
    page = analysis_page(AnalysisRequest(dataset="", **request), result, {"id": "", "finished": ""}, lambda _: "")
    for words in ("two trials", "both trials", "either trial", "715 patients, unweighted"):
        assert words not in page
    assert "110 patients, unweighted" in page


def test_a_source_with_one_outcome_has_no_estimate_that_would_give_it_away(programme):
    frame = programme.drop(programme.index[programme.ARM == "56 mg"][1:])
    younger = run(frame, REQUEST | with_models(source_outcome="1", selection="1")).sources.trials[1]
    assert younger.estimate is None
    assert "single outcome" in younger.error.detail


def test_a_level_that_only_the_other_source_has_does_not_fail_a_source(programme):
    frame = programme.assign(REGION=np.where((programme.STUDYID == "OLDER") & (programme.AGE > 60), "Far", "Near"))
    request = REQUEST | with_models(selection="AGE + REGION") | {"estimators": ["semiparametric"]}
    younger = run(frame, request).sources.trials[1]
    wanted = run(frame, alone(request, "YOUNGER") | with_models(selection="AGE")).estimates["semiparametric"]
    assert younger.estimate == pytest.approx(wanted.estimate)
    assert younger.std_error == pytest.approx(wanted.std_error)


def test_a_list_of_one_gives_the_figures_of_the_level_itself(programme):
    request = alone(REQUEST, "OLDER")
    listed = request | {part: request[part] | {"source": [request[part]["source"]]} for part in ("trial", "arm")}
    assert figures(run(programme, listed)) == figures(run(programme, request))


def test_with_sites_a_source_has_the_error_and_degrees_of_freedom_that_it_would_alone(programme):
    request = REQUEST | {"inference": {"cluster": "SITEID", "bootstrap": {"replicates": 20, "seed": 1}}}
    result = run(programme, request | {"verify": True})
    wanted = run(programme, alone(request, "OLDER")).estimates["doubly_robust"]
    assert result.verification.agrees
    assert result.sources.trials[0].degrees_of_freedom == wanted.degrees_of_freedom
    assert result.sources.trials[0].std_error == pytest.approx(wanted.std_error, rel=1e-8)
    assert result.sources.heterogeneity.denominator_df == 21 - 1


@pytest.mark.parametrize("selection", [{"flexible": "BASE + AGE"}, {"stepwise": {"candidates": ["BASE", "AGE"]}}])
def test_a_selection_model_that_the_data_choose_is_verified(programme, selection):
    result = run(programme, REQUEST | with_models(selection=selection) | {"verify": True, "subgroups": ["SEX"]})
    assert result.verification.agrees
    assert result.sources.heterogeneity.df == 1


def test_the_placebo_check_counts_each_trial_by_its_share_on_placebo(programme):
    renamed = (programme.ARM == "Placebo") & (programme.STUDYID == "OLDER")
    frame = programme.assign(ARM=programme.ARM.mask(renamed, "PBO"))
    arms = {"target": "Placebo", "source": ["Placebo", "PBO"]}
    gap = run(frame, REQUEST | {"sensitivity": {"placebo": {"arm": arms}}}).sensitivity.placebo.gap
    wanted = run(frame, REQUEST | {"arm": {"column": "ARM", **arms}, "switched": None}).estimates["doubly_robust"]
    assert gap.estimate == pytest.approx(wanted.estimate)
    assert gap.std_error == pytest.approx(wanted.std_error)
    shifted = frame.assign(CHG=frame.CHG + 8 * (frame.STUDYID != "FLEX"))
    assert "'PBO'" in warnings(run(shifted, REQUEST))["placebo_gap"]
    assert "The target trial and 2 source trials have" in warnings(run(shifted, REQUEST))["placebo_gap"]


def test_a_source_with_no_placebo_arm_takes_no_part_in_the_placebo_check(programme):
    frame = programme[(programme.ARM != "Placebo") | (programme.STUDYID != "YOUNGER")]
    request = REQUEST | {"sensitivity": {"placebo": {"arm": "Placebo"}}}
    gap = run(frame, request).sensitivity.placebo.gap
    assert gap.estimate == pytest.approx(run(frame, alone(request, "OLDER")).sensitivity.placebo.gap.estimate)


def test_counts_baseline_and_dropouts_are_by_trial_and_balance_is_of_the_whole_source_arm(programme):
    result = run(programme, REQUEST | OPTIONS["drop"])
    low_dose = programme[programme.ARM.isin(LOW_DOSES.values())]
    kept = low_dose.dropna(subset="GAPPY")
    arms = {arm.trial: arm.patients for arm in result.diagnostics.counts.arms if arm.role == "source"}
    dropouts = {row.trial: row.dropouts for row in result.observed if row.role == "source"}
    age = next(row for row in result.diagnostics.balance if row.covariate == "AGE")
    assert arms == kept.STUDYID.value_counts().to_dict()
    assert dropouts == low_dose.GAPPY.isna().groupby(low_dose.STUDYID).sum().to_dict()
    assert age.source_mean == pytest.approx(kept.AGE.mean())
    assert [group.patients for group in result.baseline.groups if group.role == "pooled_source"] == [len(kept)]


def test_sources_that_number_their_patients_afresh_have_no_repeated_patients(programme, long_programme):
    for frame, request in ((programme, REQUEST | {"patient_id": "USUBJID"}), (long_programme, REQUEST | AT_VISITS)):
        renumbered = frame.assign(USUBJID=frame.groupby("STUDYID").USUBJID.rank(method="dense").astype(int))
        assert figures(run(renumbered, request)) == pytest.approx(figures(run(frame, request)))


@pytest.mark.parametrize(
    ("changes", "code", "words"),
    [
        ({"arm": REQUEST["arm"] | {"source": "Low dose"}}, "unknown_level", "'YOUNGER' has ARM 'Low dose'"),
        ({"arm": REQUEST["arm"] | {"source": ["Low dose", "56mg x"]}}, "unknown_level", "56mg x"),
        ({"arm": REQUEST["arm"] | {"source": ["Low dose", "56 mg", "Flexible dose"]}}, "unknown_level", "Flexible"),
        ({"trial": REQUEST["trial"] | {"source": ["OLDER", "OLDER"]}}, "invalid_request", "listed twice"),
        ({"trial": REQUEST["trial"] | {"source": ["OLDER", "FLEX"]}}, "invalid_request", "both"),
        ({"inference": {"variance": "paper"}}, "unsupported_combination", "several source trials"),
        (with_models(selection={"known_probability": "GOOD"}), "unsupported_combination", "several source trials"),
        ({"sensitivity": {"placebo": {"arm": "Flexible dose"}}}, "unsupported_combination", "arm itself"),
    ],
)
def test_what_cannot_be_pooled_is_refused_by_name(programme, changes, code, words):
    problem = refused(programme, REQUEST | changes)
    assert problem.code == code
    assert words in problem.detail
