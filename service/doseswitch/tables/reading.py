"""A file to a table. A raw body has no name, so formats are told apart by content."""

from doseswitch.columns.table import Table
from doseswitch.tables.formats.archives import COMPRESSIONS, decompress, unzip
from doseswitch.tables.formats.decoding import to_utf8
from doseswitch.tables.formats.delimited import read_delimited
from doseswitch.tables.formats.parquet import read_parquet
from doseswitch.tables.formats.records import is_json, read_json
from doseswitch.tables.formats.signatures import binary_format, refuse_markup, refuse_other_formats
from doseswitch.tables.options import ReadOptions
from doseswitch.tables.raw import RawColumn, Reading, check_size, unreadable
from doseswitch.tables.typing.cells import type_columns

__all__ = ["binary_format", "read_file", "read_table"]

# Layers of compression. An .rds file in a zip archive has two.
_MOST_WRAPPINGS = 3


def read_table(content: bytes, options: ReadOptions | None = None) -> tuple[Table, list[str]]:
    """Read a file's bytes, and give the table and the notes on how it was read.

    The reading runs in this process. For files from strangers, see `sandbox.isolation`.
    """
    table, reading = read_file(content, options)
    return table, reading.notes


def read_file(content: bytes, options: ReadOptions | None = None) -> tuple[Table, Reading]:
    """Read a file's bytes, and give the table and all that was found out in reading it."""
    reading = Reading(options or ReadOptions())
    try:
        raw = _read_raw(_unwrap(content, reading), reading)
    except ModuleNotFoundError as error:
        raise unreadable(
            f"This installation lacks {error.name}, which reads such files. Send CSV or Parquet."
        ) from None
    if not raw:
        raise unreadable("The file is empty: it has no columns.")
    table = type_columns(raw, reading)
    if not table.rows:
        raise unreadable("The file has column names, but no rows.")
    check_size(table.rows, len(table.columns))
    reading.notes = list(dict.fromkeys(reading.notes))
    return table.with_skipped_rows(reading.skipped_rows), reading


def _unwrap(content: bytes, reading: Reading) -> bytes:
    """The file inside any compression or zip archive."""
    for _ in range(_MOST_WRAPPINGS + 1):
        format_name = binary_format(content)
        if format_name in COMPRESSIONS:
            content = decompress(content, format_name)
        elif format_name == "zip":
            inner = unzip(content, reading)
            if inner is None:  # the archive is a workbook
                return content
            content = inner
        else:
            return content
    raise unreadable(
        f"The file is packed more than {_MOST_WRAPPINGS} times over. Unpack it, and send the table itself."
    )


def _read_raw(content: bytes, reading: Reading) -> list[RawColumn]:
    """Hand the file to the reader of its format."""
    refuse_other_formats(content)
    format_name = binary_format(content)
    if format_name is None:
        return _read_text(content, reading)
    reading.format_name = "Workbook" if format_name in ("workbook", "zip") else format_name
    # The native readers are imported only in the process that needs them.
    match format_name:
        case "Parquet":
            return read_parquet(content, reading)
        case "workbook" | "zip":
            from doseswitch.tables.formats.workbook import read_workbook

            return read_workbook(content, reading)
        case "R data":
            from doseswitch.tables.formats.rfiles import read_r_data

            return read_r_data(content, reading)
    from doseswitch.tables.formats.statistical import read_statistical

    return read_statistical(content, format_name, reading)


def _read_text(content: bytes, reading: Reading) -> list[RawColumn]:
    text = to_utf8(content, reading)
    refuse_markup(text)
    if is_json(text):
        reading.format_name = "JSON"
        return read_json(text, reading)
    reading.format_name = "Delimited text"
    return read_delimited(text, reading)
