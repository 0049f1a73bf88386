"""Flexible models: the penalised fit, its penalties, and every option that they go with."""

from dataclasses import replace

import numpy as np
import pytest
import statsmodels.api as sm
from scipy.interpolate import CubicSpline
from scipy.optimize import minimize, root
from scipy.special import expit

from doseswitch.analysis.request import AnalysisRequest
from doseswitch.formulas.flexible import MOST_PRODUCT_COLUMNS
from doseswitch.stats.estimators import estimate_effect
from doseswitch.stats.glm.families import FAMILIES
from doseswitch.stats.glm.fitting import Regression, fit_glm
from doseswitch.stats.glm.penalised import Penalty
from doseswitch.stats.glm.summaries import penalised_df
from doseswitch.stats.recipes import RECIPES
from doseswitch.stats.working_models import WorkingModels
from tests.support import seeded_trials
from tests.support.data import CASES, figures, fitted, nulls_without_reason, read_frame, refused, run, warnings

TERMS = "BASE + AGE + SEX"
THREE = ("target_outcome", "source_outcome", "selection")
FLEXIBLE = {
    **seeded_trials.ROLES,
    "outcome": {"column": "CHG"},
    "models": {"flexible": TERMS},
    "estimators": ["doubly_robust"],
}
BINARY = FLEXIBLE | {"outcome": {"column": "BETTER", "family": "binomial"}}


@pytest.fixture(scope="module")
def curved():
    """The outcome is a parabola in BASE, whose spread differs between the trials. The true effect is -4."""
    rng = np.random.default_rng(3)
    frame = seeded_trials.sites(rng, 110, 8, 0.0)
    is_source = frame.STUDYID == "FIXED"
    frame["BASE"] = (37 + (frame.BASE - 37) * np.where(is_source, 1.4, 0.8) + rng.normal(0, 0.3, len(frame))).round(3)
    frame["CHG"] = (frame.CHG + 0.15 * (frame.BASE - 37) ** 2).round(1)
    frame["BETTER"] = (frame.CHG < -15).astype(int)
    return frame


@pytest.fixture(scope="module")
def result(curved):
    return run(curved, FLEXIBLE)


def made_flexible(name, **changes):
    """A shared case's data, and its request with h, m and π flexible."""
    request = CASES[name]["request"]
    models = request["models"] | {model: {"flexible": request["models"][model]} for model in THREE}
    return read_frame(CASES[name]["data"]), request | {"models": models} | changes


def with_models(request, **models):
    return request | {"models": dict.fromkeys(THREE, TERMS) | models}


@pytest.mark.parametrize("family", ["gaussian", "binomial", "poisson"])
def test_a_fit_with_a_fixed_penalty_is_that_of_statsmodels(family):
    rng = np.random.default_rng(1)
    x = np.column_stack([np.ones(200), rng.normal(size=200)])
    added = rng.normal(size=(200, 3))
    eta = 0.5 * x[:, 1] + added @ [0.4, -0.3, 0]
    y = {"gaussian": rng.normal(eta), "binomial": rng.binomial(1, expit(eta)), "poisson": rng.poisson(np.exp(eta))}
    response = y[family].astype(float)
    weights = rng.uniform(1, 9, 200)
    strengths = np.array([5.0, 5.0, 40.0])
    model = Regression(FAMILIES[family], x, np.arange(200), response[None], np.ones((1, 200)), weights[None])
    fit = fit_glm(replace(model, penalty=Penalty(added, strengths)))

    columns = np.hstack([x, added])
    ridge = np.append([0, 0], strengths)
    peer_family = getattr(sm.families, family.capitalize())()
    peer = sm.GLM(response, columns, peer_family, var_weights=weights / weights.mean())
    # Its own ridge solver stops after four digits, so the root of its penalised score is found here.
    expected = root(lambda beta: peer.score(beta, scale=1) - ridge * beta, np.zeros(5), tol=1e-12).x
    assert np.append(fit.coefficients, fit.penalised_coefficients) == pytest.approx(expected, abs=1e-9)

    weighted = columns * np.sqrt(peer.hessian_factor(expected, scale=1))[:, None]
    hat = weighted @ np.linalg.solve(weighted.T @ weighted + np.diag(ridge), weighted.T)
    assert fit.leverage[0] == pytest.approx(hat.diagonal())
    assert 2 + penalised_df(fit).sum() == pytest.approx(hat.trace())


def test_a_curve_is_a_natural_spline_whose_penalty_is_its_roughness(curved):
    curve = fitted(curved, FLEXIBLE).primary.study.flexible["source_outcome"].columns.curves[0]
    spline = CubicSpline(curve.knots, curve.columns(curve.knots), bc_type="natural")
    inside = np.linspace(curve.knots[0], curve.knots[-1], 2001)
    assert curve.columns(inside) == pytest.approx(spline(inside))
    roughness = spline(inside, 2).T @ spline(inside, 2)
    assert roughness / roughness[0, 0] == pytest.approx(np.eye(3), abs=1e-4)
    last = curve.knots[-1:]
    assert curve.columns(last + 9) == pytest.approx(spline(last) + 9 * spline(last, 1))


def test_the_penalties_maximise_the_restricted_likelihood(curved):
    primary = fitted(curved, FLEXIBLE).primary
    part = primary.study.flexible["source_outcome"]
    model = primary.models.source_outcome.fit.model
    x = model.x[model.rows]
    added = part.penalty.columns[model.rows]
    contrasts = np.linalg.svd(x)[0][:, x.shape[1] :]
    y = model.y[0] @ contrasts
    z = contrasts.T @ added

    def criterion(log_strengths):
        covariance = np.eye(len(y)) + z * np.exp(-log_strengths[part.columns.groups]) @ z.T
        return np.linalg.slogdet(covariance)[1] + len(y) * np.log(y @ np.linalg.solve(covariance, y))

    chosen = np.log(part.penalty.strengths[np.unique(part.columns.groups, return_index=True)[1]])
    best = minimize(criterion, np.full(3, 3.0), bounds=[(-5, 20)] * 3)
    assert criterion(chosen) < best.fun + 0.01
    assert criterion(chosen) < criterion(np.full(3, 3.0)) - 1


@pytest.mark.parametrize(
    ("case", "estimator"),
    [
        ("core_count", "semiparametric"),
        ("core_binary", "regression"),
        ("more_missing_weight", "doubly_robust"),
        ("event_restricted_mean", "doubly_robust"),
        ("history_gaps", "history_adjusted"),
    ],
)
def test_influence_is_the_derivative_in_the_case_weight(case, estimator):
    """The penalties and their columns are held fixed. The mean weight, which scales a penalty, is not."""
    trials = fitted(*made_flexible(case, estimators=[estimator])).primary.study.trials
    # Penalties of this strength matter, whatever the data chose.
    moderate = {name: replace(p, strengths=np.full_like(p.strengths, 20)) for name, p in trials.penalties.items()}
    trials = replace(trials, penalties=moderate)
    size = len(trials.in_target_trial)
    other_arms = ~trials.in_target_arm & ~trials.in_source_arm
    patients = [row for arm in (trials.in_target_arm, trials.in_source_arm, other_arms) for row in arm.nonzero()[0][:4]]
    nudges = 1e-4 * np.eye(size)[patients]
    moved = estimate_effect(WorkingModels(trials, 1 + np.vstack([nudges, -nudges])), RECIPES[estimator]).effect.value
    slopes = (moved[: len(patients)] - moved[len(patients) :]) / 2e-4
    effect = estimate_effect(WorkingModels(trials, np.ones((1, size))), RECIPES[estimator], ["sandwich"]).effect
    assert effect.influence["sandwich"][0, patients] == pytest.approx(slopes, rel=1e-5, abs=1e-9)


@pytest.mark.parametrize(
    "case", ["core_count", "more_missing_weight", "event_risk", "history_gaps", "history_binary", "review_sites"]
)
def test_the_second_program_agrees(case):
    verified = run(*made_flexible(case, verify=True))
    assert verified.models.source_outcome.flexible
    assert verified.verification.agrees
    assert nulls_without_reason(verified.model_dump(mode="json")) == []


def test_it_finds_the_curve_that_straight_models_are_warned_of(curved, result):
    straight = run(curved, FLEXIBLE | {"models": TERMS})
    assert '{"flexible": FORMULA}' in warnings(straight)["curved_outcome"]
    assert straight.estimates["doubly_robust"].ci.upper < -4
    assert "curved_outcome" not in warnings(result)
    assert result.estimates["doubly_robust"].ci.lower < -4 < result.estimates["doubly_robust"].ci.upper

    base, age, products = result.models.source_outcome.flexible
    assert [base.term, age.term, products.term] == ["BASE", "AGE", "products"]
    assert base.effective_df > 1.5
    assert age.effective_df < 1
    assert products.pairs == ["BASE:AGE", "BASE:SEX", "AGE:SEX"]
    heights = {point.value: point.estimate for point in base.curve}
    assert heights[29] - 2 * heights[37] + heights[45] == pytest.approx(2 * 0.15 * 8**2, rel=0.3)


def test_a_curve_is_shown_at_round_numbers_inside_the_patients_range(curved, result):
    shown = [point.value for point in result.models.source_outcome.flexible[0].curve]
    arm = curved.BASE[curved.ARM == "Low dose"]
    assert all(value == round(value) for value in shown)
    assert (arm < min(shown)).sum() >= 5
    assert (arm > max(shown)).sum() >= 5


def test_a_penalised_fit_has_no_tests_and_no_paper_variance(result):
    summary = result.models.source_outcome
    assert {row.p_value for row in [*summary.coefficients, *summary.weighted.coefficients]} == {None}
    assert "penalised" in summary.absent["f_p_value"]
    assert summary.residual_df == round(110 - 4 - sum(group.effective_df for group in summary.flexible))
    assert result.estimates["doubly_robust"].std_errors.paper is None


def test_units_order_and_reference_levels_change_nothing(curved):
    frame = curved.assign(REGION=np.resize(["A", "B", "C"], len(curved)))
    first = run(frame, FLEXIBLE | {"models": {"flexible": "BASE + AGE + REGION"}})
    recoded = frame.assign(AGE=2e6 - 365 * frame.AGE, REGION=frame.REGION.replace("A", "Z"), CHG=frame.CHG * 1000)
    second = run(recoded.iloc[::-1], FLEXIBLE | {"models": {"flexible": "REGION + AGE + BASE"}})
    assert figures(second) == pytest.approx({name: 1000 * value for name, value in figures(first).items()}, rel=1e-6)


def test_a_replicate_is_the_analysis_of_its_patients_under_the_same_penalties(curved):
    """One replicate loses a rare level, in one the level is separated, and one is ordinary."""
    frame = curved.assign(RARE="no")
    rare = [*frame.index[(frame.ARM == "Low dose") & (frame.BETTER == 1)][:2]]
    rare += [*frame.index[(frame.ARM == "Low dose") & (frame.BETTER == 0)][:2]]
    frame.loc[rare, "RARE"] = "yes"
    request = with_models(BINARY, source_outcome={"flexible": "BASE + AGE + RARE"})
    model = fitted(frame, request).primary.models.weighted_source_outcome.fit.model
    counts = np.random.default_rng(0).integers(1, 3, (3, len(model.rows))).astype(float)
    counts[0, np.isin(model.rows, rare)] = 0
    counts[1, np.isin(model.rows, rare[:2])] = 0
    batch = fit_glm(replace(model, counts=counts))
    assert batch.converged.all()
    assert not batch.estimable[0, rare].any()
    assert np.isneginf(batch.eta[1, rare]).all()
    for replicate, copies in enumerate(counts.astype(int)):
        places = np.repeat(np.arange(len(model.rows)), copies)
        rows = np.append(model.rows[places], 0)
        penalty = replace(model.penalty, columns=model.penalty.columns[rows])
        ones = np.ones((1, len(places)))
        y = model.y[:, places]
        alone = Regression(model.family, model.x[rows], np.arange(len(places)), y, ones, model.weights[:, places])
        assert batch.eta[replicate, rows] == pytest.approx(fit_glm(replace(alone, penalty=penalty)).eta[0], abs=1e-7)


def test_separation_in_the_formulas_own_columns_is_the_limit_and_is_verified(curved):
    frame = curved.assign(RARE=np.where(curved.index % 11 == 0, "yes", "no"))
    frame.loc[(frame.RARE == "yes") & (frame.ARM == "Low dose"), "BETTER"] = 0
    separated = run(frame, BINARY | {"models": {"flexible": "BASE + AGE + RARE"}, "verify": True})
    assert "RARE = yes" in warnings(separated)["outcome_separation"]
    assert separated.verification.agrees


def test_the_options_that_refit_use_flexible_models_too(curved, result):
    options = {
        "subgroups": ["SEX"],
        "inference": {"bootstrap": {"replicates": 200, "seed": 1}},
        "sensitivity": {
            "models": {"source_outcome": [TERMS, {"flexible": TERMS}]},
            "placebo": {"arm": "Placebo"},
            "omitted_covariate": {},
        },
    }
    full = run(curved, FLEXIBLE | options)
    estimate = full.estimates["doubly_robust"]
    assert estimate.estimate == result.estimates["doubly_robust"].estimate
    assert estimate.bootstrap.std_error == pytest.approx(estimate.std_error, rel=0.2)

    straight, flexible = full.sensitivity.models
    assert flexible.primary
    assert flexible.source_outcome == f"flexible: {TERMS}"
    alone = run(
        curved, FLEXIBLE | {"models": {name: {"flexible": TERMS} for name in THREE} | {"source_outcome": TERMS}}
    )
    assert straight.estimate == pytest.approx(alone.estimates["doubly_robust"].estimate)

    placebo_arms = FLEXIBLE | {"arm": {"column": "ARM", "target": "Placebo", "source": "Placebo"}, "switched": None}
    assert full.sensitivity.placebo.gap.estimate == pytest.approx(
        run(curved, placebo_arms).estimates["doubly_robust"].estimate
    )

    with_sex_added = run(curved, FLEXIBLE | {"models": {"flexible": "BASE + AGE"}, "subgroups": ["SEX"]})
    assert [level.estimate for level in with_sex_added.subgroups[0].levels] == pytest.approx(
        [level.estimate for level in full.subgroups[0].levels]
    )
    # A straight line in BASE would explain next to nothing of a parabola.
    assert full.sensitivity.omitted_covariate.benchmarks[0].outcome_share > 0.3


def test_an_earlier_visit_is_analysed_as_if_it_were_the_last():
    frame, request = made_flexible("history_gaps", estimators=["doubly_robust"])
    shorter = request | {"visits": request["visits"] | {"order": request["visits"]["order"][:3]}}
    third = run(frame, request).visits[2]
    assert third.effect.estimate == pytest.approx(run(frame, shorter).estimates["doubly_robust"].estimate)


def test_a_constant_covariate_and_a_lone_factor_add_nothing(curved, result):
    constant = run(curved.assign(ONE=7), FLEXIBLE | {"models": {"flexible": f"{TERMS} + ONE"}})
    assert figures(constant) == pytest.approx(figures(result))
    lone = run(curved, FLEXIBLE | {"models": {"flexible": "SEX"}})
    assert lone.models.selection.flexible == []
    assert figures(lone).items() <= figures(run(curved, FLEXIBLE | {"models": "SEX"})).items()


def test_an_exact_fit_finds_no_curve_in_its_rounding(curved):
    exact = run(curved.assign(CHG=2 * curved.BASE), FLEXIBLE)
    assert sum(group.effective_df for group in exact.models.source_outcome.flexible) < 0.01


def test_thirty_covariates_and_many_levels_meet_the_bound_on_products(curved):
    noise = np.random.default_rng(2).normal(size=(29, len(curved))).round(2)
    frame = curved.assign(**{f"X{place}": values for place, values in enumerate(noise)})
    thirty = " + ".join(["BASE", *(f"X{place}" for place in range(29))])
    wide = run(frame, with_models(FLEXIBLE, source_outcome={"flexible": thirty}))
    products = wide.models.source_outcome.flexible[-1]
    assert products.columns == MOST_PRODUCT_COLUMNS
    assert products.pairs_left_out == 435 - MOST_PRODUCT_COLUMNS
    assert "335 pairs of covariates are not in source_outcome" in warnings(wide)["products_left_out"]

    levels = curved.assign(A=[f"a{row % 12}" for row in curved.index], B=[f"b{row % 13}" for row in curved.index])
    many = run(levels, with_models(FLEXIBLE, source_outcome={"flexible": "A + B + BASE"}))
    assert many.models.source_outcome.flexible[-1].pairs == ["A:BASE", "B:BASE"]
    assert "A:B" in warnings(many)["products_left_out"]


@pytest.mark.parametrize("given", [TERMS, {"flexible": TERMS}])
def test_one_model_for_all_three_is_echoed_in_full(given):
    request = AnalysisRequest(dataset="test", **FLEXIBLE | {"models": given})
    assert request.model_dump()["models"] == dict.fromkeys(THREE, given)


@pytest.mark.parametrize("shape", [str, lambda text: {"flexible": text}])
def test_the_outcome_on_the_left_of_one_model_for_all_three_is_not_selections(shape):
    models = AnalysisRequest(dataset="test", **FLEXIBLE | {"models": shape("CHG ~ BASE")}).model_dump()["models"]
    assert models["source_outcome"] == shape("CHG ~ BASE")
    assert models["selection"] == shape("BASE")


@pytest.mark.parametrize(
    ("changes", "pointer"),
    [
        ({"inference": {"variance": "paper"}}, "/inference/variance"),
        ({"weights": {"method": "calibrated"}}, "/models/selection"),
        (with_models({}, switching={"flexible": "BASE"}), "/models/switching"),
        (
            {
                "models": TERMS,
                "inference": {"variance": "paper"},
                "sensitivity": {"models": {"source_outcome": [{"flexible": TERMS}]}},
            },
            "/inference/variance",
        ),
        (
            {
                "models": TERMS,
                "weights": {"method": "calibrated"},
                "sensitivity": {"models": {"selection": [{"flexible": TERMS}]}},
            },
            "/sensitivity/models/selection/0",
        ),
    ],
)
def test_what_has_no_meaning_is_refused_by_name(curved, changes, pointer):
    (problem,) = refused(curved, FLEXIBLE | changes).errors
    assert problem.code == "unsupported_combination"
    assert problem.pointer == pointer
    assert "flexible" in problem.detail
