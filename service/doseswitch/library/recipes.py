"""How a dataset is made: files to read, and steps to run on them. This process or a service can follow a recipe."""

import os
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, Literal

from pydantic import BaseModel

from doseswitch.errors import RefusalError
from doseswitch.tables.lineage import Trace
from doseswitch.tables.options import UploadOptions
from doseswitch.tables.packed import PackedTable


@dataclass(frozen=True)
class Made:
    """What a service would store of a dataset."""

    packed: PackedTable
    trace: Trace


@dataclass(eq=False, repr=False)
class Upload:
    """A file to read."""

    content: bytes | str | os.PathLike[str]
    """Its bytes, or its path."""
    options: UploadOptions
    made: Made | None = field(default=None, init=False)
    """Once it has been read in this process."""

    @property
    def name(self) -> str | None:
        """The caller's label, or the file's name."""
        return self.options.name


@dataclass(eq=False, repr=False)
class Derivation:
    """A dataset to make from others."""

    route: Literal["derived", "adam"]
    """The service's route for it, under /v1/datasets."""
    fields: dict[str, Any]
    """The request for that route, in which the keys of `inputs` stand for the ids of datasets."""
    inputs: dict[str, "Recipe"]
    remarks: list[str] = field(default_factory=list)
    """Notes on how the inputs were chosen, which no service knows."""
    made: Made | None = field(default=None, init=False)
    """Once it has been made in this process."""

    @property
    def name(self) -> str | None:
        """The caller's label."""
        return self.fields.get("name")

    def fields_with(self, ids: Mapping["Recipe", str]) -> dict[str, Any]:
        """The request, with the id that each input has been given."""
        id_by_key = {key: ids[recipe] for key, recipe in self.inputs.items()}
        if self.route == "adam":
            return self.fields | {"datasets": [id_by_key[key] for key in self.fields["datasets"]]}
        steps = with_datasets_replaced(self.fields["steps"], id_by_key.__getitem__)
        return self.fields | {"from": id_by_key[self.fields["from"]], "steps": steps}


Recipe = Upload | Derivation


def with_datasets_replaced(steps: Any, replacement: Callable[[Any], object]) -> Any:
    """A copy of some derive steps, with another `dataset` in each join and append, at any depth.

    Whatever is not shaped as steps are stays as it is, for the request's validation to refuse.
    """
    if not isinstance(steps, list | tuple):
        return steps
    return [_with_dataset_replaced(step, replacement) for step in steps]


def _with_dataset_replaced(step: Any, replacement: Callable[[Any], object]) -> Any:
    if isinstance(step, BaseModel):
        step = step.model_dump(mode="json")
    if not isinstance(step, Mapping):
        return step
    copy = dict(step)
    for kind in ("join", "append"):
        if isinstance(step.get(kind), Mapping):
            copy[kind] = dict(step[kind])
            if step[kind].get("dataset") is not None:
                copy[kind]["dataset"] = replacement(step[kind]["dataset"])
            if "steps" in step[kind]:
                copy[kind]["steps"] = with_datasets_replaced(step[kind]["steps"], replacement)
    return copy


def in_order(recipe: Recipe) -> list[Recipe]:
    """All the recipes behind this one, each once and after its inputs. The recipe itself is last."""
    listed: dict[Recipe, None] = {}

    def add(part: Recipe) -> None:
        if part not in listed:
            for needed in part.inputs.values() if isinstance(part, Derivation) else ():
                add(needed)
            listed[part] = None

    add(recipe)
    return list(listed)


def titles_of(recipe: Recipe) -> dict[Recipe, str]:
    """What notes and refusals call each dataset behind this one. One with no name of its own goes by its place."""
    inputs = in_order(recipe)[:-1]
    names = Counter(part.name for part in inputs)
    titles = {}
    for number, part in enumerate(inputs, 1):
        if not part.name:
            titles[part] = f"Table {number}"
        else:
            titles[part] = part.name if names[part.name] == 1 else f"{part.name} (table {number})"
    return titles


def all_notes(recipe: Recipe, notes: Mapping[Recipe, Sequence[str]]) -> list[str]:
    """The notes of a dataset, after those of each one behind it, whose guesses it has inherited."""
    titles = titles_of(recipe)
    gathered = []
    for part in in_order(recipe):
        remarks = part.remarks if isinstance(part, Derivation) else []
        gathered += [f"{titles[part]}: {note}" if part in titles else note for note in (*remarks, *notes[part])]
    return gathered


@contextmanager
def refused_as(title: str | None) -> Iterator[None]:
    """Put the title of one of several datasets before each problem of a refusal that is raised inside."""
    try:
        yield
    except RefusalError as refused:
        if title is None:
            raise
        problems = [problem.model_copy(update={"detail": f"{title}: {problem.detail}"}) for problem in refused.problems]
        raise RefusalError(*problems, status=refused.status) from None
