"""A table that knows the files and the steps that made it."""

import copy
import html
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from doseswitch.errors import count, listing
from doseswitch.library.making import make, notes_of, source_of
from doseswitch.library.recipes import Derivation, Recipe, with_datasets_replaced
from doseswitch.reports.text import words
from doseswitch.tables.lineage import Trace

_ROWS_SHOWN = 5
_COLUMNS_NAMED = 100


class Dataset:
    """What `derive` and `from_adam` give. It goes into `analyze` with its types, labels, notes and lineage.

    It has the attributes of an Arrow table too, such as `num_rows` and `to_pandas`. What those return is a plain table,
    with no lineage.
    """

    def __init__(self, recipe: Recipe) -> None:
        self.recipe = recipe
        self._made = make(recipe)
        self._table: pa.Table | None = None

    @property
    def notes(self) -> list[str]:
        """How each file was read, and what the steps did. Every guess is here."""
        return notes_of(self.recipe)

    @property
    def lineage(self) -> Trace:
        """The files and the steps behind it, as a result's `provenance.lineage` has them. It is itself the last."""
        return list(self._made.trace)

    @property
    def source(self) -> "Dataset":
        """The dataset that `steps` start from. A file that was only read is its own."""
        return Dataset(source_of(self.recipe))

    @property
    def steps(self) -> list[dict[str, Any]]:
        """A copy of the derive steps, to change and give to `derive` with `source`."""
        recipe = self.recipe
        if not isinstance(recipe, Derivation):
            return []
        steps = [copy.deepcopy(record["step"]) for record in self._made.packed.steps or []]
        return list(with_datasets_replaced(steps, lambda key: Dataset(recipe.inputs[key])))

    @property
    def labels(self) -> dict[str, str]:
        """The label of each column that has one."""
        return {column["name"]: column["label"] for column in self._made.packed.columns if column["label"]}

    def to_arrow(self) -> pa.Table:
        """The rows as a plain Arrow table. A column with value labels holds its codes."""
        if self._table is None:
            self._table = pq.ParquetFile(pa.BufferReader(self._made.packed.parquet)).read()
        return self._table

    def __arrow_c_stream__(self, requested_schema: object = None) -> object:
        return self.to_arrow().__arrow_c_stream__(requested_schema)

    def __getattr__(self, name: str) -> Any:
        # Copying and unpickling ask for private names before the object has its own.
        if name.startswith("_") or not hasattr(pa.Table, name):
            raise AttributeError(f"A Dataset has no attribute {name!r}. For a data frame, call its to_pandas().")
        return getattr(self.to_arrow(), name)

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *(name for name in dir(pa.Table) if not name.startswith("_"))]

    def __getitem__(self, key: str | int | slice) -> Any:
        return self.to_arrow()[key]

    def __contains__(self, name: object) -> bool:
        return any(column["name"] == name for column in self._made.packed.columns)

    def __eq__(self, other: object) -> bool:
        """Datasets are equal if they were made alike from the same files, and so have the same rows."""
        return isinstance(other, Dataset) and self.lineage == other.lineage

    def __hash__(self) -> int:
        return hash(self._made.packed.sha256)

    def __len__(self) -> int:
        return self._made.packed.rows

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_table": None}

    def __repr__(self) -> str:
        columns = [f"{column['name']} ({column['type']})" for column in self._made.packed.columns]
        paragraphs = [self._heading(), f"Columns: {listing(columns, _COLUMNS_NAMED)}"]
        paragraphs += [f"Note: {note}" for note in self.notes]
        return "\n".join(map(words.paragraph, paragraphs))

    def _repr_html_(self) -> str:
        first_rows = self.to_arrow().slice(0, _ROWS_SHOWN)
        rows = [_html_row("th", first_rows.column_names)]
        rows += [_html_row("td", list(row.values())) for row in first_rows.to_pylist()]
        table = f'<div style="overflow-x: auto; white-space: nowrap"><table>{"".join(rows)}</table></div>'
        notes = "".join(f"<p><small>{html.escape(note)}</small></p>" for note in self.notes)
        return f"<div><p><strong>{html.escape(self._heading())}</strong></p>{table}{notes}</div>"

    def _heading(self) -> str:
        files = [dataset.name for dataset in self._made.trace if dataset.derived_from is None]
        sources = [name for name in files if name]
        if len(sources) < len(files):
            sources.append(count(len(files) - len(sources), "table"))
        size = f"{count(len(self), 'row')} and {count(len(self._made.packed.columns), 'column')}"
        return f"{self.recipe.name or 'A dataset'}: {size}, from {listing(sources)}."


def _html_row(tag: str, values: list[Any]) -> str:
    cells = [f"{value:.10g}" if isinstance(value, float) else "" if value is None else str(value) for value in values]
    return "<tr>" + "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in cells) + "</tr>"
