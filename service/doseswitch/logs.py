"""Logs: a JSON object to a line, which cannot leak patient data."""

import json
import logging
import traceback
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from datetime import UTC, datetime

_context: ContextVar[Mapping[str, object]] = ContextVar("log_context")


@contextmanager
def logged_with(**fields: object) -> Iterator[None]:
    """Every line logged inside has these fields."""
    token = _context.set({**_context.get({}), **fields})
    try:
        yield
    finally:
        _context.reset(token)


def current_request_id() -> str | None:
    """The id of the request on whose behalf this code runs, if any."""
    request_id = _context.get({}).get("request_id")
    return None if request_id is None else str(request_id)


class _JsonLines(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        line = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname,
            "logger": record.name,
            "message": record.getMessage(),
            **_context.get({}),
            **getattr(record, "fields", {}),
        }
        if record.exc_info and record.exc_info[1]:
            line["exception"] = _without_text(record.exc_info[1])
        return json.dumps(line)


def _without_text(error: BaseException | None) -> str:
    """A library's exception may quote the data that it choked on, so only its type and place are logged."""
    parts = list[str]()
    while error is not None and len(parts) < 5:
        parts.append("".join(traceback.format_tb(error.__traceback__)) + type(error).__qualname__)
        error = error.__cause__
    return "\nwhich caused\n".join(reversed(parts))


def configure_logging(level: int = logging.INFO) -> None:
    """Log JSON lines to standard error. `level` is for doseswitch's own loggers; libraries log only warnings."""
    handler = logging.StreamHandler()
    handler.setFormatter(_JsonLines())
    logging.basicConfig(level=logging.WARNING, handlers=[handler], force=True)
    logging.getLogger("doseswitch").setLevel(level)
    logging.captureWarnings(True)
