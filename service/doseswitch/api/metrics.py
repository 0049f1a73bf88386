"""Prometheus metrics. No label holds a project, an id or a caller's text."""

from datetime import timedelta
from typing import Any, get_args

import sqlalchemy as sa
from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, generate_latest

from doseswitch.store.database import transaction
from doseswitch.store.jobs import queue_state
from doseswitch.store.models import LIVE, Kind
from doseswitch.store.totals import stored_bytes
from doseswitch.store.workers import count_alive

_SECONDS = (0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, 60, 300, 1800)
_registry = CollectorRegistry()
_shared: dict[str, Any] = {"namespace": "doseswitch", "registry": _registry}

REQUESTS = Counter("http_requests", "Requests answered.", ["method", "route", "status"], **_shared)
REQUEST_SECONDS = Histogram("http_request_seconds", "With any wait.", ["method", "route"], buckets=_SECONDS, **_shared)
JOBS = Counter("jobs", "Jobs that ended.", ["kind", "status"], **_shared)
JOB_SECONDS = Histogram("job_seconds", "From submission to the end.", ["kind"], buckets=_SECONDS, **_shared)
_DEPTH = Gauge("queue_depth", "Unfinished jobs.", ["kind", "status"], **_shared)
_AGE = Gauge("queue_oldest_age_seconds", "Of the oldest unfinished job.", ["kind", "status"], **_shared)
_UP = Gauge("database_up", "Whether the database answered this scrape.", **_shared)
_WORKERS = Gauge("workers_alive", "Workers that have given a recent sign of life.", **_shared)
_STORED = Gauge("stored_bytes", "Of datasets, of jobs' arrays, and of the whole database.", ["of"], **_shared)
_FREE = Gauge("disk_free_bytes", "On the database's disk, if it can be seen.", ["of"], **_shared)


def measure_database(engine: sa.Engine, stalled_seconds: float) -> None:
    """Set the gauges that come from the database."""
    with transaction(engine) as session:
        state = queue_state(session)
        stored = stored_bytes(session)
        _WORKERS.set(count_alive(session, stalled_seconds))
    for kind in get_args(Kind):
        for status in LIVE:
            depth, age = state.get((kind, status), (0, timedelta()))
            _DEPTH.labels(kind, status).set(depth)
            _AGE.labels(kind, status).set(age.total_seconds())
    for part, size in stored.items():
        _STORED.labels(part).set(size)


def scrape(database_answered: bool, free_bytes: int | None) -> bytes:
    """All the metrics, in Prometheus's text format."""
    _UP.set(database_answered)
    if free_bytes is not None:
        _FREE.labels("database").set(free_bytes)
    return generate_latest(_registry)
