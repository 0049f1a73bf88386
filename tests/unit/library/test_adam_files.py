"""`doseswitch.from_adam`: the ways of giving it the files. What it builds is tested with the tables."""

import shutil

import pytest

import doseswitch
from tests.support.data import ROOT

FOLDER = ROOT / "examples/adam"
FILES = sorted(FOLDER.glob("*.xpt"))
FIELDS = {"parameter": "SCORE", "population": "FASFL", "filter": "AGE < 75", "dose_changes": "after_assessment"}


@pytest.fixture(scope="module")
def built():
    return doseswitch.from_adam(FILES, **FIELDS)


@pytest.fixture
def folder(tmp_path):
    for file in FILES:
        shutil.copy(file, tmp_path)
    return tmp_path


def test_the_six_files_give_a_flag_on_each_row_and_their_lineage(built):
    assert built.num_rows == 2159
    assert set(built["SWITCHFL"].to_pylist()) == {"N", "Y"}
    assert built.labels["CHG"] == "Change from Baseline"
    assert {dataset.name for dataset in built.lineage[:-1]} == {file.name for file in FILES}


@pytest.mark.parametrize("given", [FOLDER, set(FILES), str(FOLDER / "*.xpt"), (str(file) for file in FILES)])
def test_a_folder_a_pattern_and_a_generator_give_the_same(built, given):
    assert doseswitch.from_adam(given, **FIELDS).lineage == built.lineage


def test_frames_give_the_same_rows(built):
    frames = [doseswitch.derive(file).to_pandas() for file in FILES]
    assert doseswitch.from_adam(frames, **FIELDS).to_pydict() == built.to_pydict()


def test_a_folders_other_files_are_passed_over_and_named(built, folder):
    (folder / "adae.csv").write_text("USUBJID,AETERM,ASTDY\n1,Headache,3\n")
    (folder / "ts.csv").write_text("TSPARMCD,TSVAL\nTITLE,A trial\n")
    (folder / "define.xml").write_text("<ODM/>")
    (folder / "~$open.xlsx").write_text("")
    found = doseswitch.from_adam(folder, **FIELDS)
    assert found.lineage == built.lineage
    assert found.notes[-len(built.notes) - 2].endswith(": define.xml.")
    assert found.notes[-len(built.notes) - 1].endswith(": adae.csv, ts.csv.")
    with pytest.raises(doseswitch.RefusalError, match=r"'adae\.csv' is none of the three kinds"):
        doseswitch.from_adam([*FILES, folder / "adae.csv"], **FIELDS)


def test_a_file_that_was_passed_over_is_named_when_its_kind_is_lacking(folder):
    (folder / "flex_adex.xpt").rename(folder / "flex_adex.bak")
    with pytest.raises(doseswitch.RefusalError, match=r"No dosing file .*flex_adex\.bak"):
        doseswitch.from_adam(folder, **FIELDS)


def test_a_damaged_file_in_a_folder_is_refused_by_its_name(folder):
    (folder / "flex_adex.xpt").write_bytes(FILES[0].read_bytes()[:500])
    with pytest.raises(doseswitch.RefusalError, match=r"^flex_adex\.xpt: "):
        doseswitch.from_adam(folder, **FIELDS)


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"parameter": "SCORE"}, 'dose_changes is required. Write "after_assessment" if'),
        ({"dose_change": "after_assessment"}, "Did you mean 'dose_changes'"),
        (FIELDS | {"time_unit": "day"}, "Did you mean 'days'"),
    ],
)
def test_a_bad_field_is_refused_with_its_cure(fields, words):
    with pytest.raises(doseswitch.RefusalError, match=words):
        doseswitch.from_adam(FILES, **fields)


def test_no_files_are_refused(tmp_path):
    with pytest.raises(doseswitch.RefusalError, match="No file was given"):
        doseswitch.from_adam(tmp_path.glob("*.xpt"), **FIELDS)
    with pytest.raises(doseswitch.RefusalError, match="holds no data file"):
        doseswitch.from_adam(tmp_path, **FIELDS)


def test_the_steps_can_be_copied_and_changed(built):
    assert doseswitch.derive(built.source, built.steps).to_arrow() == built.to_arrow()
    steps = built.steps
    steps[steps.index({"filter": "AGE < 75"})]["filter"] = "AGE < 65"
    younger = doseswitch.derive(built.source, steps)
    assert younger.to_arrow() == doseswitch.from_adam(FILES, **FIELDS | {"filter": "AGE < 65"}).to_arrow()
    assert {"filter": "AGE < 75"} in built.steps
    assert younger.source.steps == []
