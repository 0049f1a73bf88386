"""Stacking and deriving with no service, and the dataset that results."""

import copy
import io
import pickle

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import doseswitch
from tests.support.data import ROOT, figures, request_with, to_csv

REQUEST = request_with(dataset=None)
ADAM = ROOT / "examples/adam"


@pytest.fixture
def halves(trials):
    return [trials[study == trials.STUDYID] for study in trials.STUDYID.unique()]


@pytest.mark.parametrize("several", [list, tuple, iter, lambda frames: dict(enumerate(frames)).values()])
def test_stacked_frames_give_the_whole_frames_result(halves, several):
    result = doseswitch.analyze(several([halves[0], pl.from_pandas(halves[1])]), REQUEST)
    assert figures(result) == figures(doseswitch.analyze(pd.concat(halves), REQUEST))
    assert [dataset.rows for dataset in result.provenance.lineage] == [*map(len, halves), sum(map(len, halves))]


def test_stacked_files_keep_their_names_and_notes(halves, tmp_path):
    halves[0].to_csv(tmp_path / "one.csv", sep=";", decimal=",", index=False)
    halves[1].drop(columns="REGION").to_csv(tmp_path / "two.csv", index=False)
    result = doseswitch.analyze([tmp_path / "one.csv", str(tmp_path / "two.csv")], REQUEST, {"name": "Both"})
    assert [dataset.name for dataset in result.provenance.lineage] == ["one.csv", "two.csv", "Both"]
    first_files = [f"one.csv: {note}" for note in doseswitch.derive(tmp_path / "one.csv").notes]
    assert first_files
    assert result.notes[: len(first_files)] == first_files
    assert "missing on the other side: REGION" in result.notes[-1]


def test_options_apply_to_each_stacked_file(halves):
    stacked = doseswitch.derive([half.assign(AGE=-99) for half in halves], options={"missing": [-99]})
    assert stacked["AGE"].null_count == len(stacked)


def test_a_list_of_one_is_that_table(trials):
    assert doseswitch.analyze([trials], REQUEST) == doseswitch.analyze(trials, REQUEST)


def test_more_tables_are_stacked_than_one_derivation_has_steps():
    stacked = doseswitch.derive([pa.table({"x": [number]}) for number in range(53)])
    assert stacked["x"].to_pylist() == list(range(53))


def test_a_refusal_says_which_of_the_tables_is_at_fault(trials):
    with pytest.raises(doseswitch.RefusalError, match=r"^Table 2: ") as caught:
        doseswitch.analyze([trials, b""], REQUEST)
    assert caught.value.code == "unreadable_file"
    with pytest.raises(doseswitch.RefusalError, match="is empty"):
        doseswitch.analyze([], REQUEST)


@pytest.mark.parametrize("given_as", [lambda frame: frame, to_csv, pa.table, doseswitch.derive])
def test_a_step_takes_data_of_any_kind(trials, given_as):
    join = {"dataset": given_as(trials[["USUBJID", "AGE"]]), "on": ["USUBJID"]}
    derived = doseswitch.derive(trials.drop(columns="AGE"), [{"join": join}, {"filter": "AGE < 60"}])
    wanted = doseswitch.analyze(trials[trials.AGE < 60], REQUEST)
    assert figures(doseswitch.analyze(derived, REQUEST)) == figures(wanted)


def test_a_step_within_a_step_takes_data_too():
    inner = [{"append": {"dataset": pa.table({"x": [3, 4]})}}, {"filter": "x < 4"}]
    derived = doseswitch.derive(pa.table({"x": [5]}), [{"append": {"dataset": pa.table({"x": [2]}), "steps": inner}}])
    assert derived["x"].to_pylist() == [5, 2, 3]
    assert len(derived.lineage) == 4


def test_a_recodes_map_may_have_numpys_numbers_as_keys():
    recode = {"column": "x", "map": dict(zip(np.arange(2), ["no", "yes"], strict=True))}
    assert doseswitch.derive(pa.table({"x": [1, 0]}), {"recode": recode})["x"].to_pylist() == ["yes", "no"]


@pytest.mark.parametrize("python", ["np.max(AGE)", "np.nanmax(AGE)", "AGE.max()"])
def test_pythons_summary_is_refused_with_ours(trials, python):
    with pytest.raises(doseswitch.RefusalError, match=r"Write max\(AGE\)\."):
        doseswitch.derive(trials, {"summarise": {"by": ["SEX"], "columns": {"OLDEST": python}}})


def test_the_callers_steps_stay_as_they_were(trials):
    steps = [{"append": {"dataset": trials}}]
    doseswitch.derive(trials, steps)
    assert steps[0]["append"]["dataset"] is trials


def test_a_stream_that_two_steps_name_is_read_once():
    more = io.BytesIO(b"x,y\n3,4\n")
    derived = doseswitch.derive(b"x,y\n1,2\n", [{"append": {"dataset": more}}] * 2)
    assert derived["x"].to_pylist() == [1, 3, 3]


def test_types_labels_and_lineage_last_through_derivations():
    read = doseswitch.derive(ADAM / "flex_adsl.xpt", options={"types": {"AGE": "text"}})
    first = doseswitch.derive(read, {"filter": 'SEX == "F"'}, name="Women")
    second = doseswitch.derive(first, [{"compute": {"column": "ONE", "expression": "1"}}])
    assert second.labels["AGE"] == read.labels["AGE"]
    assert pa.types.is_large_string(second.schema.field("AGE").type)
    assert [dataset.name for dataset in second.lineage] == ["flex_adsl.xpt", "Women", None]
    assert [dataset.derived_from for dataset in second.lineage] == [None, 1, 2]


def test_the_report_shows_the_steps(trials):
    result = doseswitch.analyze(doseswitch.derive(trials, [{"filter": "AGE < 60"}], name="Under sixty"), REQUEST)
    page = result._page({"id": "", "finished": ""}, lambda _: "")
    assert "Under sixty" in page
    assert "Kept the rows where AGE &lt; 60" in page


def test_a_dataset_behaves_as_an_arrow_table(trials):
    derived = doseswitch.derive(trials, [{"filter": "AGE < 60"}])
    wanted = trials[trials.AGE < 60]
    assert len(derived) == derived.num_rows == len(wanted)
    assert derived.column_names == list(trials)
    assert "AGE" in derived
    assert derived["USUBJID"].to_pylist() == list(wanted.USUBJID)
    for frame in (derived.to_pandas(), pa.table(derived).to_pandas(), pl.DataFrame(derived)):
        assert list(frame["YBL"]) == list(wanted.YBL)
    with pytest.raises(AttributeError, match="to_pandas"):
        derived.head()


@pytest.mark.parametrize("duplicate", [copy.copy, copy.deepcopy, lambda made: pickle.loads(pickle.dumps(made))])
def test_a_copy_of_a_dataset_gives_its_result(halves, duplicate):
    derived = doseswitch.derive(halves, [{"filter": "AGE < 60"}])
    assert duplicate(derived) == derived
    assert duplicate(derived) != doseswitch.derive(halves)
    assert doseswitch.analyze(duplicate(derived), REQUEST) == doseswitch.analyze(derived, REQUEST)


def test_a_dataset_shows_its_size_its_columns_and_its_notes():
    derived = doseswitch.derive([pa.table({"x": ["<b>"]}), pa.table({"<i>": [1]})])
    assert "2 rows and 2 columns" in repr(derived)
    assert "x (text), <i> (numeric)" in repr(derived)
    assert "Note: Step 1, append: Only in" in repr(derived)
    assert "&lt;b&gt;" in derived._repr_html_()
    assert "<i>" not in derived._repr_html_()


@pytest.mark.parametrize(
    ("steps", "pointer"),
    [
        ([{"filtr": "AGE < 60"}], "/steps/0/filtr"),
        ([{"filter": "AGEE < 60"}], "/steps/0/filter"),
        ([{"filter": lambda frame: frame.AGE < 60}], "/steps/0/filter"),
        ([{"append": pa.table({"x": [1]})}], "/steps/0/append"),
        ([{"append": {}}], "/steps/0/append/dataset"),
        (["AGE < 60"], "/steps/0"),
        ("AGE < 60", "/steps"),
    ],
)
def test_a_bad_step_is_refused_with_its_place(trials, steps, pointer):
    with pytest.raises(doseswitch.RefusalError) as caught:
        doseswitch.derive(trials, steps)
    assert caught.value.problems[0].pointer == pointer
