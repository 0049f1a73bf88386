"""Every file and step behind a dataset. It names no dataset's id, and so still reads once those are deleted."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from pydantic import BaseModel, ConfigDict, Field, TypeAdapter

from doseswitch.columns.names import names_patient
from doseswitch.formulas.fields import optional
from doseswitch.tables.adam.request import AdamSummary, DoseCounts
from doseswitch.tables.derive.departures import Departures
from doseswitch.tables.derive.request import Lineage, StepRecord
from doseswitch.tables.derive.wording import WITHHELD, in_words
from doseswitch.tables.options import ReadOptions
from doseswitch.tables.packed import PackedTable
from doseswitch.tables.stored import file_format_of


class _TracePart(BaseModel):
    model_config = ConfigDict(
        frozen=True, use_attribute_docstrings=True, json_schema_serialization_defaults_required=True
    )


class TracedStep(_TracePart):
    """One derive step."""

    description: str
    """In words. Values that could single out a patient are withheld."""
    other: int | None = optional()
    """For a join or an append: the `number` of the dataset that it took in."""
    rows_before: int
    """Rows that went in."""
    rows_after: int
    """Rows that came out."""
    dropped_for_missing: int | None = optional()
    """For a filter: rows dropped because a missing value left the condition open."""
    unmatched: int | None = optional()
    """For a join: rows with no partner."""
    departures: Departures | None = optional()
    """The patients who were lost here, by trial and arm."""
    steps: list["TracedStep"] = Field(default=[], exclude_if=lambda steps: not steps)
    """For a join or an append: those that the other dataset went through first."""

    def renumbered(self, numbers: Mapping[int | None, int]) -> "TracedStep":
        """A copy in which each reference to a dataset is changed as `numbers` says."""
        steps = [step.renumbered(numbers) for step in self.steps]
        return self.model_copy(update={"other": numbers.get(self.other), "steps": steps})


def every_step(steps: Sequence[TracedStep]) -> Iterator[TracedStep]:
    """The steps at any depth, in the order in which they ran."""
    for step in steps:
        yield from every_step(step.steps)
        yield step


class TracedDataset(_TracePart):
    """A file, or a dataset derived from earlier ones in the list. What was not recorded is left out."""

    number: int = 1
    """Its place in the list, from 1."""
    name: str | None = optional()
    """The caller's label, or the file's name."""
    sha256: str
    """Of the file, or of a derived dataset's Parquet."""
    rows: int | None = optional()
    """Not counting the header."""
    format: str | None = optional()
    """Of a file, in words. For a compressed file or an archive, it is the format of the table within."""
    options: dict[str, str] | None = optional()
    """The upload options that were given with a file. An imported one also has its `url` and `version` here."""
    derived_from: int | None = optional()
    """The `number` of the dataset that the steps started from."""
    steps: list[TracedStep] = []
    """In order. A file has none."""
    doses: list[DoseCounts] | None = optional()
    """If it was built from ADaM files: what the dose records showed, in each study."""

    def renumbered(self, numbers: Mapping[int | None, int], number: int) -> "TracedDataset":
        """A copy with this `number`, in which each reference to another dataset is changed as `numbers` says."""
        steps = [step.renumbered(numbers) for step in self.steps]
        changes = {"number": number, "derived_from": numbers.get(self.derived_from), "steps": steps}
        return self.model_copy(update=changes)


Trace = list[TracedDataset]
"""The dataset itself is last."""
TRACE = TypeAdapter(Trace)


def trace_file(
    name: str | None, options: ReadOptions, packed: PackedTable, source: Mapping[str, str] | None = None
) -> Trace:
    """The trace of a dataset that was read from a file. `source` says where an imported file came from."""
    given = options.model_dump(exclude_defaults=True, include=set(ReadOptions.model_fields))
    recorded = dict(source or {})
    for option, value in given.items():
        recorded[option] = _spell_option(option, value)
    file_format = file_format_of(packed.parquet)
    return [TracedDataset(name=name, sha256=packed.sha256, rows=packed.rows, format=file_format, options=recorded)]


def lineage_of(packed: PackedTable, source: str | None, sha256s: Mapping[str, str]) -> Lineage:
    """The lineage of a table that was derived from the dataset `source`, or with None built from ADaM files.

    `sha256s` has that of every dataset that the request named, by id.
    """
    adam = AdamSummary.model_validate(packed.adam) if packed.adam else None
    inputs = dict(sha256s)
    if adam:
        source = adam.with_role("outcomes")[0]
        for unused in adam.with_role("unused"):
            del inputs[unused]
    return Lineage.model_validate({"from": source, "inputs": inputs, "steps": packed.steps, "adam": adam})


def trace_derived(name: str | None, sha256: str, lineage: Lineage, inputs: Mapping[str, Trace]) -> Trace:
    """The trace of a derived dataset.

    `inputs` has the trace of each dataset that went in, by id. What two of them share is listed once.
    """
    merged: Trace = []
    unused = lineage.adam.with_role("unused") if lineage.adam else []
    used = [dataset_id for dataset_id in inputs if dataset_id not in unused]
    numbers = {dataset_id: _merge(inputs[dataset_id], merged) for dataset_id in (lineage.source, *used)}
    derived = TracedDataset(
        number=len(merged) + 1,
        name=name,
        sha256=sha256,
        rows=lineage.steps[-1].rows_after,
        derived_from=numbers[lineage.source],
        steps=[_traced(record, numbers) for record in lineage.steps],
        doses=lineage.adam.doses if lineage.adam else None,
    )
    return [*merged, derived]


def _merge(trace: Trace, merged: Trace) -> int:
    """Add to `merged` the datasets of `trace` that it lacks. Returns the new number of the last of `trace`."""
    new_numbers: dict[int | None, int] = {}
    for dataset in trace:
        listed = _find_listed(dataset, merged, new_numbers)
        if listed is None:
            listed = dataset.renumbered(new_numbers, len(merged) + 1)
            merged.append(listed)
        new_numbers[dataset.number] = listed.number
    return new_numbers[trace[-1].number]


def _find_listed(dataset: TracedDataset, merged: Trace, new_numbers: Mapping[int | None, int]) -> TracedDataset | None:
    """The entry of `merged` that is the same as this dataset in all but its numbering."""
    for listed in merged:
        if listed.sha256 == dataset.sha256 and listed == dataset.renumbered(new_numbers, listed.number):
            return listed
    return None


def _traced(record: StepRecord, numbers: Mapping[str, int]) -> TracedStep:
    other = record.step.taken_in
    return TracedStep(
        description=record.description or in_words(record.step, None),
        other=numbers[other.dataset] if other else None,
        rows_before=record.rows_before,
        rows_after=record.rows_after,
        dropped_for_missing=record.dropped_for_missing,
        unmatched=record.unmatched,
        departures=record.departures,
        steps=[_traced(inner, numbers) for inner in record.steps],
    )


def _spell_option(option: str, value: Any) -> str:
    """An upload option's value, as a report shows it."""
    if option == "missing":
        return ", ".join(_without_identifier(item) for item in value)
    if isinstance(value, list):
        return ", ".join(value)
    if isinstance(value, bool):
        return str(value).lower()
    return str(value).replace("\t", "tab")


def _without_identifier(item: str) -> str:
    """An item of `missing`, with its value withheld if that is a patient's identifier."""
    column, _, _ = item.partition(":")
    return f"{column}:{WITHHELD}" if names_patient(column) else item
