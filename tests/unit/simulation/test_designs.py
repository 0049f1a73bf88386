import copy
import json

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

from doseswitch.analysis.fit.figures import SUCCEEDED
from doseswitch.errors import RefusalError
from doseswitch.reports.text.simulation import simulation_warnings
from doseswitch.simulation.plan import plan_simulation
from doseswitch.simulation.records import FigureRuns
from doseswitch.simulation.request import SimulationRequest
from doseswitch.simulation.run import Simulation, simulate
from doseswitch.simulation.summary import characterise
from tests.support.data import ROOT, run

DESIGN = json.loads((ROOT / "examples/design.json").read_text())["design"]
MEANS = {
    "gaussian": {},
    "binomial": {"low_dose": "expit((YBL - 37) / 5)", "switched": "expit((YBL - 33) / 5)", "sd": None},
    "poisson": {"low_dose": "exp(YBL / 30)", "switched": "exp(YBL / 40)", "sd": None},
}


def design(**changes):
    """A dict is merged into its field; anything else replaces it."""
    made = copy.deepcopy(DESIGN)
    for key, value in changes.items():
        made[key] = made.get(key, {}) | value if isinstance(value, dict) and key != "switching" else value
    return made


def request(replicates=2, seed=1, **changes):
    return SimulationRequest(design=design(**changes), replicates=replicates, seed=seed)


@pytest.mark.parametrize("family", MEANS)
@pytest.mark.parametrize(
    "options",
    [
        {"estimators": ["doubly_robust", "semiparametric", "regression"], "missing": {"outcome": "drop"}},
        {
            "missing": {"outcome": "weight"},
            "weights": {"method": "calibrated"},
            "models": {"observed": "AGE", "switching": "YBL", "source_outcome": "ns(AGE, 2) + REGION"},
        },
    ],
)
def test_a_run_gives_what_an_analysis_of_its_patients_does(family, options):
    outcome = {"family": family, "dropout": "expit(AGE / 20 - 4)", **MEANS[family]}
    outcome["placebo"] = outcome.get("low_dose", "YBL")
    asked = request(3, outcome=outcome, sensitivity={"placebo": {"model": "YBL"}}, **options)
    found, sizes = Simulation(asked).run_batch(0, range(3))[2], asked.design.arm_sizes

    patients = plan_simulation(asked).draw(sizes, np.random.default_rng([1, 100, 0]), 3)
    frame = pd.DataFrame(
        {name: [c.spell(v) for v in c.values[1000:]] for name, c in patients.covariates.columns.items()}
    )
    frame["ARM"] = np.repeat(["flexible", "placebo", "low", "placebo", "high"], 100)
    frame = frame.assign(T=frame.index < 200, S=patients.switched[2])
    frame["Y"] = np.where(patients.observed[2], patients.outcome[2], np.nan)
    analysis = asked.design.model_dump(include={"models", "estimators", "weights", "missing"}) | {
        "outcome": {"column": "Y", "family": family},
        "trial": {"column": "T", "target": True, "source": False},
        "arm": {"column": "ARM", "target": "flexible", "source": "low"},
        "switched": {"column": "S", "yes": 1},
        "sensitivity": {"placebo": {"arm": "placebo", "model": "YBL"}},
    }
    result = run(frame, analysis)
    parts = [*result.estimates.values(), result.sensitivity.placebo.gap, result.sensitivity.placebo.anchored]
    wanted = np.array([(SUCCEEDED, part.estimate, part.std_error) for part in parts])
    np.testing.assert_allclose(found[: 5 * len(parts)].reshape(-1, 5)[:, :3], wanted, rtol=1e-7)
    weights = result.diagnostics.weights
    assert list(found[-8:]) == pytest.approx([weights.effective_sample_size, *weights.quantiles.model_dump().values()])


def test_covariates_and_the_early_response_have_the_asked_distributions():
    asked = request(outcome={"low_dose": 0, "switched": 0})
    drawn = plan_simulation(asked).draw(asked.design.arm_sizes, np.random.default_rng(0), 1000)
    ybl, age, region = (drawn.covariates[name].values.reshape(1000, 500) for name in ("YBL", "AGE", "REGION"))
    assert ybl.mean() == pytest.approx(37, rel=0.05)
    assert age.std() == pytest.approx(12, rel=0.05)
    assert np.corrcoef(ybl.flat, age.flat)[0, 1] == pytest.approx(0.1, rel=0.05)
    assert (region[:, :200] == 0).mean() == pytest.approx(0.6, abs=0.005)
    assert (region[:, 200:] == 0).mean() == pytest.approx(0.3, abs=0.005)
    # Switchers are the upper tail of EARLY + 0.25 YBL, so their outcomes are worse though switching does nothing.
    spread = np.hypot(6, 0.05 * 5)
    share, density = stats.norm.cdf(0.05 * 37 / spread), stats.norm.pdf(0.05 * 37 / spread)
    assert drawn.switched[:, :100].mean() == pytest.approx(share, abs=0.005)
    assert drawn.outcome[drawn.switched == 1].mean() == pytest.approx(0.6 * 10 * 6 / spread * density / share, abs=0.12)


@pytest.mark.parametrize(("family", "peer"), [("binomial", stats.bernoulli), ("poisson", stats.poisson)])
def test_the_truth_under_a_rule_equals_a_plain_integral(family, peer):
    switching = {"early_response": {"correlation": 0.7}, "rule": "EARLY > 0"}
    outcome = {"family": family, "low_dose": 0.3, "switched": 0.6, "sd": None}
    result = simulate(request(1500, outcome=outcome, switching=switching, models=dict.fromkeys(DESIGN["models"], "1")))
    noise = np.linspace(-7, 7, 200_001)
    # The quantiles by their definition, since `ppf` searches for each one apart.
    high, low = (np.searchsorted(peer.cdf(np.arange(30), mean), stats.norm.cdf(noise)) for mean in (0.6, 0.3))
    density = 2 * stats.norm.pdf(noise) * stats.norm.cdf(0.7 * noise / np.sqrt(1 - 0.49))
    assert result.truth == pytest.approx(integrate.trapezoid((high - low) * density, noise), abs=1e-3)
    figures = result.estimators["doubly_robust"]
    assert abs(figures.bias) < 4 * figures.monte_carlo_error.bias + 0.005  # the ratio's figures bias, about truth / 100


def test_power_and_coverage_of_a_plain_comparison_of_means():
    plain = {"covariates": [], "source_covariates": [], "switching": None, "randomised": True}
    models = {"target_outcome": "1", "source_outcome": "1", "selection": None}
    made = design(**plain, models=models, outcome={"low_dose": 0, "switched": 3}, estimators=["semiparametric"])
    result = simulate(SimulationRequest(design=made, arm_sizes=[200, 100, 150], replicates=2000, seed=1))
    for point in result.power_curve.points:
        figures = point.estimators["semiparametric"]
        spread = 10 * np.sqrt(2 / point.arm_sizes.low_dose)
        assert figures.power == pytest.approx(stats.norm.sf(1.96 - 3 / spread), abs=4 * figures.monte_carlo_error.power)
        assert figures.coverage.hc3 == pytest.approx(0.95, abs=4 * figures.monte_carlo_error.coverage.hc3)
        assert figures.mean_interval_width == pytest.approx(2 * 1.96 * spread, rel=0.01)
    assert result.truth == 3
    assert result.power_curve.smallest_arm_size == 200


def test_a_preset_is_its_design_and_the_seed_fixes_the_result():
    preset = simulate(SimulationRequest(preset={"setting": 2, "models": "proxy", "correlation": 0.8}, replicates=150))
    seed, shown = preset.provenance.seeds["simulation"], json.loads(preset.design.model_dump_json())
    assert simulate(SimulationRequest(design=shown, replicates=150, seed=seed)) == preset
    assert simulate(SimulationRequest(design=shown, replicates=150, seed=seed + 1)) != preset


def test_a_power_curve_warns_of_runs_that_failed_at_a_smaller_size():
    result = simulate(SimulationRequest(preset={"setting": 1}, arm_sizes=[14, 100], replicates=100, seed=1))
    assert not result.estimators["doubly_robust"].failed
    warning = "Doubly robust: with 14 patients in the flexible arm, some runs gave no estimate."
    assert warning in simulation_warnings(result)


def test_failed_runs_are_counted_by_reason():
    preset = simulate(SimulationRequest(preset={"setting": 4}, replicates=2)).design.model_dump()
    result = simulate(SimulationRequest(design=preset | {"weights": {"method": "calibrated"}}, replicates=150, seed=1))
    figures = result.estimators["doubly_robust"]
    assert figures.failed == {"positivity_violation": 150 - figures.succeeded}
    assert figures.succeeded == pytest.approx(100, abs=25)
    assert result.estimators["regression"].failed == {}
    assert list(result.unavailable) == ["semiparametric"]


def normal(name):
    return {"distribution": "normal", "name": name}


def regions(**probabilities):
    return [{"distribution": "categorical", "name": "REGION", "probabilities": probabilities}]


@pytest.mark.parametrize(
    ("changes", "code", "pointer"),
    [
        ({"outcome": {"low_dose": "YLB"}}, "unknown_column", "/outcome/low_dose"),
        ({"outcome": {"low_dose": "center(YBL)"}}, "invalid_formula", "/outcome/low_dose"),
        ({"outcome": {"switched": "log(AGE - 45)"}}, "non_finite", "/outcome/switched"),
        ({"outcome": {"family": "binomial", "sd": None}}, "invalid_probability", "/outcome/low_dose"),
        ({"outcome": {"dropout": 0.1}}, "unsupported_combination", "/missing"),
        ({"switching": {"probability": "AGE / 50"}}, "invalid_probability", "/switching/probability"),
        ({"switching": {"probability": 0}}, "no_switchers", "/switching"),
        ({"switching": {"rule": "AGE > 1"}}, "unsupported_combination", "/switching"),
        ({"models": {"source_outcome": "EARLY"}}, "unknown_column", "/models/source_outcome"),
        ({"models": {"selection": "log(AGE - 45)"}}, "non_finite", "/models/selection"),
        ({"arm_sizes": {"low_dose": 5}}, "not_estimable", "/models/source_outcome"),
        ({"source_covariates": regions(EU=0.5, US=0.5, LATAM=0.0)}, "positivity_violation", "/models/source_outcome"),
        ({"source_covariates": regions(EU=0.5, US=0.4, LATAM=0.2)}, "invalid_probability", "/source_covariates/0"),
        ({"source_covariates": [normal("BMI")]}, "invalid_request", "/source_covariates/0"),
        ({"covariates": [*DESIGN["covariates"], normal("age")]}, "invalid_request", "/covariates/2"),
        ({"covariates": [DESIGN["covariates"][0] | {"correlation": 1}]}, "invalid_request", "/covariates/0"),
        (
            {"source_covariates": [DESIGN["covariates"][0] | {"means": [37, 900]}]},
            "positivity_violation",
            "/models/source_outcome",
        ),
        ({"randomised": True}, "unsupported_combination", "/source_covariates"),
        ({"sensitivity": {"placebo": {}}}, "unsupported_combination", "/sensitivity/placebo"),
    ],
)
def test_a_design_that_cannot_work_is_refused_before_any_run(changes, code, pointer):
    with pytest.raises(RefusalError) as caught:
        plan_simulation(request(**changes))
    assert caught.value.problems[0].code == code
    assert caught.value.problems[0].pointer == f"/design{pointer}"


def test_a_figure_that_overflows_is_not_blamed_on_too_few_runs():
    half_widths = dict.fromkeys(("hc3", "sandwich", "paper"), np.ones(3))
    runs = FigureRuns(np.full(3, SUCCEEDED), np.array([1.0, 2.0, 1e189]), half_widths)
    found = characterise(runs, truth=1.0, method="hc3")
    assert found.mse is None
    assert "too large" in found.absent["mse"]
    assert found.coverage.hc3 == pytest.approx(2 / 3)
