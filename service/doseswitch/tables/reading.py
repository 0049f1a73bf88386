"""A file to a table. A raw body has no name, so formats are told apart by content."""

import gzip
import io
import re
import zlib

from doseswitch.formulas.columns import Table
from doseswitch.tables.cells import type_columns
from doseswitch.tables.formats.decoding import NOT_A_TABLE, to_utf8
from doseswitch.tables.formats.delimited import read_delimited
from doseswitch.tables.formats.parquet import read_parquet
from doseswitch.tables.formats.records import is_json, read_json
from doseswitch.tables.options import ReadOptions
from doseswitch.tables.raw import RawColumn, Reading, check_size, check_unpacked, damaged, unreadable

_SIGNATURES = {
    "gzip": rb"\x1f\x8b",
    "Parquet": rb"PAR1[\x00-\x1f]",
    "workbook": rb"PK\x03\x04|\xd0\xcf\x11\xe0",
    "SAS XPT": rb"HEADER RECORD\*{7}LIB",
    "sas7bdat": rb"\x00{12}\xc2\xea\x81\x60",
    "Stata dta": rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01",
    "SPSS sav": rb"\$FL[23]@",
    "SAS CPORT": rb"\*\*COMPRESSED\*\*",
    "unknown": rb"%PDF|\s*<(?i:\?xml|!doctype|html)|BZh[1-9]1AY|\xfd7zXZ|\x28\xb5\x2f\xfd|RD[XA][23]\n",
}


def binary_format(start: bytes) -> str | None:
    """None for what may be text."""
    return next((name for name, signature in _SIGNATURES.items() if re.match(signature, start[:100])), None)


def read_table(content: bytes, options: ReadOptions | None = None) -> tuple[Table, list[str]]:
    """The table, and notes on how it was read. For files from strangers, see `isolation`."""
    reading = Reading(options or ReadOptions())
    raw = _read_raw(_gunzip(content) if binary_format(content) == "gzip" else content, reading)
    if not raw:
        raise unreadable("The file is empty: it has no columns.")
    table = type_columns(raw, reading)
    if not table.rows:
        raise unreadable("The file has column names, but no rows.")
    check_size(table.rows, len(table.columns))
    return table, list(dict.fromkeys(reading.notes))


def _read_raw(content: bytes, reading: Reading) -> list[RawColumn]:
    # The native readers are imported only in the process that needs them.
    match format_name := binary_format(content):
        case None:
            text = to_utf8(content, reading)
            return read_json(text, reading) if is_json(text) else read_delimited(text, reading)
        case "Parquet":
            return read_parquet(content, reading)
        case "workbook":
            from doseswitch.tables.formats.workbook import read_workbook

            return read_workbook(content, reading)
        case "SAS CPORT":
            raise unreadable("The file is from PROC CPORT, which only SAS can read. Write it with the XPORT engine.")
        case "gzip" | "unknown":
            raise unreadable(NOT_A_TABLE)
    from doseswitch.tables.formats.statistical import read_statistical

    return read_statistical(content, format_name, reading)


def _gunzip(content: bytes) -> bytes:
    try:
        # Measured first, so that a refusal takes no memory.
        with gzip.open(io.BytesIO(content)) as file:
            while file.read(2**22):
                check_unpacked(file.tell())
        return gzip.decompress(content)
    except (OSError, EOFError, zlib.error):
        raise damaged("gzip") from None
