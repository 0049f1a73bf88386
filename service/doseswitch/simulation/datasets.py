"""One simulated run as a dataset, and the request that analyses such a dataset as its design says."""

import re
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from doseswitch.analysis.core_request import Contrast
from doseswitch.analysis.request import AnalysisRequest
from doseswitch.arrays import Floats
from doseswitch.columns.column import Column
from doseswitch.columns.table import Table
from doseswitch.simulation.design import Design
from doseswitch.simulation.expressions import PREVIOUS
from doseswitch.simulation.patients import Patients, VisitRecords

_TRIAL_LEVELS = ("fixed", "flexible")
_ARM_LEVELS = ("flexible", "high_dose", "low_dose", "placebo")
_PLACEBO_ARMS = ("target_placebo", "source_placebo")


@dataclass(frozen=True)
class SyntheticColumns:
    """The names of the columns that are not covariates. By default they are ADaM's, where it has one."""

    patient: str = "USUBJID"
    trial: str = "STUDYID"
    arm: str = "ARM"
    site: str = "SITEID"
    known_probability: str = "PTARGET"
    visit: str = "AVISITN"
    switched: str = "SWITCHFL"
    outcome: str = "AVAL"
    censored: str = "CNSR"
    score: str = "SCORE"


# No covariate's name can have brackets, so these clash with none, and no working model names one by accident.
BRACKETED_NAMES = SyntheticColumns(**{role: f"({role})" for role in asdict(SyntheticColumns())})


def arms_of(contrast: Contrast) -> tuple[str, str]:
    """The two fields of `ArmSizes` that an analysis of a simulated dataset compares, the target's first."""
    if contrast.target == "placebo":
        return _PLACEBO_ARMS
    return "flexible", "low_dose"


def analysis_request(design: Design, names: SyntheticColumns) -> AnalysisRequest:
    """The analysis that the design asks for, of a table from `as_table`."""
    request: dict[str, Any] = design.model_dump(include={"models", "estimators", "inference", "weights", "missing"})
    request["dataset"] = "simulated"
    request["outcome"] = {"column": names.outcome, "family": design.analysed_family}
    request["trial"] = {"column": names.trial, "target": "flexible", "source": "fixed"}
    request["arm"] = {"column": names.arm, "target": "flexible", "source": "low_dose"}
    request["inference"]["cluster"] = names.site if design.inference.cluster else None
    request["sensitivity"] = {name: addon.as_analysed() for name, addon in design.sensitivity if addon}
    if design.switching:
        request["switched"] = {"column": names.switched, "yes": 1}
    if design.randomised:
        request["models"].setdefault("selection", {"known_probability": names.known_probability})
    if design.outcome.family == "time_to_event":
        request["outcome"] |= design.outcome.model_dump(include={"horizon", "measure"})
        request["outcome"]["censored"] = {"column": names.censored, "yes": 1}
    if design.visits and design.is_sequential:
        request["patient_id"] = names.patient
        request["visits"] = {"column": names.visit, "order": list(range(1, design.visits.count + 1))}
        score = names.outcome
        if design.visits.responder is not None:
            score = names.score
            request["visits"]["history"] = [score]
        if design.models.observed is not None:
            request["models"]["observed"] = re.sub(rf"\b{PREVIOUS}\b", f"previous(`{score}`)", design.models.observed)
    return AnalysisRequest.model_validate(request)


def as_table(design: Design, patients: Patients, run: int, names: SyntheticColumns) -> Table:
    """One run, with a row for each patient.

    For a sequential regression each patient has a row at baseline, which is visit 0, and one at each visit at which
    they were seen.
    """
    table = _baseline(design, patients, run, names)
    if patients.visits and design.is_sequential:
        return _with_visits(design, table, patients, patients.visits, run, names)

    values = {names.outcome: np.where(patients.followed & patients.observed[run], patients.outcome[run], np.nan)}
    if patients.censored is not None:
        values[names.censored] = np.where(patients.followed, patients.censored[run], np.nan)
    if design.switching:
        values[names.switched] = np.where(patients.arms["flexible"], patients.switched[run], np.nan)
    return _with_numbers(table, values)


def _baseline(design: Design, patients: Patients, run: int, names: SyntheticColumns) -> Table:
    in_target_trial = patients.in_target_trial
    size = len(in_target_trial)
    table = patients.covariates.take(run * size + np.arange(size), patients.covariates.columns)

    arm_codes = np.zeros(size)
    for arm, members in patients.arms.items():
        arm_codes[members] = _ARM_LEVELS.index("placebo" if arm in _PLACEBO_ARMS else arm)
    table = table.with_column(Column(names.trial, "text", in_target_trial.astype(float), _TRIAL_LEVELS))
    table = table.with_column(Column(names.arm, "text", arm_codes, _ARM_LEVELS))

    values = {names.patient: np.arange(1.0, size + 1)}
    if patients.sites is not None:
        values[names.site] = patients.sites[run] + 1.0
    if design.randomised:
        values[names.known_probability] = np.full(size, in_target_trial.mean())
    return _with_numbers(table, values)


def _with_visits(
    design: Design, baseline: Table, patients: Patients, records: VisitRecords, run: int, names: SyntheticColumns
) -> Table:
    seen = ~np.isnan(records.score[:, run]) & patients.followed
    has_row = np.vstack([np.ones(baseline.rows, dtype=bool), seen])
    patient_of_row, visit_of_row = np.nonzero(has_row.T)

    def in_rows(at_baseline: float, at_visits: Floats) -> Floats:
        stacked = np.vstack([np.full(baseline.rows, at_baseline), at_visits])
        return np.asarray(stacked[visit_of_row, patient_of_row])

    values = {names.visit: visit_of_row.astype(float), names.outcome: in_rows(np.nan, records.outcome[:, run])}
    if design.analysed_family != design.outcome.family:
        values[names.score] = in_rows(np.nan, records.score[:, run])
    if design.switching:
        flags = in_rows(0.0, records.switched[:, run].astype(float))
        values[names.switched] = np.where(patients.arms["flexible"][patient_of_row], flags, np.nan)
    return _with_numbers(baseline.take(patient_of_row, baseline.columns), values)


def _with_numbers(table: Table, values: dict[str, Floats]) -> Table:
    columns = {name: Column(name, "numeric", numbers) for name, numbers in values.items()}
    return replace(table, columns={**table.columns, **columns})
