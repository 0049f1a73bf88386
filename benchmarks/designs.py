"""Synthetic pairs of trials with a known truth: visits with dropout, sites, and time to relapse."""

import numpy as np
import pandas as pd
from scipy.special import expit

VISITS = ["Day 8", "Day 15", "Day 22", "Day 28"]
ROLES = {
    "trial": {"column": "STUDYID", "target": "FLEX", "source": "FIXED"},
    "arm": {"column": "ARM", "target": "Flexible dose", "source": "Low dose"},
    "switched": {"column": "SWITCHFL", "yes": "Y"},
}


def patients(rng: np.random.Generator, size: int) -> pd.DataFrame:
    arm = np.repeat(["Flexible dose", "Placebo", "Low dose", "Placebo"], size)
    flex = np.arange(4 * size) < 2 * size
    return pd.DataFrame(
        {
            "USUBJID": [f"P{i:05d}" for i in range(4 * size)],
            "STUDYID": np.where(flex, "FLEX", "FIXED"),
            "ARM": arm,
            "BASE": rng.normal(np.where(flex, 38, 36), 5).round(),
            "AGE": rng.normal(np.where(flex, 44, 47), 11).round(),
            "SEX": np.where(rng.random(4 * size) < np.where(flex, 0.6, 0.7), "F", "M"),
        }
    )


def courses(rng: np.random.Generator, d: pd.DataFrame) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Changes from baseline as treated and on the low dose, and who has switched, were nobody to drop out."""
    n, week = len(d), np.arange(1, 5)
    level = -0.3 * (d.BASE - 37) + 0.05 * (d.AGE - 45) - 1.0 * (d.SEX == "F") - 1.5 * (d.ARM != "Placebo")
    low = -4.0 * week + level.to_numpy()[:, None] * (0.6 + 0.35 * week)
    low = low + rng.normal(0, 5, (n, 1)) * (0.7 + 0.3 * week) + rng.normal(0, 3, (n, 4)).cumsum(axis=1)
    flexible, switched = (d.ARM == "Flexible dose").to_numpy(), np.zeros((n, 4), bool)
    switched[:, 1] = flexible & (low[:, 0] > -5)
    switched[:, 2] = switched[:, 3] = switched[:, 1] | (flexible & (low[:, 1] > -10))
    return low - 1.5 * switched.cumsum(axis=1), low, switched


def visits(rng: np.random.Generator, size: int, gaps: float = 0.0) -> pd.DataFrame:
    """Poor responders switch at days 8 and 15. They also leave, and more so where they cannot switch."""
    d = patients(rng, size)
    y, _, switched = courses(rng, d)
    present, pull = np.ones(y.shape, bool), np.where(d.STUDYID == "FLEX", -3.0, -1.9)
    for j in (1, 2, 3):
        present[:, j] = present[:, j - 1] & (rng.random(len(d)) > expit(pull + 0.09 * y[:, j - 1] + 0.35 * (j - 1)))
    if gaps:
        present &= (rng.random(y.shape) > gaps) & (rng.random((len(d), 1)) > gaps)
    long = d.loc[d.index.repeat(5)].assign(AVISIT=np.tile(["Baseline", *VISITS], len(d)))
    long["CHG"] = np.c_[np.full(len(d), np.nan), y.round(1)].ravel()
    flags = np.where(np.c_[np.zeros(len(d), bool), switched].ravel(), "Y", "N")
    long["SWITCHFL"] = np.where(long.ARM == "Flexible dose", flags, "")
    return long[np.c_[np.ones(len(d), bool), present].ravel()].reset_index(drop=True)


def visits_truth() -> float:
    rng = np.random.default_rng(0)
    d = patients(rng, 1_000_000).query("ARM == 'Flexible dose'")
    y, low, switched = courses(rng, d)
    return (y - low)[switched[:, 3], 3].mean()


SITES_TRUTH = -4.0


def sites(rng: np.random.Generator, size: int, count: int, share: float) -> pd.DataFrame:
    """Each trial has its own `count` sites of unequal size, which explain `share` of the noise."""
    d = patients(rng, size)
    chance = np.exp(np.linspace(-1, 1, count))
    site = rng.choice(count, len(d), p=chance / chance.sum()) + count * (d.STUDYID == "FIXED").to_numpy()
    noise = 10 * (share**0.5 * rng.normal(size=2 * count)[site] + (1 - share) ** 0.5 * rng.normal(size=len(d)))
    switched = _switches(rng, d)
    change = -16 - 0.7 * (d.BASE - 37) + 0.1 * (d.AGE - 45) - 3 * (d.ARM != "Placebo") + SITES_TRUTH * switched + noise
    return d.assign(SITEID=101 + site, CHG=change.round(1), SWITCHFL=_flags(d, switched))


def relapse(rng: np.random.Generator, size: int) -> pd.DataFrame:
    """Whole weeks to relapse, so times tie. The ill are censored sooner. Switching halves the hazard."""
    d = patients(rng, size)
    switched = _switches(rng, d)
    event = np.ceil(rng.exponential(1 / (_hazard(d) / 2**switched)))
    leaves = np.ceil(np.minimum(rng.exponential(np.exp(4.3 - 0.07 * (d.BASE - 37))), 52))
    return d.assign(AVAL=np.minimum(event, leaves).astype(int), CNSR=(leaves < event) * 1, SWITCHFL=_flags(d, switched))


def relapse_truth(horizon: int) -> dict[str, float]:
    rng = np.random.default_rng(0)
    d = patients(rng, 500_000).query("ARM == 'Flexible dose'")
    hazard = _hazard(d)[_switches(rng, d)].to_numpy()
    gain = np.array([(np.exp(-hazard / 2 * week) - np.exp(-hazard * week)).mean() for week in range(horizon + 1)])
    return {"risk": -gain[-1], "restricted_mean": gain[:-1].sum()}


def _switches(rng: np.random.Generator, d: pd.DataFrame) -> pd.Series:
    return (d.ARM == "Flexible dose") & (rng.random(len(d)) < expit(0.4 + 0.1 * (d.BASE - 37)))


def _flags(d: pd.DataFrame, switched: pd.Series) -> np.ndarray:
    return np.where(d.ARM == "Flexible dose", np.where(switched, "Y", "N"), "")


def _hazard(d: pd.DataFrame) -> pd.Series:
    return np.exp(-3.4 + 0.08 * (d.BASE - 37) - 0.3 * (d.SEX == "F") + 0.4 * (d.ARM == "Placebo"))
