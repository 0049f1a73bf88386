"""Lists, newest first. A cursor holds a position, so additions and deletions cannot shift a page."""

import base64
import struct
from typing import TypeVar

import sqlalchemy as sa
from sqlalchemy.orm import Session

from doseswitch.errors import refusal
from doseswitch.store.models import Record

Listed = TypeVar("Listed", bound=Record)


def page(
    session: Session, model: type[Listed], query: sa.Select[Listed], limit: int, cursor: str | None
) -> tuple[list[Listed], str | None]:
    """One page of a query, and the cursor of the next if there is one."""
    if cursor is not None:
        query = query.where(model.position < _position(cursor))
    # The best index depends on how rare the wanted name or status is, which a prepared statement's plan ignores.
    session.execute(sa.text("SET LOCAL plan_cache_mode = force_custom_plan"))
    records = list(session.scalars(query.order_by(model.position.desc()).limit(limit + 1)))
    if len(records) <= limit:
        return records, None
    return records[:limit], base64.urlsafe_b64encode(struct.pack(">qx", records[limit - 1].position)).decode()


def _position(cursor: str) -> int:
    try:
        return int(struct.unpack(">qx", base64.urlsafe_b64decode(cursor))[0])
    except (ValueError, struct.error):
        raise refusal(
            "invalid_request", "The cursor is not one of ours. Pass a page's next_cursor.", "/cursor"
        ) from None
