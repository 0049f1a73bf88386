"""Reports to read, with a stand-in for Vega, which is slow to start."""

import base64
import io
import re
import struct
import zlib

import docx

from doseswitch.reports import pages
from doseswitch.reports.word import to_word
from doseswitch.reports.word.elements import parse


def _chunk(kind, content):
    return struct.pack(">I", len(content)) + kind + content + struct.pack(">I", zlib.crc32(kind + content))


_PARTS = {b"IHDR": struct.pack(">IIBBBBB", 1, 1, 8, 0, 0, 0, 0), b"IDAT": zlib.compress(b"\0\0"), b"IEND": b""}
_DOT = base64.b64encode(b"\x89PNG\r\n\x1a\n" + b"".join(_chunk(*part) for part in _PARTS.items())).decode()


def _dot(spec, *, bitmap=False):
    return f'<svg><image width="400" height="400" href="data:image/png;base64,{_DOT}"/></svg>'


def page_of(result):
    """`result` is from `doseswitch.analyze`."""
    return pages.analysis_page(result.request, result, {"id": "test", "finished": "today"}, _dot)


def word_of(page):
    return docx.Document(io.BytesIO(to_word(page)))


def spaced(text):
    return " ".join(text.split())


def text_of(page):
    return spaced(parse(page).first("body").text)


def table_of(page, caption):
    """Its rows, with the head first."""
    (table,) = (element for element in parse(page).all("table") if re.match(caption, element.first("caption").text))
    return [[spaced(cell.text) for cell in row.children] for row in table.all("tr")]
