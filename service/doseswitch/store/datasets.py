"""Queries on datasets. A dataset never changes once it is stored."""

from typing import Any, Literal, get_args

import sqlalchemy as sa
from sqlalchemy.dialects.postgresql import insert
from sqlalchemy.orm import Session, defer

from doseswitch.errors import count, quoted, refusal
from doseswitch.store.database import driver_connection
from doseswitch.store.models import LIVE, DatasetRecord, JobRecord
from doseswitch.store.paging import page
from doseswitch.tables.packed import PackedTable

Form = Literal["parquet", "original"]
_PART_BYTES = 2**20


def add_dataset(session: Session, packed: PackedTable, **about: Any) -> DatasetRecord | None:
    """None if `about` gives an id that is taken."""
    row = {key: value for key, value in vars(packed).items() if key not in get_args(Form)} | about
    record = session.scalar(insert(DatasetRecord).values(row).on_conflict_do_nothing().returning(DatasetRecord))
    if record is not None:
        with driver_connection(session).cursor().copy("COPY dataset_parts FROM STDIN (FORMAT BINARY)") as copy:
            copy.set_types(["text", "text", "int4", "bytea"])
            for form in get_args(Form):
                content = memoryview(getattr(packed, form) or b"")
                for number, start in enumerate(range(0, len(content), _PART_BYTES)):
                    copy.write_row((record.id, form, number, content[start : start + _PART_BYTES]))
    return record


def read_bytes(session: Session, dataset_id: str, form: Form) -> bytes:
    query = "SELECT content FROM dataset_parts WHERE dataset_id = %s AND form = %s ORDER BY number"
    # Through SQLAlchemy they would travel as hexadecimal text, at twice the size.
    return b"".join(part for (part,) in driver_connection(session).execute(query, [dataset_id, form], binary=True))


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
