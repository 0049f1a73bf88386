import pytest

from doseswitch.errors import RefusalError
from doseswitch.tables.profile import profile_table
from doseswitch.tables.reading import read_table
from tests.support.files import contents, read


def column(*cells, **options):
    table, notes = read("\n".join(["row,x", *(f"1,{cell}" for cell in cells)]), **options)
    found = table["x"]
    return (
        found.type,
        [None if gap else found.spell(v) for v, gap in zip(found.values, found.missing, strict=True)],
        notes,
    )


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
        ([".A", "#N/A", "−1", '"1,234.5"', "1 000"], "numeric", [None, None, "-1", "1234.5", "1000"]),
        (['"1,5"', '"1.234,5"', "2.000"], "numeric", ["1.5", "1234.5", "2000"]),
        (["2", "2.0", "High", "02", "."], "text", ["2", "2", "High", "02", None]),
        (["NA", "NA"], "text", ["NA", "NA"]),
        (["1704240000000000000"], "numeric", ["1.70424e+18"]),
        (["03JAN2024", "4-Feb-24", "2024/3/5", "NA"], "date", ["2024-01-03", "2024-02-04", "2024-03-05", None]),
        (["01/02/2024", "13/02/2024"], "date", ["2024-02-01", "2024-02-13"]),
        (["1/2/2024 1:05 PM", "1/13/2024"], "datetime", ["2024-01-02T13:05:00", "2024-01-13T00:00:00"]),
        (
            ["2024-01-03T10:00:00+01:00", "03JAN2024:10:00:00"],
            "datetime",
            ["2024-01-03T09:00:00", "2024-01-03T10:00:00"],
        ),
        (["2024-01-03", "2024-01"], "text", ["2024-01-03", "2024-01"]),
        (["1:20", "1:40"], "text", ["1:20", "1:40"]),
        ([*"34567", *["ND"] * 9], "mixed", [*"34567", *["ND"] * 9]),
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
    table, _ = read_table(content)
    assert {name: list(found.values) for name, found in table.columns.items()} == {"a": [1], "b": [2]}


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b"", "empty"),
        (b"a,b\n", "no rows"),
        (b"a,b\nsecret,2,3\n", "Line 2"),
        (b"a,b\n1,2\nsecret\n", "Line 3"),
        (b'a,b\n1,2\n3,"secret\n5,6\n', "Line 3"),
        (b"secret,Y,Y\nother,Y,Y\n", "Line 1 repeats a column name"),
        (b"a,b\nsecret,2,3\n4,5\n6,7\n", "Line 2"),
        (b"a,b\nsecret,2,3\nother,5,6\n", "Line 2"),
        (b"Title\n\na,b,c\n1,2,3\n4,secret", "Line 5"),
        (b'a,b\n1,"secret\n2,x\n3,"y\n', "Line 2"),
        (b"a,b\n1,secret\0\n", "Line 2"),
        ("a,b\né,secret\né,é".encode()[:-1], "Line 3"),
        (b"1,2\n3,4\n", "header_row"),
        (b'[{"a": {"secret": 1}}]', "lists or objects"),
        (b'[{"a": 1, "a": 2}]', "repeats"),
        (b'[{"a": "\\udc00"}]', "no character"),
        (b"secret,secret,7\na,b,8\n", "header_row"),
        (b"%PDF-1.4 secret", "no format"),
    ],
)
def test_a_damaged_file_is_refused_with_its_line_and_without_its_cells(content, words):
    with pytest.raises(RefusalError) as caught:
        read_table(content)
    assert caught.value.details().code == "unreadable_file"
    assert words in str(caught.value)
    assert "secret" not in str(caught.value)


def test_a_profile_has_no_identifiers_and_no_infinity():
    table, _ = read_table("\n".join(["id,x", *(f"P{row},1e308" for row in range(30)), "Q,inf"]).encode())
    identifiers, numbers = profile_table(table)
    assert identifiers.levels is None
    assert numbers.max == pytest.approx(1e308)
    assert numbers.mean == pytest.approx(1e308)


@pytest.mark.parametrize(
    ("content", "option", "readings"),
    [
        ('a,x\nb,"1,234"\n', "decimal", {"point": 1234, "comma": 1.234}),
        ("visit;x\n3.1;1,234\n", "decimal", {".": 1234}),
        ("a;x\nb;1.234\n", "decimal", {".": 1.234, ",": 1234}),
        ("a,x\nb,01/02/2024\n", "day_first", {True: "2024-02-01", False: "2024-01-02"}),
    ],
)
def test_what_is_ambiguous_names_the_option_that_settles_it(content, option, readings):
    with pytest.raises(RefusalError, match=f"^x .*{option}="):
        read(content)
    assert {value: contents(read(content, **{option: value})[0])["x"][0] for value in readings} == readings


def test_another_column_can_settle_it():
    table, notes = read("a;x;d;e\n0,5;1.234;01/02/2024;01/31/2024\n")
    assert contents(table) == {"a": [0.5], "x": [1234], "d": ["2024-01-02"], "e": ["2024-01-31"]}
    assert any("month first" in note for note in notes)


def test_missing_and_types_options():
    content = "REGION,SEX,AGE,SITE,GENE\nNA,NA,-99.0,701,AA\nEU,F,039,702,aa\n"
    table, _ = read(content, missing=["-99,sex:NA"], types=['{"site": "string", "AGE": "numeric"}', "GENE:verbatim"])
    wanted = {
        "REGION": ["NA", "EU"],
        "SEX": [None, "F"],
        "AGE": [None, 39],
        "SITE": ["701", "702"],
        "GENE": ["AA", "aa"],
    }
    assert contents(table) == wanted
    assert list(table["REGION"].doubtful) == []
    assert read(content)[0]["REGION"].doubtful == ["NA"]
    for options in ({"types": ["STIE:text"]}, {"missing": ["STIE:NA"]}):
        with pytest.raises(RefusalError, match="Did you mean 'SITE'"):
            read(content, **options)


def test_layout_options_and_one_that_does_not_apply():
    assert contents(read("a;b\n1|2\n3|4\n", header_row=2, separator="pipe")[0]) == {"1": [3], "2": [4]}
    with pytest.raises(RefusalError, match="`sheet` has no meaning"):
        read("a\n1\n", sheet="1")


def test_columns_that_differ_only_in_case_stay_apart():
    table, _ = read("age,AGE\n1,2\n")
    assert table["age"].values[0] == 1
    assert table["AGE"].values[0] == 2
    assert table.find("Age") is None


@pytest.mark.parametrize(
    ("word", "encoding"),
    [
        ("Größe 52 µm", "cp1252"),
        ("Низкая доза препарата", "cp1251"),
        ("这是一个低剂量治疗组的患者在第六周的结果", "gbk"),
        ("低用量のグループ", "cp932"),
    ],
)
def test_a_code_page_is_guessed_and_noted(word, encoding):
    table, notes = read(f"a,b\n1,{word}\n".encode(encoding))
    assert contents(table)["b"] == [word]
    assert encoding in notes[0]


def test_a_code_page_can_be_named():
    assert contents(read("a\nPlzeň\n".encode("cp1250"), encoding="windows-1250")[0]) == {"a": ["Plzeň"]}


def test_a_spreadsheets_thousands_of_empty_columns():
    assert contents(read("".join(line + "," * 16_000 + "\n" for line in ("a,b", "1,2")))[0]) == {"a": [1], "b": [2]}


@pytest.mark.parametrize(
    ("content", "wanted"),
    [
        ("ID,SEX,\nS1,M,check\nS2,F,\n", {"ID": ["S1", "S2"], "SEX": ["M", "F"], "column_3": ["check", None]}),
        (",SEX\n0,M\n1,F\n", {"SEX": ["M", "F"]}),
        ('"X","Y"\n"S1",30,1\n"S2",NA,2\n', {"column_1": ["S1", "S2"], "X": [30, None], "Y": [1, 2]}),
        ("Study 101, ADSL\n\nID,AGE\nS1,30\n", {"ID": ["S1"], "AGE": [30]}),
        ("Study:,ABC\nExported:,2024-01-03\n\nID,ARM,AGE\nS1,A,30\n", {"ID": ["S1"], "ARM": ["A"], "AGE": [30]}),
        ("ID,AGE\n\nS1,NA\nS2,30\n", {"ID": ["S1", "S2"], "AGE": [None, 30]}),
        ("Weight, kg;Height, cm\n70,5;170,2\n", {"Weight, kg": [70.5], "Height, cm": [170.2]}),
        ("W\n70,5\n82\n", {"W": [70.5, 82]}),
        ("ID,X\n001.10,1\n002.11,2\n", {"ID": ["001.10", "002.11"], "X": [1, 2]}),
    ],
)
def test_narrow_tables_keep_their_header_and_their_rows(content, wanted):
    assert contents(read(content)[0]) == wanted


def test_a_missing_code_matches_in_any_spelling():
    table, _ = read("X;Y\n-99,000;99,90\n3,5;1\n", missing=["-99,99.9"])
    assert contents(table) == {"X": [None, 3.5], "Y": [None, 1]}
