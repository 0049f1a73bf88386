"""Python in a formula is refused, with words that say what to write. What they say must give the same numbers."""

import math
import re

import numpy as np
import pandas as pd
import pytest
from scipy import special

from doseswitch.errors import RefusalError
from doseswitch.formulas.expressions import evaluate, resolve_names
from doseswitch.formulas.syntax import parse
from doseswitch.formulas.terms import read_formula
from doseswitch.tables.reading import read_table

FRAME = pd.DataFrame({"AGE": [21.5, 40, 64.25, 80], "X": [-1.5, np.nan, 0.25, 2], "SEX": list("MFMF"), "a b": range(4)})
TABLE, _ = read_table(FRAME.to_csv(index=False).encode())
PYTHON = {"np": np, "numpy": np, "pd": pd, "special": special, "df": FRAME, "Q": FRAME.get, **FRAME}


def refusal_of(formula):
    with pytest.raises(RefusalError) as caught:
        read_formula(formula, TABLE, None)
    return caught.value


@pytest.mark.parametrize(
    "python",
    [
        "np.log(AGE)",
        "numpy.sqrt(AGE)",
        "np.ceil(AGE)",
        "np.absolute(X)",
        "np.power(AGE + 1, 2)",
        "np.power(-X, 2)",
        "np.power(AGE, -1)",
        "np.square(X - 1)",
        "np.negative(X - 1)",
        "np.reciprocal(AGE * 2)",
        "np.expm1(X + 1)",
        "np.exp2(X + 1)",
        "np.log(2 / np.multiply(AGE, 3))",
        "np.subtract(AGE, np.subtract(X, 1))",
        "np.exp(np.square(np.square(X)) / np.pi)",
        "np.where(AGE > 50, np.log(AGE), np.nan)",
        "np.maximum(X, 0)",
        "np.clip(AGE, 30, 70)",
        "np.clip(AGE, None, 70)",
        "np.nan_to_num(X)",
        "np.isnan(X)",
        "np.logical_and(AGE > 30, np.logical_not(AGE > 70))",
        "pd.notna(X)",
        "special.expit(X)",
        "X.abs()",
        "X.fillna(3)",
        'SEX.isin(["M"])',
        'np.log1p(Q("a b"))',
        'Q("a b")',
        "df.AGE",
    ],
)
def test_the_cure_is_a_formula_that_gives_pythons_values(python):
    cure = re.search(r" Write (.*)\.$", refusal_of(python).detail)[1]
    assert len(read_formula(cure, TABLE, None).terms) == 1
    values = evaluate(resolve_names(parse(cure), TABLE), TABLE).values
    wanted = eval(python, dict(PYTHON))  # noqa: S307  (the texts are those above)
    np.testing.assert_allclose(values, np.asarray(wanted, float), rtol=1e-12)


@pytest.mark.parametrize(
    ("formula", "words"),
    [
        ("AGE + math.log(AGE, 2)", "Write log(AGE, 2)."),
        ("I(AGE * math.pi)", f"Write {math.pi}."),
        ("standardize(AGE)", "Write scale(AGE)."),
        ("standardize(AGE, ddof=1)", "Write scale(x)."),
        ("ns(np.log(AGE), 3)", "Write log(AGE)."),
        ("cr(AGE, df=3)", "write ns(x, 3)"),
        ("bs(AGE, knots=np.array([40, 50]))", "Write c(40, 50)."),
        ("bs(AGE, df=4, lower_bound=0)", "Boundary.knots = c("),
        ("cut(AGE, [0, 40, np.inf])", "Write Inf."),
        ("pd.qcut(AGE, 3)", "write cut("),
        ("I(AGE - AGE.mean())", "center(x)"),
        ("np.round(AGE, decimals=1)", "Write round()"),
        ("np.sin(AGE)", "Compute the column before"),
        ("X.where(X > 0, 0)", "ifelse(test, yes, no)"),
        ("C(SEX, Sum)", "Write factor(SEX)"),
        ("C(SEX, Helmert())", "Write factor(SEX)"),
        ("C(SEX, Treatment(0))", "must name its reference level"),
        ("{AGE**2}", "I(AGE^2)"),
        ('np.log(df["AGE"])', "Name a column alone"),
        ("np.log(AGE).clip(1)", "Python's methods"),
        ("I(AGE // 10)", "floor(x / y)"),
        ("I(AGE % 10)", "remainder"),
        ("I(~(AGE > 30))", "write !"),
        ("I(1 if AGE > 30 else 0)", "ifelse("),
    ],
)
def test_other_habits_get_their_own_cure(formula, words):
    assert words in refusal_of(formula).detail


def test_a_call_of_numpy_keeps_its_code():
    assert refusal_of("np.log(AGE)").code == "invalid_formula"


@pytest.mark.parametrize("formula", ["lg(AGE)", "as.character(AGE)", "max(AGE, 3)", "Sum", "AGES"])
def test_a_mistake_that_is_not_pythons_is_not_called_so(formula):
    assert "Python" not in refusal_of(formula).detail


def test_a_column_may_have_a_name_that_python_has():
    table, _ = read_table(b"np.pi,None\n1,2\n3,5\n")
    assert read_formula("np.pi + None", table, None).columns == ["np.pi", "None"]


def test_the_deepest_nesting_is_refused_in_few_words():
    assert len(refusal_of("np.square(" * 150 + "AGE" + ")" * 150).detail) < 5000
