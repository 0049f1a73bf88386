"""JSON records and CDISC Dataset-JSON, as one document or a document to a line."""

import json
import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import pyarrow as pa

from doseswitch.errors import count, quoted
from doseswitch.tables.formats.values import as_arrow, as_text, from_arrow
from doseswitch.tables.raw import Cells, RawColumn, Reading, check_size, clean_names, unreadable

_NO_SPACE = re.compile(r"\S")
# Half of a surrogate pair without the other, or NUL. Python would decode them, but they cannot be stored.
_NO_CHARACTER = re.compile(rb"\\ud[89ab]..(?!\\ud[c-f])|(?<!\\ud[89ab]..)\\ud[c-f]|\\u0000", re.IGNORECASE)
_NOT_RECORDS = 'The JSON is not a table. Send a list of records, as in [{"AGE": 39}, {"AGE": 44}], or Dataset-JSON 1.1.'


def is_json(content: bytes) -> bool:
    """Whether text starts as a JSON object or list of records does. A CSV's first name may start with a bracket too."""
    return bool(re.match(rb'\s*(?:\{\s*["}]|\[\s*[\[{\]])', content[:1000]))


def read_json(content: bytes, reading: Reading) -> list[RawColumn]:
    """The columns of JSON records or of Dataset-JSON. `content` is UTF-8."""
    reading.refuse_unused_options("JSON", "encoding")
    if _NO_CHARACTER.search(content):
        raise unreadable("The JSON has a \\u escape that is no character. Export it again.")
    first, *others = _documents(content.decode())
    if isinstance(first, dict) and "datasetJSONVersion" in first:
        return _read_dataset_json(first, others, reading)
    records = [first, *others] if others else _records_in(first)
    if not records:
        raise unreadable("The file is empty: its list has no records.")
    if not all(isinstance(record, dict) for record in records):
        raise unreadable(_NOT_RECORDS)

    keys = list(dict.fromkeys(key for record in records for key in record))
    check_size(len(records), len(keys))
    columns = []
    for key, name in zip(keys, clean_names(keys, "The JSON", reading.notes), strict=True):
        values = [record.get(key) for record in records]
        _check_scalars(name, values)
        columns.append(from_arrow(name, as_arrow(values, reading, name), declared=False))
    return columns


def _records_in(document: Any) -> list[Any]:
    """The records of a file that is one document: a list, an object around one list, or else a single record."""
    if isinstance(document, list):
        return document
    if isinstance(document, dict):
        lists = [value for value in document.values() if isinstance(value, list)]
        if len(lists) == 1:  # as in {"data": [...]}
            return lists[0]
    return [document]


def _documents(text: str) -> Iterator[Any]:
    """Each JSON document in the text, which may hold several one after another."""
    decoder = json.JSONDecoder(object_pairs_hook=_without_repeats)
    end = 0
    try:
        while first_character := _NO_SPACE.search(text, end):
            document, end = decoder.raw_decode(text, first_character.start())
            yield document
    except json.JSONDecodeError as error:
        where = f"Line {error.lineno}, column {error.colno}"
        raise unreadable(f"{where} is not valid JSON: the file is damaged or truncated. Export it again.") from None
    except (ValueError, RecursionError):
        raise unreadable(_NOT_RECORDS) from None


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """A JSON object. One that repeats a key is refused, where Python would silently keep the last value."""
    record = dict(pairs)
    if len(record) < len(pairs):
        clean_names([key for key, _ in pairs], "A record")  # this raises the refusal
    return record


def _check_scalars(name: str, values: list[Any]) -> None:
    if any(isinstance(value, dict | list) for value in values):
        raise unreadable(f"{quoted(name)} holds lists or objects. {_NOT_RECORDS}")


def _read_dataset_json(document: dict[str, Any], more_rows: list[Any], reading: Reading) -> list[RawColumn]:
    """The columns of CDISC Dataset-JSON 1.1. In its form with a row to a line, the rows are `more_rows`."""
    columns = document.get("columns")
    rows = document.get("rows", more_rows)
    described = isinstance(columns, list) and all(isinstance(entry, dict) and "name" in entry for entry in columns)
    if not columns or not described or not isinstance(rows, list):
        raise unreadable("The Dataset-JSON has no `columns` and `rows` as version 1.1 defines them. Export it as 1.1.")
    if document.get("records", len(rows)) != len(rows):
        raise unreadable(
            f"The Dataset-JSON has {count(len(rows), 'row')}, which is not its `records`: it is truncated."
        )
    check_size(len(rows), len(columns))
    for number, row in enumerate(rows, 1):
        if not isinstance(row, list) or len(row) != len(columns):
            raise unreadable(f"Row {number} of the Dataset-JSON does not have {count(len(columns), 'value')}. Mend it.")

    raw = []
    names = clean_names([str(column["name"]) for column in columns], "The Dataset-JSON", reading.notes)
    for place, (name, metadata) in enumerate(zip(names, columns, strict=True)):
        values = [row[place] for row in rows]
        _check_scalars(name, values)
        column: RawColumn
        if metadata.get("dataType") in ("string", "URI"):
            column = Cells(name, pa.array(map(as_text, values), pa.string()), declared_text=True)
        else:
            column = from_arrow(name, as_arrow(values, reading), declared=False)
        label = metadata.get("label")
        raw.append(replace(column, label=str(label) if label else None))
    return raw
