"""R's files, archives, and the true cause where a file stays unreadable."""

import bz2
import gzip
import io
import lzma
import struct
import tarfile
import zipfile
import zlib
from pathlib import Path

import pyarrow as pa
import pytest

from doseswitch.errors import RefusalError
from doseswitch.settings import limits
from tests.support.files import contents, in_memory, read, workbook

R_FILES = Path(__file__).parent / "r"
CSV, TABLE = b"a,b\n1,x\n", {"a": [1], "b": ["x"]}


def zipped(**files):
    def write(sink):
        with zipfile.ZipFile(sink, "w", zipfile.ZIP_DEFLATED) as archive:
            for name, content in files.items():
                archive.writestr(name, content)

    return in_memory(write)


@pytest.mark.parametrize("name", ["gzip.rds", "bzip2.rds", "xz.rds", "plain.rds", "ascii.rds", "one.rda"])
def test_a_data_frame_saved_by_r(name):
    table, _ = read((R_FILES / name).read_bytes())
    assert contents(table) == {
        "id": ["101.1", "101.10", "007"],
        "arm": ["40 mg", None, "80 mg"],
        "age": [34, None, 62],
        "visit": [1, 2, 3],
        "code": ["1", None, "3"],
        "change": [-1.5, None, pytest.approx(0.3, rel=1e-15)],
        "responded": ["TRUE", None, "FALSE"],
        "day": ["2024-01-03", None, "1962-03-15"],
        "dosed": ["2024-01-03T10:30:00", None, "2024-01-04T00:00:00"],
        "stay": [3, None, 10],
        "town": ["Liège", "Malmö", "NA"],
        "nothing": [None] * 3,
        "seen": ["2024-02-29T08:15:00", None, "1969-12-31T23:00:00"],
        "scaled": [-1, 0, 1],
        "sex": ["Male", "Female", "Male"],
    }
    assert table["age"].label == "Age at baseline"


@pytest.mark.parametrize("name", ["workspace.rda", "workspace_ascii.rda"])
def test_a_data_frame_among_models_functions_and_environments(name):
    table, _ = read((R_FILES / name).read_bytes())
    assert contents(table) == {
        "age": [34, 51, 47, 62, 55, 42],
        "town": ["Liège", 'What? "No"\\n', None, None, "two\nlines", "Liège"],
        "responded": [0, 1, 0, 1, 0, 1],
    }


@pytest.mark.parametrize("name", ["plain.rds", "ascii.rds"])
def test_an_r_file_cut_anywhere_is_refused(name):
    content = (R_FILES / name).read_bytes()
    for length in range(30, len(content) - 3, 7):
        with pytest.raises(RefusalError, match="damaged"):
            read(content[:length])


def test_havens_missing_values_and_impossible_dates_are_missing():
    table, _ = read((R_FILES / "user_missing.rds").read_bytes())
    assert contents(table) == {
        "row": [1, 2, 3, 4],
        "sex": ["M", "F", None, None],
        "grade": ["A", None, "B", None],
        "score": [1, None, None, 3],
        "count": [1, None, 2, 3],
        "day": ["2024-01-03", None, "2024-01-04", None],
        "seen": ["2024-01-03T10:30:00", None, None, None],
        "sorted": [1, 2, 3, 4],
    }


def test_several_data_frames_need_a_choice():
    content = (R_FILES / "two.rda").read_bytes()
    with pytest.raises(RefusalError, match=r"'patients', 'doses'.*`sheet`"):
        read(content)
    assert contents(read(content, sheet="doses")[0]) == {"dose": [10, 20], "row_names": ["low", "high"]}


@pytest.mark.parametrize(
    "content",
    [
        zipped(**{"data/": b"", "data/a.csv": CSV, "__MACOSX/data/._a.csv": b"x", ".DS_Store": b"x"}),
        zipped(a=gzip.compress(CSV)),
        zipped(a=workbook(Data=[["a", "b"], [1, "x"]])),
        *(zlib.compress(CSV, level) for level in (1, 5, 6, 9)),
        bz2.compress(CSV),
        lzma.compress(CSV),
        pa.compress(CSV, "zstd", asbytes=True),
    ],
    ids=lambda content: content[:2].hex(),
)
def test_a_packed_file_is_unpacked_and_a_cut_one_refused(content):
    assert contents(read(content)[0]) == TABLE
    with pytest.raises(RefusalError, match="damaged"):
        read(content[:-6])


def test_text_that_starts_like_zlib_is_text():
    assert contents(read("x^2,b\n1,x\n")[0]) == {"x^2": [1], "b": ["x"]}


@pytest.mark.parametrize("pack", [zlib.compress, bz2.compress, lzma.compress, lambda content: zipped(a=content)])
def test_the_unpacked_size_is_limited(pack, monkeypatch):
    monkeypatch.setattr(
        "doseswitch.tables.raw.limits", lambda: limits().model_copy(update={"max_unpacked_bytes": 1000})
    )
    with pytest.raises(RefusalError, match="Unpacked"):
        read(pack(CSV * 1000))


def test_a_workbook_whose_zip_timestamps_disagree():
    content = bytearray(workbook(Data=[["a", "b"], [1, "x"]]))
    for entry in zipfile.ZipFile(io.BytesIO(content)).infolist():
        struct.pack_into("<HH", content, entry.header_offset + 10, 0x1234, 0x5021)
    assert contents(read(bytes(content))[0]) == TABLE


def tarred(sink):
    with tarfile.open(fileobj=sink, mode="w:gz") as archive:
        archive.addfile(tarfile.TarInfo("a.csv"))


HTML = "<table><tr><td>secret</td></tr></table>"


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (HTML, "HTML table"),
        (f"\ufeff\r\n<html xmlns:x='urn:schemas-microsoft-com:office:excel'>{HTML}".encode("utf-16"), "HTML table"),
        (f"MIME-Version: 1.0\n\n<html>{HTML}", "HTML table"),
        ("<!DOCTYPE html><html>Sign in", "web page"),
        ("<?xml version='1.0'?><Workbook xmlns='urn:schemas-microsoft-com:office:spreadsheet'>", "XML Spreadsheet"),
        ("<?xml version='1.0'?><ODM>", "XML"),
        (b"\xff\xfea", "curl -d"),
        (zipped(**{"a.csv": CSV, "b.csv": CSV}), "2 files ('a.csv', 'b.csv')"),
        (zipped(**{"word/document.xml": b"", "a": b"", "b": b""}), "Word"),
        (gzip.compress(gzip.compress(gzip.compress(gzip.compress(CSV)))), "packed more than"),
        (in_memory(tarred), "tar archive"),
        (b"7z\xbc\xaf\x27\x1c", "7-Zip"),
        (b"SQLite format 3\x00", "SQLite"),
        ((R_FILES / "matrix.rds").read_bytes(), "no data frame"),
        ((R_FILES / "nested.rds").read_bytes(), "b holds lists"),
        ((R_FILES / "plain.rds").read_bytes()[:-200], "damaged"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "",
)
def test_what_stays_unreadable_is_named(content, cause):
    with pytest.raises(RefusalError) as caught:
        read(content)
    error = caught.value.details()
    assert error.code == "unreadable_file", error.detail
    assert cause in error.detail, error.detail
    assert "secret" not in error.detail, error.detail
