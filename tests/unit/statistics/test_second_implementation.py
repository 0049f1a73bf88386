import numpy as np
import pytest
from delicatessen import MEstimator

from tests.support.data import figures, request_with, run
from tests.support.reference import Reference

OUTCOMES = {
    "gaussian": {"column": "CHG"},
    "binomial": {"column": "RESPONDER", "family": "binomial"},
    "poisson": {"column": "EVENTS", "family": "poisson"},
    "poisson with exposure": {"column": "EVENTS", "family": "poisson", "exposure": "WEEKS"},
}


@pytest.mark.parametrize("outcome", OUTCOMES)
@pytest.mark.parametrize("selection", ["ETHNIC + PRIOR * AGE", {"known_probability": "P"}], ids=["fitted", "known"])
@pytest.mark.parametrize("switched", [{}, {"switched": None}], ids=["switchers", "whole arm"])
def test_every_estimator_and_variance_matches(trials, outcome, selection, switched):
    trials["P"] = 0.2 + trials.AGE / 250 + 0.1 * (trials.PRIOR == "I")
    request = request_with(outcome=OUTCOMES[outcome], selection=selection, target_outcome="YBL * SEX", **switched)
    assert figures(run(trials, request)) == pytest.approx(Reference(trials, request).figures(), rel=1e-8)


@pytest.mark.parametrize("variance", ["hc3", "sandwich"])
@pytest.mark.parametrize("estimator", ["doubly_robust", "semiparametric", "regression"])
def test_components_and_influential_rows_match(trials, estimator, variance):
    request = request_with(outcome=OUTCOMES["binomial"], estimators=[estimator], inference={"variance": variance})
    result = run(trials, request)
    estimates, influence = Reference(trials, request).solve(estimator)
    _, first, second, share = estimates.values()
    of_effect, of_first, of_second, of_share = influence[variance].values()
    parts = result.estimates[estimator].components
    for part, value, values in (
        (parts.target_mean, first, of_first),
        (parts.transported_mean, second, of_second),
        (parts.difference, first - second, of_first - of_second),
        (parts.switch_probability, share, of_share),
    ):
        assert part.estimate == pytest.approx(value, rel=1e-8)
        assert part.std_error == pytest.approx(np.linalg.norm(values), rel=1e-8)

    largest = np.argsort(-np.abs(of_effect))[:10]
    assert [row.row for row in result.diagnostics.influential] == list(largest + 1)
    assert [row.influence for row in result.diagnostics.influential] == pytest.approx(of_effect[largest], rel=1e-8)


def test_the_sandwich_matches_delicatessen(trials):
    patients = Reference(trials, request_with()).patients
    xh = patients.target_design
    xm = patients.source_design
    z = patients.selection_design
    t, f, low, y, s = patients.in_target_trial, *patients.arms, patients.outcome.values, patients.outcome.switched

    def equations(theta):
        edges = np.cumsum([4, xh.shape[1], xm.shape[1]])
        (effect, first, second, share), eta, beta, gamma = np.split(np.asarray(theta), edges)
        h = xh @ eta
        m = xm @ beta
        odds = np.exp(z @ gamma)
        means = [np.full(len(y), first - second - effect * share), t * (h - first), t * (m - second), f * (s - share)]
        return np.vstack([*means, xh.T * f * (y - h), xm.T * low * odds * (y - m), z.T * (t - odds / (1 + odds))])

    peer = MEstimator(equations, init=[0, 0, 0, 0.5] + [0] * sum(x.shape[1] for x in (xh, xm, z)))
    peer.estimate()
    reported = run(trials).estimates["doubly_robust"]
    # delicatessen differentiates by finite differences.
    assert (reported.estimate, reported.std_errors.sandwich) == pytest.approx(
        (peer.theta[0], peer.variance[0, 0] ** 0.5), 1e-5
    )


def test_the_interval_follows_the_chosen_level_and_variance(trials):
    result = run(trials, inference={"level": 0.9, "variance": "paper"})
    reported = result.estimates["doubly_robust"]
    assert reported.std_error == reported.std_errors.paper
    assert reported.variance_method == "paper"
    assert reported.variance == pytest.approx(reported.std_error**2)
    assert reported.ci.upper - reported.estimate == pytest.approx(1.6448536269514722 * reported.std_error)
    assert {name: error.code for name, error in result.unavailable.items()} == {
        "semiparametric": "unsupported_combination",
        "regression": "unsupported_combination",
    }
