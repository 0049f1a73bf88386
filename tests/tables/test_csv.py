import numpy as np
import pytest

from doseswitch.errors import RefusalError
from doseswitch.tables.csv_file import read_csv
from doseswitch.tables.profile import profile_table
from doseswitch.tables.stored import from_parquet, to_parquet


def column(*cells):
    table, notes = read_csv("\n".join(["row,x", *(f"1,{cell}" for cell in cells)]).encode())
    found = from_parquet(to_parquet(table))["x"]
    return found.type, [None if np.isnan(value) else found.spell(value) for value in found.values], notes


@pytest.mark.parametrize(
    ("cells", "kind", "values"),
    [
        (["1", " 2.5", "+1e3", "NA", ".", ""], "numeric", ["1", "2.5", "1000", None, None, None]),
        (["0.1234567890123457", "-Inf"], "numeric", ["0.1234567890123457", "-inf"]),
        (["EU", "NA", "None", ""], "text", ["EU", "NA", "None", None]),
        (["001", "010"], "text", ["001", "010"]),
        (["9007199254740993", "9007199254740992"], "text", ["9007199254740993", "9007199254740992"]),
        (["Low dose", "low Dose ", "Low dose"], "text", ["Low dose"] * 3),
        (["TRUE", "False", ""], "logical", ["TRUE", "FALSE", None]),
        (['"a,""b""\nc"'], "text", ['a,"b"\nc']),
        (["", ""], "numeric", [None, None]),
        ([*"123456789", "<5"], "mixed", [*"123456789", "<5"]),
    ],
)
def test_cells_are_typed_and_stored_faithfully(cells, kind, values):
    assert column(*cells)[:2] == (kind, values)


@pytest.mark.parametrize("cells", [["EU", "NA"], ["1", "NA"], ["01"], ["a", "A"], [*"123456789", "<5"]])
def test_a_guess_is_noted(cells):
    assert len(column(*cells)[2]) == 1


@pytest.mark.parametrize("content", [b"\xef\xbb\xbfa,b\r\n1,2\r\n", b"a,b\r1,2", b'"a","b"\n\n1,2\n\n'])
def test_marks_and_line_ends(content):
    table, _ = read_csv(content)
    assert {name: list(found.values) for name, found in table.columns.items()} == {"a": [1], "b": [2]}


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b"", "empty"),
        (b"a,b\n", "no rows"),
        (b"a,b\nsecret,2,3\n", "Line 2"),
        (b"a,b\n1,2\nsecret\n", "Line 3"),
        (b'a,b\n1,2\n3,"secret\n5,6\n', "Line 3"),
        (b"a,a\n1,2\n", "'a'"),
    ],
)
def test_a_damaged_file_is_refused_with_its_line_and_without_its_cells(content, words):
    with pytest.raises(RefusalError) as caught:
        read_csv(content)
    assert caught.value.details().code == "unreadable_file"
    assert words in str(caught.value)
    assert "secret" not in str(caught.value)


def test_a_profile_has_no_identifiers_and_no_infinity():
    table, _ = read_csv("\n".join(["id,x", *(f"P{row},1e308" for row in range(30)), "Q,inf"]).encode())
    identifiers, numbers = profile_table(table)
    assert (identifiers.levels, identifiers.distinct) == (None, 31)
    assert (numbers.max, numbers.mean) == pytest.approx((1e308, 1e308))
