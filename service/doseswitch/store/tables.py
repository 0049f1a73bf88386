"""A stored dataset as the table that an analysis works on."""

import re

import sqlalchemy as sa
from sqlalchemy.orm import Session

from doseswitch.columns.table import Table
from doseswitch.store.datasets import read_bytes
from doseswitch.store.models import DatasetRecord
from doseswitch.tables.derive.request import Lineage
from doseswitch.tables.stored import from_parquet

# Up to format 3, only a dataset's notes told of the rows that a guess had skipped, in these words.
_NOTE_OF_SKIPPED_ROWS = re.compile(
    r"Skipped [0-9,]+ rows? (?:at the end \(|with totals or other summaries |with a copy of the header )"
    r"|Lines [0-9]+ to [0-9]+ are read as one header, of names and their labels: "
)


def load_table(session: Session, dataset: DatasetRecord) -> Table:
    """The dataset's table, which tells of the rows that its uploads skipped, whichever release stored it."""
    table = from_parquet(read_bytes(session, dataset.id, "parquet"))
    notes = _notes_of_uploads(session, dataset)
    return table.with_skipped_rows(note for note in notes if _NOTE_OF_SKIPPED_ROWS.match(note))


def _notes_of_uploads(session: Session, dataset: DatasetRecord) -> list[str]:
    """The notes of the dataset if it is a file, or else of the files behind it that are still stored."""
    notes: list[str] = []
    seen = {dataset.id}
    generation = [(dataset.notes, dataset.lineage)]
    while generation:
        parents: set[str] = set()
        for dataset_notes, lineage in generation:
            if lineage is None:
                notes += dataset_notes
            else:
                parents.update(Lineage.model_validate(lineage).inputs)
        parents -= seen
        if not parents:
            break
        seen |= parents
        query = (
            sa.select(DatasetRecord.notes, DatasetRecord.lineage)
            .where(DatasetRecord.project == dataset.project, DatasetRecord.id.in_(parents))
            .order_by(DatasetRecord.position)
        )
        generation = [(row.notes, row.lineage) for row in session.execute(query)]
    return notes
