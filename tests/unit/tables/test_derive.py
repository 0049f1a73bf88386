import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from doseswitch.columns.column import Column
from doseswitch.columns.table import Table
from doseswitch.errors import RefusalError
from doseswitch.tables.derive.request import Step
from doseswitch.tables.derive.steps import derive
from doseswitch.tables.packed import pack_table
from doseswitch.tables.stored import from_parquet
from tests.support.files import cells, contents, read

PATIENTS = read("ID,AGE,SEX,FLAG,DAY\nA,30,F,Y,2024-01-03\nB,,M,,2024-02-01\nC,75,F,N,\n")[0]
LAB = read("ID,CRP\n" + "".join(f"P{row},{value}\n" for row, value in enumerate([*range(9), "<5"])))[0]


def apply(*steps, table=PATIENTS, other=None):
    other = read(other)[0] if isinstance(other, str) else other
    derived, records = derive(table, [Step(**step) for step in steps], {"other": other})
    return from_parquet(pack_table(derived, []).parquet), records[-1]


def refusal(*steps, **tables):
    with pytest.raises(RefusalError) as caught:
        apply(*steps, **tables)
    return caught.value.problems[0]


def join(*on):
    return {"join": {"dataset": "other", "on": on}}


APPEND = {"append": {"dataset": "other"}}


@pytest.mark.parametrize(
    ("condition", "kept", "open_rows"),
    [
        ("age < 70", "A", 1),
        ("AGE < 70 or is_missing(AGE)", "AB", 0),
        ("AGE > 70 and SEX == 'f'", "C", 0),
        ("FLAG != 'Y'", "C", 1),
        ("FLAG in ('N', '')", "BC", 0),
        ("not SEX in ['F']", "B", 0),
        ("DAY >= '2024-02-01'", "B", 1),
        ("DAY == '2024-01-03'", "A", 1),
        ("DAY + 7 < '2024-02-01'", "A", 1),
    ],
)
def test_filter(condition, kept, open_rows):
    table, record = apply({"filter": condition})
    assert cells(table["ID"]) == list(kept)
    assert record.rows_before == 3
    assert record.rows_after == len(kept)
    assert record.dropped_for_missing == open_rows


@pytest.mark.parametrize(
    ("step", "code"),
    [
        ({"filter": "AGE"}, "invalid_formula"),
        ({"filter": "AGE > 200"}, "invalid_request"),
        ({"filter": "SEX == 'Female'"}, "unknown_level"),
        ({"filter": "DAY > 'soon'"}, "invalid_formula"),
        ({"filter": "DAY > 2024-02-01"}, "invalid_formula"),
        ({"filter": "__import__('os')"}, "invalid_formula"),
        ({"recode": {"column": "SEX", "map": {"X": "F"}}}, "unknown_level"),
        ({"recode": {"column": "SEX", "map": {"f": "A", "F": "B"}}}, "invalid_request"),
        ({"compute": {"column": "X", "expression": "AEG"}}, "unknown_column"),
    ],
)
def test_a_bad_step_is_pointed_at(step, code):
    problem = refusal({"filter": "TRUE"}, step)
    assert problem.code == code
    assert problem.pointer.startswith(f"/steps/1/{next(iter(step))}")


def test_a_stray_cell_is_not_taken_for_missing_and_can_be_recoded():
    assert "row 10" in refusal({"filter": "CRP < 3"}, table=LAB).detail
    table, _ = apply({"recode": {"column": "CRP", "map": {"<5": 2.5}}}, {"filter": "CRP < 3"}, table=LAB)
    assert cells(table["CRP"]) == [0, 1, 2, 2.5]


@pytest.mark.parametrize(
    ("column", "changes", "wanted"),
    [
        ("SEX", {"F": "M", "m": "F"}, ["M", "F", "M"]),
        ("SEX", {"F": 1, "M": 0}, [1, 0, 1]),
        ("FLAG", {"": "N"}, ["Y", "N", "N"]),
        ("FLAG", {"N": None}, ["Y", None, None]),
        ("AGE", {"75.0": None, "": 0}, [30, 0, None]),
        ("AGE", {"30": "30.5"}, [30.5, None, 75]),
        ("DAY", {"": "2024-03-01", "2024-01-03": None}, [None, "2024-02-01", "2024-03-01"]),
        ("AGE", {"30": "young"}, ["young", None, "75"]),
    ],
)
def test_recode(column, changes, wanted):
    assert cells(apply({"recode": {"column": column, "map": changes}})[0][column]) == wanted


def test_compute_adds_or_replaces():
    table, record = apply(
        {"compute": {"column": "OLD", "expression": "AGE > 65"}},
        {"compute": {"column": "age", "expression": "AGE * 12"}},
    )
    assert cells(table["OLD"]) == ["FALSE", None, "TRUE"]
    assert contents(table)["AGE"] == [360, None, 900]
    assert record.notes == ["Replaced the column AGE.", "AGE is missing or undefined in 1 row."]


def test_join_is_many_to_one_and_keeps_the_left():
    table, record = apply(join("sex"), other="sex,AGE,FLAG,SCORE\nf,30,Y,1\n,1,N,2\n,2,N,3\n")
    assert contents(table) == contents(PATIENTS) | {"SCORE": [1, None, 1]}
    assert record.unmatched == 1
    assert "AGE is on both sides, and differs in 1 row. The left one stays." in record.notes


def test_join_on_two_keys_one_of_them_a_number_on_one_side_only():
    left = read("SITE,N,X\n001,1,a\n002,1,b\n002,2,c\n")[0]
    table, record = apply(join("SITE", "N"), table=left, other="N,SITE,X,Y\n2,2,c,7\n1,1,a,8\n1,2,b,9\n")
    assert cells(table["Y"]) == [8, 9, 7]
    assert record.notes == ["On both sides, and the same in every matched row: X."]


def test_join_refuses_repeated_keys_without_naming_them():
    problem = refusal(join("ID"), other="ID,X\nsecret,1\nA,2\nsecret,3\n")
    assert problem.code == "repeated_keys"
    assert "rows 1, 3" in problem.detail
    assert "secret" not in problem.detail


def test_append_aligns_by_name_and_reports():
    label = {"column": "TRIAL", "this": "X", "other": "Y"}
    table, record = apply({"append": {"dataset": "other", "label": label}}, other="sex,NEW,ID,AGE,FLAG\nf,1,D,old,\n")
    assert contents(table) == {
        "ID": [*"ABCD"],
        "AGE": ["30", None, "75", "old"],
        "SEX": [*"FMFF"],
        "FLAG": ["Y", None, "N", None],
        "DAY": ["2024-01-03", "2024-02-01", None, None],
        "NEW": [None, None, None, 1],
        "TRIAL": [*"XXXY"],
    }
    assert all(any(word in note for note in record.notes) for word in ("DAY", "NEW", "AGE: the types clash"))


def test_append_keeps_a_code_one_level_in_both_spellings():
    table, _ = apply(APPEND, table=read("SITE\n1\n10\n3\n")[0], other="SITE\n01\n02\n10\n")
    assert cells(table["SITE"]) == ["01", "10", "3", "01", "02", "10"]


def test_append_goes_by_labels_where_the_codes_disagree():
    def coded(*labels):
        values = read("SEX\n1\n2\n")[0]["SEX"].values
        return Table.of([Column("SEX", "coded", values, value_labels=dict(zip("12", labels, strict=True)))])

    assert cells(apply(APPEND, table=coded("F", "M"), other=coded("M", "F"))[0]["SEX"]) == [*"FMMF"]


OPERATORS = ["+", "/", "^", "==", "<", "and", "or", "in"]
FUNCTIONS = ["I", "log", "is_missing", "as_number", "scale", "not", "-", "factor", "c"]
ATOMS = [*PATIENTS.columns, "1", "0", "1e308", "'F'", "''", "'2024-01-03'", "TRUE"]
TOKENS = [*OPERATORS, *FUNCTIONS, *ATOMS, *"*()[],~:=`'!"]
VALID = st.recursive(
    st.sampled_from(ATOMS),
    lambda inner: (
        st.builds("({} {} {})".format, inner, st.sampled_from(OPERATORS), inner)
        | st.builds("{}({})".format, st.sampled_from(FUNCTIONS), inner)
    ),
)


@settings(max_examples=600)
@given(VALID | st.lists(st.sampled_from(TOKENS), max_size=8).map(" ".join) | st.text(max_size=20))
def test_random_text_gives_a_column_or_a_clear_refusal(text):
    try:
        outcome = apply({"compute": {"column": "X", "expression": text}})[0]["X"].values.shape
    except RefusalError as refused:
        outcome = refused.problems[0].code
    assert outcome in [(3,), "invalid_formula", "unknown_column", "unknown_level"]
