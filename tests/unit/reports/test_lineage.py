"""The files and steps behind a dataset."""

import bz2
import gzip

import pandas as pd
import pytest

import doseswitch
from doseswitch.tables.derive.request import Lineage, Step
from doseswitch.tables.derive.steps import derive
from doseswitch.tables.derive.wording import in_words
from doseswitch.tables.lineage import TracedDataset, trace_derived, trace_file
from doseswitch.tables.options import ReadOptions
from doseswitch.tables.packed import pack_file
from doseswitch.tables.reading import read_table
from tests.support.data import data_path, request_with, to_csv
from tests.support.files import workbook
from tests.support.reports import page_of, text_of
from tests.unit.tables.test_packed_files import R_FILES, zipped

ROWS = range(60)
FRAME = pd.DataFrame(
    {
        "SUBJID": [7000 + row % 3 for row in ROWS],
        "WHO": [f"Name{row}" for row in ROWS],
        "AGE": ROWS,
        "SEX": [*"FM"] * 30,
    }
)
TABLE = read_table(to_csv(FRAME))[0]


@pytest.mark.parametrize(
    ("step", "words"),
    [
        ({"filter": "AGE < 50 and SEX == 'F'"}, 'Kept the rows where AGE < 50 & SEX == "F"'),
        ({"filter": "who != 'Name3' & SEX == 'F'"}, 'Kept the rows where who != [withheld] & SEX == "F"'),
        ({"filter": "SUBJID not in [7001, 7002]"}, "Kept the rows where !SUBJID %in% [withheld]"),
        ({"filter": "SUBJID > 7000"}, "Kept the rows where SUBJID > [withheld]"),
        (
            {"compute": {"column": "AGE", "expression": "ifelse(WHO == 'Name3', 54, AGE)"}},
            "Computed AGE as ifelse(WHO == [withheld], [withheld], AGE)",
        ),
        ({"recode": {"column": "WHO", "map": {"Name3": "Name4"}}}, "Recoded 1 value of WHO [withheld]"),
        ({"recode": {"column": "SEX", "map": {"F": "W", "M": None}}}, "Recoded SEX: F to W, M to missing"),
        (
            {"summarise": {"by": ["SEX"], "columns": {"N": "sum(WHO == 'Name3')", "TOP": "max(AGE) + 1"}}},
            "Summarised for each SEX: N as sum(WHO == [withheld]); TOP as max(AGE) + 1",
        ),
        ({"pick": {"by": ["SUBJID"], "order": ["AGE"], "which": "last"}}, "Kept the last row by AGE for each SUBJID"),
        (
            {"pivot": {"by": ["WHO"], "names": "SEX", "values": "AGE"}},
            "Spread AGE over a column for each SEX, with a row for each WHO",
        ),
        ({"unpivot": {"columns": ["AGE"], "names": "K", "values": "V"}}, "Stacked AGE into V, named in K"),
        ({"select": {"columns": ["AGE"], "rename": {"AGE": "A"}}}, "Kept the columns AGE; renamed AGE to A"),
    ],
)
def test_a_step_is_put_in_words_that_name_no_patient(step, words):
    assert derive(TABLE, [Step(**step)], {})[1][0].description == words


def test_without_its_table_any_matched_value_is_withheld():
    assert in_words(Step(filter="AGE < 50 | SEX == 'F'"), None) == "Kept the rows where AGE < 50 | SEX == [withheld]"


def test_a_shared_source_is_listed_once_and_two_sheets_twice():
    def derived(name, start, other, **inputs):
        step = {"step": {"append": {"dataset": other}}, "rows_before": 1, "rows_after": 2}
        return trace_derived(name, name, Lineage(source=start, inputs={}, steps=[step]), inputs)

    first, second = ([TracedDataset(name="book", sha256="book", options={"sheet": sheet})] for sheet in "12")
    left, right = derived("left", "a", "b", a=first, b=second), derived("right", "b", "a", b=second, a=first)
    assert [
        (dataset.number, dataset.name, dataset.derived_from, [step.other for step in dataset.steps])
        for dataset in derived("both", "l", "r", l=left, r=right)
    ] == [(1, "book", None, []), (2, "book", None, []), (3, "left", 1, [2]), (4, "right", 2, [1]), (5, "both", 3, [4])]


@pytest.mark.parametrize(
    ("content", "name"),
    [
        (b"a,b\n1,2\n", "Delimited text"),
        ('[{"a": 1}]'.encode("utf-16"), "JSON"),
        (FRAME.to_parquet(), "Parquet"),
        (workbook(Data=[["a", "b"], [1, 2]]), "Workbook"),
        (gzip.compress(b"a,b\n1,2\n", mtime=0), "Delimited text"),
        (bz2.compress(FRAME.to_parquet()), "Parquet"),
        (zipped(book=workbook(Data=[["a", "b"], [1, 2]])), "Workbook"),
        ((R_FILES / "gzip.rds").read_bytes(), "R data"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_files_format_is_named(content, name):
    assert trace_file(None, ReadOptions(), pack_file(content))[0].format == name


def test_the_report_names_the_file_and_how_it_was_read():
    options = {"separator": "comma", "missing": ["-99", "USUBJID:1001"]}
    result = doseswitch.analyze(data_path("two_trials.csv"), request_with(), options)
    text = text_of(page_of(result))
    wanted = ["two_trials.csv", "Delimited text", "Rows562", "separator=,; missing=-99, USUBJID:[withheld]"]
    assert [words for words in wanted if words not in text] == []
