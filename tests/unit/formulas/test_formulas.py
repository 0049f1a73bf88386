import numpy as np
import patsy
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from doseswitch.columns.column import Column
from doseswitch.columns.table import Table
from doseswitch.errors import RefusalError
from doseswitch.formulas.design import build_design
from doseswitch.formulas.terms import read_formula
from doseswitch.tables.reading import read_table
from tests.support.data import read_frame, to_csv

X = np.array([21, 25, 30, 34, 41, 47, 52, 58, 63, 70, 77.0])
FRAME = read_frame("two_trials.csv").assign(
    **{"base line": lambda f: f.YBL, "a^b`c": lambda f: f.AGE, "BMI.0": lambda f: f.WEIGHTBL, "Größe": 1.5}
)
TABLE = read_table(to_csv(FRAME))[0]
LETTERS = Table.of([Column(name, "numeric", X) for name in "abcdefghijklmnopqrstuvwxyz"])


def design(text, table=TABLE):
    return build_design(read_formula(text, table, "CHG"), table, np.ones(table.rows, dtype=bool))


def refusal(text, table=TABLE):
    with pytest.raises(RefusalError) as caught:
        design(text, table)
    return caught.value.details()


# The expected terms are those of R 4.2's terms().
@pytest.mark.parametrize(
    ("text", "terms"),
    [
        ("a*b*c - a:b:c", "a b c a:b a:c b:c"),
        ("(a + b + c)^2", "a b c a:b a:c b:c"),
        ("(a + b)**9", "a b a:b"),
        ("a:b + a", "a a:b"),
        ("a*(b + c)", "a b c a:b a:c"),
        ("(a + b):(c + d)", "a:c a:d b:c b:d"),
        ("a + b - b + c", "a c"),
        ("a:a + b:a + a:b", "a a:b"),
        ("(a+b)^2:c", "a:c b:c a:b:c"),
        ("-a + b", "b"),
        ("~ 1 + a", "a"),
        ("1", ""),
        ("a +\n b", "a b"),
        ("log(a) + log( a ) - I(b^2) + I(b**2)", "log(a) I(b^2)"),
    ],
)
def test_operators_expand_as_in_r(text, terms):
    assert [column.name for column in design(text, LETTERS).columns[1:]] == terms.split()


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("CHG ~ `base line`", FRAME.YBL),
        ("I(`a^b\\`c`^2)", FRAME.AGE**2),
        ("BMI.0:Größe", FRAME.WEIGHTBL * 1.5),
        ("age:AGE", FRAME.AGE),
        ("I(-AGE^2 + 2^-1 * YBL / 4 - 1e-1)", -(FRAME.AGE**2) + FRAME.YBL / 8 - 0.1),
        ("I(AGE^2^0.5)", FRAME.AGE ** (2**0.5)),
        ("I(AGE^20)", FRAME.AGE.astype(float) ** 20),
        ("sqrt(abs(CHG)):exp(YBL / 50)", np.sqrt(FRAME.CHG.abs()) * np.exp(FRAME.YBL / 50)),
        ("log(AGE, base = 2)", np.log2(FRAME.AGE)),
        ("I(center(AGE)^2)", (FRAME.AGE - FRAME.AGE.mean()) ** 2),
        ("scale(AGE)", (FRAME.AGE - FRAME.AGE.mean()) / FRAME.AGE.std()),
        ("scale(AGE, scale = FALSE)", FRAME.AGE - FRAME.AGE.mean()),
        ("I(AGE >= 40)", FRAME.AGE >= 40),
        ("I((AGE > 40) * (AGE - 40))", (FRAME.AGE - 40).clip(lower=0)),
        ("I(AGE > 40 & YBL < 38 | !SEX == 'F')", (FRAME.AGE > 40) & (FRAME.YBL < 38) | (FRAME.SEX != "F")),
        ('I(AGE > 40 and not SEX != "F")', (FRAME.AGE > 40) & (FRAME.SEX == "F")),
        ("I(COUNTRY %in% c('USA', 'POL'))", FRAME.COUNTRY.isin(["USA", "POL"])),
        ("I(COUNTRY not in ['USA', 'POL'])", ~FRAME.COUNTRY.isin(["USA", "POL"])),
        ("I(REGION == 'NA')", FRAME.REGION == "NA"),
        ("factor(RESPONDER)", FRAME.RESPONDER),
        ("(AGE > 50)", FRAME.AGE > 50),
        ("(AGE > 50 | SEX == 'F')", (FRAME.AGE > 50) | (FRAME.SEX == "F")),
        ("(COUNTRY %in% c('USA', 'POL'))", FRAME.COUNTRY.isin(["USA", "POL"])),
        ("base::log(dplyr::if_else(AGE > 50, AGE, 50L))", np.log(FRAME.AGE.clip(lower=50))),
    ],
)
def test_expressions(text, values):
    assert design(text).matrix[:, 1:] == pytest.approx(values.to_numpy(float)[:, None])


# Rows 3 and 11 of what R 4.2 gives for X.
@pytest.mark.parametrize(
    ("text", "third", "last"),
    [
        ("poly(x, 3)", [-0.2895139118, 0.01692880582, 0.27952062], [0.5066493457, 0.5505801945, 0.4450912791]),
        ("ns(x, 3)", [-0.1044724261, 0.3780146193, -0.2492853165], [-0.1448057576, 0.4252232563, 0.7195825012]),
        ("ns(x, df = 1)", [0.1288580988], [0.8017837257]),
        (
            "ns(x, knots = c(35, 55), Boundary.knots = c(25, 65))",
            [-0.05736793603, 0.2711384108, -0.2033538081],
            [-1.084615385, 0.7384615385, 1.346153846],
        ),
        ("bs(x, df = 5)", [0.6041390563, 0.3011368196, 0.02425687666, 0, 0], [0, 0, 0, 0, 1]),
        (
            "bs(x, knots = 40, degree = 2, Boundary.knots = c(25, 65))",
            [0.5138888889, 0.04166666667, 0],
            [0.144, -1.3344, 2.1904],
        ),
        ("scale(x)", [-0.9155233757], [1.602165907]),
    ],
)
def test_curves_equal_rs(text, third, last):
    np.testing.assert_allclose(design(text, LETTERS).matrix[[2, 10], 1:], [third, last], rtol=1e-8, atol=1e-12)


@pytest.mark.parametrize(
    "text",
    [
        "C(ETHNIC, ref = 'UNKNOWN')",
        "factor(ETHNIC, reference = 'unknown')",
        "C(ETHNIC, 'UNKNOWN')",
        "C(ETHNIC, Treatment('UNKNOWN'))",
        "C(ETHNIC, contr.treatment(base = 'UNKNOWN'))",
        "relevel(factor(ETHNIC), ref = 'UNKNOWN')",
        "factor(ETHNIC, levels = c('UNKNOWN', 'HISPANIC OR LATINO', 'NOT HISPANIC OR LATINO'))",
    ],
)
def test_a_reference_level_can_be_chosen(text):
    built = design(text)
    assert list(built.reference_levels.values()) == ["UNKNOWN"]
    assert list(built.matrix[:, 1:].sum(axis=1)) == list(FRAME.ETHNIC != "UNKNOWN")


@given(
    st.lists(st.lists(st.sampled_from(["SEX", "PRIOR", "REGION", "AGE", "YBL"]), min_size=1, max_size=3), min_size=1)
)
@settings(max_examples=100)
def test_any_set_of_terms_spans_what_patsy_spans(terms):
    text = " + ".join(":".join(term) for term in terms)
    ours = design(text).matrix
    peer = np.asarray(patsy.dmatrix(text, FRAME))
    rank = np.linalg.matrix_rank
    assert rank(ours) == rank(peer) == rank(np.hstack([ours, peer]))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "ends too soon"),
        ("AGE +", "ends too soon"),
        ("AGE YBL", "character 5"),
        ("AGE - 1", "intercept"),
        ("0 + AGE", "intercept"),
        ("-1 + AGE", "intercept"),
        ("AGE + (-1)", "intercept"),
        ("AGE^2", "I(AGE^2)"),
        ("AGE / YBL", "I(AGE / YBL)"),
        ("AGE > 40", "I(AGE > 40)"),
        ("YBL + AGE > 40", "in parentheses"),
        ("2 * AGE", "uses no column"),
        ("(1 + AGE):SEX", "Leave the 1 out"),
        (".", "Name each covariate"),
        ("AGE ~ YBL", "must be CHG"),
        ("log(SEX)", "SEX is text"),
        ("I(SEX > 'F')", "is text"),
        ("I(AGE & YBL)", "not a condition"),
        ("I(1 < AGE < 3)", "Cannot read"),
        ("lgo(AGE)", "Did you mean 'log'"),
        ("offset(log(WEEKS))", "offset() cannot be used"),
        ("AGE + offset(log(WEEKS))", "outcome.exposure"),
        ("rms::rcs(AGE, 4)", "ns(x"),
        ("strata(COUNTRY)", "factor(x)"),
        ("AGE + (1 | COUNTRY)", "factor(COUNTRY)"),
        ("(1 + AGE || COUNTRY)", "random effect"),
        ("AGE + ns(RESPONDER, 4)", "spline in RESPONDER are tied"),
        ("cut(AGE, c(0, 40, 40))", "must all differ"),
        ("cut(AGE, c(0, 40, 90), labels = 'young')", "2 intervals, but 1 labels"),
        ("ifelse(AGE > 40, 1)", "lacks its argument `no`"),
        ("as.numeric(SEX)", "holds words"),
        ("poly(AGE, 1e9)", "whole number"),
        ("poly(RESPONDER, 2)", "distinct values"),
        ("ns(AGE, knots = 500)", "knots"),
        ("ns(AGE, 3, intercept = TRUE)", "no argument intercept"),
        ("factor(ETHNIC, levels = c('UNKNOWN'))", "leaves out"),
        ("__import__('os').system('true')", "Cannot read"),
        ("I(AGE.__class__())", "cannot be used"),
        ("{AGE + 1}", "Cannot read"),
        ("I([x for x in AGE])", "Cannot read"),
        ("I(eval('1') * AGE)", "eval() cannot be used"),
    ],
)
def test_what_is_not_in_the_language_is_refused(text, words):
    error = refusal(text)
    assert error.code == "invalid_formula"
    assert words in error.detail


@pytest.mark.parametrize(
    "text",
    [
        "*".join(LETTERS.columns),
        f"({'+'.join(LETTERS.columns)})^10",
        "(a + b)^999999999",
        "(a + b)^9^9^9",
        "(" * 2000 + "a" + ")" * 2000,
        "I(" + "-" * 4000 + "a)",
        "+".join("a" * 2400),
        "a" * 100_000,
    ],
    ids=lambda text: text[:20],
)
def test_a_formula_without_bound_is_refused(text):
    assert refusal(text, LETTERS).code == "invalid_formula"


@pytest.mark.parametrize(
    "text",
    ["+".join("a" * 220), *(f"{name}(" * 219 + "a" + ")" * 219 for name in ("abs", "pmin")), "I(" + "-" * 218 + "a)"],
)
def test_the_deepest_formula_allowed_fits_the_stack(text):
    assert design(text, LETTERS).matrix[:, 1] == pytest.approx(X)


@pytest.mark.parametrize("text", ["USUBJID", "factor(AGE):factor(YBL):COUNTRY", "bs(AGE, 30):bs(WEIGHTBL, 30)"])
def test_too_many_columns_are_refused(text):
    assert refusal(text).code == "too_large"


def test_every_unknown_name_is_reported_with_the_nearest():
    error = refusal("AEG + log(WEIGTHBL / HIEGHTBL) + I(SEX == 'Fem')")
    assert [problem.code for problem in error.errors] == ["unknown_column"] * 3 + ["unknown_level"]
    assert "'HEIGHTBL'" in error.errors[2].detail
