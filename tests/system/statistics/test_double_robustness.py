"""A large synthetic pair of trials with a known effect, analysed with each working model wrong in turn."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

from doseswitch.analysis.request import AnalysisRequest
from doseswitch.analysis.run import analyse
from doseswitch.tables.reading import read_table
from tests.support.data import to_csv

RIGHT = "X + I(X^2) + B"
WRONG = "B"
MEANS = {"gaussian": lambda eta: eta, "binomial": expit, "poisson": np.exp}


@pytest.fixture(scope="module", params=list(MEANS))
def simulated(request):
    family = request.param
    rng = np.random.default_rng(20)
    n = 100_000
    x = rng.uniform(-2, 2, n)
    b = rng.integers(0, 2, n)
    target = rng.random(n) < expit(-0.6 + 0.6 * x + 0.2 * x**2 + 0.4 * b)
    treated = rng.random(n) < 0.5
    switched = target & treated & (rng.random(n) < expit(0.5 + x))
    low = -0.5 + 0.5 * x + 0.2 * x**2 + 0.3 * b
    on_low = MEANS[family](low)
    on_high = MEANS[family](low - 0.4 - 0.2 * x)
    mean = np.where(switched, on_high, on_low)
    y = {"gaussian": rng.normal, "binomial": lambda p: rng.binomial(1, p), "poisson": rng.poisson}[family](mean)
    frame = pd.DataFrame({"T": 1 * target, "R": 1 * treated, "S": 1 * switched, "Y": y, "X": x, "B": b})
    return family, read_table(to_csv(frame))[0], (on_high - on_low)[switched].mean()


@pytest.mark.parametrize(
    ("outcome_model", "selection", "unbiased"),
    [
        (RIGHT, RIGHT, {"doubly_robust", "semiparametric", "regression"}),
        (WRONG, RIGHT, {"doubly_robust", "semiparametric"}),
        (RIGHT, WRONG, {"doubly_robust", "regression"}),
        (WRONG, WRONG, set()),
    ],
)
def test_each_estimator_survives_just_what_it_should(simulated, outcome_model, selection, unbiased):
    family, table, truth = simulated
    request = AnalysisRequest(
        dataset="simulated",
        outcome={"column": "Y", "family": family},
        trial={"column": "T", "target": 1, "source": 0},
        arm={"column": "R", "target": 1, "source": 1},
        switched={"column": "S", "yes": 1},
        models={"target_outcome": outcome_model, "source_outcome": outcome_model, "selection": selection},
    )
    estimates = analyse(request, table, "").estimates
    assert {name for name, e in estimates.items() if abs(e.estimate - truth) < 3.5 * e.std_error} == unbiased
