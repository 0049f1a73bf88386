"""Build one dataset from ADaM files, with no service."""

import os
from pathlib import Path
from typing import Any, Literal

from doseswitch.errors import RefusalError, listing, refusal
from doseswitch.library.dataset import Dataset
from doseswitch.library.folders import data_files_in, matching
from doseswitch.library.inputs import Data, Options, check_path, with_keywords
from doseswitch.library.making import make
from doseswitch.library.recipes import Derivation, Recipe, refused_as
from doseswitch.library.sources import is_several, recipes_of
from doseswitch.tables.adam.files import sort_files
from doseswitch.tables.adam.request import AdamRequest
from doseswitch.tables.stored import from_parquet
from doseswitch.validation import validate

# Those of a file that is none of the three kinds, and of one that has no patients.
_NO_KIND_CODES = ("invalid_request", "unknown_column")
_NO_ORDER = (
    'dose_changes is required. Write "after_assessment" if a dose that starts on the day of a visit is taken after '
    'that visit\'s assessment, and "before_assessment" if it is taken before.'
)


def from_adam(
    paths: Data,
    *,
    parameter: str | None = None,
    population: str | None = None,
    dose_changes: Literal["after_assessment", "before_assessment"] | None = None,
    filter: str | None = None,
    options: Options | None = None,
    **fields: Any,
) -> Dataset:
    """One dataset, with the switch flag SWITCHFL, from the subject-level, dosing and outcome files of each study.

    `paths` are those files in any order, as paths or frames; or their folder, or a pattern such as "adam/*.xpt".
    `parameter` is the outcome's PARAMCD, `population` a flag such as "FASFL", and `filter` a further condition.
    `dose_changes` must be given: it says what comes first on the day of a visit. `options` say how to read every file.
    Other keywords are the further fields of POST /v1/datasets/adam, such as `dose_filter`. Raises RefusalError.
    """
    items, found_in_folders, remarks = _with_folders_opened(paths)
    recipes, name = recipes_of(items, options)
    inputs = {str(place): recipe for place, recipe in enumerate(recipes)}
    given = {"parameter": parameter, "population": population, "dose_changes": dose_changes, "filter": filter}
    asked = with_keywords(None, {"name": name, **given, **fields, "datasets": list(inputs)}, AdamRequest)
    if dose_changes is None and asked.keys() <= AdamRequest.model_fields.keys():
        raise refusal("invalid_request", _NO_ORDER, "/dose_changes")
    request = validate(AdamRequest, asked)

    others = [key for key in _of_no_kind(request, inputs) if int(key) in found_in_folders] if found_in_folders else []
    if others:
        names = [inputs.pop(key).name for key in others]
        remarks.append(f"Not used, since they are no subject-level, dosing or outcome files: {listing(names, 100)}.")
    try:
        return Dataset(Derivation("adam", asked | {"datasets": list(inputs)}, inputs, remarks))
    except RefusalError as refused:
        # A file that is said to be lacking may be one of those that were passed over.
        first, *rest = refused.problems
        if first.pointer != "/datasets" or not remarks:
            raise
        explained = first.model_copy(update={"detail": " ".join([first.detail, *remarks])})
        raise RefusalError(explained, *rest) from None


def _with_folders_opened(paths: Data) -> tuple[list[Data], set[int], list[str]]:
    """Each file or frame, the places of those that were found in a folder, and notes on the folders' other files."""
    items: list[Data] = []
    found_in_folders: set[int] = set()
    remarks = []
    if isinstance(paths, set | frozenset):
        paths = sorted(paths, key=str)  # the order of the rows must not change from run to run
    for item in paths if is_several(paths) else [paths]:
        if not isinstance(item, str | os.PathLike):
            items.append(item)
            continue
        check_path(item)
        for path in matching(Path(item).expanduser()):
            if not path.is_dir():
                items.append(path)
                continue
            data_files, other_files = data_files_in(path)
            found_in_folders.update(range(len(items), len(items) + len(data_files)))
            items += data_files
            if other_files:
                names = [file.name for file in other_files]
                remarks.append(f"Not read, since they are not named as data files are: {listing(names)}.")
    if not items:
        raise refusal("invalid_request", "No file was given. Check the folder and the pattern that found them.")
    return items, found_in_folders, remarks


def _of_no_kind(request: AdamRequest, inputs: dict[str, Recipe]) -> list[str]:
    """The keys of the files that are none of the three kinds, as the ADAE in a study's folder is."""
    tables = {}
    for key, recipe in inputs.items():
        with refused_as(recipe.name):
            tables[key] = from_parquet(make(recipe).packed.parquet)
    try:
        sort_files(request, tables, {})
    except RefusalError as refused:
        at_fault = {problem.pointer for problem in refused.problems if problem.code in _NO_KIND_CODES}
        return [key for place, key in enumerate(inputs) if f"/datasets/{place}" in at_fault]
    return []
