"""The tables. JSON rather than JSONB keeps a result's key order and every digit."""

import uuid
from datetime import datetime
from typing import Any, Literal

import sqlalchemy as sa
from sqlalchemy.orm import DeclarativeBase, Mapped, mapped_column

Status = Literal["queued", "running", "succeeded", "failed", "cancelled"]
LIVE: tuple[Status, ...] = ("queued", "running")


class Base(DeclarativeBase):
    type_annotation_map = {  # noqa: RUF012
        str: sa.Text,
        float: sa.Double,
        datetime: sa.DateTime(timezone=True),
        dict[str, Any]: sa.JSON(none_as_null=True),
        list[Any]: sa.JSON,
        Status: sa.Text,
    }


class Record(Base):
    """Something that callers name by id and see in lists."""

    __abstract__ = True

    id: Mapped[str] = mapped_column(primary_key=True, default=lambda: str(uuid.uuid4()))
    position: Mapped[int] = mapped_column(sa.BigInteger, sa.Identity(), unique=True)
    name: Mapped[str | None]
    created_at: Mapped[datetime] = mapped_column(server_default=sa.func.now())


class DatasetRecord(Record):
    __tablename__ = "datasets"

    sha256: Mapped[str] = mapped_column(index=True)
    size: Mapped[int] = mapped_column(sa.BigInteger)
    rows: Mapped[int]
    columns: Mapped[list[Any]]
    notes: Mapped[list[Any]]
    lineage: Mapped[dict[str, Any] | None]


class DatasetPart(Base):
    """A piece of a dataset's bytes. libpq takes four times as long to send them as one value."""

    __tablename__ = "dataset_parts"

    dataset_id: Mapped[str] = mapped_column(sa.ForeignKey("datasets.id", ondelete="CASCADE"), primary_key=True)
    form: Mapped[str] = mapped_column(primary_key=True)
    """`parquet`, or `original` compressed with Zstandard."""
    number: Mapped[int] = mapped_column(primary_key=True)
    content: Mapped[bytes]


class JobRecord(Record):
    __tablename__ = "jobs"
    __table_args__ = (
        sa.CheckConstraint("status IN ('queued', 'running', 'succeeded', 'failed', 'cancelled')", "known_status"),
        sa.CheckConstraint("(status = 'succeeded') = (result IS NOT NULL)", "result_iff_succeeded"),
        sa.CheckConstraint("(status = 'failed') = (error IS NOT NULL)", "error_iff_failed"),
    )

    kind: Mapped[str]
    # A finished job outlives its dataset.
    dataset_id: Mapped[str | None] = mapped_column(sa.ForeignKey("datasets.id", ondelete="SET NULL"), index=True)
    status: Mapped[Status] = mapped_column(default="queued", index=True)
    progress: Mapped[float] = mapped_column(default=0.0)
    request: Mapped[dict[str, Any]]
    result: Mapped[dict[str, Any] | None]
    error: Mapped[dict[str, Any] | None]
    started_at: Mapped[datetime | None]
    finished_at: Mapped[datetime | None]
