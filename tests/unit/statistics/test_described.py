"""Balance beyond the models, the baseline table, and outcomes as they were observed."""

import numpy as np
import pytest

from tests.support.data import CASES, figures, fitted, read_frame, refused, request_with, rows_of, run, warnings


@pytest.mark.parametrize("changes", [{}, {"selection": None, "estimators": ["regression"]}], ids=["weights", "none"])
@pytest.mark.parametrize(("target", "source"), [(70.0, 30.0), ("old", "young")])
def test_trials_with_nothing_in_common_are_noticed_once_described(trials, changes, target, source):
    trials["ONSET"] = np.where(trials.STUDYID == "FLEX", target, source)
    if isinstance(target, float):
        trials["ONSET"] += trials.index % 10
    plain = run(trials, **changes)
    described = run(trials, describe=["onset"], **changes)
    assert "ONSET" not in str(warnings(plain))
    assert "ONSET" in warnings(described)["residual_imbalance"]
    assert figures(described) == figures(plain)
    assert described.diagnostics.balance[-1].covariate == "ONSET"


def test_a_described_column_may_have_gaps_and_drops_nobody(trials):
    trials.loc[::7, "HEIGHTBL"] = np.nan
    result = run(trials, describe=["HEIGHTBL", "AGE", "HEIGHTBL"], missing={"covariates": "drop"})
    assert figures(result) == figures(run(trials))
    rows = [row for row in result.diagnostics.balance if row.covariate in ("HEIGHTBL", "AGE")]
    assert [row.target_mean for row in rows] == pytest.approx(
        trials[trials.STUDYID == "FLEX"][["AGE", "HEIGHTBL"]].mean().tolist()
    )


@pytest.mark.parametrize(
    ("column", "code"),
    [
        ("CHG", "not_baseline"),
        ("USUBJID", "not_baseline"),
        ("NOTE", "too_large"),
        ("DAY", "not_numeric"),
        ("TOP", "not_numeric"),
        ("AEG", "unknown_column"),
    ],
)
def test_what_cannot_be_described_is_refused(trials, column, code):
    error = refused(
        trials.assign(
            NOTE="note " + trials.USUBJID, DAY="2020-01-31", TOP=trials.AGE.astype(object).where(trials.AGE < 64, ">63")
        ),
        describe=["AGE", column],
    )
    assert [(problem.code, problem.pointer) for problem in error.errors] == [(code, "/describe/1")]


def test_the_baseline_table_is_by_trial_and_arm_and_after_weighting(trials):
    result = run(trials)
    table = result.baseline
    rows = {(row.covariate, row.level): row for row in result.baseline.rows}
    for place, group in enumerate(table.groups[:-1]):
        members = trials[(group.trial == trials.STUDYID) & ((group.arm == trials.ARM) | (group.arm is None))]
        age = rows["AGE", None]
        assert age.n[place] == pytest.approx(len(members))
        assert age.means[place] == pytest.approx(members.AGE.mean())
        assert age.sds[place] == pytest.approx(members.AGE.std())
        assert rows["SEX", "F"].means[place] == pytest.approx((members.SEX == "F").mean())
    low = trials.ARM == "Low dose"
    weights = fitted(trials, request_with()).weighting.balancing[low]
    assert [group.role for group in table.groups[-2:]] == ["target_trial", "weighted_source"]
    assert [row.means[-1] for row in table.rows] == pytest.approx(
        [row.weighted_source_mean for row in result.diagnostics.balance]
    )
    assert rows["AGE", None].sds[-1] ** 2 == pytest.approx(np.cov(trials.AGE[low], aweights=weights))


@pytest.mark.parametrize(
    "changes", [{"missing": {"outcome": "drop"}}, {"missing": {"outcome": "weight"}, "observed": "1"}]
)
def test_observed_outcomes_count_the_dropouts_however_they_are_treated(trials, changes):
    rows = run(trials, outcome={"column": "CHG_OBS"}, **changes).observed
    assert [row.part for row in rows[:4]] == ["all", "switchers", "others", "all"]
    for row in rows:
        members = trials[(row.trial == trials.STUDYID) & (row.arm == trials.ARM)]
        seen = {
            "all": members,
            "switchers": members[members.SWITCHFL == "Y"],
            "others": members[members.SWITCHFL == "N"],
        }[row.part].CHG_OBS
        assert row.patients == pytest.approx(len(seen))
        assert row.dropouts == pytest.approx(seen.isna().sum())
        assert row.mean == pytest.approx(seen.mean())
        assert row.sd == pytest.approx(seen.std())


def test_observed_events_are_those_by_the_horizon():
    frame = read_frame("relapse.csv")
    row = run(frame, CASES["event_risk"]["request"]).observed[-1]
    members = frame.query("STUDYID == 'FIXED' and ARM == 'Placebo'")
    assert row.events == len(members.query("CNSR == 0 and AVAL <= 26"))
    assert row.dropouts == len(members.query("CNSR == 1 and AVAL < 26"))


def test_no_table_gives_a_patient_away(trials):
    trials.loc[rows_of(trials, "Placebo", 1), "ARM"] = "Odd"
    trials.loc[rows_of(trials, "Flexible dose")[1:], "SWITCHFL"] = "Y"
    trials.loc[rows_of(trials, "Flexible dose", 1), "SWITCHFL"] = "N"
    result = run(trials)
    place = [group.arm for group in result.baseline.groups].index("Odd")
    assert {row.means[place] for row in result.baseline.rows} == {None}
    assert {(row.arm, row.part) for row in result.observed if row.mean is None} == {
        ("Odd", "all"),
        ("Flexible dose", "switchers"),
        ("Flexible dose", "others"),
    }


def test_a_fault_in_another_arms_outcomes_refuses_nothing(trials):
    trials.loc[rows_of(trials, "Placebo", 1), "RESPONDER"] = 9
    rows = run(trials, outcome={"column": "RESPONDER", "family": "binomial"}).observed
    assert [row.absent["events"] for row in rows if row.events is None] == ["Some outcomes of this arm cannot be read."]


def test_a_described_column_is_checked_for_codes_and_gives_nobody_away(trials):
    trials.loc[:3, "HEIGHTBL"] = -99
    result = run(trials.assign(LAB=trials.YBL[:1]), describe=["HEIGHTBL", "LAB"])
    assert "HEIGHTBL is -99" in warnings(result)["suspect_values"]
    assert result.diagnostics.balance[-1].target_mean is None


def test_one_switchers_outcome_is_not_given_as_a_mean(trials):
    trials.loc[rows_of(trials, "Flexible dose")[1:], "SWITCHFL"] = "N"
    assert run(trials).estimates["doubly_robust"].switchers is None
