"""A seeded part of the paper's tables. `python -m benchmarks.paper_tables` runs them all."""

import pytest

from benchmarks.paper_tables import COVERAGE, compare, coverage_agrees, scenarios, simulate_scenario

CHOSEN = [("correct", "100", "", "4"), ("wrong_outcome", "100", "", "3"), ("wrong_selection", "100", "", "3")]
CHOSEN += [("omitted", "100", "", "2"), ("proxy", "100", "0.5", "3")]


@pytest.mark.parametrize("scenario", CHOSEN, ids="-".join)
def test_a_row_of_each_table(scenario):
    result = simulate_scenario(scenario)
    assert [compare(row, result).agrees for row in scenarios()[scenario]] == [True] * 3
    assert result.truth == pytest.approx(-3.5939, abs=5e-4)
    if scenario[0] == "correct":
        assert [coverage_agrees(result, variance, 4) for variance in COVERAGE] == [True] * 3
        assert result.weights.effective_sample_size.median == pytest.approx(12, abs=0.6)
