"""Sites as clusters."""

import numpy as np
import pytest
from scipy import stats

from doseswitch.analysis.fit import jackknife
from doseswitch.analysis.fit.bootstrap import plan_bootstrap
from doseswitch.stats.inference.intervals import wald_test
from tests.support.cases import lookup
from tests.support.data import CASES, fitted, read_frame, refused, run, warnings

CLUSTERED = CASES["review_sites"]["request"]
PLAIN = {key: value for key, value in CLUSTERED.items() if key != "inference"}
FIRST = "estimates.doubly_robust"
PARTS = [FIRST, f"{FIRST}.components.switch_probability", f"{FIRST}.switchers.had_they_stayed"]


@pytest.fixture
def sites():
    return read_frame("sites.csv")


def with_sites(name):
    frame = read_frame(name)
    return frame.assign(SITEID=frame.USUBJID.str[1:].astype(int) % 3 + 2 * (frame.STUDYID == "FLEX"))


SENSITIVITY = {
    "placebo": {"arm": "Placebo"},
    "tipping_point": {"shifts": [0.1]},
    "dropout_shift": {"target": [0.2], "source": [-0.1]},
    "models": {"selection": ["BASE"]},
}
ADDED = [
    f"sensitivity.{path}" for path in ("placebo.anchored", "tipping_point.curve.0", "dropout_shift.grid.0", "models.1")
]
ADDED += ["subgroups.0.levels.1"]


@pytest.mark.parametrize(
    ("case", "more", "paths"),
    [
        ("event_restricted_mean", {"weights": {"method": "calibrated"}}, ["curve.20.transported_mean"]),
        ("visits_weighted", {}, ["visits.0.early_check", "visits.2.effect"]),
    ],
)
def test_every_error_is_that_of_deleting_each_site(case, more, paths):
    frame = with_sites(CASES[case]["data"])
    request = (
        CASES[case]["request"]
        | more
        | {"estimators": ["doubly_robust"], "sensitivity": SENSITIVITY, "subgroups": ["SEX"]}
    )
    result = run(frame, request | {"inference": {"cluster": "SITEID"}}).model_dump()
    refits = [run(frame[site != frame.SITEID], request).model_dump() for site in range(5)]
    for path in [*PARTS, *ADDED, *paths]:
        reported = lookup(result, path)
        error = np.sqrt(4 / 5 * sum((lookup(refit, path)["estimate"] - reported["estimate"]) ** 2 for refit in refits))
        assert reported["std_error"] == pytest.approx(error, rel=1e-6), path
        assert reported["ci"]["upper"] == pytest.approx(
            reported["estimate"] + stats.t.ppf(0.975, 4) * error, rel=1e-6
        ), path


def test_ratios_and_fiellers_interval_are_the_jackknifes_too():
    frame = with_sites("sites.csv")
    request = CASES["review_ratios"]["request"]
    clustered = run(frame, request | {"inference": {"cluster": "SITEID"}}).estimates["doubly_robust"]
    refits = [fitted(frame[site != frame.SITEID], request).estimates["doubly_robust"] for site in range(5)]

    def error(figure):
        return np.sqrt(4 / 5 * sum((figure(refit) - figure(clustered)) ** 2 for refit in refits))

    critical = stats.t.ppf(0.975, 4)
    odds = clustered.switchers.odds_ratio
    assert np.log(odds.ci.upper / odds.estimate) == pytest.approx(
        critical * error(lambda e: np.log(e.switchers.odds_ratio.estimate))
    )

    def at_the_limit(estimate):
        return (
            estimate.components.difference.estimate
            - clustered.fieller.lower * estimate.components.switch_probability.estimate
        )

    assert at_the_limit(clustered) == pytest.approx(critical * error(at_the_limit))
    assert clustered.variance_method == "cluster"
    assert clustered.std_errors.cluster == clustered.std_error
    assert clustered.variance == pytest.approx(clustered.std_error**2)


def test_the_batches_make_no_difference(sites, monkeypatch):
    whole = run(sites, CLUSTERED).estimates["doubly_robust"]
    monkeypatch.setattr(jackknife, "largest_batch", lambda _: 7)
    parts = run(sites, CLUSTERED).estimates["doubly_robust"]
    assert parts.std_error == pytest.approx(whole.std_error)
    assert parts.switchers.actual.std_error == pytest.approx(whole.switchers.actual.std_error)


def test_a_code_in_both_trials_is_one_cluster():
    result = run(with_sites("sites.csv"), CLUSTERED)
    counts = result.diagnostics.counts.clusters
    assert counts.total == 5
    assert counts.target_trial == 3
    assert counts.source_trial == 3
    assert counts.shared == 1
    assert "few_clusters" in warnings(result)


def test_sites_are_suggested_only_while_unused(sites):
    assert 'inference.cluster to "SITEID"' in warnings(run(sites, PLAIN | {"describe": ["SITEID"]}))["unused_sites"]
    for frame, request in (
        (sites, CLUSTERED),
        (sites.assign(SITEID=sites.SITEID % 3), PLAIN | {"models": PLAIN["models"] | {"selection": "factor(SITEID)"}}),
        (sites.rename(columns={"SITEID": "COUNTRY"}), PLAIN),
    ):
        assert warnings(run(frame, request)).keys().isdisjoint({"unused_sites", "few_clusters"})


def test_a_refit_with_no_estimate_names_the_cluster_and_the_term(sites):
    sites["RARE"] = np.where((sites.SITEID == 124) | (sites.index % 9 == 0) & (sites.STUDYID == "FLEX"), "yes", "no")
    error = refused(sites, CLUSTERED | {"models": PLAIN["models"] | {"source_outcome": "BASE + RARE"}})
    assert error.code == "not_estimable"
    assert error.errors[0].pointer == "/inference/cluster"
    assert "without SITEID '124'" in error.detail
    assert "RARE = yes" in error.detail
    assert "To keep the clusters, merge a rare level" in error.detail


def test_a_subgroup_has_the_degrees_of_freedom_of_its_own_sites(sites):
    sites["REGION"] = np.where(sites.SITEID % 4 == 0, "few", "many")
    result = run(sites, CLUSTERED | {"subgroups": ["REGION"]})
    for level in result.subgroups[0].levels:
        df = sites.SITEID[level.level == sites.REGION].nunique() - 1
        assert level.degrees_of_freedom == df
        assert level.ci.upper == pytest.approx(level.estimate + stats.t.ppf(0.975, df) * level.std_error)
        assert level.p_value == pytest.approx(2 * stats.t.sf(abs(level.estimate) / level.std_error, df))
    assert "REGION = few " in warnings(result)["few_clusters"]
    assert result.estimates["doubly_robust"].degrees_of_freedom == 23


def test_the_test_of_heterogeneity_keeps_its_level_with_few_clusters():
    rng = np.random.default_rng(0)
    samples = rng.normal(size=(4000, 10, 4))
    p_values = [wald_test(sample.mean(axis=0), np.cov(sample.T) / 10, df=9).p_value for sample in samples]
    assert np.mean(np.less(p_values, 0.05)) == pytest.approx(0.05, abs=0.01)
    assert wald_test(np.ones(4), np.eye(4), df=3) is None


def test_unusable_clusters_are_refused(sites):
    def refusal(frame, column):
        error = refused(frame, PLAIN | {"inference": {"cluster": column}}).errors[0]
        assert error.pointer == "/inference/cluster"
        return error.code

    assert refusal(sites.assign(SITEID=sites.SITEID.drop(index=7)), "SITEID") == "missing_values"
    assert refusal(sites.assign(SITEID=sites.STUDYID), "SITEID") == "not_estimable"
    assert refusal(sites, "CHG") == "not_baseline"
    assert refusal(sites, "SITE") == "unknown_column"
    long = read_frame("visits.csv").assign(SITEID=lambda frame: frame.index % 7)
    assert (
        refused(long, CASES["visits_weighted"]["request"] | {"inference": {"cluster": "SITEID"}}).code == "not_baseline"
    )


def test_a_patients_id_is_not_named_as_a_cluster(sites):
    sites["RARE"] = sites.index.isin([0, 1, 2, 230]) * 1
    request = PLAIN | {"inference": {"cluster": "USUBJID"}, "models": PLAIN["models"] | {"source_outcome": "RARE"}}
    assert "without the USUBJID of 1 patient (row 231)" in refused(sites, request).detail


@pytest.mark.parametrize("method", ["stratified", "bayesian"])
def test_the_bootstrap_resamples_whole_sites_within_each_trial(sites, method):
    request = PLAIN | {
        "inference": {"cluster": "SITEID", "bootstrap": {"replicates": 400, "seed": 1, "method": method}}
    }
    draws = plan_bootstrap(fitted(sites, request), []).draw(range(20))
    by_site = sites.assign(**{str(place): counts for place, counts in enumerate(draws)}).groupby(["STUDYID", "SITEID"])
    assert (by_site[list(map(str, range(20)))].nunique() == 1).all(axis=None)
    assert by_site["0"].first().groupby("STUDYID").sum().tolist() == pytest.approx([12, 12])
    clustered = run(sites, request).estimates["doubly_robust"]
    assert clustered.bootstrap.cluster == "SITEID"
    assert 1.3 * clustered.std_errors.hc3 < clustered.bootstrap.std_error < clustered.std_error
