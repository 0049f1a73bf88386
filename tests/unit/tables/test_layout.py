"""What a row is: headers of several rows, totals and notes are no patients, and every patient is one."""

import csv
import io

import openpyxl
import pytest

from doseswitch.errors import RefusalError
from tests.support.files import contents, in_memory, read, workbook

NAMES = ["SUBJID", "ARM", "AGE", "CHG"]
PATIENTS = [["S1", "Low", 34, -12.5], ["S2", "Flex", 51, -8], ["S3", "Low", 47, -15], ["S4", "Flex", 62, -3.25]]
CLEAN = dict(zip(NAMES, map(list, zip(*PATIENTS, strict=True)), strict=True))


def as_csv(rows, width=0, **dialect):
    text = io.StringIO()
    csv.writer(text, **dialect).writerows([*row, *[""] * (width - len(row))] for row in rows)
    return text.getvalue()


def merged(rows, *ranges):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    for cells in ranges:
        book.active.merge_cells(cells)
    return in_memory(book.save)


FORMS = {
    "ragged": as_csv,
    "padded": lambda rows: as_csv(rows, 4, lineterminator="\n"),
    "tabs": lambda rows: as_csv(rows, delimiter="\t", lineterminator="\r"),
    "xlsx": lambda rows: workbook(Data=rows),
}
forms = pytest.mark.parametrize("save", FORMS.values(), ids=FORMS)


@forms
@pytest.mark.parametrize(
    "footer",
    [
        [["Total", "", 194, -38.75]],
        [["", "Grand total", 194, -38.75]],
        [["TOTAL (n=4)", "All", "", -38.75]],
        [["Mean", "", 48.5, -9.7], ["SD", "", 11.6, 5.2], ["N", "", 4, 4]],
        [["Mean ± SD", "", 48.5, -9.7], ["CV%", "", 24, 54], ["Q3", "", 54, -7]],
        [["Mean", "Low", 40.5, -13.75], ["Mean", "Flex", 56.5, -5.6]],
        [["Min", "", 34, -15], ["Max", "", 62, -3.25]],
        [["", "", 194, -38.75], ["", "", 48.5, -9.69]],
        [["Record count", 4]],
        [["", "", 194, -38.75]],
        [["", "", "", -38.75]],
        [["Yhteensä", "", 194, -38.75]],
        [["", "", 48.5, -9.69]],
        [["EOF"]],
        [["*** END OF FILE ***"]],
        [["(4 rows)"]],
        [["Total: 4 patients"]],
        [["* Last observation carried forward"]],
        [["Values were checked against the source"]],
        [["Note: CHG is change", " AGE in years", " ARM as randomised", " see the plan"]],
        [["Notes:\n1. First\n2. Second"]],
        [[], ["Exported by:", "EDC"], ["Date:", "2024-03-03"]],
        [[], ["Legend"], ["AGE", "Age in years"], ["CHG", "Change from baseline"]],
        [[], ["Total", "", 194, -38.75], [], ["Confidential"], ["EOF"]],
    ],
    ids=lambda rows: str(rows[-1][0] or rows[-1][1:]),
)
def test_totals_and_notes_are_skipped_with_a_note(save, footer):
    table, notes = read(save([NAMES, *PATIENTS, *footer]))
    assert contents(table) == CLEAN
    assert "footer_rows" in " ".join(notes)


@forms
def test_subtotals_and_a_repeated_header(save):
    rows = [NAMES, ["Total", "", 194, -38.75], *PATIENTS[:2], ["Subtotal", "Low", 85, -20.5], NAMES, *PATIENTS[2:]]
    assert contents(read(save([*rows, ["", "Flex Total", 109, -18.25]]))[0]) == CLEAN


@forms
def test_a_row_of_totals_that_r_or_pandas_has_numbered(save):
    rows = [[number, *row] for number, row in enumerate([*PATIENTS, ["Total", "NA", 194, -38.75]], 1)]
    assert contents(read(save([["", *NAMES], *rows]))[0]) == CLEAN


@forms
@pytest.mark.parametrize("width", [3, 4])
def test_patients_under_a_subtotal_stay_however_they_are_numbered(save, width):
    rows = [NAMES, *PATIENTS, ["Subtotal", "", 194, -38.75], ["B-01", "High", 30, 1], ["B-02", "High", 31, 2]]
    assert read(save([[row[0], *row[5 - width :]] for row in rows]))[0].rows == 6


def test_labels_over_a_table_of_words():
    assert contents(read("ID,ARM\nSubject ID,Treatment arm\nS1,Low\nS2,Flex\n")[0])["ARM"] == ["Low", "Flex"]


def test_a_long_file_with_numbered_patients_and_a_footer():
    rows = [[row, "Low", 20 + row % 50, row / 8 - 300.01] for row in range(1, 5001)]
    table, notes = read(as_csv([NAMES, *rows, ["Total", "", 1, 2.5], [], ["Source: EDC"]]))
    assert table.rows == 5000
    assert table["SUBJID"].type == "numeric"
    assert "line 5004" in " ".join(notes)


@pytest.mark.parametrize("save", [FORMS["padded"], FORMS["xlsx"]], ids=["csv", "xlsx"])
@pytest.mark.parametrize(
    "rows",
    [
        [NAMES, *PATIENTS, ["S5", "", "", ""]],
        [NAMES, *PATIENTS, [], ["S5", "", "", ""]],
        [NAMES, *PATIENTS, ["S5", "Low", 194, -38.75]],
        [NAMES, *PATIENTS, ["", "Low", 40, -2]],
        [NAMES, *PATIENTS, ["S5", "Low", 40, "N"]],
        [NAMES, ["S0", "Low", "unknown", "not done"], *PATIENTS],
        [NAMES, ["PILOT", "", "NA", "ND"], *PATIENTS],
        [["NAME", "ARM", "AGE"], ["Ann", "Low", 30], ["Bo", "Low", 35], ["Min", "Flex", 20], ["Max", "Flex", 40]],
        [["SURGERY", "SEX", "AGE"], ["Total", "F", 30], ["Partial", "M", 35], ["Total", "M", 50], ["Total", "", 40]],
        [["ID", "PARAM", "AVAL"], [1, "Pain", 3], [1, "Total score", 3], [2, "Pain", 4], [2, "Total score", 10]],
        [["NAME", "DOSE", "PAIN"], ["Ann Lee", "Placebo", "severe"], ["Bo Ray", 10, "mild"], ["Cy Fox", 20, "none"]],
        [["SURGERY", "AGE"], *[["Total hip", 40], ["Partial knee", 50], ["Total knee", 45]] * 3],
        [["SEX", "AGE", "SCORE"], *[["M", 40, 2], ["F", 60, 5], ["F", 52, 4]] * 4, ["", 51, 4]],
        [["NAME", "ARM", "AGE"], ["Ann", "A", 30], ["Bo", "B", 35], ["D. Ross", "B", 31], ["*Jo", "A", ""]],
        [
            ["TYPE", "SEX", "AGE"],
            ["AML", "F", 30],
            ["CML", "M", 35],
            ["AML", "M", 31],
            ["CLL", "M", 33],
            ["ALL", "", 9],
        ],
        [["TYPE", "AGE"], ["AML", 30], ["CML", 35], ["AML", 31], ["ALL", 8], ["ALL", 9]],
        [["A", "B"], [1, 1], [0, 0], [1, 1], [0, 0], [2, 2]],
        [["ID", "X"], ["#1", 3], ["#2", 4], ["#3", 7]],
        [["REASON", "X"], ["AE: nausea", 3], ["AE: rash", 4], ["Completed", 5], ["AE: fall", 7]],
    ],
    ids=lambda rows: str(rows[1] + rows[-1]),
)
def test_an_odd_patient_is_still_a_patient(save, rows):
    assert read(save(rows))[0].rows == sum(map(bool, rows)) - 1


NOTE_LIKE_LEVELS = [
    *("source", "Note", "key", "legend", "end", "*a", "***", "AE: rash", "a) yes", "n=3", "Lack of any efficacy"),
    *("total", "Total hip", "all", "mean", "Mean arterial pressure", "n", "Missing"),
]
LAST_PATIENTS = {
    "numbers": lambda row: [row % 7, 20.5 + row % 50],
    "words": lambda row: ["Low" if row % 2 else "High", "F"],
    "a flag and a number": lambda row: ["N", 20.5 + row % 50],
    "one gap": lambda row: ["", 20.5 + row % 50],
    "only gaps": lambda row: ["", ""],
}


@pytest.mark.parametrize("level", NOTE_LIKE_LEVELS)
@pytest.mark.parametrize("rest", LAST_PATIENTS)
def test_a_run_of_patients_is_no_note_whatever_their_first_level(level, rest):
    """The run starts beyond the rows that are sampled, as in a sorted table."""
    first_cells = LAST_PATIENTS[rest if "gap" not in rest else "a flag and a number"]
    rows = [["target", *first_cells(row)] for row in range(210)]
    rows += [[level, *LAST_PATIENTS[rest](row)] for row in range(20)]
    table, _ = read(as_csv([["TRIAL", "A", "B"], *rows]))
    assert table.rows == 230
    assert not table.skipped_rows


@pytest.mark.parametrize("save", [as_csv, FORMS["xlsx"]], ids=["csv", "xlsx"])
@pytest.mark.parametrize(
    "rows",
    [
        [["REASON", "ARM"], ["Done", "A"], ["Done", "A"], ["Lost to follow up", "B"], ["Moved to another town", "C"]],
        [["ID", "X"], ["BRU-001", 3], ["BRU-002", 4], ["AVG-001", 7], ["SUM-001", 5], ["AVG-002", 9]],
        [["PLACE", "FLAG", "X"], ["Ain", "Y", 3], ["Somme", "N", 4], ["Tarn", "N", 5], ["Var", "Y", 2]],
        [["FLAG", "X"], ["Y", 3], ["Y", 4], ["Y", 9], ["N", 5], ["N", 2], ["Missing", 7]],
        [["TEST", "X"], ["Pulse", 60], ["Weight", 80], ["Height", 170], ["Mean arterial pressure", 93]],
        [["SURGERY", "X"], ["Partial", 60], ["None", 80], ["Partial", 70], ["Total", 64]],
        [["AGE", "DOSE"], ["25-34", "80-119"], ["35-44", "40-79"], ["45-54", "80-119"], ["55-64", "40-79"]],
        [["ID", "A", "B", "C"], ["", 1, 2, "high"], ["S2", 2, 3, 4], ["S3", 3, 4, 5], ["S4", 4, 5, 6]],
        [["CODE", "PLACE"], ["AK", "US: Alaska"], ["AL", "US: Alabama"], ["AK", "US: Alaska"], ["", "US: Pacific"]],
    ],
    ids=lambda rows: str(rows[-1]),
)
def test_in_doubt_a_row_stays(save, rows):
    assert read(save(rows))[0].rows == len(rows) - 1


def test_a_note_under_patients_whose_level_looks_like_one_is_still_skipped():
    rows = [["TRIAL", "ARM", "AGE"], ["target", "Flex", 30], ["source", "Low", 40], ["source", "Low", 50]]
    assert read(as_csv([*rows, ["Source: the trial's database"]], 3))[0].rows == 3


LABELS = ["Subject ID", "Treatment arm", "Age (years)", "Change at week 6"]


@forms
@pytest.mark.parametrize(
    ("header", "age_label"),
    [
        ([NAMES, LABELS], "Age (years)"),
        ([NAMES, ["", "", "years", "0-52"]], "years"),
        ([NAMES, ["", "", "years", 1]], "years"),
        ([NAMES, [*LABELS[:3], "6MWD change"]], "Age (years)"),
        ([NAMES, ["-", "-", "(years)", "%"]], "(years)"),
        ([NAMES, LABELS, ["", "", "years", "points"]], "Age (years), years"),
        ([NAMES, ["", "", "-", "-"]], None),
        ([LABELS, NAMES], "Age (years)"),
        ([["SUBJID", "ARM", "Measures", ""], ["", "", "AGE", "CHG"]], "Measures"),
        ([["Listing 1"], [], NAMES, LABELS], "Age (years)"),
    ],
)
def test_a_header_of_several_rows_gives_names_and_labels(save, header, age_label):
    table, notes = read(save([*header, *PATIENTS]))
    assert contents(table) == CLEAN
    assert table["AGE"].label == age_label
    assert "label_rows" in " ".join(notes)


@pytest.mark.parametrize(
    ("header", "ranges", "names"),
    [
        ([["Patient", "", "Measures", ""], NAMES], ["A1:B1", "C1:D1"], NAMES),
        ([["SUBJID", "ARM", "Measures", ""], ["", "", "AGE", "CHG"]], ["A1:A2", "B1:B2", "C1:D1"], NAMES),
        (
            [["SUBJID", "ARM", "Week", ""], ["", "", 0, 6]],
            ["A1:A2", "B1:B2", "C1:D1"],
            [*NAMES[:2], "Week 0", "Week 6"],
        ),
        ([["Left", "", "Right", ""], ["ID", "X", "AGE", "X"]], ["A1:B1", "C1:D1"], ["ID", "Left X", "AGE", "Right X"]),
        ([["SUBJID", "ARM", "Week", ""], ["", "", 0, 6]], ["C1:D1"], [*NAMES[:2], "Week 0", "Week 6"]),
        ([NAMES, []], ["A1:A2", "B1:B2", "C1:C2", "D1:D2"], NAMES),
    ],
)
def test_a_merged_header(header, ranges, names):
    assert contents(read(merged([*header, *PATIENTS], *ranges))[0]) == dict(zip(names, CLEAN.values(), strict=True))


def test_a_cell_merged_downwards_fills_its_rows_but_makes_no_patient():
    content = merged([NAMES, *PATIENTS, [], ["S5", "Low", 1, 2]], "B2:B4", *(f"{at}5:{at}6" for at in "ABCD"))
    assert contents(read(content)[0])["ARM"] == ["Low", "Low", "Low", "Flex", "Low"]
    assert contents(read(content, fill_merged=False)[0])["ARM"] == ["Low", None, None, "Flex", "Low"]


@pytest.mark.parametrize("save", [FORMS["padded"], FORMS["xlsx"]], ids=["csv", "xlsx"])
def test_options_overrule_each_guess(save):
    content = save([NAMES, LABELS, *PATIENTS, ["Total", "", 194, -38.75], [], ["EOF"]])
    options = [{}, {"label_rows": 0}, {"label_rows": 2}, {"footer_rows": 0}, {"footer_rows": 1}, {"footer_rows": 3}]
    assert [read(content, **option)[0].rows for option in options] == [4, 5, 3, 6, 5, 3]
    with pytest.raises(RefusalError, match="leaves no rows"):
        read(content, footer_rows=6)


def test_a_row_that_was_cut_off_is_no_footnote():
    for last in ("S5,Low", "S5", "S5,Low,4"):
        with pytest.raises(RefusalError, match="Line 6"):
            read(as_csv([NAMES, *PATIENTS]) + last)


@forms
def test_repeated_names_are_numbered(save):
    table, notes = read(save([["ID", "Done?", "Done?", "Done?_2"], ["S1", "Y", "N", 1], ["S2", "N", "N", 2]]))
    assert contents(table) == {"ID": ["S1", "S2"], "Done?": ["Y", "N"], "Done?_3": ["N", "N"], "Done?_2": [1, 2]}
    assert "'Done?_3'" in " ".join(notes)
