"""Tell formats apart by their first bytes, and name those that cannot be read."""

import re
import zlib

from doseswitch.tables.raw import unreadable

_READABLE = {
    "gzip": rb"\x1f\x8b",
    "bzip2": rb"BZh[1-9]1AY",
    "xz": rb"\xfd7zXZ",
    "Zstandard": rb"\x28\xb5\x2f\xfd",
    "zip": rb"PK\x03\x04|PK\x05\x06",
    "workbook": rb"\xd0\xcf\x11\xe0",
    "Parquet": rb"PAR1[\x00-\x1f]",
    "SAS XPT": rb"HEADER RECORD\*{7}LIB",
    "sas7bdat": rb"\x00{12}\xc2\xea\x81\x60",
    "Stata dta": rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01",
    "SPSS sav": rb"\$FL[23]@",
    "R data": rb"RD[XAB][23]\r?\n|X\n\x00\x00\x00[\x02\x03]|B\n[\x02\x03]\x00\x00\x00|"
    rb"A\r?\n[23]\r?\n[0-9]{6}\r?\n[0-9]{6}\r?\n",
}
_SAVE = "Save its table as CSV or xlsx."
_UNPACK = "Unpack it, and send one file at a time."
# What each is, and what to do. The first that matches counts.
_UNREADABLE = {
    rb"\*\*COMPRESSED\*\*": ("from PROC CPORT, which only SAS can read", "Write it with the XPORT engine."),
    rb"\x00{12}\xc2\xea\x81\x63": ("a SAS format catalogue, which holds no rows", "Send the sas7bdat file."),
    rb"%PDF": ("a PDF, which is no format for data", "Export the data itself, as CSV or xlsx."),
    rb"\{\\rtf": ("an RTF document", _SAVE),
    rb"7z\xbc\xaf": ("a 7-Zip archive", _UNPACK),
    rb"Rar!\x1a": ("a RAR archive", _UNPACK),
    rb"(?s).{257}ustar[\x00 ]": ("a tar archive", _UNPACK),
    rb"SQLite format 3\x00": ("an SQLite database", _SAVE),
    rb"\x00\x01\x00\x00Standard (?:Jet|ACE)": ("an Access database", _SAVE),
    rb"ARROW1\x00|FEA1\x00": ("an Arrow or Feather file", "Write it as Parquet."),
    rb"\x80[\x04\x05]\x95": ("a Python pickle, which could run code", "Write it as Parquet."),
    rb"\x89HDF|MATLAB [57]": ("an HDF5 or MATLAB file", _SAVE),
    rb"\x89PNG|\xff\xd8\xff|GIF8[79]a": ("a picture", "Export the data itself, as CSV or xlsx."),
    rb"(?s).{0,80}SPSS PORT FILE": ("an SPSS portable file", "Save it as sav."),
    rb"version https://git-lfs": ("a Git LFS pointer, not the data", "Run git lfs pull."),
}
_MARKUP = re.compile(
    rb"\s*(?:<(?:\?xml|!doctype|!--|(?:html|head|body|meta|style|table|div|link|title|h[1-6]|p|pre|span|center|workbook)"
    rb"[\s>])|MIME-Version:)",
    re.IGNORECASE,
)


def binary_format(start: bytes) -> str | None:
    """The format that a file's first bytes show: "unknown" if it cannot be read, and None if it may be text."""
    start = start[:300]
    for name, signature in _READABLE.items():
        if re.match(signature, start):
            return name
    if _is_zlib(start):
        return "zlib"
    if any(re.match(signature, start) for signature in _UNREADABLE):
        return "unknown"
    return None


def _is_zlib(start: bytes) -> bool:
    """Whether the bytes start a zlib stream. Its two bytes of header are not enough, since they can be text: x^2."""
    if not re.match(rb"(?s)x(?:[\x01\x9c\xda]|\^.*[\x00-\x08\x0e-\x1f\x80-\xff])", start):
        return False
    try:
        zlib.decompressobj().decompress(start)
    except zlib.error:
        return False
    return True


def refuse_other_formats(content: bytes) -> None:
    """Refuse a file in a format that is known but cannot be read, and say what to do with it."""
    for signature, (what, cure) in _UNREADABLE.items():
        if re.match(signature, content[:300]):
            raise unreadable(f"The file is {what}. {cure}")


def refuse_markup(text: bytes) -> None:
    """Refuse HTML and XML, and say which it is. Many systems export a web page and call it .xls."""
    if not _MARKUP.match(text[:2000]):
        return
    start = text[: 2**20].lower()
    if b"<workbook" in start and b"office:spreadsheet" in start:
        raise unreadable("The file is an XML Spreadsheet 2003, whatever its name. Open it, and save it as xlsx or CSV.")
    if b"<table" in start:
        raise unreadable(
            "The file is an HTML table, whatever its name. Open it in a spreadsheet, and save it as xlsx or CSV."
        )
    if re.search(rb"<html|<!doctype html|<body", start):
        raise unreadable("The file is a web page with no table, such as a sign-in page. Download the data itself.")
    raise unreadable(
        "The file is XML or other markup, such as ODM or Define-XML. Export the data as Dataset-JSON, XPT or CSV."
    )
