"""Files written by SAS, Stata and SPSS themselves."""

import pytest

from tests.support.data import public_path
from tests.support.files import contents, read


def read_public(name):
    return read(public_path(name).read_bytes())[0]


def plain(table):
    """Codes rather than labels, and numbers even where the format calls them text."""
    numeric = {name: column.as_measurement() for name, column in table.columns.items()}
    return {
        name.lower(): values
        if numeric[name].strays.any() or numeric[name].type in ("date", "datetime", "time")
        else pytest.approx(list(numeric[name].numbers()), rel=1e-12, nan_ok=True)
        for name, values in contents(table).items()
    }


@pytest.mark.parametrize(
    "name",
    [
        *(f"pyreadstat/sample.{ending}" for ending in ("dta", "sas7bdat", "sav", "xpt", "zsav")),
        "pyreadstat/sample_bincompressed.sas7bdat",
        "pyreadstat/sample_missing.sav",
        "pyreadstat/dates.sas7bdat",
        *(f"parso/{stem}.sas7bdat" for stem in ("charset_wlt1", "comp_deleted", "extend_yes", "mix_and_missing")),
    ],
)
def test_a_file_holds_what_the_csv_beside_it_does(name):
    beside = read_public(f"formats/{name.split('.')[0].removesuffix('_bincompressed')}.csv")
    assert plain(read_public(f"formats/{name}")) == {
        key.lower(): values if beside[key].type != "numeric" else list(beside[key].values)
        for key, values in contents(beside).items()
    }


@pytest.mark.parametrize(
    ("name", "column", "values"),
    [
        ("parso/chinese_column_works.sas7bdat", "测试", [123]),
        ("haven/labelled-num.sav", "VAR00002", ["This is one"]),
        ("haven/umlauts.sav", "var1", [f"the {letter} umlaut" for letter in "äüäö"]),
        ("haven/tagged-na-double.dta", "x", [1, 2, 3, 4, 5, None, None, None]),
        ("haven/tagged-na.sas7bdat", "x", [1, 2, 3, 4, 5, None, None, None]),
        ("pyreadstat/missing_test.dta", "var1", [None]),
        ("pyreadstat/missing_test.sas7bdat", "var1", [None]),
        ("pyreadstat/missing_test.sav", "var1", [None, 2]),
        ("pyreadstat/sas.xpt5", "I", list(range(1, 11))),
        ("pyreadstat/sas.xpt8", "i", list(range(1, 11))),
    ],
)
def test_labels_and_special_missing_values(name, column, values):
    assert contents(read_public(f"formats/{name}"))[column] == values


def test_xpt_and_dataset_json_give_the_same_table():
    transport, document = read_public("cdisc/adsl.xpt"), read_public("cdisc/adsl.json")
    assert contents(transport) == contents(document)
    assert [(c.type, c.label) for c in transport.columns.values()] == [
        (c.type, c.label) for c in document.columns.values()
    ]
    assert transport["TRT01PN"].distinct.tolist() == [0, 54, 81]


@pytest.mark.parametrize(("name", "rows"), [("adcibc.xpt", 730), ("ex.xpt", 591)])
def test_other_transport_files(name, rows):
    assert read_public(f"cdisc/{name}").rows == rows
