"""Queries on datasets. A dataset never changes once it is stored."""

from functools import cache
from typing import Any, Literal, get_args

import sqlalchemy as sa
from sqlalchemy.dialects.postgresql import insert
from sqlalchemy.orm import Session, defer

from doseswitch import example
from doseswitch.errors import count, quoted, refusal
from doseswitch.store.jobs import IS_LIVE
from doseswitch.store.models import DatasetPart, DatasetRecord, JobRecord
from doseswitch.store.paging import page
from doseswitch.store.parts import read_parts, write_parts
from doseswitch.store.patients import forget_patients
from doseswitch.store.totals import count_dataset_bytes
from doseswitch.store.traces import write_trace
from doseswitch.tables.lineage import Trace
from doseswitch.tables.packed import PackedTable

Form = Literal["parquet", "original"]
# The bundled example is synthetic, and comes back whenever it is named. No quota or retention applies to it.
IS_USERS_DATA = ~DatasetRecord.id.startswith(example.DATASET_ID)
_HOLD = sa.text("SELECT id FROM datasets WHERE id = :id FOR KEY SHARE")


def add_dataset(
    session: Session, project: str, packed: PackedTable, trace: Trace, **about: Any
) -> DatasetRecord | None:
    """Store a dataset with its bytes. None if `about` gives an id that is taken."""
    row = {key: value for key, value in vars(packed).items() if key not in (*get_args(Form), "steps", "adam")} | about
    statement = insert(DatasetRecord).values(project=project, **row).on_conflict_do_nothing()
    record = session.scalar(statement.returning(DatasetRecord))
    if record is not None:
        for form in get_args(Form):
            write_parts(session, "dataset", record.id, form, getattr(packed, form) or b"")
        write_trace(session, record.id, trace)
        stored, quota = _sizes(session, record)
        count_dataset_bytes(session, project, stored=stored, quota=quota)
    return record


def read_bytes(session: Session, dataset_id: str, form: Form) -> bytes:
    """The dataset's table as Parquet, or its original file as it was packed."""
    return b"".join(read_parts(session, "dataset", dataset_id, form))


@cache
def _by_id(exclusive: bool, hold: bool) -> sa.Select[DatasetRecord]:
    """Building a statement takes longer than running it."""
    query = sa.select(DatasetRecord).filter_by(project=sa.bindparam("project"), id=sa.bindparam("id"))
    return query.with_for_update(read=not exclusive, key_share=not exclusive) if hold else query


def get_dataset(
    session: Session, project: str, dataset_id: str, pointer: str = "", *, exclusive: bool = False, hold: bool = True
) -> DatasetRecord:
    """The dataset, which nobody else can delete until this transaction ends. To `hold` it so is a write."""
    record = session.scalar(_by_id(exclusive, hold), {"project": project, "id": dataset_id})
    if record is None:
        raise refusal("not_found", f"There is no dataset {quoted(dataset_id)}. GET /v1/datasets lists them.", pointer)
    return record


def hold_dataset(session: Session, dataset_id: str, pointer: str) -> None:
    """Keep a dataset that was read earlier from being deleted, until this transaction ends."""
    if session.scalar(_HOLD, {"id": dataset_id}) is None:
        raise refusal("not_found", "The dataset has just been deleted. GET /v1/datasets lists the others.", pointer)


def list_datasets(
    session: Session, project: str, limit: int, cursor: str | None = None, **filters: str
) -> tuple[list[DatasetRecord], str | None]:
    """One page of datasets without their columns, and the cursor of the next page."""
    query = sa.select(DatasetRecord).filter_by(project=project, **filters).options(defer(DatasetRecord.columns))
    return page(session, DatasetRecord, query, limit, cursor)


def delete_dataset(session: Session, project: str, dataset_id: str) -> None:
    """Delete a dataset and what its analyses say about single patients, unless an unfinished job needs it."""
    record = get_dataset(session, project, dataset_id, exclusive=True)
    live = session.scalar(sa.select(sa.func.count()).where(JobRecord.dataset_id == dataset_id, IS_LIVE))
    if live:
        detail = f"The dataset is needed by {count(live, 'unfinished job')}. Wait for them, or cancel them first."
        raise refusal("dataset_in_use", detail)
    forget_patients(session, project, dataset_id)
    stored, quota = _sizes(session, record)
    count_dataset_bytes(session, project, stored=-stored, quota=-quota)
    session.delete(record)


def _sizes(session: Session, record: DatasetRecord) -> tuple[int, int]:
    """The dataset's bytes in the database, and what it counts for against a quota."""
    query = sa.select(DatasetPart.form, sa.func.sum(sa.func.length(DatasetPart.content)))
    rows = session.execute(query.where(DatasetPart.dataset_id == record.id).group_by(DatasetPart.form))
    by_form = {form: int(size) for form, size in rows}
    stored = sum(by_form.values())
    if record.id.startswith(example.DATASET_ID):
        return stored, 0
    return stored, max(record.size, stored - by_form.get("trace", 0))
