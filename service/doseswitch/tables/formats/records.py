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

_SPACE = re.compile(r"\s*")
_NOT_RECORDS = 'The JSON is not a table. Send a list of records, as in [{"AGE": 39}, {"AGE": 44}], or Dataset-JSON 1.1.'


def is_json(content: bytes) -> bool:
    return bool(re.match(rb'\s*(?:\{\s*["}]|\[\s*[\[{\]])', content[:1000]))


def read_json(content: bytes, reading: Reading) -> list[RawColumn]:
    """`content` is UTF-8."""
    reading.begin("JSON", "encoding")
    if re.search(rb"\\ud[89ab]..(?!\\ud[c-f])|(?<!\\ud[89ab]..)\\ud[c-f]|\\u0000", content, re.IGNORECASE):
        raise unreadable("The JSON has a \\u escape that is no character. Export it again.")
    first, *others = _documents(content.decode())
    if isinstance(first, dict) and "datasetJSONVersion" in first:
        return _read_dataset_json(first, others, reading)
    if isinstance(first, dict) and not others:
        lists = [value for value in first.values() if isinstance(value, list)]
        first = lists[0] if len(lists) == 1 else first  # as in {"data": [...]}
    records = first if isinstance(first, list) and not others else [first, *others]
    if not records:
        raise unreadable("The file is empty: its list has no records.")
    if not all(isinstance(record, dict) for record in records):
        raise unreadable(_NOT_RECORDS)
    keys = list(dict.fromkeys(key for record in records for key in record))
    check_size(len(records), len(keys))
    return [
        from_arrow(
            name, as_arrow(_scalars(name, [record.get(key) for record in records]), reading, name), declared=False
        )
        for key, name in zip(keys, clean_names(keys, "The JSON", reading.notes), strict=True)
    ]


def _documents(text: str) -> Iterator[Any]:
    decoder, place = json.JSONDecoder(object_pairs_hook=_without_repeats), 0
    try:
        while (place := _SPACE.match(text, place).end()) < len(text):  # type: ignore[union-attr]  # it always matches
            document, place = decoder.raw_decode(text, place)
            yield document
    except json.JSONDecodeError as error:
        where = f"Line {error.lineno}, column {error.colno}"
        raise unreadable(f"{where} is not valid JSON: the file is damaged or truncated. Export it again.") from None
    except (ValueError, RecursionError):
        raise unreadable(_NOT_RECORDS) from None


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    if len(record := dict(pairs)) < len(pairs):
        clean_names([key for key, _ in pairs], "A record")
    return record


def _scalars(name: str, values: list[Any]) -> list[Any]:
    if any(isinstance(value, dict | list) for value in values):
        raise unreadable(f"{quoted(name)} holds lists or objects. {_NOT_RECORDS}")
    return values


def _read_dataset_json(document: dict[str, Any], more_rows: list[Any], reading: Reading) -> list[RawColumn]:
    columns, rows = document.get("columns"), document.get("rows", more_rows)
    described = isinstance(columns, list) and all(isinstance(c, dict) and "name" in c for c in columns)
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

    raw, names = [], clean_names([str(column["name"]) for column in columns], "The Dataset-JSON", reading.notes)
    for place, (name, about) in enumerate(zip(names, columns, strict=True)):
        values = _scalars(name, [row[place] for row in rows])
        column: RawColumn
        if about.get("dataType") in ("string", "URI"):
            column = Cells(name, pa.array(map(as_text, values), pa.string()), declared_text=True)
        else:
            column = from_arrow(name, as_arrow(values, reading), declared=False)
        raw.append(replace(column, label=str(about.get("label") or "") or None))
    return raw
