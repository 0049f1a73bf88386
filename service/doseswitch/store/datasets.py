"""Queries on datasets. A dataset never changes once it is stored."""

import hashlib
from typing import Any

import sqlalchemy as sa
from sqlalchemy.dialects.postgresql import insert
from sqlalchemy.orm import Session, defer

from doseswitch.errors import count, quoted, refusal
from doseswitch.store.models import LIVE, DatasetRecord, JobRecord
from doseswitch.store.paging import page
from doseswitch.tables.csv_file import read_csv
from doseswitch.tables.profile import profile_table
from doseswitch.tables.stored import to_parquet


def prepare_dataset(content: bytes, name: str | None) -> dict[str, Any]:
    """A file's row. Reading can take a while, so it happens outside any transaction."""
    table, notes = read_csv(content)
    return {
        "name": name,
        "sha256": hashlib.sha256(content).hexdigest(),
        "size": len(content),
        "rows": table.rows,
        "columns": [profile.model_dump() for profile in profile_table(table)],
        "notes": notes,
        "original": content,
        "parquet": to_parquet(table),
    }


def add_dataset(session: Session, row: dict[str, Any]) -> DatasetRecord:
    return session.scalars(insert(DatasetRecord).values(row).returning(DatasetRecord)).one()


def add_dataset_once(session: Session, dataset_id: str, row: dict[str, Any]) -> None:
    session.execute(insert(DatasetRecord).values(id=dataset_id, **row).on_conflict_do_nothing())


def has_dataset(session: Session, dataset_id: str) -> bool:
    return bool(session.scalar(sa.select(sa.exists().where(DatasetRecord.id == dataset_id))))


def get_dataset(session: Session, dataset_id: str, pointer: str = "", *, exclusive: bool = False) -> DatasetRecord:
    """The dataset, which nobody else can delete until this transaction ends."""
    query = sa.select(DatasetRecord).where(DatasetRecord.id == dataset_id)
    record = session.scalar(query.with_for_update(read=not exclusive, key_share=not exclusive))
    if record is None:
        raise refusal("not_found", f"There is no dataset {quoted(dataset_id)}. GET /v1/datasets lists them.", pointer)
    return record


def list_datasets(
    session: Session, limit: int, cursor: str | None = None, **filters: str
) -> tuple[list[DatasetRecord], str | None]:
    query = sa.select(DatasetRecord).filter_by(**filters).options(defer(DatasetRecord.columns))
    return page(session, DatasetRecord, query, limit, cursor)


def delete_dataset(session: Session, dataset_id: str) -> None:
    record = get_dataset(session, dataset_id, exclusive=True)
    live = session.scalar(
        sa.select(sa.func.count()).where(JobRecord.dataset_id == dataset_id, JobRecord.status.in_(LIVE))
    )
    if live:
        detail = f"The dataset is needed by {count(live, 'unfinished job')}. Wait for them, or delete them first."
        raise refusal("dataset_in_use", detail)
    session.delete(record)
