"""A factor stays a factor, and keeps its own order of levels, whatever file it comes from."""

from pathlib import Path

import pandas as pd
import polars as pl
import pyreadstat
import pytest

from doseswitch.library.frames import to_parquet
from doseswitch.tables import stored
from tests.support.files import by_pyreadstat, cells, in_memory, read
from tests.unit.tables.test_derive import APPEND, apply

ORDER = ["mild", "moderate", "bad"]
GRADES = ["bad", "mild", "moderate", "mild"]


def graded(order=ORDER, grades=GRADES, *, ordered=False):
    return pd.DataFrame({"X": pd.Categorical(grades, order, ordered), "N": range(len(grades))})


def labelled(write, order, grades):
    """As haven writes a factor: the codes 1, 2, 3 and so on, with the levels as their labels."""
    frame = pd.DataFrame({"X": [order.index(grade) + 1.0 for grade in grades]})
    return by_pyreadstat(write, frame, variable_value_labels={"X": dict(enumerate(order, 1))})


def enum(order, grades):
    return pl.DataFrame({"X": pl.Series(grades, dtype=pl.Enum(order))})


WRITERS = {
    "dta": lambda order, grades: labelled(pyreadstat.write_dta, order, grades),
    "sav": lambda order, grades: labelled(pyreadstat.write_sav, order, grades),
    "parquet": lambda order, grades: graded(order, grades).to_parquet(),
    "ordered parquet": lambda order, grades: graded(order, grades, ordered=True).to_parquet(),
    "pandas": lambda order, grades: to_parquet(graded(order, grades)),
    "polars": lambda order, grades: to_parquet(enum(order, grades)),
    "polars parquet": lambda order, grades: in_memory(enum(order, grades).write_parquet),
}
writers = pytest.mark.parametrize("write", WRITERS.values(), ids=WRITERS)


def order_of(table, name="X"):
    column = stored.from_parquet(stored.to_parquet(table))[name]
    values = column.in_factor_order()
    return None if values is None else [column.spell(value) for value in values]


@writers
@pytest.mark.parametrize("levels", [["0", "1", "2"], ["0.5", "1", "2"], ["1 mg", "2 mg", "5 mg"]], ids=str)
def test_levels_that_look_like_numbers_stay_levels(write, levels):
    column = read(write(levels, levels * 2))[0]["X"]
    assert column.is_factor
    assert cells(column) == levels * 2


def test_categories_that_are_numbers_stay_a_factor_in_parquet():
    table, _ = read(graded([0, 1, 2], [2, 0, 1, None]).to_parquet())
    assert cells(table["X"]) == ["2", "0", "1", None]
    assert table["N"].type == "numeric"


def test_the_caller_can_have_digit_labels_as_numbers():
    content = WRITERS["dta"](["0", "1", "2"], ["2", "0", "1"])
    assert cells(read(content, types=["X:numeric"])[0]["X"]) == [2, 0, 1]


@writers
def test_a_factor_keeps_its_order(write):
    assert order_of(read(write(ORDER, GRADES))[0]) == ORDER


def test_an_r_factor_keeps_its_order():
    table, _ = read((Path(__file__).parent / "r" / "gzip.rds").read_bytes())
    assert order_of(table, "arm") == ["80 mg", "40 mg"]


def test_the_order_does_not_move_the_reference_level():
    assert read(graded().to_parquet())[0]["X"].present_levels() == sorted(ORDER)


@pytest.mark.parametrize(
    "content",
    [
        graded().to_csv(index=False),
        graded(sorted(ORDER)).to_parquet(),
        to_parquet(pl.DataFrame({"X": pl.Series(GRADES[::-1], dtype=pl.Categorical)})),
    ],
    ids=["csv", "sorted by default", "polars categorical"],
)
def test_an_order_that_nobody_chose_is_none(content):
    assert order_of(read(content)[0]) is None


@pytest.mark.parametrize("writer", ["parquet", "dta"])
@pytest.mark.parametrize(
    ("step", "wanted"),
    [
        ({"filter": "X != 'moderate'"}, ["mild", "bad"]),
        ({"compute": {"column": "X", "expression": "X"}}, ORDER),
        ({"recode": {"column": "X", "map": {"mild": "slight"}}}, ["slight", "moderate", "bad"]),
        ({"recode": {"column": "X", "map": {"moderate": "worse", "bad": "worse"}}}, ["mild", "worse"]),
        ({"summarise": {"by": ["X"], "columns": {"ROWS": "count()"}}}, ORDER),
        ({"unpivot": {"columns": ["X"], "names": "FROM", "values": "X"}}, ORDER),
        (APPEND, [*ORDER, "awful"]),
    ],
    ids=str,
)
def test_the_order_survives_a_step(writer, step, wanted):
    table, _ = read(WRITERS[writer](ORDER, GRADES))
    assert order_of(apply(step, table=table, other="X\nawful\nbad\n")[0]) == wanted


def test_an_append_fits_new_levels_into_the_order():
    table, _ = read(graded(["mild", "bad"], ["bad", "mild"]).to_parquet())
    assert order_of(apply(APPEND, table=table, other=read(graded().to_parquet())[0])[0]) == ORDER


def test_the_intervals_of_a_cut_keep_their_order():
    step = {"compute": {"column": "X", "expression": "cut(N, c(0, 5, 10, 20))"}}
    table, _ = apply(step, table=read("N\n15\n3\n7\n")[0])
    assert order_of(table) == [cells(table["X"])[row] for row in (1, 2, 0)]


@pytest.mark.parametrize(
    "levels",
    [["1 line", "1 line", "2 lines", "3 lines"], ["1 day", "2 days", "2 days"], ["1 weeks", "2 weeks"]],
    ids=str,
)
def test_a_number_is_shown_with_the_form_of_the_unit_that_it_had(levels):
    table, _ = read("X\n" + "\n".join(levels))
    assert table["X"].present_levels() == list(dict.fromkeys(levels))


def test_an_append_keeps_each_form_of_a_unit():
    table, _ = apply(APPEND, table=read("X\n1 line\n")[0], other="X\n2 lines\n")
    assert table["X"].present_levels() == ["1 line", "2 lines"]
