"""Synthetic pairs of trials as data frames, for tests whose expected values follow from a fixed seed.

The order of the draws must not change. For a new test, `doseswitch.simulation.synthetic` draws from any design.
"""

import numpy as np
import pandas as pd
from scipy.special import expit

VISITS = ["Day 8", "Day 15", "Day 22", "Day 28"]
ROLES = {
    "trial": {"column": "STUDYID", "target": "FLEX", "source": "FIXED"},
    "arm": {"column": "ARM", "target": "Flexible dose", "source": "Low dose"},
    "switched": {"column": "SWITCHFL", "yes": "Y"},
}


def patients(rng, size):
    """Four arms of `size` patients, with their baseline covariates."""
    arm = np.repeat(["Flexible dose", "Placebo", "Low dose", "Placebo"], size)
    in_target_trial = np.arange(4 * size) < 2 * size
    return pd.DataFrame(
        {
            "USUBJID": [f"P{number:05d}" for number in range(4 * size)],
            "STUDYID": np.where(in_target_trial, "FLEX", "FIXED"),
            "ARM": arm,
            "BASE": rng.normal(np.where(in_target_trial, 38, 36), 5).round(),
            "AGE": rng.normal(np.where(in_target_trial, 44, 47), 11).round(),
            "SEX": np.where(rng.random(4 * size) < np.where(in_target_trial, 0.6, 0.7), "F", "M"),
        }
    )


def courses(rng, frame):
    """Changes from baseline as treated and on the low dose, and who has switched. Each is (patients, 4 visits)."""
    size = len(frame)
    week = np.arange(1, 5)
    level = -0.3 * (frame.BASE - 37) + 0.05 * (frame.AGE - 45) - 1.0 * (frame.SEX == "F")
    level = level - 1.5 * (frame.ARM != "Placebo")
    mean = -4.0 * week + level.to_numpy()[:, None] * (0.6 + 0.35 * week)
    prognosis = rng.normal(0, 5, (size, 1)) * (0.7 + 0.3 * week)
    low_dose = mean + prognosis + rng.normal(0, 3, (size, 4)).cumsum(axis=1)

    flexible = (frame.ARM == "Flexible dose").to_numpy()
    switched = np.zeros((size, 4), bool)
    switched[:, 1] = flexible & (low_dose[:, 0] > -5)
    switched[:, 2] = switched[:, 1] | (flexible & (low_dose[:, 1] > -10))
    switched[:, 3] = switched[:, 2]
    return low_dose - 1.5 * switched.cumsum(axis=1), low_dose, switched


def visits(rng, size):
    """Long data. Poor responders switch at days 8 and 15. They also leave, and more so where they cannot switch."""
    frame = patients(rng, size)
    change, _, switched = courses(rng, frame)
    present = np.ones(change.shape, bool)
    intercept = np.where(frame.STUDYID == "FLEX", -3.0, -1.9)
    for visit in (1, 2, 3):
        leaving = expit(intercept + 0.09 * change[:, visit - 1] + 0.35 * (visit - 1))
        present[:, visit] = present[:, visit - 1] & (rng.random(len(frame)) > leaving)

    long = frame.loc[frame.index.repeat(5)].assign(AVISIT=np.tile(["Baseline", *VISITS], len(frame)))
    long["CHG"] = np.c_[np.full(len(frame), np.nan), change.round(1)].ravel()
    long["SWITCHFL"] = _flags(long, np.c_[np.zeros(len(frame), bool), switched].ravel())
    return long[np.c_[np.ones(len(frame), bool), present].ravel()].reset_index(drop=True)


def sites(rng, size, count, share):
    """Each trial has `count` sites of unequal size, which explain `share` of the noise. The true effect is -4."""
    frame = patients(rng, size)
    chance = np.exp(np.linspace(-1, 1, count))
    site = rng.choice(count, len(frame), p=chance / chance.sum()) + count * (frame.STUDYID == "FIXED").to_numpy()
    noise = 10 * (share**0.5 * rng.normal(size=2 * count)[site] + (1 - share) ** 0.5 * rng.normal(size=len(frame)))
    switched = (frame.ARM == "Flexible dose") & (rng.random(len(frame)) < expit(0.4 + 0.1 * (frame.BASE - 37)))
    mean = -16 - 0.7 * (frame.BASE - 37) + 0.1 * (frame.AGE - 45) - 3 * (frame.ARM != "Placebo") - 4.0 * switched
    return frame.assign(SITEID=101 + site, CHG=(mean + noise).round(1), SWITCHFL=_flags(frame, switched))


def _flags(frame, switched):
    return np.where(frame.ARM == "Flexible dose", np.where(switched, "Y", "N"), "")
