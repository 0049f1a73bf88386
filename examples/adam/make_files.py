"""Write the synthetic ADaM files in this folder, from the bundled trials. Needs the test tools.

The files hold those 562 patients, and around them what a real study would: more visits and parameters, patients
outside the full analysis set, and a fixed-dose trial that admitted older patients.
"""

import io
from pathlib import Path

import numpy as np
import pandas as pd
import pyreadstat

from doseswitch import example

LABELS = {
    "STUDYID": "Study Identifier",
    "USUBJID": "Unique Subject Identifier",
    "TRT01P": "Planned Treatment for Period 01",
    "FASFL": "Full Analysis Set Population Flag",
    "SWITCHFL": "Switched to High Dose Flag",
    "RANDDT": "Date of Randomization",
    "PRIOR": "Prior Treatment Class",
    "PARAMCD": "Parameter Code",
    "AVISIT": "Analysis Visit",
    "AVAL": "Analysis Value",
    "BASE": "Baseline Value",
}
SUBJECT_COLUMNS = ["STUDYID", "USUBJID", "TRT01P", "FASFL", "RANDDT", "AGE", "SEX", "ETHNIC", "COUNTRY", "PRIOR"]


def subjects(trial: pd.DataFrame, study: str, rng: np.random.Generator) -> pd.DataFrame:
    extra = [trial.sample(6, random_state=rng).assign(FASFL="N")]
    if study == "FIXED":
        extra.append(trial.sample(14, random_state=rng).assign(FASFL="Y", AGE=rng.integers(75, 85, 14)))
    everyone = pd.concat([trial.assign(FASFL="Y"), *extra]).sample(frac=1, random_state=rng)
    everyone["USUBJID"] = [f"{study}-{number + 1:03}" for number in range(len(everyone))]
    everyone["RANDDT"] = rng.integers(22_000, 22_400, len(everyone))
    everyone.loc[(everyone.ETHNIC == "UNKNOWN") & (rng.random(len(everyone)) < 0.5), "ETHNIC"] = "NOT REPORTED"
    return everyone.rename(columns={"ARM": "TRT01P"})


def efficacy(everyone: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
    visits = []
    for visit, share in (("Baseline", 0), ("Week 3", 0.6), ("Week 6", 1)):
        score = everyone.YBL + np.round(share * everyone.CHG)
        weight = (everyone.WEIGHTBL + share * rng.normal(0, 1, len(everyone))).round(1)
        for parameter, value, base in (("SCORE", score, everyone.YBL), ("WEIGHT", weight, everyone.WEIGHTBL)):
            visits.append(
                everyone[["STUDYID", "USUBJID"]].assign(PARAMCD=parameter, AVISIT=visit, AVAL=value, BASE=base)
            )
    return pd.concat(visits).sort_values(["USUBJID", "PARAMCD"], kind="stable")


def main() -> None:
    rng = np.random.default_rng(1)
    trials = pd.read_csv(io.BytesIO(example.data()), keep_default_na=False, na_values=[""])
    for study, trial in trials.groupby("STUDYID"):
        everyone = subjects(trial, study, rng)
        adsl = everyone[SUBJECT_COLUMNS + ["SWITCHFL"] * (study == "FLEX")].fillna("")
        for name, frame in (("ADSL", adsl), ("ADEFF", efficacy(everyone, rng))):
            pyreadstat.write_xport(
                frame,
                Path(__file__).with_name(f"{study}_{name}.xpt".lower()),
                file_label="Synthetic data",
                table_name=name,
                file_format_version=5,
                column_labels=[LABELS.get(column, column.title()) for column in frame],
                variable_format={"RANDDT": "DATE9."} if name == "ADSL" else None,
            )


if __name__ == "__main__":
    main()
