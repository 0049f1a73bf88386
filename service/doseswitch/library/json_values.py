"""A request's Python values as JSON. What has no JSON is refused, with what to write in its place."""

import json
from collections.abc import Mapping
from functools import reduce

from pydantic import BaseModel

from doseswitch.errors import RefusalError, key_pointer, refusal

_MODEL_CURE = (
    'Write a model as the text of its formula, such as "BASE + log(AGE)". doseswitch fits it, and runs no Python '
    'code. For a model that finds curves and interactions itself, write {"flexible": "BASE + AGE"}.'
)


def to_json(document: object) -> str:
    """The JSON of a request, or of a part of one. Values of NumPy and pandas, sets and ranges become plain ones."""

    def plain(value: object) -> object:
        if hasattr(value, "tolist") and not isinstance(value, type):  # of NumPy or pandas
            return value.tolist()
        if isinstance(value, Mapping):
            return dict(value)
        if isinstance(value, BaseModel):
            return value.model_dump(mode="json")
        if isinstance(value, range | set | frozenset):
            return list(value)
        raise _no_json(value, _path_to(value, document) or [])

    try:
        return json.dumps(document, default=plain)
    except TypeError:  # `default` is not asked about a key
        return json.dumps(_with_plain_keys(document), default=plain)


def _with_plain_keys(document: object) -> object:
    """The same with Python's own numbers as keys, in place of NumPy's, as a recode's map from unique() has them."""
    if isinstance(document, list | tuple):
        return [_with_plain_keys(part) for part in document]
    if not isinstance(document, Mapping):
        return document
    return {key.item() if hasattr(key, "item") else key: _with_plain_keys(part) for key, part in document.items()}


def _path_to(wanted: object, document: object) -> list[str] | None:
    """The keys and indices that lead to this very object, or None if the document does not hold it."""
    if document is wanted:
        return []
    if not isinstance(document, Mapping | list | tuple):
        return None
    for key, part in document.items() if isinstance(document, Mapping) else enumerate(document):
        rest = _path_to(wanted, part)
        if rest is not None:
            return [str(key), *rest]
    return None


def _no_json(value: object, path: list[str]) -> RefusalError:
    """The refusal names the value's type alone, since its text could quote the data."""
    is_table = hasattr(value, "__arrow_c_stream__") or hasattr(value, "iloc")
    if not path:
        cure = "To stack tables, give them as one list: [first, second]." if is_table else ""
    elif "models" in path:
        cure = _MODEL_CURE
    elif is_table and path[0] == "steps":
        cure = 'A step takes a table as its dataset: {"append": {"dataset": table}}.'
    elif is_table:
        cure = "Give the name of a column, not its values."
    else:
        cure = 'Write a condition or an expression as text, such as "AGE < 75", and a date as "2024-01-31".'
    place = f" at {'.'.join(path)}" if path else ""
    detail = f"A request holds only JSON values, and the {type(value).__name__}{place} is none. {cure}"
    return refusal("invalid_request", detail.strip(), reduce(key_pointer, path, ""))
