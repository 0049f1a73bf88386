"""The tables. JSON rather than JSONB keeps a result's key order and every digit."""

import uuid
from datetime import datetime
from typing import Any, Literal

import sqlalchemy as sa
from sqlalchemy.dialects.postgresql import ARRAY
from sqlalchemy.orm import DeclarativeBase, Mapped, mapped_column

Status = Literal["queued", "running", "succeeded", "failed", "cancelled"]
LIVE: tuple[Status, ...] = ("queued", "running")
Kind = Literal["analysis", "simulation"]
CallbackStatus = Literal["pending", "delivered", "failed"]
# It owns whatever is stored before the first key is made.
DEFAULT_PROJECT = "default"
_QUEUE_ORDER = ("project", sa.text("chunk NULLS FIRST"), "id")


class Base(DeclarativeBase):
    """The column type for each Python type."""

    type_annotation_map = {  # noqa: RUF012
        str: sa.Text,
        float: sa.Double,
        datetime: sa.DateTime(timezone=True),
        dict[str, Any]: sa.JSON(none_as_null=True),
        list[Any]: sa.JSON(none_as_null=True),
        Status: sa.Text,
        Kind: sa.Text,
        CallbackStatus: sa.Text,
    }


class Record(Base):
    """Something that callers name by id and see in lists."""

    __abstract__ = True

    id: Mapped[str] = mapped_column(primary_key=True, default=lambda: str(uuid.uuid4()))
    position: Mapped[int] = mapped_column(sa.BigInteger, sa.Identity())
    project: Mapped[str]
    name: Mapped[str | None]
    created_at: Mapped[datetime] = mapped_column(server_default=sa.func.now())


class DatasetRecord(Record):
    """A dataset's profile and origin. Its bytes are in `DatasetPart`."""

    __tablename__ = "datasets"
    __table_args__ = (
        sa.UniqueConstraint("project", "idempotency_key", name="one_dataset_per_key"),
        sa.Index("datasets_of_project", "project", "position"),
        sa.Index("datasets_by_name", "project", "name", "position", postgresql_where="name IS NOT NULL"),
    )

    sha256: Mapped[str] = mapped_column(index=True)
    size: Mapped[int] = mapped_column(sa.BigInteger)
    rows: Mapped[int]
    columns: Mapped[list[Any]]
    notes: Mapped[list[Any]]
    lineage: Mapped[dict[str, Any] | None]
    source: Mapped[dict[str, Any] | None]
    idempotency_key: Mapped[str | None]
    request_sha256: Mapped[str | None]
    """Of all that came with that key."""


class DatasetPart(Base):
    """A piece of a dataset's bytes. libpq takes four times as long to send them as one value."""

    __tablename__ = "dataset_parts"

    dataset_id: Mapped[str] = mapped_column(sa.ForeignKey("datasets.id", ondelete="CASCADE"), primary_key=True)
    form: Mapped[str] = mapped_column(primary_key=True)
    """`parquet`, `original` compressed with Zstandard, or `trace` as JSON."""
    number: Mapped[int] = mapped_column(primary_key=True)
    content: Mapped[bytes]


class JobRecord(Record):
    """An analysis or a simulation, with its result once it has one."""

    __tablename__ = "jobs"
    __table_args__ = (
        sa.CheckConstraint("status IN ('queued', 'running', 'succeeded', 'failed', 'cancelled')", "known_status"),
        sa.CheckConstraint("(status = 'succeeded') = (result IS NOT NULL)", "result_iff_succeeded"),
        sa.CheckConstraint("(status = 'failed') = (error IS NOT NULL)", "error_iff_failed"),
        sa.UniqueConstraint("project", "idempotency_key", name="one_job_per_key"),
        sa.Index("jobs_by_kind", "project", "kind", "position"),
        sa.Index("jobs_by_name", "project", "kind", "name", "position", postgresql_where="name IS NOT NULL"),
        sa.Index("jobs_by_status", "project", "kind", "status", "position"),
        sa.Index("jobs_by_dataset", "dataset_id", "position"),
        sa.Index("live_jobs", "project", postgresql_where=f"status IN {LIVE}"),
        sa.Index("finished_jobs", "project", "finished_at", postgresql_where="finished_at IS NOT NULL"),
        sa.Index("pending_callbacks", "position", postgresql_where=sa.text("callback_status = 'pending'")),
    )

    kind: Mapped[Kind]
    # A finished job outlives its dataset.
    dataset_id: Mapped[str | None] = mapped_column(sa.ForeignKey("datasets.id", ondelete="SET NULL"))
    status: Mapped[Status] = mapped_column(default="queued")
    progress: Mapped[float] = mapped_column(default=0.0)
    request: Mapped[dict[str, Any]]
    result: Mapped[dict[str, Any] | None]
    error: Mapped[dict[str, Any] | None]
    started_at: Mapped[datetime | None]
    finished_at: Mapped[datetime | None]
    """None for as long as the job is live."""
    request_id: Mapped[str | None]
    idempotency_key: Mapped[str | None]
    request_sha256: Mapped[str] = mapped_column("body_sha256")
    layouts: Mapped[list[Any] | None]
    """How its replicates are cut into chunks, once it has fanned out."""
    chunks_done: Mapped[int] = mapped_column(default=0)
    seconds_spent: Mapped[float] = mapped_column(default=0.0)
    callback_url: Mapped[str | None]
    """Apart from the request, which goes into the report."""
    callback_status: Mapped[CallbackStatus | None]
    callback_attempts: Mapped[int | None]
    callback_due_at: Mapped[datetime | None]
    """Of the next attempt. The first is due at `finished_at`."""
    callback_error: Mapped[str | None]
    traceparent: Mapped[str | None]
    """Of the span that submitted it."""


class JobPart(Base):
    """Arrays of a job: a chunk's replicates until the job ends, or a piece of its per-patient output."""

    __tablename__ = "job_parts"

    job_id: Mapped[str] = mapped_column(sa.ForeignKey("jobs.id", ondelete="CASCADE"), primary_key=True)
    form: Mapped[str] = mapped_column(primary_key=True)
    number: Mapped[int] = mapped_column(primary_key=True)
    content: Mapped[bytes]


class JobStepRecord(Base):
    """An entry of the queue: a live job's first step, or one of its chunks."""

    __tablename__ = "job_steps"
    __table_args__ = (
        sa.Index("waiting_steps", *_QUEUE_ORDER, postgresql_where="worker_id IS NULL"),
        sa.Index("waiting_small_steps", *_QUEUE_ORDER, postgresql_where="worker_id IS NULL AND is_small"),
        sa.Index("claimed_steps", "worker_id", postgresql_where="worker_id IS NOT NULL"),
    )

    id: Mapped[int] = mapped_column(sa.BigInteger, sa.Identity(), primary_key=True)
    job_id: Mapped[str] = mapped_column(sa.ForeignKey("jobs.id", ondelete="CASCADE"), index=True)
    project: Mapped[str]
    chunk: Mapped[int | None]
    is_small: Mapped[bool]
    """Whether its table is small enough for it to overtake a long step."""
    worker_id: Mapped[str | None]
    """None while it waits."""
    claimed_at: Mapped[datetime | None]
    retry_at: Mapped[datetime | None]
    """A step that was put back is not claimed before this."""
    lost_workers: Mapped[list[str]] = mapped_column(ARRAY(sa.Text), server_default="{}")
    """Those that fell silent while they ran it."""


class WorkerRecord(Base):
    """A worker's sign of life."""

    __tablename__ = "worker_beats"

    id: Mapped[str] = mapped_column(primary_key=True)
    seen_at: Mapped[datetime]
    step_ids: Mapped[list[int]] = mapped_column(ARRAY(sa.BigInteger))
    """All the steps that it held then."""
    stopping: Mapped[bool]
    idle_since: Mapped[datetime | None]
    """None unless it waits to be woken."""


class StorageTotal(Base):
    """A share of a project's running totals. One row alone may be negative."""

    __tablename__ = "storage_totals"

    id: Mapped[int] = mapped_column(sa.BigInteger, sa.Identity(), primary_key=True)
    project: Mapped[str] = mapped_column(index=True)
    quota_bytes: Mapped[int] = mapped_column(sa.BigInteger)
    """What counts against its quota."""
    dataset_bytes: Mapped[int] = mapped_column(sa.BigInteger)
    output_bytes: Mapped[int] = mapped_column(sa.BigInteger)
    """Of per-patient files."""


class KeyRecord(Base):
    """An API key. None is ever deleted, so that once there has been a key, one is always needed."""

    __tablename__ = "keys"

    id: Mapped[str] = mapped_column(primary_key=True)
    sha256: Mapped[str] = mapped_column("key_sha256", unique=True)
    project: Mapped[str]
    read_only: Mapped[bool]
    created_at: Mapped[datetime] = mapped_column(server_default=sa.func.now())
    revoked_at: Mapped[datetime | None]
    scopes: Mapped[list[Any] | None]
    """None for all of them."""
    expires_at: Mapped[datetime | None]


class AuditRecord(Base):
    """An entry of the audit trail."""

    __tablename__ = "audit"

    position: Mapped[int] = mapped_column(sa.BigInteger, sa.Identity(), primary_key=True)
    time: Mapped[datetime] = mapped_column(server_default=sa.func.now())
    project: Mapped[str]
    key_id: Mapped[str | None]
    action: Mapped[str]
    target: Mapped[str]
    request_id: Mapped[str | None]
    subject: Mapped[str | None]
    """Of a token."""
