"""The field types that every request shares."""

from collections.abc import Iterator
from typing import Annotated, Any, get_args

from pydantic import BaseModel, ConfigDict, Field, PlainValidator, WithJsonSchema

from doseswitch.columns import levels


def _level(value: object) -> object:
    is_text = isinstance(value, str) and len(value) <= 1000
    is_number = isinstance(value, int | float) and abs(value) < 1e300
    if is_text or is_number:
        return value
    raise ValueError("a level is a text of up to 1000 characters, a finite number, true or false")


def optional() -> Any:
    """A field that is left out of the JSON when it is not set."""
    return Field(default=None, exclude_if=lambda value: value is None)


Level = Annotated[levels.Level, PlainValidator(_level), WithJsonSchema({"type": ["string", "number", "boolean"]})]
ColumnName = Annotated[str, Field(min_length=1, max_length=1000)]
# Postgres cannot hold a NUL in text.
Label = Annotated[str, Field(max_length=200, pattern=r"^[^\x00]*$")]


class RequestPart(BaseModel):
    """The base of every model in a request. It is frozen, and refuses unknown fields and infinite numbers."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, use_attribute_docstrings=True)


def models_in(annotation: object) -> Iterator[type[BaseModel]]:
    """The pydantic models that a field with this type annotation may hold, directly or in a list or a union."""
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for inner in get_args(annotation):
        yield from models_in(inner)


def parts_of(model: type[BaseModel]) -> Iterator[type[BaseModel]]:
    """The pydantic models that this one's fields may hold, at any depth."""
    for field in model.model_fields.values():
        for part in models_in(field.annotation):
            yield part
            yield from parts_of(part)
