"""Rows that an upload skipped by a guess are told of in every analysis of the table."""

import io

import pyarrow.parquet as pq
import pytest

from doseswitch.analysis.describe.upload_warnings import about_upload
from doseswitch.tables.derive.request import Step
from doseswitch.tables.packed import pack_derived, pack_file
from doseswitch.tables.stored import from_parquet
from tests.support.files import read

HEADER = "SUBJID,ARM,AGE,CHG\n"
PATIENTS = "S1,Low,34,-12.5\nS2,Flex,51,-8\nS3,Low,47,-15\nS4,Flex,62,-3.25\n"
LABELS = "Subject ID,Treatment arm,Age (years),Change at week 6\n"
TOTAL = "Total,,194,-38.75\n"


@pytest.mark.parametrize(
    ("content", "option"),
    [
        (HEADER + PATIENTS + TOTAL, "footer_rows"),
        (HEADER + PATIENTS + "Source: Secret\n", "footer_rows"),
        (HEADER + PATIENTS + HEADER + PATIENTS, "footer_rows"),
        (HEADER + LABELS + PATIENTS, "label_rows"),
        ("Study,Secret,Site,North\n\n" + HEADER + PATIENTS, "header_row"),
    ],
    ids=["total", "footnote", "second header", "labels", "full row above"],
)
def test_a_guess_that_skips_a_row_gives_a_warning_with_its_cure(content, option):
    [(code, message)] = about_upload(read(content)[0])
    assert code == "rows_skipped_on_upload"
    assert "1 row " in message
    assert option in message
    assert "Secret" not in message


@pytest.mark.parametrize(
    ("content", "options"),
    [
        (HEADER + PATIENTS, {}),
        (HEADER + "\n,,,\n" + PATIENTS + ",,,\n\n", {}),
        ("Listing 1\n\n" + HEADER + PATIENTS, {}),
        (HEADER + PATIENTS + TOTAL, {"footer_rows": 1}),
        (HEADER + LABELS + PATIENTS, {"label_rows": 1}),
        ("Study,Secret,Site,North\n\n" + HEADER + PATIENTS, {"header_row": 3}),
    ],
    ids=["clean", "blank lines", "title", "footer_rows", "label_rows", "header_row"],
)
def test_blank_lines_a_title_and_what_the_caller_asked_for_give_no_warning(content, options):
    assert not list(about_upload(read(content, **options)[0]))


def derived(source, step):
    stored = {
        "clean": pack_file((HEADER + PATIENTS).encode()).parquet,
        "totalled": pack_file((HEADER + PATIENTS + TOTAL).encode()).parquet,
    }
    return from_parquet(pack_derived(stored, source, [Step.model_validate(step)]).parquet)


@pytest.mark.parametrize(
    ("source", "step"),
    [
        ("totalled", {"filter": "AGE > 40"}),
        ("totalled", {"compute": {"column": "OLD", "expression": "AGE > 40"}}),
        ("totalled", {"select": {"columns": ["ARM"]}}),
        ("totalled", {"summarise": {"by": ["ARM"], "columns": {"MEAN": "mean(AGE)"}}}),
        ("totalled", {"append": {"dataset": "clean"}}),
        ("clean", {"append": {"dataset": "totalled"}}),
        ("clean", {"join": {"dataset": "totalled", "on": ["SUBJID"]}}),
    ],
    ids=str,
)
def test_a_derived_table_tells_of_the_rows_that_its_files_lost(source, step):
    [sentence] = derived(source, step).skipped_rows
    assert "Skipped 1 row with totals" in sentence


def test_a_file_that_no_step_takes_in_does_not_count():
    assert derived("clean", {"filter": "AGE > 40"}).skipped_rows == ()


def test_a_derived_table_with_no_skipped_rows_is_stored_with_no_word_of_them():
    stored = {"clean": pack_file((HEADER + PATIENTS).encode()).parquet}
    packed = pack_derived(stored, "clean", [Step(filter="AGE > 40")])
    assert pq.read_schema(io.BytesIO(packed.parquet)).metadata is None


def test_a_row_with_no_label_above_a_closing_count_may_be_a_patient_and_stays():
    table = read(HEADER + PATIENTS + ",,58,-6.5\n" + "N,,5,5\n")[0]
    assert table.rows == 5
