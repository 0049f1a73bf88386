"""However a table was saved, it reads the same."""

import datetime
import gzip
import io
import json

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pyreadstat
import pytest

from doseswitch import example
from doseswitch.analysis.request import AnalysisRequest
from doseswitch.analysis.run import analyse
from doseswitch.errors import RefusalError
from tests.support.files import FORMS, by_pyreadstat, cells, contents, dataset_json, read, workbook


@pytest.mark.parametrize("form", FORMS)
def test_the_bundled_trials_give_the_same_estimate(trials, form):
    table, _ = read(FORMS[form](trials))
    estimate = analyse(AnalysisRequest(**example.request()), table, "").estimates["doubly_robust"]
    assert estimate.estimate == pytest.approx(-5.03152597642, rel=1e-10)
    assert estimate.std_error == pytest.approx(2.26646425078, rel=1e-10)
    assert len(table.columns) == len(trials.columns) + (form == "cp1252")
    for name in ("USUBJID", "REGION", "HEIGHTBL", "CHG_OBS", "SWITCHFL"):
        assert cells(table[name]) == [None if pd.isna(value) else value for value in trials[name]], name


def test_labels_codes_and_user_missing_values():
    frame = pd.DataFrame({"ARM": [1, 2, 9, 1.0], "PAIN": [0, 3, 7, 10.0], "DOSE": [1, 2, 2, 1.0]})
    labels = {"ARM": {1: "Low", 2: "High", 9: "Refused"}, "PAIN": {0: "None"}, "DOSE": {1: "0", 2: "1"}}
    options = {"variable_value_labels": labels, "missing_ranges": {"ARM": [9]}, "column_labels": {"ARM": "Planned arm"}}
    table, _ = read(by_pyreadstat(pyreadstat.write_sav, frame, **options))
    assert contents(table) == {"ARM": ["Low", "High", None, "Low"], "PAIN": [0, 3, 7, 10], "DOSE": list("0110")}
    assert [table["ARM"].find(level) for level in (2, "2.0", " high", "Refused")] == [2, 2, 2, None]
    assert table["ARM"].label == "Planned arm"
    assert table["PAIN"].value_labels == {"0": "None"}


@pytest.mark.parametrize(
    ("write", "display", "number"),
    [
        (pyreadstat.write_xport, "E8601DA10.", 23378),
        (pyreadstat.write_xport, "WORDDATE18.", 23378),
        (pyreadstat.write_dta, "%tdDD/NN/CCYY", 23378),
    ],
)
def test_a_date_under_any_display_format_and_a_zero(write, display, number):
    frame = pd.DataFrame({"DAY": [float(number)], "ZERO": [0.0]})
    table, _ = read(by_pyreadstat(write, frame, variable_format={"DAY": display}))
    assert contents(table) == {"DAY": ["2024-01-03"], "ZERO": [0]}


def test_a_workbooks_cells_keep_their_kinds():
    day = datetime.date(2024, 1, 3)
    sheet = [[None, "id", "x", "day", "y"], [None, "001", 1.234, day, 1.234], [], [None, "002", 2, None, "NA"]]
    wanted = {"id": ["001", "002"], "x": [1.234, 2], "day": ["2024-01-03", None], "y": [1.234, None]}
    assert contents(read(workbook(Data=sheet))[0]) == wanted
    assert contents(read(workbook(Data=sheet), decimal="comma")[0]) == wanted


def test_several_sheets_need_a_choice():
    content = workbook(Flex=[["a", "b"], [1, 2]], Fixed=[["a", "b"], [3, 4]])
    with pytest.raises(RefusalError, match=r"'Flex', 'Fixed'.*`sheet`"):
        read(content)
    assert [cells(read(content, sheet=sheet)[0]["a"]) for sheet in ("fixed", "1")] == [[3], [1]]
    with pytest.raises(RefusalError, match="Did you mean 'Fixed'"):
        read(content, sheet="Fixd")


def test_parquet_types():
    columns = {
        "a.b": pa.array([2**60 + 1, None]),
        "when": pa.array([datetime.datetime(2024, 1, 3, 10, 30), None], pa.timestamp("ns")),
        "flag": pa.array([True, None]),
        "site": pa.array(["701", "702"]),
    }
    sink = io.BytesIO()
    pq.write_table(pa.table(columns), sink)
    assert contents(read(sink.getvalue())[0]) == {
        "a.b": [str(2**60 + 1), None],
        "when": ["2024-01-03T10:30:00", None],
        "flag": ["TRUE", None],
        "site": ["701", "702"],
    }


@pytest.mark.parametrize("form", ["xlsx", "parquet", "json", "xpt5", "xpt8", "dta", "sav", "zsav", "gzip_csv"])
@pytest.mark.parametrize("lost", [30, 160, 2001])
def test_a_truncated_file_is_refused(trials, form, lost):
    with pytest.raises(RefusalError) as caught:
        read(FORMS[form](trials[:100])[:-lost])
    assert caught.value.details().code == "unreadable_file"


def test_dataset_json_a_row_to_a_line_knows_its_length(trials):
    document = dataset_json(trials[:5])
    lines = [json.dumps(part) for part in [document, *document.pop("rows")]]
    assert read(gzip.compress("\n".join(lines).encode()))[0].rows == 5
    with pytest.raises(RefusalError, match="truncated"):
        read("\n".join(lines[:-1]))
