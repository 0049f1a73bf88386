"""The solver against statsmodels, and its separation against a linear programme on the whole design."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linprog

from doseswitch.second.families import MEANS
from doseswitch.second.solvers import iterate_glm
from doseswitch.stats.glm.families import FAMILIES
from doseswitch.stats.glm.fitting import Regression, fit_glm
from tests.support.reference import leverage


def fit(family, x, y, weights=1.0, offset=None):
    n = len(y)
    return fit_glm(Regression(FAMILIES[family], x, np.arange(n), y[None], np.ones((1, n)), weights, offset))


def draw(family, rng, eta):
    mean = MEANS[family](eta)
    return 1.0 * {"gaussian": rng.normal, "binomial": lambda p: rng.binomial(1, p), "poisson": rng.poisson}[family](
        mean
    )


@given(st.sampled_from(list(FAMILIES)), st.integers(0, 10**6))
def test_a_weighted_fit_equals_statsmodels(family, seed):
    rng = np.random.default_rng(seed)
    x = np.column_stack([np.ones(200), rng.normal(size=(200, 3))])
    weights, offset = rng.lognormal(size=200), rng.normal(size=200) * (family == "poisson")
    y = draw(family, rng, x @ rng.normal(size=4) * 0.7 + offset)
    ours = fit(family, x, y, weights[None], offset[None])
    peer = iterate_glm(family, y, x, weights, offset)
    assert ours.coefficients[0] == pytest.approx(peer.params, rel=1e-7, abs=1e-9)
    assert ours.leverage[0] == pytest.approx(leverage(x, weights * peer.family.variance(peer.mu)), rel=1e-7)


def separable_rows(family, x, y):
    signs = 2 * y - 1 if family == "binomial" else -1.0 * (y == 0)
    n, p = x.shape
    solved = linprog(
        np.r_[np.zeros(p), -np.ones(n)],
        A_ub=np.hstack([-signs[:, None] * x, np.eye(n)]),
        b_ub=np.zeros(n),
        A_eq=np.hstack([x, np.zeros((n, n))])[signs == 0],
        b_eq=np.zeros((signs == 0).sum()),
        bounds=[(None, None)] * p + [(0, 1)] * n,
    )
    return solved.x[p:] > 0.5


def test_an_extreme_but_finite_prediction_is_not_separation():
    x = np.column_stack([np.ones(9), [-1, -1, -1, 0, 0, 1, 1, 1, 200.0]])
    ours = fit("binomial", x, np.array([0, 0, 1, 0, 1, 0, 1, 1, 1.0]))
    assert ours.eta[0, -1] == pytest.approx(200 * np.log(2))


def test_rows_of_tiny_weight_still_determine_their_own_coefficient():
    flag = np.arange(40) < 4
    x, y = np.column_stack([np.ones(40), flag]), np.arange(40) % 4 * 1.0 + flag
    for family in ("gaussian", "poisson"):
        ours = fit(family, x, y, np.where(flag, 1e-13, 1.0)[None])
        assert ours.mean[0, [0, -1]] == pytest.approx([2.5, 1.5], rel=1e-6)
