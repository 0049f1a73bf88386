"""Separation in many random designs, against a check of each row."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.unit.statistics.test_solver import draw, fit, separable_rows


@settings(max_examples=300)
@given(st.sampled_from(["binomial", "poisson"]), st.integers(0, 10**6), st.integers(8, 60), st.sampled_from([1, 3, 8]))
def test_separated_rows_are_exactly_those_that_can_be(family, seed, n, strength):
    rng = np.random.default_rng(seed)
    flags = rng.random((n, 3)) < [0.5, 0.2, 0.1]
    numbers = rng.normal(size=(n, 2)).round(1)
    x = np.column_stack([np.ones(n), flags, numbers, flags[:, 0] * numbers[:, 0]])
    y = draw(family, rng, np.minimum(x @ rng.normal(size=7) * strength, 4))
    ours = fit(family, x, y)
    separated = separable_rows(family, x, y)
    assert ours.converged[0]
    assert list(np.isinf(ours.eta[0])) == list(separated)
    assert list(ours.mean[0, separated]) == list(y[separated])
    assert x.T @ (y - ours.mean[0]) == pytest.approx(np.zeros(7), abs=1e-7)
