"""paste() and paste0(). The texts of numbers, dates and logicals are R 4.2's, with whole numbers as its integers."""

import numpy as np
import pytest

from doseswitch.columns.column import Column
from doseswitch.columns.table import Table
from doseswitch.errors import RefusalError
from doseswitch.formulas.groupings import read_grouping
from doseswitch.formulas.syntax import parse
from doseswitch.formulas.variables import read_variable
from tests.support.files import cells, read
from tests.unit.formulas.test_expressions import numbers, values
from tests.unit.tables.test_reshape import apply

SITES = """TRIAL,SITE,N,DAY,MOMENT
FLEX,S01,1,2024-01-31,2024-01-31T09:30:00
FIX,S01,2.5,2024-02-01,2024-02-01T10:00:00
FLEX,,,,
FLEX,S01,1,2024-01-31,2024-01-31T09:30:00
"""


@pytest.mark.parametrize(
    ("text", "wanted"),
    [
        ("paste(TRIAL, SITE)", ["FLEX S01", "FIX S01", None]),
        ("paste(TRIAL, SITE, N, sep = '-')", ["FLEX-S01-1", "FIX-S01-2.5", None]),
        ("paste(TRIAL, SITE, sep = '')", ["FLEXS01", "FIXS01", None]),
        ("paste0(TRIAL, ' ', SITE, '')", ["FLEX S01", "FIX S01", None]),
        ("paste(TRIAL)", ["FLEX", "FIX", "FLEX"]),
        ("paste(TRIAL, coalesce(SITE, 'unknown'))", ["FLEX S01", "FIX S01", "FLEX unknown"]),
        ("paste('old', N > 2, TRUE)", ["old FALSE TRUE", "old TRUE TRUE", None]),
        ("paste(DAY, MOMENT, sep = '/')", ["2024-01-31/2024-01-31 09:30:00", "2024-02-01/2024-02-01 10:00:00", None]),
        ("paste(TRIAL, SITE) == 'FIX S01'", [False, True, None]),
        ("paste(TRIAL, log(-N))", [None, None, None]),
    ],
)
def test_the_parts_of_each_row_are_joined_and_a_gap_stays_a_gap(text, wanted):
    assert values(text, read(SITES)[0]) == [*wanted, wanted[0]]


@pytest.mark.parametrize(
    ("number", "wanted"),
    [
        (100000, "100000"),
        (1234567890123457, "1234567890123457"),
        (-0.0, "0"),
        (0.1 + 0.2, "0.3"),
        (1 / 3, "0.333333333333333"),
        (0.001, "0.001"),
        (0.0001, "1e-04"),
        (0.00012, "0.00012"),
        (-1.5e-20, "-1.5e-20"),
        (1e300, "1e+300"),
        (-np.inf, "-Inf"),
    ],
)
def test_a_number_is_written_as_r_writes_it(number, wanted):
    assert values("paste0('x', X)", numbers(X=[number])) == [f"x{wanted}"]


def test_a_coded_column_gives_its_labels():
    sex = Column("SEX", "coded", np.array([2.0, 1.0]), value_labels={"1": "Male", "2": "Female"})
    assert values("paste(SEX, 1)", Table.of([sex])) == ["Female 1", "Male 1"]


@pytest.mark.parametrize(
    ("text", "mention"),
    [
        ("paste()", "nothing to join"),
        ("paste(TRIAL, collapse = '')", "no collapse"),
        ("paste(TRIAL, SITE, sep = TRIAL)", "text in quotes"),
        ("paste0(TRIAL, SITE, sep = '-')", "Only paste()"),
        ("paste(TRIAL, SITE) + 1", "is text"),
        (f"paste(TRIAL, TRIAL, TRIAL, sep = '{'-' * 500}')", "over 1000 characters"),
    ],
    ids=lambda text: text[:40],
)
def test_a_call_that_cannot_be_joined_is_refused(text, mention):
    with pytest.raises(RefusalError) as caught:
        values(text, read(SITES)[0])
    assert mention in caught.value.problems[0].detail


def test_joined_text_is_a_factor_in_a_model_and_a_grouping():
    table = read(SITES)[0]
    # A request is checked on the columns alone, before any row is read.
    no_rows = table.take(np.arange(0), table.columns)
    term = read_variable(parse("paste(TRIAL, SITE)"), no_rows)
    assert term.evaluate(table).present_levels() == ["FIX S01", "FLEX S01"]
    grouping = read_grouping("paste(TRIAL, N)", no_rows)
    assert cells(grouping.evaluate(table)) == ["FLEX 1", "FIX 2.5", "(missing)", "FLEX 1"]


def test_joined_text_works_in_the_steps_of_a_derived_dataset():
    steps = [
        {"filter": "paste(TRIAL, SITE) != 'FIX S01'"},
        {"compute": {"column": "KEY", "expression": "paste(TRIAL, SITE, sep = '/')"}},
        {"summarise": {"by": ["KEY"], "columns": {"SIZE": "paste0(KEY, ': ', count())"}}},
    ]
    assert cells(apply(SITES, *steps)[0]["SIZE"]) == ["FLEX/S01: 2"]
