"""Validate a JSON document, and put pydantic's findings into our words without echoing the input."""

from collections.abc import Iterator
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from doseswitch.errors import Problem, RefusalError, listing, suggestion

MOST_PROBLEMS = 100
# These tag a union too, and as values they cannot be in parentheses.
_KINDS = ("normal", "correlated_normal", "bernoulli", "categorical")

Model = TypeVar("Model", bound=BaseModel)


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
    pointer = "".join("/" + step.replace("~", "~0").replace("/", "~1") for step in path)
    return Problem(code="invalid_request", detail=detail, pointer=pointer)


def _fields_at(model: type[BaseModel], path: list[str]) -> list[str]:
    models = [model]
    for step in path:
        if not step.isdigit():
            fields = [outer.model_fields[step] for outer in models if step in outer.model_fields]
            models = [inner for field in fields for inner in _models_in(field.annotation)]
    return list(dict.fromkeys(field.alias or name for inner in models for name, field in inner.model_fields.items()))


def _models_in(annotation: object) -> Iterator[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for inner in get_args(annotation):
        yield from _models_in(inner)
