"""Steps in the making, which run as they are added, so that the next can depend on what the data hold."""

from collections.abc import Callable, Iterable, Sequence
from typing import Literal

from doseswitch.columns.column import Column
from doseswitch.columns.levels import Level
from doseswitch.columns.table import Table
from doseswitch.errors import Problem, RefusalError
from doseswitch.formulas.syntax import Constant, Name
from doseswitch.tables.adam.files import File, Files
from doseswitch.tables.adam.request import Role
from doseswitch.tables.derive.groups import Groups
from doseswitch.tables.derive.join import partner_rows
from doseswitch.tables.derive.request import Append, Compute, Join, Step, StepRecord, Summarise
from doseswitch.tables.derive.steps import derive


class Recipe:
    """The files of one role, stacked, and then each step that is added. `table` is what they have made so far."""

    def __init__(
        self, files: Files, role: Role, notes: list[str], prepare: Callable[[File], list[Step]] = lambda _: []
    ) -> None:
        """`prepare` gives the steps that a file goes through before it is stacked."""
        first, *others = files.with_role(role)
        self.files = files
        self.notes = notes
        self.records: list[StepRecord] = []
        self.source = first.dataset
        self.table = first.table
        for step in prepare(first):
            self.add(step, first.pointer)
        for file in others:
            record = self.add(Step(append=Append(dataset=file.dataset, steps=prepare(file))), file.pointer)
            notes += [f"Stacking {file.name}: {note}" for note in record.notes]

    @property
    def steps(self) -> list[Step]:
        """All that have been added."""
        return [record.step for record in self.records]

    def add(self, step: Step, pointer: str = "/datasets") -> StepRecord:
        """Run one more step. If it is refused, `pointer` says which field of the ADaM request to blame."""
        try:
            self.table, (record,) = derive(self.table, [step], self.files.tables)
        except RefusalError as refused:
            problems = [Problem(code=found.code, detail=found.detail, pointer=pointer) for found in refused.problems]
            raise RefusalError(*problems, status=refused.status) from None
        self.records.append(record)
        return record

    def keep_rows(self, condition: str, pointer: str = "/datasets") -> StepRecord:
        """Add a filter."""
        return self.add(Step(filter=condition), pointer)

    def compute(self, column: str, expression: str) -> None:
        """Add a step that makes a column."""
        self.add(Step(compute=Compute(column=column, expression=expression)))

    def summarise(self, columns: dict[str, str], *, keep_rows: bool = False) -> None:
        """Add a step that summarises each patient's rows."""
        self.add(Step(summarise=Summarise(by=self.files.keys, columns=columns, keep_rows=keep_rows)))

    def join(self, other: "Recipe", unmatched: Literal["keep", "drop"] = "keep") -> StepRecord:
        """Add a step that brings in the columns of another recipe, which has one row for each patient."""
        return self.add(
            Step(join=Join(dataset=other.source, on=self.files.keys, steps=other.steps, unmatched=unmatched))
        )

    def rows_without_patient(self, subjects: Table) -> int:
        """How many rows of the table so far are of a patient whom `subjects` lacks."""
        return int((partner_rows(self.table, subjects, self.files.keys) < 0).sum())

    def patients(self) -> Groups:
        """The rows of the table so far, by patient."""
        return Groups.by([self.table[key] for key in self.files.keys], self.table.rows)


def name_of(column: Column) -> str:
    """A column as an expression must spell it."""
    return str(Name(column.name))


def is_among(column: Column, levels: Iterable[Level]) -> str:
    """The condition that a column has one of these levels. It is false for a blank."""
    constants = [str(Constant(level)) for level in levels]
    listed = constants[0] if len(constants) == 1 else f"c({', '.join(constants)})"
    return f"{name_of(column)} %in% {listed}"


def first_known(expressions: Sequence[str]) -> str:
    """The expression for the first of these that is not missing."""
    return expressions[0] if len(expressions) == 1 else f"coalesce({', '.join(expressions)})"
