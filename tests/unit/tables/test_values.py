"""What a value is: an identifier, a number with a unit, a date, a code for missing."""

import datetime
import json
import uuid

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pyreadstat
import pytest

from doseswitch.errors import RefusalError
from doseswitch.tables.profile import profile_table
from tests.support.files import by_pyreadstat, cells, dataset_json, in_memory, read, workbook
from tests.unit.tables.test_derive import APPEND, apply, join, refusal


def as_csv(name, values):
    return f"row,{name}\n" + "".join(f'1,"{value}"\n' if "," in value else f"1,{value}\n" for value in values)


def column(name, values, **options):
    table, notes = read(as_csv(name, values), **options)
    return table[name], " ".join(notes)


def as_parquet(**columns):
    return in_memory(lambda sink: pq.write_table(pa.table(columns), sink))


DECLARING = {
    "parquet": lambda frame: frame.to_parquet(),
    "xpt": lambda frame: by_pyreadstat(pyreadstat.write_xport, frame),
    "dta": lambda frame: by_pyreadstat(pyreadstat.write_dta, frame),
    "sav": lambda frame: by_pyreadstat(pyreadstat.write_sav, frame),
    "dataset_json": lambda frame: json.dumps(dataset_json(frame)),
}
WRITERS = DECLARING | {
    "csv": lambda frame: frame.to_csv(index=False),
    "quoted_csv": lambda frame: frame.to_csv(index=False, quoting=1),
    "xlsx": lambda frame: workbook(Data=[list(frame), *frame.to_numpy().tolist()]),
    "json": lambda frame: frame.to_json(orient="records"),
}
# The clash lies far beyond what any short cut samples.
LATE = [f"{site}.{number}" for site in range(101, 401) for number in range(1, 10)] + ["400.10"]


@pytest.mark.parametrize("writer", WRITERS)
@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("X", ["101.1", "101.10", "102.3"]),
        ("X", ["1E5", "10E4", "2E3"]),
        ("X", ["001.01", "001.10", "101.1", "101.10"]),
        ("X", ["01-01-1001", "01-02-1002", "01-01-2001"]),
        ("X", ["101.001", "101.1", "101.10", "101.2"]),
        ("X", [*[f"101.{number}" for number in range(1, 13)] * 2, "102"]),
        ("X", LATE),
        ("SUBJID", ["101.10", "101.20", "102.01"]),
        ("SUBJID", ["01-01-2001", "01-01-2002"]),
        ("SUBJID", ["a1", "A1", "b2"]),
        ("SUBJID", ["1E5", "2E3"]),
    ],
    ids=lambda value: value[-1],
)
def test_identifiers_stay_as_typed(writer, name, values):
    table, _ = read(WRITERS[writer](pd.DataFrame({name: values, "ARM": "Low"})))
    assert table[name].type == "text"
    assert cells(table[name]) == values


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("X", ["2", "2.0", "+2", "3.00", "3"]),
        ("X", ["1e+05", "100000", "1.0E5", ".5", "0.5"]),
        ("X", ["-2.5", "2.5", "2.50", "7.25"]),
        ("X", ["2.5", "2.50", "3", "3", "7.25"]),
        ("Weight (kg)", ["70.5", "70.50", "82.1"]),
        ("Cost per patient", ["120.50", "99.10"]),
        *((name, ["12.50", "13.25"]) for name in ("FeNO", "SBP clinic", "LOS_hospital", "Cell number")),
        ("SUBJID", ["1001.0", "1002.0"]),
    ],
)
def test_measurements_in_several_spellings_are_numbers(name, values):
    assert cells(column(name, values)[0]) == list(map(float, values))


def test_the_caller_overrules_the_guess_either_way():
    assert cells(column("X", ["1.1", "1.10"], types=["X:numeric"])[0]) == [1.1, 1.1]
    assert "types=X:text" in column("X", ["2.5", "2.50", "3", "3"])[1]
    assert column("X", ["01-01-1001"], types=["X:date"], day_first=True)[0].type == "date"


@pytest.mark.parametrize("writer", DECLARING)
@pytest.mark.parametrize(
    "values",
    [["-1.5", "-1.50", "0.25"], ["2", "2.0", "High"], ["AA", "Aa", "aa"], ["40mg", "40 mg"], ["A", "-7", "25"]],
)
def test_declared_text_loses_no_distinction(writer, values):
    assert cells(read(DECLARING[writer](pd.DataFrame({"X": values})))[0]["X"]) == values


@pytest.mark.parametrize(
    ("left", "right", "wanted"),
    [
        ("X\n101.1\n101.10\n", "X,Y\n101.1,7\n", [7, None]),
        ("ID\n101.1\n101.2\n", "ID,Y\n101.10,7\n101.2,8\n", [None, 8]),
        ("X\n1\n01\nA\nB\nC\n", "X,Y\n1,7\n", [7, None, None, None, None]),
        ("X\n0.30000000000000004\n", "X,Y\n0.3,7\n", [7]),
    ],
)
def test_a_join_gives_no_patient_anothers_data(left, right, wanted):
    key = left.split()[0]
    assert cells(apply(join(key), table=read(left)[0], other=right)[0]["Y"]) == wanted


def test_appending_and_filtering_keep_identifiers_apart():
    table, _ = apply(APPEND, table=read("ID\n101.1\n101.2\n")[0], other="ID\n101.10\n101.20\n")
    assert cells(table["ID"]) == ["101.1", "101.2", "101.10", "101.20"]
    assert cells(apply({"filter": "ID == '101.10'"}, table=table)[0]["ID"]) == ["101.10"]
    assert refusal({"filter": "ID == '101.100'"}, table=table).code == "unknown_level"


@pytest.mark.parametrize(
    ("values", "numbers", "unit"),
    [
        (["80%", "92.5 %", "NA", ""], [80, 92.5, None, None], "%"),
        (["40 mg", "2.5mg", "40 MG"], [40, 2.5, 40], "mg"),
        (["1 day", "3 days", "3 days"], [1, 3, 3], "days"),
        (["-1,5 mmol/L", "2,25 mmol/L"], [-1.5, 2.25], "mmol/L"),
        (["24.1 kg/m²", "30 kg/m²"], [24.1, 30], "kg/m²"),
        (["$1,200.50", "$80"], [1200.5, 80], "$"),
    ],
)
def test_numbers_with_one_unit_are_numbers(values, numbers, unit):
    table, notes = read(as_csv("X", values))
    assert cells(table["X"]) == numbers
    assert profile_table(table)[1].unit == unit
    assert "types=X:text" in " ".join(notes)
    assert column("X", values, types=["X:text"])[0].type == "text"


@pytest.mark.parametrize(
    "values",
    [
        ["40 mg", "1 g"],
        ["40 mg", "Placebo"],
        ["40 mg", "80"],
        ["101A", "102A"],
        ["4th", "5th"],
        ["1L", "2L"],
        ["1 Mild"],
    ],
)
def test_anything_else_with_a_suffix_is_text(values):
    assert cells(column("X", values)[0]) == values


def test_a_stray_among_quantities_and_a_mark_in_doubt():
    found, _ = column("X", [*(f"{number}%" for number in range(60, 90)), "<5%"])
    assert found.type == "mixed"
    assert found.strays.sum() == 1
    assert found.numbers()[0] == 60
    assert cells(column("X", ["500 mg", "1,000 mg"])[0]) == ["500 mg", "1,000 mg"]
    assert cells(column("X", ["500 mg", "1,000 mg"], decimal="point")[0]) == [500, 1000]


def test_a_number_among_a_workbooks_identifiers_gains_no_zero():
    assert cells(read(workbook(Data=[["ID", "X"], [101.101, 1], ["A7", 2], ["B7", 3]]))[0]["ID"]) == [
        "101.101",
        "A7",
        "B7",
    ]


def test_a_level_is_still_found_with_its_unit_and_units_are_not_mixed():
    table = read("DOSE\n40 mg\n80 mg\n")[0]
    assert [table["DOSE"].find(level) for level in ("40 mg", "80MG", 40, "40 g")] == [40, 80, 40, None]
    assert cells(apply({"filter": "DOSE == '80 mg'"}, table=table)[0]["DOSE"]) == [80]
    assert cells(apply(APPEND, table=table, other="DOSE\n1 g\n")[0]["DOSE"]) == ["40 mg", "80 mg", "1 g"]
    assert cells(apply(APPEND, table=table, other="DOSE\nPlacebo\n40 mg\n")[0]["DOSE"])[2:] == ["Placebo", "40 mg"]


@pytest.mark.parametrize(
    ("values", "kind", "missing"),
    [
        (["34", "A", "47", "62", "Z"], "numeric", 2),
        (["0", "1", "_", "1"], "numeric", 1),
        ([*"0123" * 5, "A"], "numeric", 1),
        (["1", "2", "A", "B", "1"], "text", 0),
        (["10", "20", "P"] * 4, "text", 0),
        ([*"01" * 10, "Y"], "mixed", 0),
        ([*map(str, range(1, 23)), "X", "Y"], "mixed", 0),
    ],
)
def test_a_bare_letter_is_missing_only_among_measurements(values, kind, missing):
    found, notes = column("X", values)
    assert found.type == kind
    assert found.missing.sum() == missing
    assert ("read as missing" in notes) == bool(missing)


def test_two_digit_years_stay_out_of_the_far_future():
    now = datetime.date.today().year

    def years(*given, **options):
        found, notes = column("X", [f"15MAR{year % 100:02}" for year in given], **options)
        assert "latest_year" in notes
        return [int(cell[:4]) for cell in cells(found)]

    assert years(now - 1, now + 9) == [now - 1, now + 9]
    assert years(now - 98, now - 60, now - 20) == [now - 98, now - 60, now - 20]
    assert years(1924, 1962, latest_year=2000) == [1924, 1962]


@pytest.mark.parametrize(
    ("write", "display", "number", "wanted"),
    [
        (pyreadstat.write_dta, "%tcHH:MM", (23378 * 86400 + 37800) * 1000, "2024-01-03T10:30:00"),
        (pyreadstat.write_dta, "%tcHH:MM", 37800 * 1000, "10:30:00"),
        (pyreadstat.write_xport, "TOD8.", 23378 * 86400 + 37800, "2024-01-03T10:30:00"),
        (pyreadstat.write_xport, "TIME8.", 30 * 3600, "30:00:00"),
    ],
)
def test_a_clock_format_can_show_a_datetime(write, display, number, wanted):
    content = by_pyreadstat(write, pd.DataFrame({"X": [float(number)]}), variable_format={"X": display})
    assert cells(read(content)[0]["X"]) == [wanted]


@pytest.mark.parametrize(
    ("partial", "middle"),
    [
        ("2022-03", "2022-03-15"),
        ("2022", "2022-07-01"),
        ("2022-03-UN", "2022-03-15"),
        ("2022---15", "2022-07-01"),
        ("UNK-MAR-2022", "2022-03-15"),
        ("UNMAR2022", "2022-03-15"),
        ("--MAR2022", "2022-03-15"),
        ("UN-Mar-22", None),
        ("03/2022", "2022-03-15"),
        ("Mar 2022", "2022-03-15"),
        ("2022-03-04T09", "2022-03-04"),
    ],
)
def test_partial_dates_are_named_with_their_rows(partial, middle):
    values = ["2022-01-30", "2022-02-11", partial, ""]
    table, notes = read(as_csv("X", values))
    for message in (*notes, refusal({"filter": "X > '2022-02-01'"}, table=table).detail):
        assert "1 partial date (row 3)" in message
    assert table["X"].type == "text"
    assert profile_table(table)[1].partial_dates == [3]
    assert cells(column("X", values, partial_dates="missing")[0]) == [*values[:2], None, None]
    assert cells(column("X", values, partial_dates="middle")[0]) == [*values[:2], middle, None]
    with pytest.raises(RefusalError, match="partial"):
        column("X", values, types=["X:date"])


@pytest.mark.parametrize("fuller", [["2010-04-30"], ["2013-12"], ["30APR2010", "UNK"]], ids=str)
def test_years_among_dates_are_partial_dates_however_many(fuller):
    values = [*map(str, range(1990, 2010))] * 5 + fuller
    found, notes = column("X", values)
    assert found.type == "text"
    assert "partial dates (rows 1, 2" in notes


def test_years_among_dates_follow_the_option():
    values = [*map(str, range(1990, 2010)), "2010-04-30"]
    assert cells(column("X", values, partial_dates="middle")[0])[-2:] == ["2009-07-01", "2010-04-30"]


@pytest.mark.parametrize(("last", "kind"), [("2010", "numeric"), ("2010.5", "numeric"), ("unknown", "mixed")])
def test_years_with_no_fuller_date_are_numbers(last, kind):
    assert column("X", [*map(str, range(1990, 2010)), last])[0].type == kind


DATE_FORMATS = pytest.mark.parametrize(
    ("write", "display", "third_of_january"),
    [
        (pyreadstat.write_sav, "DATE11", 161_153 * 86400.0),
        (pyreadstat.write_dta, "%td", 23378.0),
        (pyreadstat.write_xport, "DATE9.", 23378.0),
    ],
    ids=["sav", "dta", "xpt"],
)


@DATE_FORMATS
def test_one_impossible_date_is_missing_with_a_note(write, display, third_of_january):
    frame = pd.DataFrame({"X": [third_of_january, 1e13 + 0.5, third_of_january]})
    table, notes = read(by_pyreadstat(write, frame, variable_format={"X": display}))
    assert cells(table["X"]) == ["2024-01-03", None, "2024-01-03"]
    assert "1 impossible date, outside the years 1 to 9999 (row 2)" in " ".join(notes)


@DATE_FORMATS
def test_a_column_of_mostly_impossible_dates_keeps_its_numbers(write, display, third_of_january):
    numbers = [third_of_january, 1e13, 2e13]
    table, notes = read(by_pyreadstat(write, pd.DataFrame({"X": numbers}), variable_format={"X": display}))
    assert cells(table["X"]) == numbers
    assert "mend its format" in " ".join(notes)


def test_genotypes_stay_apart_though_other_spellings_are_joined():
    assert cells(column("X", ["AA", "Aa", "aa"])[0]) == ["AA", "Aa", "aa"]
    assert cells(column("X", ["No", "No", "NO", "no"])[0]) == ["No"] * 4


def test_a_letter_beside_codes_with_letters_is_not_missing():
    assert not column("X", [*map(str, range(30)), "1A", "A"])[0].missing.any()


def test_an_impossible_date_is_not_called_partial():
    _, notes = column("X", ["2022-01-30", "2022-02-11", "2022-02-31"])
    assert "row 3" in notes
    assert "partial" not in notes


RNG = np.random.default_rng(1)
AGES = RNG.integers(18, 80, 200).tolist()


@pytest.mark.parametrize(
    ("values", "codes"),
    [
        ([*AGES, -99], [-99]),
        ([*AGES, 999, 999, 998], [998, 999]),
        ([0, 1] * 20 + [99], [99]),
        ([0, 1, 2, 3] * 5 + [-9], [-9]),
        ([*RNG.lognormal(9, 1, 200).round().tolist(), -999], [-999]),
        ([*AGES, 99], []),
        ([95, 96, 97, 90, 92, 99], []),
        ([-2, 3, 1, 0, -1, -9], []),
        ([0] * 200 + [12, 4000, 999], []),
        ([*RNG.lognormal(7, 2, 500).round().tolist(), 999, 9999], []),
        ([*range(-95, 40, 5), -99], []),
    ],
)
def test_a_code_for_missing_is_suspected_only_far_from_the_rest(values, codes):
    found, notes = column("X", list(map(str, values)))
    assert found.suspects == codes
    assert not found.missing.any()
    assert ("missing=X:" in notes) == bool(codes)
    assert column("X", list(map(str, values)), types=["X:numeric"])[0].suspects == []


def test_parquet_uuids_and_bytes_are_text():
    ids = [uuid.UUID(int=2**127 + 5), None]
    table, _ = read(
        as_parquet(
            id=pa.array([ids[0].bytes, None], pa.uuid()),
            digest=pa.array([b"\xff\x00", b"\x10"]),
            word=pa.array([b"Low", None]),
        )
    )
    assert [cells(column) for column in table.columns.values()] == [[str(ids[0]), None], ["ff00", "10"], ["Low", None]]
