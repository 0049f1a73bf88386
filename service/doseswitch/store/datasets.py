"""Queries on datasets. A dataset never changes once it is stored."""

from typing import Any, Literal

import sqlalchemy as sa
from sqlalchemy.dialects.postgresql import insert
from sqlalchemy.orm import Session, defer

from doseswitch.errors import count, quoted, refusal
from doseswitch.store.models import LIVE, DatasetRecord, JobRecord
from doseswitch.store.paging import page
from doseswitch.tables.packed import PackedTable


def add_dataset(
    session: Session, packed: PackedTable, name: str | None, lineage: dict[str, Any] | None = None
) -> DatasetRecord:
    row = insert(DatasetRecord).values(name=name, lineage=lineage, **vars(packed))
    return session.scalars(row.returning(DatasetRecord)).one()


def add_dataset_once(session: Session, dataset_id: str, packed: PackedTable, name: str) -> None:
    session.execute(insert(DatasetRecord).values(id=dataset_id, name=name, **vars(packed)).on_conflict_do_nothing())


def read_bytes(session: Session, dataset_id: str, column: Literal["parquet", "original"]) -> bytes | None:
    # Through SQLAlchemy they would travel as hexadecimal text, at twice the size.
    connection = session.connection().connection.driver_connection
    assert connection is not None
    row = connection.execute(f"SELECT {column} FROM datasets WHERE id = %s", [dataset_id], binary=True).fetchone()
    return row[0] if row else None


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
