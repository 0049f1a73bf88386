"""Bytes of text to UTF-8."""

import codecs
import re

from doseswitch.tables.raw import Reading, unreadable

_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_CODE_PAGES = [f"cp{number}" for number in (874, 932, 949, 950, *range(1250, 1259))] + ["gbk"]
_SAMPLE_BYTES = 200_000
NOT_A_TABLE = (
    "The file is in no format that can be read. Send CSV or TSV, xlsx, Parquet, JSON records, Dataset-JSON, XPT, "
    "sas7bdat, dta, sav, zsav, rds or rda, or a zip or gzip of one. With curl, use --data-binary @file, since -d "
    "alters the bytes."
)
CUT_UTF16 = (
    "starts as UTF-16, but has lost its zero bytes or was cut at the first, which is what curl -d does. "
    "Use --data-binary @file, or save it as UTF-8."
)


def is_cut_utf16(content: bytes) -> bool:
    """Whether text starts as UTF-16 but has no zero byte, as whole UTF-16 has in each comma, quote and line end."""
    return content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) and b"\0" not in content


def to_utf8(content: bytes, reading: Reading) -> bytes:
    """Text in any encoding as UTF-8, without a byte order mark. Bytes that are no text are refused."""
    declared = next((encoding for mark, encoding in _BYTE_ORDER_MARKS.items() if content.startswith(mark)), None)
    if not reading.options.encoding and is_cut_utf16(content):
        raise unreadable(f"The file {CUT_UTF16}")
    encoding = reading.options.encoding or declared or _unmarked_utf16(content[:2000])
    if encoding is None:
        controls = re.findall(rb"[\x00-\x08\x0e-\x19]", content[:2000])
        if len(controls) > 2:
            raise unreadable(NOT_A_TABLE)
        encoding = "utf-8" if content.isascii() else guess_encoding(content, reading.notes)
    elif encoding != "utf-8":
        reading.notes.append(f"The text is read as {encoding}.")
    if encoding != "utf-8" or not content.isascii():
        content = _decode(content, encoding).removeprefix("\ufeff").encode()
    content = content.rstrip(b"\x1a")  # the end-of-file mark of DOS
    first_nul = content.find(b"\0")
    if first_nul >= 0:
        line = line_at(content, first_nul)
        raise unreadable(f"Line {line} holds a NUL byte. Export the file again, or set `encoding`.", "encoding")
    return content


def line_at(content: bytes, place: int) -> int:
    """The line, from 1, on which a byte stands."""
    return 1 + max(content.count(b"\n", 0, place), content.count(b"\r", 0, place))


def guess_encoding(content: bytes, notes: list[str]) -> str:
    """The likeliest encoding of text that has no byte order mark.

    A wrong code page garbles letters but no number, so a guess with a note is better than a refusal.
    """
    try:
        content.decode()
    except UnicodeDecodeError as error:
        if error.end == len(content) and not content[: error.start].isascii():
            return "utf-8"  # and cut off, which decoding reports
        start = max(0, error.start - _SAMPLE_BYTES // 2)
    else:
        return "utf-8"
    sample = content[start : start + _SAMPLE_BYTES]
    # Only cells with a byte beyond ASCII tell anything, and each only once.
    telling_cells = [cell for cell in re.split(rb'[,;\t\r\n"]', sample) if not cell.isascii()]
    cells = b"\n".join(dict.fromkeys(telling_cells))
    foreign = [letter for letter in cells.decode(errors="replace") if not letter.isascii()]
    if foreign.count("\ufffd") <= len(foreign) / 3:
        return "utf-8"  # and damaged, which decoding reports
    encoding = "cp1252" if _looks_western(cells) else _likeliest_code_page(cells)
    notes.append(f"The text is not UTF-8, and is read as {encoding}. If letters look wrong, set `encoding`.")
    return encoding


def _looks_western(cells: bytes) -> bool:
    """Whether accented letters stand singly among plain ones, as in cp1252. Detectors guess wildly from so few."""
    runs = re.findall(rb"[\x80-\xff]+", cells)
    # These are letters in Central European code pages, and rare signs or nothing in the Western one.
    eastern = re.search(rb"[\x81\x8d\x8f\x90\x9d]|[A-Za-z][\xb3\xb9\xbf\x9c\x9f][a-z]|[\xa3\xaf][a-z]", cells)
    return not eastern and sum(map(len, runs)) < 1.7 * len(runs)


def _likeliest_code_page(cells: bytes) -> str:
    from charset_normalizer import from_bytes  # slow to import, and seldom needed

    best = from_bytes(cells, cp_isolation=_CODE_PAGES).best()
    if best is None:
        raise unreadable("The text is not UTF-8, and its code page is unclear. Set `encoding`, as cp1252.", "encoding")
    return best.encoding


def _unmarked_utf16(start: bytes) -> str | None:
    """UTF-16 with no byte order mark shows by its zero bytes, which in Latin text are every other one."""
    even = start[::2].count(0)
    odd = start[1::2].count(0)
    if max(even, odd) > len(start) / 4 and min(even, odd) < len(start) / 50:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _decode(content: bytes, encoding: str) -> str:
    try:
        return content.decode(encoding)
    except UnicodeError as error:
        before = content[: getattr(error, "start", 0)].decode(encoding, "replace").encode()
        raise unreadable(
            f"Line {line_at(before, len(before))} is not {encoding} text: the file is truncated, mixes encodings, "
            "or is in another. Save it again as UTF-8, or set `encoding`.",
            "encoding",
        ) from None
