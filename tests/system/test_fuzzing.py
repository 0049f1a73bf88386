"""Many random formulas and files: each gives a right result or a clear refusal."""

import contextlib
import csv
import datetime
import io

import numpy as np
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from pydantic_core import to_json

from doseswitch.errors import RefusalError
from doseswitch.formulas.syntax import parse
from doseswitch.formulas.terms import read_formula
from doseswitch.tables.profile import outline, profile_table
from tests.support.files import contents, read
from tests.unit.formulas.test_formulas import TABLE, design
from tests.unit.tables.test_layout import as_csv

PIECES = [
    *"+-*:^/(),~=<!&`'[]. 012",
    "AGE",
    "SEX",
    "'F'",
    "I(",
    "log(",
    "C(",
    "poly(",
    "ns(",
    "bs(",
    "c(",
    "==",
    " in ",
]
LEAVES = st.sampled_from(["AGE", "SEX", "USUBJID", "CHG_OBS", "0", "1", "2", "'F'", "TRUE", "c(30, 40)", "NA", "Inf"])
CALLS = ["I", "log", "scale", "center", "C", "poly", "ns", "bs", "exp", "", "-", "!"]
CALLS += ["ifelse", "coalesce", "pmin", "round", "signif", "cut", "as.numeric", "as.Date", "seq", "splines::ns"]
OPERATORS = ["+", "-", "*", ":", "^", "/", ",", "==", "<", "&", " in ", ", knots=", ", ref=", ", Boundary.knots="]
TREES = st.recursive(
    LEAVES,
    lambda inner: (
        st.builds("{}({})".format, st.sampled_from(CALLS), inner)
        | st.builds("{}{}{}".format, inner, st.sampled_from(OPERATORS), inner)
    ),
    max_leaves=6,
)
OUTLINE = outline(to_json(profile_table(TABLE)).decode())
WORDS = ["Liège", "NA", "None", "a,b", "c;d", "e|f", 'say "hi"', "two\nlines", "007", "x y"]
KINDS = {
    "whole": st.integers(-(10**7), 10**7),
    "fraction": st.integers(-(10**8), 10**8).map(lambda cents: cents / 100),
    "word": st.sampled_from(WORDS),
    "date": st.dates(datetime.date(1900, 1, 1), datetime.date(2100, 1, 1)),
}


@settings(max_examples=1500)
@given(st.text() | st.lists(st.sampled_from(PIECES), max_size=12).map("".join) | TREES)
def test_any_text_gives_a_finite_design_or_a_refusal(text):
    try:
        built = design(text)
    except RefusalError:
        with contextlib.suppress(RefusalError):
            read_formula(text, OUTLINE, "CHG")
        return
    assert np.isfinite(built.matrix).all()
    # What the rows accept, the profile must not refuse; and a term's printed form must read back.
    for variable in read_formula(text, OUTLINE, "CHG").variables:
        assert str(parse(variable.text)) == variable.text


@settings(max_examples=150)
@given(st.data())
def test_random_tables_in_random_dialects(data):
    def pick(*choices):
        return data.draw(st.sampled_from(choices))

    size = data.draw(st.integers(2, 8))
    kinds = data.draw(st.lists(st.sampled_from(list(KINDS)), min_size=1, max_size=5))
    table = {"id": [f"P{row}" for row in range(size)], "dose": [0.5] * size}
    for place, kind in enumerate(kinds):
        rest = data.draw(st.lists(KINDS[kind] | st.none(), min_size=size - 1, max_size=size - 1))
        table[f"{kind} {place}"] = ["Yes" if kind == "word" else data.draw(KINDS[kind]), *rest]
    mark, grouping = pick((".", ""), (".", ","), (",", ""), (",", "."), (",", "\xa0"))
    missing = pick("", ".", "#N/A")
    date_form = pick("%Y-%m-%d", "%d%b%Y", "%d.%m.%Y", "%B %d, %Y")

    def spell(value):
        if isinstance(value, int | float):
            return f"{value:,}".translate({ord("."): mark, ord(","): grouping})
        return value.strftime(date_form) if isinstance(value, datetime.date) else value or missing

    trailing = [""] * pick(0, 0, 2)
    text = io.StringIO(newline="")
    writer = csv.writer(
        text,
        delimiter=pick(*",;\t|"),
        lineterminator=pick("\n", "\r\n", "\r"),
        quoting=pick(csv.QUOTE_MINIMAL, csv.QUOTE_ALL),
    )
    writer.writerows(pick([], [["A title"], []]))
    writer.writerows([*map(spell, row), *trailing] for row in [table, *zip(*table.values(), strict=True)])
    if writer.dialect.lineterminator == "\r" and writer.dialect.quoting == csv.QUOTE_MINIMAL:
        assume("\n" not in text.getvalue())  # Python's writer leaves that line break unquoted
    # Between semicolons, 1,234 stays in doubt though one other column has a point.
    options = {"decimal": mark} if (writer.dialect.delimiter, grouping) == (";", ",") else {}
    found, _ = read(text.getvalue().encode(pick("utf-8", "utf-8-sig", "utf-16", "cp1252")), **options)
    assert contents(found) == {
        name: [str(value) if isinstance(value, datetime.date) else value for value in values]
        for name, values in table.items()
    }


@settings(max_examples=200)
@given(
    st.lists(st.tuples(st.sampled_from(["Low", "Flex", ""]), *[st.sampled_from([0, 0, 1, 2, 3, ""])] * 3), min_size=1)
)
def test_small_counts_and_gaps_never_lose_a_row(rows):
    rows = [[number, *row] for number, row in enumerate(rows, 1)]
    assert read(as_csv([["ID", "ARM", "A", "B", "C"], *rows]))[0].rows == len(rows)
