import numpy as np
import pytest
from scipy import stats

from doseswitch.analysis.request import AnalysisRequest
from doseswitch.analysis.run import Analysis
from doseswitch.stats.inference.resampling import Resampler, acceleration, bca_interval, percentile_interval
from doseswitch.tables.reading import read_table
from doseswitch.work import chunks
from tests.support.data import refused, request_with, rows_of, run, to_csv, warnings
from tests.unit.statistics.test_options import EVERY, OUTCOMES


def bootstrap(frame, replicates=1000, method="stratified", seed=1, **changes):
    options = {"replicates": replicates, "method": method, "seed": seed}
    return run(frame, **{"estimators": ["doubly_robust"]} | changes, inference={"bootstrap": options})


def opened(frame, request):
    return Analysis(AnalysisRequest(**request), read_table(to_csv(frame))[0], "")


def strata_of(frame):
    return frame.groupby(["ARM", "STUDYID"]).ngroup().to_numpy()


@pytest.mark.parametrize("family", OUTCOMES)
@pytest.mark.parametrize("reselect", [False, True])
def test_a_replicate_is_a_plain_analysis_of_the_resampled_rows(trials, family, reselect):
    trials.loc[trials.CHG_OBS.isna(), OUTCOMES[family]["column"]] = np.nan
    search = {
        "stepwise": {"candidates": ["YBL", "AGE", "SEX", "HEIGHTBL", "WEIGHTBL"], "alpha": 0.4, "interactions": {}}
    }
    plain = request_with(outcome=OUTCOMES[family], patient_id=None, estimators=["doubly_robust", "regression"], **EVERY)
    plain["models"] |= {"source_outcome": search if reselect else "YBL + SEX", "selection": "AGE + SEX"}
    plain["sensitivity"] = plain["sensitivity"] | {"models": {"target_outcome": ["AGE"]}}
    analysis = opened(trials, plain | {"inference": {"bootstrap": {"seed": 5, "reselect": reselect}}})
    batches = [range(number, number + 1) for number in range(3)] if reselect else [range(3)]
    found = np.concatenate([analysis.run_batch(0, batch) for batch in batches])[..., 0]

    for values, counts in zip(found, Resampler(strata_of(trials), "stratified", 5).counts(range(3)), strict=True):
        refit = run(trials.loc[trials.index.repeat(counts.astype(int))], plain)
        first, placebo = refit.estimates["doubly_robust"], refit.sensitivity.placebo
        parts = [*refit.estimates.values(), first.components.difference, placebo.gap, placebo.anchored]
        assert list(values) == pytest.approx([part.estimate for part in [*parts, *refit.sensitivity.models]], rel=1e-7)


@pytest.mark.parametrize("method", ["stratified", "bayesian"])
def test_draws_keep_each_arms_size_and_ignore_batching(trials, method):
    strata, resampler = strata_of(trials), Resampler(strata_of(trials), method, 3)
    counts = resampler.counts(range(400))
    assert np.bincount(strata, counts[7]) == pytest.approx(np.bincount(strata))
    assert (counts[390:] == resampler.counts(range(390, 400))).all()
    assert counts.var() == pytest.approx(0.99, rel=0.1)
    assert counts.mean(axis=0).std() == pytest.approx(0.05, rel=0.1)


def test_intervals_equal_scipys():
    rng = np.random.default_rng(0)
    samples = [rng.exponential(1, 30), rng.lognormal(0, 1, 45)]

    def ratio(first, second):
        return first.mean() / second.mean()

    peer = stats.bootstrap(samples, ratio, n_resamples=999, confidence_level=0.9, rng=rng)
    left_out = [
        np.array([ratio(np.delete(samples[0], row), samples[1]) for row in range(30)]),
        np.array([ratio(samples[0], np.delete(samples[1], row)) for row in range(45)]),
    ]
    influence = np.concatenate([-values * (len(values) - 1) / len(values) for values in left_out])
    skew = acceleration(influence, np.repeat([0, 1], [30, 45]))
    ours = bca_interval(peer.bootstrap_distribution, ratio(*samples), skew, 0.9)
    assert list(ours) == pytest.approx(list(peer.confidence_interval), rel=1e-10)
    plain = stats.bootstrap(
        samples, ratio, n_resamples=0, confidence_level=0.9, method="percentile", bootstrap_result=peer
    )
    assert list(percentile_interval(peer.bootstrap_distribution, 0.9)) == pytest.approx(list(plain.confidence_interval))


def test_the_whole_interval_agrees_with_scipys_on_a_skewed_outcome(trials):
    trials["CHG"] = np.exp(trials.CHG / 8)
    models = dict.fromkeys(["target_outcome", "source_outcome", "selection"], "1")
    ours = bootstrap(trials, 20_000, switched=None, **models).estimates["doubly_robust"].bootstrap
    arms = [trials.CHG[arm == trials.ARM] for arm in ("Flexible dose", "Low dose")]
    peer = stats.bootstrap(arms, lambda a, b, axis: a.mean(axis) - b.mean(axis), n_resamples=20_000, rng=1)
    errors = ours.monte_carlo_error
    # Both sides have Monte Carlo error.
    assert ours.bca.lower == pytest.approx(peer.confidence_interval.low, abs=5 * errors.bca_lower)
    assert ours.bca.upper == pytest.approx(peer.confidence_interval.high, abs=5 * errors.bca_upper)


def test_chunks_may_run_in_any_order_and_anywhere(trials):
    request = request_with(inference={"bootstrap": {"replicates": 6000, "seed": 2}})
    layouts = opened(trials, request).lay_out()
    numbers = range(chunks.count_chunks(layouts))
    done = [chunks.run_chunk(opened(trials, request), layouts, number) for number in reversed(numbers)]
    assert len(done) > 1
    assert chunks.finish(opened(trials, request), layouts, reversed(done)) == run(trials, request)


def test_a_seed_is_drawn_and_reported(trials):
    result = run(trials, inference={"bootstrap": {"replicates": 20}})
    again = run(trials, inference={"bootstrap": {"replicates": 20, "seed": result.provenance.seeds["bootstrap"]}})
    assert again == result


@pytest.mark.parametrize("reason", ["not_estimable", "no_switchers"])
@pytest.mark.parametrize(("few", "has_interval"), [(3, True), (1, False)])
def test_a_lost_replicate_is_counted_under_its_reason(trials, reason, few, has_interval):
    source, target = rows_of(trials, "Low dose"), rows_of(trials, "Flexible dose")
    column, rows = ("RARE", source) if reason == "not_estimable" else ("S", target)
    trials = trials.assign(RARE=trials.index % 2, S=trials.index % 2)
    trials.loc[rows, column] = 1 * (np.arange(len(rows)) < few)
    options = {"outcome": OUTCOMES["binomial"], "switched": {"column": "S", "yes": 1}, "selection": "1"}
    options |= {"target_outcome": "1", "source_outcome": "RARE" if reason == "not_estimable" else "1"}
    if reason == "not_estimable":
        options["outcome"] = OUTCOMES["gaussian"]
    result = bootstrap(trials, 300, **options)
    ours = result.estimates["doubly_robust"].bootstrap
    lost = (Resampler(strata_of(trials), "stratified", 1).counts(range(300))[:, rows[:few]].sum(axis=1) == 0).sum()
    assert ours.failed == {reason: lost}
    assert ours.succeeded == 300 - lost
    assert (ours.percentile is not None) == has_interval
    assert "bayesian" in warnings(result)["bootstrap_failures"]
    assert bootstrap(trials, 50, "bayesian", **options).estimates["doubly_robust"].bootstrap.failed == {}


def test_a_replicate_may_choose_a_candidate_that_no_final_model_has(trials):
    search = {"stepwise": {"candidates": ["YBL", "HEIGHTBL", "WEIGHTBL"]}}
    options = {"replicates": 30, "seed": 1, "reselect": True}
    result = run(
        trials, source_outcome=search, sensitivity={"placebo": {"arm": "Placebo"}}, inference={"bootstrap": options}
    )
    assert result.models.source_outcome.formula == "YBL"
    assert [figure.bootstrap.failed for figure in (*result.estimates.values(), result.sensitivity.placebo.gap)] == [
        {}
    ] * 4


def test_too_much_work_is_refused(trials):
    grid = {"models": {"source_outcome": ["1"] * 10}}
    assert refused(trials, inference={"bootstrap": {"replicates": 10**6}}, sensitivity=grid).code == "too_large"
    assert (
        refused(trials, sensitivity={"models": {"source_outcome": ["1"] * 20, "selection": ["1"] * 11}}).code
        == "too_large"
    )
