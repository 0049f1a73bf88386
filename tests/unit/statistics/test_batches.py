"""A replicate in a batch must be the analysis that one would get from its rows alone."""

import tracemalloc
from dataclasses import replace

import numpy as np
import patsy
import pytest

from doseswitch.stats.estimators import estimate_effect
from doseswitch.stats.glm.families import FAMILIES
from doseswitch.stats.outcomes.once import MeasuredOnce
from doseswitch.stats.recipes import PAPERS_ESTIMATORS, RECIPES
from doseswitch.stats.trials import Trials
from doseswitch.stats.working_models import WorkingModels

VARIANCES = ["hc3", "sandwich", "paper"]
PER_PATIENT = [name for name in Trials.__dataclass_fields__ if name not in ("outcome", "penalties")]


def as_arrays(frame, family):
    outcome = {"gaussian": frame.CHG, "binomial": frame.RESPONDER, "poisson": frame.EVENTS}[family]
    return Trials(
        (frame.STUDYID == "FLEX").to_numpy(),
        (frame.ARM == "Flexible dose").to_numpy(),
        (frame.ARM == "Low dose").to_numpy(),
        MeasuredOnce(
            FAMILIES[family],
            outcome.to_numpy(float),
            switched=(frame.SWITCHFL == "Y").to_numpy(float),
            exposure=frame.WEEKS.to_numpy(float) if family == "poisson" else None,
        ),
        *(np.asarray(patsy.dmatrix(text, frame)) for text in ("YBL + SEX", "YBL + ETHNIC", "ETHNIC + AGE + REGION")),
    )


def rows_of(trials, rows):
    per_patient = {
        name: values[rows] for name, values in vars(trials.outcome).items() if isinstance(values, np.ndarray)
    }
    trials = replace(trials, outcome=replace(trials.outcome, **per_patient))
    return replace(trials, **{k: getattr(trials, k)[rows] for k in PER_PATIENT if getattr(trials, k) is not None})


def figures(trials, counts, estimator):
    effect = estimate_effect(WorkingModels(trials, counts), RECIPES[estimator], VARIANCES)
    variances = [np.where(np.isnan(effect.effect.value), 0, effect.effect.variance(k, counts)) for k in VARIANCES]
    codes = [{fault.code for fault in effect.faults if fault.replicates[b]} for b in range(len(counts))]
    return np.column_stack([effect.effect.value, *variances]), codes


def resamples(frame, number):
    """Rows drawn within arms. The first loses the switchers, the second a level in the source arm."""
    rng, drawn = np.random.default_rng(3), np.empty((number, len(frame)), dtype=int)
    lost = [frame.SWITCHFL == "Y", (frame.ETHNIC == "UNKNOWN") & (frame.ARM == "Low dose")]
    for replicate in range(number):
        for rows in frame.groupby(["STUDYID", "ARM"]).indices.values():
            pool = rows[~lost[replicate].to_numpy()[rows]] if replicate < len(lost) else rows
            drawn[replicate, rows] = rng.choice(pool, len(rows))
    return drawn


@pytest.mark.parametrize("family", list(FAMILIES))
@pytest.mark.parametrize("estimator", PAPERS_ESTIMATORS)
def test_case_weights_and_stacked_designs_equal_plain_refits(trials, family, estimator):
    arrays, drawn = as_arrays(trials, family), resamples(trials, 12)
    ones = np.ones((len(drawn), len(trials)))
    alone = [figures(rows_of(arrays, rows), ones[:1], estimator) for rows in drawn]
    wanted, wanted_codes = np.vstack([values for values, _ in alone]), [codes[0] for _, codes in alone]
    assert "no_switchers" in wanted_codes[0]
    assert "not_estimable" in wanted_codes[1]
    assert np.isfinite(wanted[2:]).all(axis=1).sum() >= 8

    counts = np.array([np.bincount(rows, minlength=len(trials)) for rows in drawn], dtype=float)
    groups = {name: getattr(arrays, name) for name in PER_PATIENT if name.startswith("in_")}
    for batch, weights in ((arrays, counts), (replace(rows_of(arrays, drawn), **groups), ones)):
        found, codes = figures(batch, weights, estimator)
        assert codes == wanted_codes
        np.testing.assert_allclose(found, wanted, rtol=1e-7)


def test_memory_is_in_proportion_to_the_patients(trials):
    arrays = rows_of(as_arrays(trials, "binomial"), np.tile(np.arange(len(trials)), 100))
    tracemalloc.start()
    found, _ = figures(arrays, np.ones((1, len(arrays.outcome.values))), "semiparametric")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert np.isfinite(found).all()
    assert peak < 1000 * len(arrays.outcome.values)  # an n × n matrix would take 450,000 bytes a patient
