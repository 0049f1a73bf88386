"""From a request's bytes to its model, alike over HTTP and in process. No refusal echoes the input."""

import json
import re
from collections import Counter
from functools import reduce
from itertools import accumulate
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from doseswitch.errors import Problem, RefusalError, key_pointer, listing, quoted, refusal, suggestion
from doseswitch.formulas.fields import models_in
from doseswitch.settings import limits
from doseswitch.tables.formats.decoding import CUT_UTF16, is_cut_utf16

MOST_PROBLEMS = 100
# These tag a union too, and as values they cannot be in parentheses.
_KINDS = ("normal", "correlated_normal", "bernoulli", "categorical")

Model = TypeVar("Model", bound=BaseModel)


def check_body_size(size: int, limit: int) -> None:
    """Refuse a body of `size` bytes with status 413, if that is over the limit."""
    if size > limit:
        raise refusal("too_large", f"The body is over the limit of {limit} bytes. Send less.", status=413)


def parse_json(body: bytes) -> Any:
    """The JSON document in a body. Repeated keys, deep nesting and broken Unicode are refused."""
    if is_cut_utf16(body):
        raise refusal("invalid_json", f"The body {CUT_UTF16}")
    _check_depth(body)
    try:
        document = json.loads(body, object_pairs_hook=_without_repeated_keys)
        json.dumps(document, ensure_ascii=False).encode()  # half a surrogate pair could not be stored
    except json.JSONDecodeError as error:
        where = f"{error.msg} at line {error.lineno}, column {error.colno}"
        cure = "With curl: -d @request.json"
        if len(body) == 1:  # all that -d leaves of UTF-16 with no byte-order mark
            cure = "If it is UTF-16, curl -d cuts it: use --data-binary."
        raise refusal("invalid_json", f"The body is not JSON: {where}. {cure}") from None
    except UnicodeDecodeError:
        raise refusal("invalid_json", "The body is not Unicode text. Save the request as UTF-8.") from None
    except (ValueError, RecursionError):
        raise refusal(
            "invalid_json", "The body is not Unicode text, or nests too deeply, or has a vast number."
        ) from None
    return document


def _check_depth(body: bytes) -> None:
    """Count the brackets before parsing, since the parser recurses."""
    without_strings = re.sub(rb'"(?:[^"\\]|\\.)*+"?', b"", body, flags=re.DOTALL)
    brackets = re.findall(rb"[\[\]{}]", without_strings)
    depths = accumulate(1 if bracket in b"[{" else -1 for bracket in brackets)
    limit = limits().max_json_depth
    if max(depths, default=0) > limit:
        raise refusal("too_large", f"The body nests more than {limit} deep, the limit. No request needs to.")


def _without_repeated_keys(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    fields = dict(pairs)
    if len(fields) < len(pairs):
        repeated, _ = Counter(key for key, _ in pairs).most_common(1)[0]
        key = repeated.encode(errors="replace").decode()  # it may hold half a surrogate pair
        raise refusal("invalid_json", f"The field {quoted(key)} stands twice in one object. Keep one.")
    return fields


def validate(model: type[Model], document: Any) -> Model:
    """The document as an instance of the model. Otherwise a RefusalError has a problem for each fault."""
    try:
        return model.model_validate(document)
    except ValidationError as error:
        problems = [_problem(model, fault) for fault in error.errors()[:MOST_PROBLEMS]]
        raise RefusalError(*problems) from None


def _path_of(fault: ErrorDetails) -> list[str]:
    """The keys and indices that lead to a fault. pydantic puts a union's tags among them, and those are left out."""
    *parents, last = [str(step)[:80] for step in fault["loc"] if step not in _KINDS] or [""]
    path = [step for step in parents if not step.startswith("(")]
    # Our tags are in parentheses. But an unknown field is the caller's key, however it looks.
    if fault["type"] == "extra_forbidden" or (last and not last.startswith("(")):
        path.append(last)
    return path


def _problem(model: type[BaseModel], fault: ErrorDetails) -> Problem:
    """One of pydantic's faults in our words, with a JSON pointer to its place."""
    path = _path_of(fault)
    name = ".".join(path) or "The body"
    if fault["type"] == "extra_forbidden":
        known = _fields_at(model, path[:-1])
        detail = f"{name} is not a field.{suggestion(path[-1], known)} The fields here are {listing(known, 20)}."
    elif fault["type"] == "missing":
        detail = f"{name} is required."
    elif fault["type"] == "model_type":
        detail = f"{name} must be an object, with the fields {listing(_fields_at(model, path), 20)}."
    else:
        detail = f"{name}: {fault['msg'].removeprefix('Value error, ')}."
        if fault["type"] == "literal_error" and isinstance(fault["input"], str):
            # pydantic gives the choices as one text, with each in quotes.
            choices = fault.get("ctx", {})["expected"].split("'")[1::2]
            detail += suggestion(fault["input"], choices)
    pointer = reduce(key_pointer, path, "")
    return Problem(code="invalid_request", detail=detail, pointer=pointer)


def _fields_at(model: type[BaseModel], path: list[str]) -> list[str]:
    """The names of the fields that the object at this path may have, in any of the models that may stand there."""
    models = [model]
    for step in path:
        if not step.isdigit():
            fields = [outer.model_fields[step] for outer in models if step in outer.model_fields]
            models = [inner for field in fields for inner in models_in(field.annotation)]
    return list(dict.fromkeys(field.alias or name for inner in models for name, field in inner.model_fields.items()))
