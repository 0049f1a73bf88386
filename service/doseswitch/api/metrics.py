"""Prometheus metrics. No label holds a project, an id or a caller's text."""

from contextlib import suppress
from datetime import timedelta
from typing import Any, get_args

import sqlalchemy as sa
from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, generate_latest

from doseswitch.store.database import transaction
from doseswitch.store.jobs import queue_state
from doseswitch.store.models import LIVE, Kind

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


def scrape(engine: sa.Engine) -> bytes:
    state = None
    with suppress(sa.exc.SQLAlchemyError), transaction(engine) as session:
        state = queue_state(session)
    _UP.set(state is not None)
    for kind in get_args(Kind) if state is not None else ():
        for status in LIVE:
            depth, age = (state or {}).get((kind, status), (0, timedelta()))
            _DEPTH.labels(kind, status).set(depth)
            _AGE.labels(kind, status).set(age.total_seconds())
    return generate_latest(_registry)
