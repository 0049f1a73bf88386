"""Expressions mean what they say. Where R has an answer and rounding plays no part, the expected one is R 4.2's."""

from fractions import Fraction

import numpy as np
import pytest

from doseswitch.columns.column import Column
from doseswitch.columns.table import Table
from doseswitch.errors import RefusalError
from doseswitch.formulas.design import build_design
from doseswitch.formulas.expressions import evaluate, resolve_names
from doseswitch.formulas.syntax import parse
from doseswitch.formulas.terms import read_formula
from tests.support.files import cells, read
from tests.unit.tables.test_derive import LAB, apply, refusal


def values(text, table):
    found = cells(evaluate(resolve_names(parse(text), table), table))
    return [{"TRUE": True, "FALSE": False}.get(value, value) for value in found]


def numbers(**columns):
    return Table.of([Column(name, "numeric", np.array(values, dtype=float)) for name, values in columns.items()])


@pytest.mark.parametrize(
    "text",
    [
        "100 * (AVAL - BASE) / BASE <= -30",
        "AVAL <= 0.7 * BASE",
        "1 - AVAL / BASE >= 0.3",
        "!(AVAL / BASE > 0.7)",
        "100 * (AVAL - BASE) / BASE + 30 <= 0",
        "floor(100 * (BASE - AVAL) / BASE) >= 30",
        "cut(AVAL / BASE, c(-Inf, 0.7, Inf), labels = FALSE) == 1",
    ],
)
def test_a_threshold_gives_what_exact_fractions_give(text):
    pairs = [(base, 7 * base + step) for base in range(1, 400) for step in (-1, 0, 1)]
    table = numbers(BASE=[base for base, _ in pairs], AVAL=[tenths / 10 for _, tenths in pairs])
    assert values(text, table) == [Fraction(tenths, 10 * base) <= Fraction(7, 10) for base, tenths in pairs]


@pytest.mark.parametrize(
    ("text", "wanted"),
    [
        ("0.1 + 0.2 == 0.3", True),
        ("0.1 + 0.2 %in% c(0.3)", 0.1),
        ("(0.1 + 0.2) %in% c(0.3, 1)", True),
        ("0.3 - 0.1 - 0.2 < 0", False),
        ("100000.1 - 100000 == 0.1", True),
        ("ceiling(0.1 * 3 * 10)", 3),
        ("1e-20 < 2e-20", True),
        ("1.0000000001 > 1", True),
        ("1234567890123456 == 1234567890123457", False),
        ("1234567890123457 - 1234567890123456", 1),
    ],
)
def test_only_rounding_is_ignored(text, wanted):
    assert values(text, numbers(x=[0])) == [wanted]


def test_a_factor_has_one_level_for_one_number():
    table = numbers(x=[0.3, 0.1 + 0.2, 0.6, 0.2 * 3])
    design = build_design(read_formula("factor(x, ref = 0.6)", table, None), table, np.ones(4, dtype=bool))
    assert design.columns[1].name[-5:] == "[0.3]"
    assert design.matrix[:, 1:].tolist() == [[1], [1], [0], [0]]
    assert cells(apply({"recode": {"column": "x", "map": {"0.3": 1}}}, table=table)[0]["x"]) == [1, 1, 0.6, 0.6]


X = numbers(x=[0.5, 1.5, 2.5, -2.5, 0.15, 0.25, 0.35, 2.675, 1234.5678, -0.045, 149.99, 250])
AGES = numbers(a=[18, 35, 35.5, 55, 80, np.nan])


@pytest.mark.parametrize(
    ("text", "table", "wanted"),
    [
        ("round(x)", X, [0, 2, 2, -2, 0, 0, 0, 3, 1235, 0, 150, 250]),
        ("round(x, 1)", X, [0.5, 1.5, 2.5, -2.5, 0.1, 0.2, 0.3, 2.7, 1234.6, 0, 150, 250]),
        ("round(x, digits = 2)", X, [0.5, 1.5, 2.5, -2.5, 0.15, 0.25, 0.35, 2.67, 1234.57, -0.04, 149.99, 250]),
        ("round(x, -2)", X, [0, 0, 0, 0, 0, 0, 0, 0, 1200, 0, 100, 200]),
        ("signif(x, 2)", X, [0.5, 1.5, 2.5, -2.5, 0.15, 0.25, 0.35, 2.7, 1200, -0.045, 150, 250]),
        ("cut(a, c(18, 35, 55, Inf))", AGES, [None, "(18,35]", "(35,55]", "(35,55]", "(55,Inf]", None]),
        (
            "cut(a, c(18, 35, 55, 80), include.lowest = TRUE)",
            AGES,
            [*["[18,35]"] * 2, *["(35,55]"] * 2, "(55,80]", None],
        ),
        ("cut(a, c(18, 35, 55, 80), right = FALSE)", AGES, ["[18,35)", "[35,55)", "[35,55)", "[55,80)", None, None]),
        ("cut(a, c(18, 55, 80), right = F, include.lowest = T)", AGES, [*["[18,55)"] * 3, *["[55,80]"] * 2, None]),
        ("cut(a, 3, labels = FALSE)", AGES, [1, 1, 1, 2, 3, None]),
        ("cut(a, seq(0, 90, by = 30), c('a', 'b', 'c'))", AGES, [*"abbbc", None]),
    ],
)
def test_rounding_and_cutting(text, table, wanted):
    assert values(text, table) == wanted


GAPS = read(
    "A,B,WHY,Na,DAY,AT\n1,5,AE,140,2024-03-31,2024-03-31T09:30\n,2,,135,2024-03-30,2024-03-31T00:00\n"
    "3,,Other,150,,2024-04-01T00:05\n"
)[0]


@pytest.mark.parametrize(
    ("text", "wanted"),
    [
        ("ifelse(A > 2, B, -1)", [-1, None, None]),
        ("ifelse(A > 2, 'old', NA)", [None, None, "old"]),
        ("ifelse(A > 2, NA, Na)", [140, None, None]),
        ("ifelse(is.na(WHY), 'none', WHY)", ["AE", "none", "Other"]),
        ("if_else(A > 2, TRUE, FALSE, missing = FALSE)", [False, False, True]),
        ("ifelse(A > 2, 'AA', 'Aa')", ["Aa", None, "AA"]),
        ("pmin(A, NA, na.rm = TRUE)", [1, None, 3]),
        ("coalesce(A, B, 0)", [1, 2, 3]),
        ("coalesce(DAY, '2024-01-01')", ["2024-03-31", "2024-03-30", "2024-01-01"]),
        ("coalesce(WHY, 'none') == 'none'", [False, True, False]),
        ("pmin(A, B)", [1, None, None]),
        ("pmax(A, B, 2.5, na.rm = TRUE)", [5, 2.5, 3]),
        ("pmin(DAY, '2024-03-30')", ["2024-03-30", "2024-03-30", None]),
        ("as.numeric(A > 2)", [0, None, 1]),
        ("WHY %in% c('AE')", [True, False, False]),
        ("WHY not in ['AE']", [False, True, True]),
        ("WHY %in% c('AE', NA)", [True, True, False]),
        ("A %in% 1:2", [True, False, False]),
        ("WHY == 'AE'", [True, None, False]),
        ("AT <= '2024-03-31'", [True, True, False]),
        ("AT > as.Date('2024-03-31')", [False, False, True]),
        ("AT == '2024-03-31'", [True, True, False]),
        ("AT %in% c('2024-04-01', '2024-03-31T09:30')", [True, False, True]),
        ("AT == DAY", [True, False, None]),
        ("DAY + 1 >= AT", [True, True, None]),
        ("AT < '2024-03-31T09:00'", [False, True, False]),
    ],
)
def test_gaps_and_dates(text, wanted):
    assert values(text, GAPS) == wanted


@pytest.mark.parametrize("text", ["coalesce(CRP, 0)", "pmin(CRP, 3, na.rm = TRUE)", "CRP %in% c(1, 2)"])
def test_a_stray_cell_is_never_filled_in_as_a_gap(text):
    assert refusal({"compute": {"column": "X", "expression": text}}, table=LAB).code == "not_numeric"


def test_a_date_is_not_turned_into_its_midnight():
    with pytest.raises(RefusalError, match=r"as\.Date"):
        values("AT <= pmin(DAY, AT)", GAPS)


def test_a_filter_that_loses_its_rows_to_blanks_says_so():
    with pytest.raises(RefusalError, match=r"keeps none.*2 rows where a missing.*FLAG is blank.*is_missing\(FLAG\)"):
        apply({"filter": "FLAG != 'Y'"}, table=read("ID,FLAG\nA,Y\nB,\nC,\n")[0])
