"""Write the synthetic ADaM files in this folder, and print their true effects. Needs the test tools.

Both trials draw a symptom score, of which less is better, from one model. They differ in their patients' age, sex and
baseline score, and in how readily a poor responder leaves. Switching and leaving depend only on scores that were seen.
Around that is what a real study would have: other arms, a second parameter, missed visits, imputed rows, patients who
were never dosed, and a fixed-dose trial that admitted older patients.
"""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd
import pyreadstat
from scipy.special import expit

SEED = 1
WEEKS = np.array([0, 2, 4, 6, 8])
VISITS = ["Baseline", *(f"Week {week}" for week in WEEKS[1:])]
LAST = len(VISITS) - 1
RECOVERY = np.array([0, 0.5, 0.75, 0.9, 1])  # the share of a patient's final change that each visit shows
HIGH_DOSE_EFFECT = np.array([0, -3, -5, -6, -6])  # by the number of visits since that dose began
LOW, HIGH = 20, 40
FIRST_DOSE = {"Placebo": 0, "Flexible dose": LOW, "Low dose": LOW, "High dose": HIGH}
LABELS = {
    "STUDYID": "Study Identifier",
    "USUBJID": "Unique Subject Identifier",
    "TRT01P": "Planned Treatment for Period 01",
    "FASFL": "Full Analysis Set Population Flag",
    "EOSSTT": "End of Study Status",
    "AGE": "Age",
    "SEX": "Sex",
    "EXDOSE": "Dose",
    "EXDOSU": "Dose Units",
    "ASTDY": "Analysis Start Relative Day",
    "AENDY": "Analysis End Relative Day",
    "PARAMCD": "Parameter Code",
    "AVISIT": "Analysis Visit",
    "ADY": "Analysis Relative Day",
    "AVAL": "Analysis Value",
    "BASE": "Baseline Value",
    "CHG": "Change from Baseline",
    "DTYPE": "Derivation Type",
}


@dataclass(frozen=True)
class Design:
    study: str
    arms: dict[str, int]
    oldest: int
    women: float
    baseline: float
    leaving: float  # the log odds of leaving after a visit that shows no change


@dataclass(frozen=True)
class Trial:
    """The arrays have a row for each patient and a column for each visit, as if nobody had left."""

    patients: pd.DataFrame
    day: np.ndarray
    score: np.ndarray
    dose: np.ndarray  # taken in the days before the visit
    effect: np.ndarray  # what the high dose added to the score
    seen: np.ndarray


FLEX = Design("FLEX", {"Flexible dose": 200, "Placebo": 40}, oldest=74, women=0.62, baseline=34, leaving=-2.4)
FIXED = Design("FIXED", {"Low dose": 220, "High dose": 40}, oldest=80, women=0.55, baseline=33, leaving=-1.1)


def draw(design: Design, rng: np.random.Generator) -> Trial:
    arm = rng.permutation(np.repeat(list(design.arms), list(design.arms.values())))
    size, shape = len(arm), (len(arm), len(VISITS))
    age = rng.integers(18, design.oldest + 1, size)
    woman = rng.random(size) < design.women
    base = rng.normal(design.baseline, 4, size).round()
    final = -11 - 0.4 * (base - 34) + 0.08 * (age - 45) - woman + 4 * (arm == "Placebo") + rng.normal(0, 5, size)
    untitrated = (base[:, None] + RECOVERY * final[:, None] + (WEEKS > 0) * rng.normal(0, 2.5, shape)).round()

    score, effect, seen = untitrated.copy(), np.zeros(shape), np.ones(shape, bool)
    dose = np.repeat(pd.Series(arm).map(FIRST_DOSE).to_numpy()[:, None], len(VISITS), axis=1)
    dosed = rng.random(size) > 0.015
    staying = dosed & (rng.random(size) > 0.006)
    for visit in range(1, len(VISITS)):
        added = HIGH_DOSE_EFFECT[(dose[:, 1 : visit + 1] == HIGH).sum(axis=1)]
        score[:, visit] = np.maximum(untitrated[:, visit] + added, 0)
        effect[:, visit] = score[:, visit] - np.maximum(untitrated[:, visit], 0)
        attends = (rng.random(size) > 0.02) | (visit == LAST)
        seen[:, visit] = staying & attends
        change = score[:, visit] - base
        if visit <= 2:  # the dose may go up at Weeks 2 and 4
            switches = attends & (arm == "Flexible dose") & (rng.random(size) < expit(1.5 + 0.4 * change))
            dose[switches, visit + 1 :] = HIGH
        staying &= ~(attends & (rng.random(size) < expit(design.leaving + 0.2 * change)))

    patients = pd.DataFrame(
        {
            "STUDYID": design.study,
            "USUBJID": [f"{design.study}-{number + 1:03}" for number in range(size)],
            "TRT01P": arm,
            "FASFL": np.where(dosed, "Y", "N"),
            "EOSSTT": np.where(seen[:, LAST], "COMPLETED", "DISCONTINUED"),
            "AGE": age,
            "SEX": np.where(woman, "F", "M"),
        }
    )
    day = 1 + 7 * WEEKS + (WEEKS > 0) * rng.integers(-2, 3, shape)
    return Trial(patients, day, score, dose, effect, seen)


def exposure(trial: Trial) -> pd.DataFrame:
    """A row for each interval at one dose. A new dose starts on the day of a visit, after its assessment."""
    rows = []
    for i, (study, patient) in trial.patients.loc[trial.patients.FASFL == "Y", ["STUDYID", "USUBJID"]].iterrows():
        day, dose, last = trial.day[i], trial.dose[i], np.flatnonzero(trial.seen[i])[-1]
        end = day[last] + (-1 if last == LAST else 6)  # those who leave stop between two visits
        starts = [0, *(visit for visit in np.flatnonzero(np.diff(dose)) if visit <= last)]
        ends = [*(day[starts[1:]] - 1), end]
        rows += [(study, patient, dose[v + 1], "mg", day[v], until) for v, until in zip(starts, ends, strict=True)]
    return pd.DataFrame(rows, columns=["STUDYID", "USUBJID", "EXDOSE", "EXDOSU", "ASTDY", "AENDY"])


def efficacy(trial: Trial, rng: np.random.Generator) -> pd.DataFrame:
    """The score at each visit, carried forward to the last for those who left; and the weight at both ends."""
    rows = []
    for i, (study, patient) in trial.patients[["STUDYID", "USUBJID"]].iterrows():
        day, score, seen = trial.day[i], trial.score[i], np.flatnonzero(trial.seen[i])
        records = [("SCORE", VISITS[v], day[v], score[v], score[0], "") for v in seen]
        if 0 < seen[-1] < LAST:
            records.append(("SCORE", VISITS[LAST], day[seen[-1]], score[seen[-1]], score[0], "LOCF"))
        weight = np.round(rng.normal(75, 12) + rng.normal(0, 1, len(VISITS)))
        records += [("WEIGHT", VISITS[v], day[v], weight[v], weight[0], "") for v in seen if v in (0, LAST)]
        rows += [(study, patient, *record) for record in records]
    frame = pd.DataFrame(rows, columns=["STUDYID", "USUBJID", "PARAMCD", "AVISIT", "ADY", "AVAL", "BASE", "DTYPE"])
    frame.insert(7, "CHG", (frame.AVAL - frame.BASE).where(frame.AVISIT != "Baseline"))
    return frame


def true_effects(rng: np.random.Generator) -> dict[str, float]:
    """The mean effect in those who would have switched before each visit had nobody left, in a huge trial."""
    trial = draw(replace(FLEX, arms={"Flexible dose": 1_000_000}), rng)
    return {VISITS[v]: trial.effect[trial.dose[:, v] == HIGH, v].mean() for v in range(2, len(VISITS))}


def main() -> None:
    rng = np.random.default_rng(SEED)
    for trial in [draw(FLEX, rng), draw(FIXED, rng)]:
        for name, frame in (("ADSL", trial.patients), ("ADEX", exposure(trial)), ("ADEFF", efficacy(trial, rng))):
            pyreadstat.write_xport(
                frame,
                Path(__file__).with_name(f"{frame.STUDYID[0]}_{name}.xpt".lower()),
                file_label="Synthetic data",
                table_name=name,
                file_format_version=5,
                column_labels=[LABELS[column] for column in frame],
            )
    for visit, effect in true_effects(rng).items():
        print(f"True effect in switchers at {visit}: {effect:.1f}")


if __name__ == "__main__":
    main()
