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
    if size > limit:
        raise refusal("too_large", f"The body is over the limit of {limit} bytes. Send less.", status=413)


def parse_json(body: bytes) -> Any:
    if is_cut_utf16(body):
        raise refusal("invalid_json", f"The body {CUT_UTF16}")
    _check_depth(body)
    try:
        document = json.loads(body, object_pairs_hook=_without_repeated_keys)
        json.dumps(document, ensure_ascii=False).encode()  # half a surrogate pair could not be stored
    except json.JSONDecodeError as error:
        where = f"{error.msg} at line {error.lineno}, column {error.colno}"
        # All that -d leaves of UTF-16 with no byte-order mark is its first character.
        cure = (
            "If it is UTF-16, curl -d cuts it: use --data-binary." if len(body) == 1 else "With curl: -d @request.json"
        )
        raise refusal("invalid_json", f"The body is not JSON: {where}. {cure}") from None
    except UnicodeDecodeError:
        raise refusal("invalid_json", "The body is not Unicode text. Save the request as UTF-8.") from None
    except (ValueError, RecursionError):
        raise refusal(
            "invalid_json", "The body is not Unicode text, or nests too deeply, or has a vast number."
        ) from None
    return document


def _check_depth(body: bytes) -> None:
    brackets = re.findall(rb"[\[\]{}]", re.sub(rb'"(?:[^"\\]|\\.)*+"?', b"", body, flags=re.DOTALL))
    if max(accumulate(1 if b in b"[{" else -1 for b in brackets), default=0) > (limit := limits().max_json_depth):
        raise refusal("too_large", f"The body nests more than {limit} deep, the limit. No request needs to.")


def _without_repeated_keys(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    fields = dict(pairs)
    if len(fields) < len(pairs):
        key = Counter(key for key, _ in pairs).most_common(1)[0][0].encode(errors="replace").decode()
        raise refusal("invalid_json", f"The field {quoted(key)} stands twice in one object. Keep one.")
    return fields


def validate(model: type[Model], document: Any) -> Model:
    try:
        return model.model_validate(document)
    except ValidationError as error:
        raise RefusalError(*(_problem(model, fault) for fault in error.errors()[:MOST_PROBLEMS])) from None


def _problem(model: type[BaseModel], fault: ErrorDetails) -> Problem:
    # A union's tags are in parentheses, and are no part of the document.
    *parents, last = [str(step)[:80] for step in fault["loc"] if step not in _KINDS] or [""]
    unknown = fault["type"] == "extra_forbidden"
    path = [step for step in parents if not step.startswith("(")]
    path += [last] if unknown or (last and not last.startswith("(")) else []
    name = ".".join(path) or "The body"
    if unknown:
        known = _fields_at(model, path[:-1])
        detail = f"{name} is not a field.{suggestion(last, known)} The fields here are {listing(known, 20)}."
    elif fault["type"] == "missing":
        detail = f"{name} is required."
    elif fault["type"] == "model_type":
        detail = f"{name} must be an object, with the fields {listing(_fields_at(model, path), 20)}."
    else:
        detail = f"{name}: {fault['msg'].removeprefix('Value error, ')}."
        if fault["type"] == "literal_error" and isinstance(fault["input"], str):
            detail += suggestion(fault["input"], fault.get("ctx", {})["expected"].split("'")[1::2])
    pointer = reduce(key_pointer, path, "")
    return Problem(code="invalid_request", detail=detail, pointer=pointer)


def _fields_at(model: type[BaseModel], path: list[str]) -> list[str]:
    models = [model]
    for step in path:
        if not step.isdigit():
            fields = [outer.model_fields[step] for outer in models if step in outer.model_fields]
            models = [inner for field in fields for inner in models_in(field.annotation)]
    return list(dict.fromkeys(field.alias or name for inner in models for name, field in inner.model_fields.items()))
