import re

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from pydantic import ValidationError

from doseswitch.columns.column import Column
from doseswitch.columns.table import Table
from doseswitch.errors import RefusalError
from doseswitch.tables.derive.request import Lineage, Step
from doseswitch.tables.derive.steps import derive
from doseswitch.tables.packed import pack_table
from doseswitch.tables.stored import from_parquet
from tests.support.data import ROOT, public_path, to_csv
from tests.support.files import by_pyreadstat, cells, contents, read

DOSES = """ID,ARM,VISIT,DAY,DOSE,DATE,FLAG
B,Flex,Week 2,14,20,2024-01-14,
A,Low,Week 2,15,20,2024-01-15,Y
B,Flex,Week 12,84,40,2024-03-25,
B,Flex,Baseline,1,,2024-01-01,
A,Low,Baseline,1,10,2024-01-02,
C,Low,Baseline,1,,,
"""
LAB = "ID,DAY,CRP\n" + "".join(f"P{row // 5},{row},{value}\n" for row, value in enumerate([*range(9), "<5"]))
CODES = "ID,DAY,X,Y\n" + "".join(f"P{row // 2},{row},{x},1\n" for row, x in enumerate([-99, 3, 4, 5, 6, 8, 7, 2]))


def apply(data, *steps):
    """The table as it comes back from storage, and the last step's notes."""
    table = data if isinstance(data, Table) else read(data)[0]
    derived, records = derive(table, [Step(**step) for step in steps], {})
    return from_parquet(pack_table(derived, []).parquet), " ".join(records[-1].notes)


def refusal(data, *steps):
    with pytest.raises(RefusalError) as caught:
        apply(data, *steps)
    return caught.value.problems[0]


def summarise(by=("ID",), keep_rows=False, **columns):
    return {"summarise": {"by": by, "columns": columns, "keep_rows": keep_rows}}


def pick(*order, which="last", by=("ID",)):
    return {"pick": {"by": by, "order": order, "which": which}}


def pivot(names="VISIT", values="DOSE", by=("ID",)):
    return {"pivot": {"by": by, "names": names, "values": values}}


def unpivot(*columns, names="NAME", values="VALUE"):
    return {"unpivot": {"columns": columns, "names": names, "values": values}}


def select(*columns, **rename):
    return {"select": {"columns": columns or None, "rename": rename}}


@pytest.mark.parametrize(
    ("expression", "wanted"),
    [
        ("min(dose)", [20, 10, None]),
        ("max(DOSE, na.rm = TRUE)", [40, 20, None]),
        ("sum(DOSE)", [60, 30, 0]),
        ("mean(DOSE)", [30, 15, None]),
        ("median(DAY)", [14, 8, 1]),
        ("count(DOSE)", [2, 2, 0]),
        ("count()", [3, 2, 1]),
        ("any(DOSE > 20)", ["TRUE", "FALSE", None]),
        ("all(DOSE >= 20)", ["TRUE", "FALSE", None]),
        ("any(FLAG %in% 'Y')", ["FALSE", "TRUE", "FALSE"]),
        ("first(DOSE, DAY)", [20, 10, None]),
        ("first(DOSE, -DAY)", [40, 20, None]),
        ("last(VISIT, order_by = DATE)", ["Week 12", "Week 2", None]),
        ("last(DOSE, ifelse(DAY < 15, DAY, NA))", [20, 10, None]),
        ("max(FLAG)", [None, "Y", None]),
        ("min(DATE)", ["2024-01-01", "2024-01-02", None]),
        ("median(DATE)", ["2024-01-14T00:00:00", "2024-01-08T12:00:00", None]),
        ("max(DATE) - min(DATE) + 1", [85, 14, None]),
        ("max(DOSE) > first(DOSE, DAY)", ["TRUE", "TRUE", None]),
        ("min(ifelse(DOSE > first(DOSE, DAY), DAY, NA))", [84, 15, None]),
        ("ifelse(ARM == 'Low', 0, max(DOSE))", [40, 0, 0]),
        ("max(" * 200 + "DOSE" + ")" * 200, [40, 20, None]),
    ],
    ids=lambda value: str(value)[:40],
)
def test_summaries(expression, wanted):
    assert contents(apply(DOSES, summarise(X=expression))[0]) == {"ID": ["B", "A", "C"], "X": wanted}


def test_keep_rows_reads_the_columns_as_they_were():
    table, notes = apply(DOSES, summarise(keep_rows=True, dose="max(DOSE)", RISE="DOSE - first(DOSE, DAY)"))
    assert list(table.columns) == [*read(DOSES)[0].columns, "RISE"]
    assert cells(table["DOSE"]) == [40, 20, 40, 40, 20, None]
    assert cells(table["RISE"]) == [0, 10, 20, None, 0, None]
    assert "Replaced the column DOSE" in notes


def test_no_keys_make_one_group():
    assert contents(apply(DOSES, summarise(by=[], N="count()"))[0]) == {"N": [6]}


def test_a_column_named_like_a_summary_is_not_taken_for_it():
    table, _ = apply("ID,X,max(X)\nA,1,7\nA,2,7\n", summarise(Y="max(X) + `max(X)`"))
    assert cells(table["Y"]) == [9]


def test_rounding_decides_nothing():
    assert cells(apply("ID,X\nA,0.1\nA,0.2\nA,-0.3\n", summarise(S="sum(X)"))[0]["S"]) == [0]
    table = Table.of(
        [Column("K", "numeric", np.array([0.1 + 0.2, 0.3, 0.0, -0.0])), Column("X", "numeric", np.r_[:4.0])]
    )
    assert contents(apply(table, summarise(by=["K"], N="count()"))[0]) == {"K": [0.3, 0], "N": [2, 2]}
    assert "rows 1, 2 of" in refusal(table, pick("K", by=[])).detail


@pytest.mark.parametrize(
    ("step", "code", "pointer", "words"),
    [
        (summarise(X="DOSE + max(DAY)"), "invalid_formula", "/columns/X", "DOSE varies"),
        (summarise(X="first(DOSE)"), "invalid_formula", "/columns/X", "an order"),
        (summarise(X="max(DOSE, DAY)"), "invalid_formula", "/columns/X", "pmax"),
        (summarise(X="max(DOSE, na.rm = FALSE)"), "invalid_formula", "/columns/X", "always skips"),
        (summarise(X="mean(DOSE, trim = 0.1)"), "invalid_formula", "/columns/X", "trim"),
        (summarise(X="meen(DOSE)"), "invalid_formula", "/columns/X", "'mean'"),
        (summarise(X="mean(VISIT)"), "invalid_formula", "/columns/X", "is text"),
        (summarise(X="sum(DATE)"), "invalid_formula", "/columns/X", "dates"),
        (summarise(X="any(DOSE)"), "invalid_formula", "/columns/X", "not a condition"),
        (summarise(X="max(center(DOSE))"), "invalid_formula", "/columns/X", "whole table"),
        (summarise(X="max(VISIT)"), "not_numeric", "/columns/X", "no order"),
        (summarise(**{"a/b": "max(DOES)"}), "unknown_column", "/columns/a~1b", "DOSE"),
        (summarise(id="count()"), "invalid_request", "/columns/id", "already"),
        (summarise(N="count()", n="count()"), "invalid_request", "/columns/n", "already"),
        (summarise(by=["ID", "id"], N="count()"), "invalid_request", "/by/1", "twice"),
        ({"filter": "DOSE == max(DOSE)"}, "invalid_formula", "", "keep_rows"),
        (pick("VISIT"), "not_numeric", "/order", "no order"),
        (pick("DAYS"), "unknown_column", "/order/0", "DAY"),
        (pivot(names="ID"), "invalid_request", "/names", "`by`"),
        (pivot(values="DOES"), "unknown_column", "/values", "DOSE"),
        (unpivot("DAY", "DATE"), "invalid_request", "/columns", "DATE is date, DAY is numeric"),
        (unpivot("DAY", "VISIT"), "invalid_request", "/columns", "types clash"),
        (unpivot("DAY", names="arm"), "invalid_request", "/names", "already"),
        (unpivot("DAY", values="NAME"), "invalid_request", "/values", "already"),
        (select("ID", DOSE="X"), "invalid_request", "/rename/DOSE", "not kept"),
        (select(DOSE="day"), "invalid_request", "/rename/DOSE", "already"),
        (select(DOSE="X", dose="Y"), "invalid_request", "/rename/dose", "twice"),
        (select(DOSE=" "), "invalid_request", "/rename/DOSE", "blank"),
    ],
)
def test_refusals(step, code, pointer, words):
    problem = refusal(DOSES, step)
    assert problem.code == code
    assert problem.pointer == f"/steps/0/{next(iter(step))}{pointer}"
    assert words in problem.detail


TIED = "ID,DAY,SEQ,DOSE\nKIM,1,1,111\nLEE,5,1,222\nKIM,7,2,333\nKIM,7,3,444\n"


@pytest.mark.parametrize("step", [summarise(X="last(DOSE, DAY)"), pick("DAY"), pivot(names="DAY")])
def test_a_tie_is_refused_with_its_rows_and_no_values(step):
    problem = refusal(TIED, step)
    assert problem.code == "repeated_keys"
    assert "rows 3, 4 of" in problem.detail
    assert not any(value in problem.detail for value in ("KIM", "7", "333", "444"))


def test_a_tie_elsewhere_or_one_that_is_settled_does_not_matter():
    assert cells(apply(TIED, pick("DAY", which="first"))[0]["DOSE"]) == [111, 222]
    assert cells(apply(TIED, pick("DAY", "SEQ"))[0]["DOSE"]) == [222, 444]
    table, _ = apply(TIED, summarise(X="last(DOSE, DAY, SEQ)", Y="last(DOSE, c(DAY, -SEQ))"))
    assert cells(table["X"]) == [444, 222]
    assert cells(table["Y"]) == [333, 222]


@pytest.mark.parametrize("step", [summarise(X="last(DOSE, DAY)"), pick("DAY"), pivot(names="DAY")])
def test_a_tie_with_one_answer_is_noted(step):
    table, notes = apply("ID,DAY,DOSE\nA,7,20\nA,7,20\n", step)
    assert cells(list(table.columns.values())[-1]) == [20]
    assert "2 of this step" in notes


def test_missing_orders():
    data = "ID,DAY,SEQ,DOSE\nA,1,1,10\nA,2,,20\nA,,3,30\nB,,1,40\n"
    table, notes = apply(data, pick("DAY", "SEQ"))
    assert cells(table["DOSE"]) == [20, 40]
    assert "Passed over 1 row (row 3 of" in notes
    assert "Kept 1 row (row 4 of" in notes
    table, notes = apply(data, summarise(X="last(DOSE, DAY)"))
    assert cells(table["X"]) == [20, None]
    assert "rows 3, 4 of" in notes
    assert "rows 4, 5 of" in refusal(data + "B,,2,50\n", pick("DAY")).detail
    assert "rows 2, 5 of" in refusal(data + "A,2,5,50\n", pick("DAY", "SEQ")).detail


@pytest.mark.parametrize("step", [summarise(X="max(DOSE)"), pick("DAY"), pivot(names="DAY")])
def test_missing_keys_are_a_group(step):
    table, notes = apply("ID,DAY,DOSE\nA,1,10\n,1,20\n,2,30\n", step)
    assert cells(table["ID"]) == ["A", None]
    assert "ID is missing in 2 rows (rows 2, 3 of" in notes


def test_text_of_numbers_is_ordered_as_numbers_and_partial_dates_are_not():
    table, notes = apply(read("ID,VISIT\nA,10\nA,9\n", types=["VISIT:text"])[0], pick("VISIT"))
    assert cells(table["VISIT"]) == ["10"]
    assert "as numbers" in notes
    assert "partial date" in refusal("ID,DT\nA,2024-01-03\nA,2024-02\nA,2024-03-01\n", pick("DT")).detail


@pytest.mark.parametrize(
    "expression", ["max(CRP)", "mean(CRP)", "any(CRP > 3)", "first(DAY, CRP)", "last(CRP, DAY) + 1"]
)
def test_text_among_numbers_never_passes_for_missing(expression):
    assert refusal(LAB, summarise(X=expression)).code == "not_numeric"


def test_text_among_numbers_is_carried():
    table, _ = apply(LAB, summarise(X="last(CRP, DAY)", N="count(CRP)"))
    assert cells(table["X"]) == ["4", "<5"]
    assert cells(table["N"]) == [5, 5]
    table, _ = apply(LAB, unpivot("DAY", "CRP"))
    assert table["VALUE"].type == "mixed"
    assert np.flatnonzero(table["VALUE"].strays).tolist() == [19]


def test_suspects_are_carried():
    table, notes = apply(CODES, summarise(LOW="min(X)", MEAN="mean(X)", SUM="sum(X + 1) * 2", N="count(X)"))
    assert [table[name].suspects for name in ("LOW", "MEAN", "SUM", "N")] == [[-99], [-48], [-188], []]
    assert "may stand for missing" in notes
    assert "may stand for missing" in apply(CODES, pick("X"))[1]
    assert apply(CODES, pivot("DAY", "X"))[0]["0"].suspects == [-99]
    assert apply(CODES, unpivot("X", "Y"))[0]["VALUE"].suspects == [-99]
    assert apply(CODES, select(X="VISITNUM"))[0]["VISITNUM"].suspects == [-99]


def test_labels_and_units_are_carried():
    frame = pd.DataFrame({"ID": ["A", "A"], "DAY": [1, 2], "CGI": [2, 1], "SEX": [1, 2]})
    labels = {"CGI": {1: "Well", 2: "Ill"}, "SEX": {1: "M", 2: "F"}}
    data = by_pyreadstat(pyreadstat.write_sav, frame, column_labels={"CGI": "Severity"}, variable_value_labels=labels)
    for steps, name, wanted in [
        ([summarise(X="last(CGI, DAY)")], "X", ["Well"]),
        ([summarise(X="max(CGI)")], "X", ["Ill"]),
        ([pivot("SEX", "CGI")], "M", ["Ill"]),
        ([pivot("DAY", "CGI"), unpivot("1", "2")], "VALUE", ["Ill", "Well"]),
        ([select(CGI="X")], "X", ["Ill", "Well"]),
    ]:
        column = apply(data, *steps)[0][name]
        assert column.label == "Severity"
        assert cells(column) == wanted
    assert "label their codes differently" in refusal(data, unpivot("CGI", "SEX")).detail
    table, notes = apply(data, unpivot("CGI", "DAY"))
    assert cells(table["VALUE"]) == [2, 1, 1, 2]
    assert "without their labels" in notes

    amounts = "ID,X,Y,Z\nA,20 mg,40 mg,1 g\nA,30 mg,50 mg,2 g\n"
    table, _ = apply(amounts, summarise(S="sum(X)", M="max(X)", N="count(X)"))
    assert [table[name].unit for name in "SMN"] == [" mg", " mg", None]
    assert apply(amounts, unpivot("X", "Y"))[0]["VALUE"].unit == " mg"
    assert "units clash" in refusal(amounts, unpivot("X", "Z")).detail


def test_pivot():
    table, notes = apply(DOSES + "D,Low,,3,10,,\n", pivot(by=["ID", "ARM"]))
    assert list(contents(table).items()) == [
        ("ID", ["B", "A", "C", "D"]),
        ("ARM", ["Flex", "Low", "Low", "Low"]),
        ("Week 2", [20, 20, None, None]),
        ("Week 12", [40, None, None, None]),
        ("Baseline", [None, 10, None, None]),
    ]
    assert "Dropped 1 row (row 7 of" in notes
    assert "DAY, DATE, FLAG" in notes
    assert list(apply(DOSES, pivot("DAY", "DATE"))[0].columns) == ["ID", "1", "14", "15", "84"]


def test_pivot_refuses_names_that_clash_or_identify():
    assert "row 2 of" in refusal("ID,VISIT,DOSE\nA,x,1\nA,id,2\n", pivot()).detail
    data = "USUBJID,VISIT,DOSE\n" + "".join(f"P{row},1,2\n" for row in range(60))
    assert "identifies patients" in refusal(data, pivot("USUBJID", by=["VISIT"])).detail


def test_unpivot():
    table, _ = apply("ID,A,B,EMPTY\nP,x,y,\nQ,,x,\n", unpivot("B", "A", "EMPTY", values="A"))
    assert contents(table) == {
        "ID": ["P", "P", "P", "Q", "Q", "Q"],
        "NAME": ["B", "A", "EMPTY"] * 2,
        "A": ["y", "x", None, "x", None, None],
    }
    table, notes = apply("A,B\n2024-01-03,2024-01-04 10:00\n", unpivot("A", "B"))
    assert cells(table["VALUE"]) == ["2024-01-03T00:00:00", "2024-01-04T10:00:00"]
    assert "It is datetime" in notes


def test_select_renames_all_at_once():
    table, _ = apply(TIED, select("dose", "DAY", DOSE="DAY", DAY="DOSE"))
    assert list(contents(table).items()) == [("DAY", [111, 222, 333, 444]), ("DOSE", [1, 5, 7, 7])]
    with pytest.raises(ValidationError):
        Step(select={})


def test_a_vast_result_is_refused_before_it_is_made():
    rows = np.arange(200_000.0)
    table = Table.of([Column(name, "numeric", rows) for name in ("ID", "VISIT", *(f"X{place}" for place in range(11)))])
    many = {f"N{place}": "count()" for place in range(600)}
    for step in (pivot(values="X0"), unpivot(*table.columns), summarise(**many)):
        assert refusal(table, step).code == "too_large"


def test_lineage_keeps_the_steps():
    steps = [summarise(keep_rows=True, X="max(DOSE)"), pivot(), unpivot("Week 2"), pick("VALUE"), select(ID="PATIENT")]
    _, records = derive(read(DOSES)[0], [Step(**step) for step in steps], {})
    lineage = Lineage(source="a", inputs={}, steps=records)
    assert Lineage.model_validate_json(lineage.model_dump_json()) == lineage


def assert_same(table, frame):
    assert list(table.columns) == list(frame.columns)
    for name in frame:
        wanted = [None if pd.isna(value) else value for value in frame[name]]
        assert cells(table[name]) == pytest.approx(wanted, abs=1e-12), name


@pytest.mark.parametrize("seed", range(25))
def test_random_records_agree_with_pandas(seed):
    rng = np.random.default_rng(seed)
    rows = int(rng.integers(5, 80))
    frame = pd.DataFrame(
        {
            "ID": rng.choice(["A", "B", "C", "D", "E", None], rows),
            "PART": rng.choice([1, 2, np.nan], rows),
            "DAY": rng.integers(0, 12, rows),
            "SEQ": rng.permutation(rows),
            "X": np.where(rng.random(rows) < 0.3, np.nan, rng.normal(size=rows).round(1)),
        }
    )
    table, by = read(to_csv(frame))[0], ["ID", "PART"]
    groups = frame.groupby(by, sort=False, dropna=False)
    ordered = frame.sort_values(["DAY", "SEQ"]).groupby(by, dropna=False)
    plain = ["min", "max", "sum", "mean", "median", "count"]
    columns = {name: f"{name}(X)" for name in plain} | {name: f"{name}(X, DAY, SEQ)" for name in ("first", "last")}
    wanted = frame.assign(**{name: (groups if name in plain else ordered).X.transform(name) for name in columns})
    assert_same(apply(table, summarise(by, True, **columns))[0], wanted)
    assert_same(apply(table, summarise(by, **columns))[0], wanted.drop_duplicates(by)[[*by, *columns]])

    for which, end, extreme in (("first", ordered.head(1), "min"), ("last", ordered.tail(1), "max")):
        assert_same(apply(table, pick("DAY", "SEQ", which=which, by=by))[0], end.sort_index())
        if frame[groups.DAY.transform(extreme) == frame.DAY].duplicated(by).any():
            assert refusal(table, pick("DAY", which=which, by=by)).code == "repeated_keys"
        else:
            assert_same(apply(table, pick("DAY", which=which, by=by))[0], end.sort_index())

    single = frame.dropna(subset="ID").drop_duplicates(["ID", "DAY"])
    wide = single.pivot(index="ID", columns="DAY", values="X").loc[single.ID.unique()].rename(columns=str)
    assert_same(apply(to_csv(single), pivot("DAY", "X"))[0], wide.reset_index())
    long = frame.melt(["ID", "PART", "SEQ"], ["X", "DAY"], "NAME", "VALUE", ignore_index=False)
    assert_same(apply(table, unpivot("X", "DAY"))[0], long.sort_index(kind="stable"))


ITEMS = "ID,X\nA,1\nA,2\nB,\nB,\nC,4\nC,\n"


@pytest.mark.parametrize("keep_rows", [False, True])
@pytest.mark.parametrize("expression", ["sum(X)", "sum(X > 1)", "sum(2 * X) / count()", "sum(X) < 3"])
def test_a_sum_of_nothing_but_blanks_is_noted(expression, keep_rows):
    _, notes = apply(ITEMS, summarise(S=expression, keep_rows=keep_rows))
    assert "is 0 where every value is missing: 1 group, in 2 rows" in notes


def test_the_notes_on_blanks_in_a_sum_give_cures_that_silence_them():
    table, notes = apply(ITEMS, summarise(S="sum(X)"))
    assert cells(table["S"]) == [3, 0, 4]
    if_any, if_all = re.findall(r"write (ifelse.*?NA\))", notes)

    table, notes = apply(ITEMS, summarise(S=if_any))
    assert cells(table["S"]) == [3, None, 4]
    assert "every value is missing" not in notes
    assert "only some of the values where others are missing: 1 group, in 1 row" in notes

    table, notes = apply(ITEMS, summarise(S=if_all))
    assert cells(table["S"]) == [3, None, None]
    assert "sum(X)" not in notes


def test_a_sum_with_no_blank_has_no_note():
    assert apply("ID,X\nA,1\nA,2\nB,0\n", summarise(S="sum(X)"))[1] == ""


@pytest.mark.parametrize(
    "expression",
    [
        *(f"{name}(X)" for name in ("min", "max", "mean", "median")),
        *(f"{name}(X > 1)" for name in ("any", "all")),
        *(f"{name}(X, X)" for name in ("first", "last")),
        *(f"max({name}(X, X, na.rm = TRUE))" for name in ("pmin", "pmax")),
    ],
)
def test_no_other_summary_makes_a_value_of_blanks(expression):
    table, notes = apply(ITEMS, summarise(S=expression))
    assert list(table["S"].missing) == [False, True, False]
    assert "S is missing or undefined in 1 row" in notes


@pytest.mark.parametrize(
    ("doses", "day"),
    [
        ([20, 20, 40], 29),
        ([0, 20, 20], None),
        (["", 20, 20], None),
        ([0, "", 20, 40], 43),
        ([20, 0, 20], None),
        ([40, 20, 40], None),
        ([0, 0], None),
        (["", ""], None),
    ],
)
def test_the_manuals_summary_counts_a_switch_from_the_first_dose_above_zero(doses, day):
    rule = re.search(r"higher dose is then `(.*)`", (ROOT / "docs/derived-datasets.md").read_text())[1]
    records = [f"A,{1 + 14 * place},{dose}\n" for place, dose in enumerate(doses)]
    table, _ = apply("ID,EXSTDY,EXDOSE\nB,1,20\n" + "".join(reversed(records)), summarise(SWITCHDY=rule))
    assert cells(table["SWITCHDY"]) == [None, day]


def test_the_last_visit_of_a_depression_trial():
    table, _ = apply(public_path("antidepressant.csv").read_bytes(), pick("VISIT", by=["PATIENT"]))
    assert table.rows == 172
    assert table["CHANGE"].values.mean() == pytest.approx(-5.436046511627907)


def test_the_switch_flag_of_the_cdisc_pilot():
    step = summarise(["USUBJID"], UP="max(EXDOSE) > first(EXDOSE, EXSTDY)", TOP="max(EXDOSE)")
    flag = {"compute": {"column": "SWITCHED", "expression": "ifelse(UP, 1, 0)"}}
    table, _ = apply(public_path("cdisc/ex.xpt").read_bytes(), step, flag)
    means = table["TOP"].values.mean(), table["SWITCHED"].values.mean()
    assert table.rows == 254
    assert means == pytest.approx([43.37007874015748, 0.28346456692913385])
