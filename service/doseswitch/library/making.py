"""Follow a recipe in this process, as the API's routes for datasets would."""

import os
from dataclasses import replace

from doseswitch.library.inputs import open_data
from doseswitch.library.recipes import Derivation, Made, Recipe, Upload, all_notes, in_order, refused_as, titles_of
from doseswitch.settings import limits
from doseswitch.tables.adam.request import AdamRequest
from doseswitch.tables.derive.request import DeriveRequest
from doseswitch.tables.lineage import lineage_of, trace_derived, trace_file
from doseswitch.tables.packed import pack_adam, pack_derived
from doseswitch.tables.sandbox.isolation import pack_apart
from doseswitch.validation import check_body_size, validate


def make(recipe: Recipe) -> Made:
    """The dataset of a recipe. What has been made before is not made again. Raises RefusalError."""
    titles = titles_of(recipe)
    for part in in_order(recipe):
        if part.made is None:
            with refused_as(titles.get(part)):
                part.made = _read(part) if isinstance(part, Upload) else _derive(part)
    return _made(recipe)


def notes_of(recipe: Recipe) -> list[str]:
    """The notes of a dataset that has been made, and of all those behind it."""
    return all_notes(recipe, {part: _made(part).packed.notes for part in in_order(recipe)})


def source_of(recipe: Recipe) -> Recipe:
    """The input that the steps of a dataset which has been made start from, or the recipe itself if it has none."""
    if isinstance(recipe, Upload):
        return recipe
    sha256s = {key: _made(part).packed.sha256 for key, part in recipe.inputs.items()}
    return recipe.inputs[lineage_of(_made(recipe).packed, recipe.fields.get("from"), sha256s).source]


def _made(recipe: Recipe) -> Made:
    assert recipe.made is not None
    return recipe.made


def _read(upload: Upload) -> Made:
    with open_data(upload.content) as file:
        check_body_size(file.seek(0, os.SEEK_END), limits().max_upload_bytes)
        file.seek(0)
        # The recipe keeps the bytes, so that a service gets those that were read here, whatever becomes of the file.
        upload.content = file.read()
    packed = pack_apart(upload.content, upload.options)
    return Made(replace(packed, original=None), trace_file(upload.name, upload.options, packed))


def _derive(derivation: Derivation) -> Made:
    inputs = {key: _made(recipe) for key, recipe in derivation.inputs.items()}
    stored = {key: made.packed.parquet for key, made in inputs.items()}
    source = None
    if derivation.route == "adam":
        names = {key: recipe.name for key, recipe in derivation.inputs.items() if recipe.name}
        packed = pack_adam(stored, validate(AdamRequest, derivation.fields), names)
    else:
        request = validate(DeriveRequest, derivation.fields)
        source = request.source
        packed = pack_derived(stored, source, request.steps)
    lineage = lineage_of(packed, source, {key: made.packed.sha256 for key, made in inputs.items()})
    traces = {key: made.trace for key, made in inputs.items()}
    return Made(packed, trace_derived(derivation.name, packed.sha256, lineage, traces))
