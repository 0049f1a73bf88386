"""What a caller may say about a file, where the file itself leaves room for doubt."""

import codecs
import json
from typing import Annotated, Literal

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field

from doseswitch.formulas.fields import Label

_MARKS = {"comma": ",", "semicolon": ";", "tab": "\t", "\\t": "\t", "pipe": "|", "point": ".", "dot": "."}
_TYPES = {
    **dict.fromkeys(("text", "string", "str", "character", "category", "categorical", "factor"), "text"),
    **dict.fromkeys(("numeric", "number", "float", "double", "integer", "int"), "numeric"),
    **dict.fromkeys(("date", "datetime"), "date"),
    "verbatim": "verbatim",
}
# For a grid that was laid out for people.
LAYOUT_OPTIONS = ("header_row", "label_rows", "footer_rows")


def _known_encoding(name: str) -> str:
    """Python's name for the encoding."""
    try:
        "a".encode(name)
    except (LookupError, ValueError):
        raise ValueError("name an encoding such as utf-8, utf-16 or cp1252") from None
    standard_name = codecs.lookup(name).name
    if standard_name in ("idna", "punycode", "unicode-escape", "raw-unicode-escape", "utf-7"):
        raise ValueError("name the encoding of a file, such as utf-8 or cp1252")
    return standard_name


def _split_items(given: list[str]) -> list[str]:
    """The single items of an option that may be repeated, or hold a comma-separated list, or JSON."""
    items: list[str] = []
    for text in given:
        items += _json_items(text) if text.startswith(("[", "{")) else text.split(",")
    # JSON can hold half of a surrogate pair, which could not be stored.
    return [item.encode(errors="replace").decode().strip() for item in items]


def _json_items(text: str) -> list[str]:
    """The items of a JSON list; or those of a JSON object, each written as COLUMN:VALUE."""
    try:
        parsed = json.loads(text)
    except (ValueError, RecursionError):
        raise ValueError("it starts like JSON, but is not") from None
    if isinstance(parsed, dict):
        items = []
        for column, entry in parsed.items():
            values = entry if isinstance(entry, list) else [entry]
            items += [f"{column}:{value}" for value in values]
        return items
    if any(isinstance(item, list | dict) for item in parsed):
        raise ValueError("give a list of values, or for each column a value or a list")
    return [str(item) for item in parsed]


def _typed_columns(given: list[str]) -> list[str]:
    """The items of `types` as COLUMN:TYPE, with each type under our name for it."""
    items = []
    for item in _split_items(given):
        name, _, kind = item.rpartition(":")
        if not name or kind.lower() not in _TYPES:
            raise ValueError("write COLUMN:TYPE, where the type is text, verbatim, numeric or date")
        items.append(f"{name}:{_TYPES[kind.lower()]}")
    return items


_MarkByName = BeforeValidator(lambda mark: _MARKS.get(mark, mark) if isinstance(mark, str) else mark)
_Text = Annotated[str, Field(max_length=10_000, pattern=r"^[^\x00]*$")]


class ReadOptions(BaseModel):
    """How to read a file. What is left out is guessed from the file, with a note."""

    model_config = ConfigDict(extra="forbid", frozen=True, use_attribute_docstrings=True)

    encoding: Annotated[_Text, AfterValidator(_known_encoding)] | None = None
    """Such as `utf-8` or `cp1252`."""
    separator: Annotated[Literal[",", ";", "\t", "|"], _MarkByName] | None = None
    """The character, or `comma`, `semicolon`, `tab` or `pipe`."""
    decimal: Annotated[Literal[".", ","], _MarkByName] | None = None
    """The decimal mark, or `point` or `comma`. The other one separates thousands."""
    header_row: int | None = Field(default=None, ge=1, le=100_000)
    """The line or sheet row that holds the column names, counted from 1."""
    label_rows: int | None = Field(default=None, ge=0, le=20)
    """How many rows under the column names belong to the header, as labels or units. Empty rows do not count."""
    footer_rows: int | None = Field(default=None, ge=0, le=100)
    """How many rows at the end are no patients. Empty rows do not count. No other row is then skipped as a total."""
    fill_merged: bool | None = None
    """Whether a workbook's cell that is merged downwards holds its value in each of its rows. By default it does."""
    sheet: _Text | None = None
    """A workbook's sheet, or a data frame of an R file, by name or by number from 1."""
    missing: Annotated[list[_Text], AfterValidator(_split_items)] = []
    """More spellings of missing: `-99` in every column, `SEX:NA` in one. Any other NA in text is then a level."""
    day_first: bool | None = None
    """Whether 01/02/2024 is in February."""
    latest_year: int | None = Field(default=None, ge=1900, le=2200)
    """The latest year that two digits can stand for."""
    partial_dates: Literal["text", "missing", "middle"] = "text"
    """What becomes of a date such as 2024-03: its column stays text, it is missing, or it is the 15th (or 1 July)."""
    types: Annotated[list[_Text], AfterValidator(_typed_columns)] = []
    """Such as `SITE:text`. The types are `text`, `verbatim` (text whose case matters), `numeric` and `date`."""

    @property
    def bears_on_numbers(self) -> bool:
        """Whether an option could change how a plain number such as 1.5 is read."""
        return bool(self.missing or self.types or self.decimal == ",")


class UploadOptions(ReadOptions):
    """How to read an uploaded file, and what to call it."""

    name: Label | None = None
    """A label of your own. By default, a multipart upload's file name."""
