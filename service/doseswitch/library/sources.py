"""From what a caller gives as data to its recipe. Nothing is read into a table here."""

import io
import os
from collections.abc import Iterable, Iterator, ValuesView
from typing import Any, TypeGuard

from doseswitch.errors import refusal
from doseswitch.library.dataset import Dataset
from doseswitch.library.inputs import Data, Options, check_path, open_data, option_pairs, request_fields, upload_options
from doseswitch.library.recipes import Derivation, Recipe, Upload, refused_as, with_datasets_replaced
from doseswitch.tables.derive.request import MAX_STEPS, DeriveRequest
from doseswitch.validation import validate


def recipe_of(data: Data, options: Options | None = None) -> Recipe:
    """The recipe of a file, a frame or a dataset, or of a list of them that is to be stacked."""
    if is_several(data):
        return _stacked(list(data), options)
    if isinstance(data, Dataset):
        if options:
            raise TypeError("Options say how to read a file, and a Dataset has been read. Leave them out.")
        return data.recipe
    reading = upload_options(options, data)
    if isinstance(data, str | os.PathLike):
        check_path(data)
        return Upload(data, reading)
    with open_data(data) as file:
        return Upload(file.read(), reading)


def recipes_of(items: list[Data], options: Options | None) -> tuple[list[Recipe], str | None]:
    """The recipe of each item, and the name of what they make together. The other options apply to each file."""
    pairs = option_pairs(options)
    name = upload_options(pairs, None).name
    reading = [(option, value) for option, value in pairs if option != "name"]
    recipes = []
    for number, item in enumerate(items, 1):
        with refused_as(f"Table {number}"):
            recipes.append(recipe_of(item, None if isinstance(item, Dataset) else reading))
    return recipes, name


def derivation_of(source: Recipe, steps: Any, name: str | None) -> Derivation:
    """The recipe for running steps on a dataset. In them, each `dataset` is data of any kind."""
    inputs = {"0": source}
    keys: dict[object, str] = {}

    def key_of(data: Data) -> str:
        # Two steps that name the same file or frame take in one dataset.
        identity = os.fspath(data) if isinstance(data, str | os.PathLike) else id(data)
        if identity not in keys:
            keys[identity] = str(len(inputs))
            inputs[keys[identity]] = data if isinstance(data, Upload | Derivation) else recipe_of(data)
        return keys[identity]

    fields = request_fields({"from": "0", "name": name, "steps": with_datasets_replaced(steps, key_of)})
    validate(DeriveRequest, fields)
    return Derivation("derived", fields, inputs)


def is_several(data: Data) -> TypeGuard[Iterable[Data]]:
    """Whether the data is a list, a tuple or a generator. An open file and an Arrow stream are one table each."""
    is_stream = isinstance(data, io.IOBase) or hasattr(data, "__arrow_c_stream__")
    return isinstance(data, list | tuple | Iterator | ValuesView) and not is_stream


def _stacked(items: list[Data], options: Options | None) -> Recipe:
    if not items:
        raise refusal("invalid_request", "The list of data is empty. Give a path or a table for each trial.")
    if len(items) == 1:
        return recipe_of(items[0], options)
    recipes, name = recipes_of(items, options)
    stacked = recipes[0]
    for start in range(1, len(recipes), MAX_STEPS):
        steps = [{"append": {"dataset": recipe}} for recipe in recipes[start : start + MAX_STEPS]]
        stacked = derivation_of(stacked, steps, name)
    return stacked
