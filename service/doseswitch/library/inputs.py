"""A caller's data and request, as the bytes that the service would get. So both ways give one result."""

import io
import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import IO, Any

from pydantic import BaseModel

from doseswitch.errors import refusal
from doseswitch.library.frames import to_parquet
from doseswitch.library.json_values import to_json
from doseswitch.settings import limits
from doseswitch.tables.options import UploadOptions
from doseswitch.validation import check_body_size, parse_json, validate

Data = object
"""A path, a file's bytes, an open file, a table of pandas, polars or Arrow, a `Dataset`, or a list of these."""
Request = Mapping[str, Any] | BaseModel | str | os.PathLike[str]
"""The JSON of a request as a dict, its model, or the path of a file that holds it."""
Options = Mapping[str, Any] | Iterable[tuple[str, Any]]
"""Upload options, such as {"sheet": "Data", "missing": ["-99"]}."""


def check_path(path: str | os.PathLike[str]) -> None:
    """Refuse a file's text that was given in place of its path, since the system's error would quote it."""
    if isinstance(path, str) and ("\n" in path or len(path) > 4096):
        raise TypeError("The data is text, where a path is expected. For a file's content, give its bytes.")


def option_pairs(options: Options | None) -> list[tuple[str, Any]]:
    """Upload options as pairs of a name and a value, whichever way they were given."""
    return list(options.items() if isinstance(options, Mapping) else options or ())


def open_data(data: Data) -> IO[bytes]:
    """The data as a seekable binary file, at its start. A data frame becomes Parquet. The caller closes it."""
    if isinstance(data, str | os.PathLike):
        file = Path(data).expanduser().open("rb")
        if file.seekable():
            return file
        with file:  # a pipe can be read once, and an upload may have to be repeated
            return io.BytesIO(file.read())
    if isinstance(data, io.IOBase) and hasattr(data, "read"):
        content = data.read()
        return io.BytesIO(content.encode() if isinstance(content, str) else content)
    if isinstance(data, bytes | bytearray | memoryview):
        return io.BytesIO(data)
    return io.BytesIO(to_parquet(data))


def request_fields(request: Request) -> dict[str, Any]:
    """The request as a new dict of plain JSON values, checked against the service's limits on size and depth."""
    if isinstance(request, BaseModel):
        return request.model_dump(mode="json")
    if isinstance(request, str) and request.lstrip().startswith("{"):
        body = request.encode(errors="surrogatepass")
    elif isinstance(request, str | os.PathLike):
        body = Path(request).expanduser().read_bytes()
    else:
        body = to_json(request).encode()
    check_body_size(len(body), limits().max_json_bytes)
    fields = parse_json(body)
    if not isinstance(fields, dict):
        raise refusal("invalid_request", "A request is one JSON object, or a dict.")
    return fields


def with_keywords(request: Request | None, keywords: Mapping[str, Any], model: type[BaseModel]) -> dict[str, Any]:
    """The fields of a request for this model, in which each keyword replaces the whole field of its name.

    A keyword of None leaves its field out. One that is no field stays, so that the request is refused for it.
    """
    fields = {} if request is None else request_fields(request)
    if keywords:
        left_out = {name for name, value in keywords.items() if value is None and name in model.model_fields}
        fields = request_fields({name: value for name, value in {**fields, **keywords}.items() if name not in left_out})
    if isinstance(fields.get("models"), list) and "models" in model.model_fields:
        detail = 'models is a list. Write it as the text of a formula, such as "BASE + AGE", or " + ".join(columns).'
        raise refusal("invalid_request", detail, "/models")
    return fields


def upload_options(options: Options | None, data: Data) -> UploadOptions:
    """The validated options for reading the data. If it is a path, the file's name is the dataset's by default."""
    given: dict[str, Any] = {"name": None}
    if isinstance(data, str | os.PathLike):
        given["name"] = "".join(filter(str.isprintable, Path(data).name))[:200]
    for name, value in option_pairs(options):
        if name in ("missing", "types"):  # which may be given more than once, as in a query
            given[name] = [*given.get(name, []), *_texts(value)]
        elif name == "sheet" and value is not None:
            given[name] = str(value)
        else:
            given[name] = value
    return validate(UploadOptions, given)


def _texts(value: object) -> list[str]:
    """An option's value as the texts that would stand for it in a query."""
    if isinstance(value, Iterable) and not isinstance(value, str):
        return [to_json(value)]
    return [] if value is None else [str(value)]
