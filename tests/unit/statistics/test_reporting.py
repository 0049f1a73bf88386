"""Model tables, diagnostics and warnings, against the paper, statsmodels and pandas."""

import numpy as np
import pytest
import statsmodels.formula.api as smf

from doseswitch.second.families import FAMILIES
from tests.support.data import CASES, read_frame, rows_of, run, warnings


def table(coefficients):
    return np.array(sorted((row.estimate, row.std_error, row.p_value) for row in coefficients))


def peer_table(fitted):
    return np.array(sorted(zip(fitted.params, fitted.bse, fitted.pvalues, strict=True)))


def odds(trials):
    fitted = smf.logit("I(1 * (STUDYID == 'FLEX')) ~ ETHNIC + SEX + PRIOR", trials).fit(disp=False)
    return np.exp(fitted.fittedvalues)


def test_the_papers_selection_table(trials):
    model = run(trials, selection="ETHNIC").models.selection
    assert [(row.term, round(row.estimate, 3), round(row.std_error, 3)) for row in model.coefficients] == [
        ("(Intercept)", -2.026, 0.307),
        ("ETHNIC[NOT HISPANIC OR LATINO]", 1.942, 0.322),
        ("ETHNIC[UNKNOWN]", 0.116, 0.618),
    ]
    assert model.n == 562
    assert round(model.log_likelihood, 3) == -345.279
    assert round(model.aic, 3) == 696.558
    assert model.reference_levels == {"ETHNIC": "HISPANIC OR LATINO"}


@pytest.mark.parametrize(
    ("name", "arm", "formula"),
    [("target_outcome", "Flexible dose", "COUNTRY * AGE + YBL"), ("source_outcome", "Low dose", "ETHNIC * YBL * AGE")],
)
def test_a_linear_models_table_equals_least_squares(trials, name, arm, formula):
    model = getattr(run(trials, **{name: formula}).models, name)
    peer = smf.ols(f"CHG ~ {formula}", trials[arm == trials.ARM]).fit()
    np.testing.assert_allclose(table(model.coefficients), peer_table(peer), rtol=1e-7)
    assert model.n == peer.nobs
    assert model.residual_df == peer.df_resid
    reported = (model.r_squared, model.adjusted_r_squared, model.residual_std_error, model.f_statistic, model.f_p_value)
    assert reported == pytest.approx((peer.rsquared, peer.rsquared_adj, peer.scale**0.5, peer.fvalue, peer.f_pvalue))
    # statsmodels, unlike R, does not count the variance as a parameter.
    assert model.log_likelihood == pytest.approx(peer.llf)
    assert model.aic == pytest.approx(peer.aic + 2)


@pytest.mark.parametrize(
    "outcome",
    [{"column": "RESPONDER", "family": "binomial"}, {"column": "EVENTS", "family": "poisson", "exposure": "WEEKS"}],
)
def test_a_glms_table_equals_statsmodels(trials, outcome):
    model = run(trials, outcome=outcome).models.target_outcome
    arm = trials[trials.ARM == "Flexible dose"]
    exposure = arm.WEEKS if "exposure" in outcome else None
    peer = smf.glm(f"{outcome['column']} ~ {model.formula}", arm, family=FAMILIES[model.family], exposure=exposure)
    peer = peer.fit(tol=1e-14)
    np.testing.assert_allclose(table(model.coefficients), peer_table(peer), rtol=1e-6)
    assert model.log_likelihood == pytest.approx(peer.llf)
    assert model.aic == pytest.approx(peer.aic)
    assert model.deviance == pytest.approx(peer.deviance)
    assert model.r_squared is None
    assert "gaussian" in model.absent["r_squared"]


def test_the_weighted_table_equals_robust_weighted_least_squares(trials):
    model = run(trials).models.source_outcome
    arm = trials.ARM == "Low dose"
    peer = smf.wls(f"CHG ~ {model.formula}", trials[arm], weights=odds(trials)[arm]).fit(cov_type="HC0")
    np.testing.assert_allclose(table(model.weighted.coefficients), peer_table(peer), rtol=1e-7)


def test_counts(trials):
    counts = run(trials).diagnostics.counts
    assert {(arm.trial, arm.arm): arm.patients for arm in counts.arms} == dict(
        trials.groupby(["STUDYID", "ARM"]).size()
    )
    assert counts.rows == 562
    assert counts.analysed == 562
    assert counts.target_trial == 221
    assert counts.source_trial == 341
    assert counts.target_arm == 112
    assert counts.source_arm == 115
    assert counts.switchers == 74


def test_weights_and_overlap(trials):
    found = run(trials).diagnostics
    weights = odds(trials)[trials.ARM == "Low dose"]
    assert found.weights.effective_sample_size == pytest.approx(weights.sum() ** 2 / (weights**2).sum())
    assert found.weights.largest_share == pytest.approx(weights.max() / weights.sum())
    shares = [0, 0.05, 0.25, 0.5, 0.75, 0.95, 1]
    assert list(found.weights.quantiles.model_dump().values()) == pytest.approx(list(weights.quantile(shares)))
    for overlap, study in ((found.overlap.target, "FLEX"), (found.overlap.source, "FIXED")):
        probability = (1 - 1 / (1 + odds(trials)))[study == trials.STUDYID]
        assert overlap.mean == pytest.approx(probability.mean())
        assert overlap.quantiles.p95 == pytest.approx(probability.quantile(0.95))
        assert sum(overlap.histogram) == overlap.n == len(probability)


def test_balance_covers_every_covariate_of_every_model(trials):
    rows = {(r.covariate, r.level): r for r in run(trials, target_outcome="log(WEIGHTBL)").diagnostics.balance}
    assert {name for name, _ in rows} == {"WEIGHTBL", "log(WEIGHTBL)", "YBL", "AGE", "SEX", "ETHNIC", "PRIOR"}
    arm = trials.ARM == "Low dose"
    for key, values in ((("log(WEIGHTBL)", None), np.log(trials.WEIGHTBL)), (("SEX", "M"), 1.0 * (trials.SEX == "M"))):
        target = values[trials.STUDYID == "FLEX"]
        source = values[arm]
        spread = np.sqrt((target.var() + source.var()) / 2)
        assert rows[key].before == pytest.approx((target.mean() - source.mean()) / spread)
        assert rows[key].after == pytest.approx(
            (target.mean() - np.average(source, weights=odds(trials)[arm])) / spread
        )


def test_an_outlier_is_the_most_influential_row_and_by_about_its_effect(trials):
    row = rows_of(trials, "Low dose")[0]
    trials.loc[row, "CHG"] = 500
    result = run(trials)
    first = result.diagnostics.influential[0]
    change = result.estimates["doubly_robust"].estimate - run(trials.drop(row)).estimates["doubly_robust"].estimate
    assert first.row == row + 1
    assert first.group == "source_arm"
    assert first.influence == pytest.approx(change, rel=0.05)  # leaving a row out also moves the weights


def test_sound_data_raises_no_warning(trials):
    assert warnings(run(trials)) == {}


def test_weak_overlap_warnings():
    case = CASES["core_paper_weak_overlap"]
    found = warnings(run(read_frame(case["data"]), case["request"]))
    assert set(found) == {"thin_effective_sample", "extreme_probabilities", "residual_imbalance"}
    assert "10.9" in found["thin_effective_sample"]


@pytest.mark.parametrize(("switchers", "warned"), [(19, True), (20, False)])
def test_few_switchers(trials, switchers, warned):
    trials.loc[trials.index[trials.SWITCHFL == "Y"][switchers:], "SWITCHFL"] = "N"
    assert ("few_switchers" in warnings(run(trials))) == warned


def test_imbalance_names_the_covariate_that_selection_left_out(trials):
    assert "ETHNIC = HISPANIC OR LATINO" in warnings(run(trials, selection="SEX"))["residual_imbalance"]


def test_a_level_called_na_is_pointed_out(trials):
    assert "REGION is NA" in warnings(run(trials, target_outcome="REGION"))["ambiguous_missing"]
