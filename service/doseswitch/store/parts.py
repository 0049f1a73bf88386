"""Bytes in pieces. They bypass SQLAlchemy, through which they would travel as hexadecimal text."""

import itertools
from typing import IO, Literal

from sqlalchemy.orm import Session

from doseswitch.store.database import driver_connection

Owner = Literal["dataset", "job"]
_PART_BYTES = 2**20


def write_parts(session: Session, owner: Owner, owner_id: str, form: str, content: bytes) -> None:
    """Store bytes as numbered pieces of one MiB."""
    view = memoryview(content)
    for number, start in enumerate(range(0, len(view), _PART_BYTES)):
        write_part(session, owner, owner_id, form, number, view[start : start + _PART_BYTES])


def write_part(
    session: Session, owner: Owner, owner_id: str, form: str, number: int, content: bytes | memoryview
) -> bool:
    """Store one piece. False if it was there already."""
    query = f"INSERT INTO {owner}_parts VALUES (%s, %s, %s, %b) ON CONFLICT DO NOTHING"
    return driver_connection(session).execute(query, [owner_id, form, number, content]).rowcount == 1


def copy_parts(session: Session, owner: Owner, owner_id: str, form: str, file: IO[bytes]) -> int:
    """Write the pieces to a file, and return their size."""
    query = f"SELECT content FROM {owner}_parts WHERE {owner}_id = %s AND form = %s AND number = %s"
    # A query for each piece, since a stream that is left midway locks its connection.
    size = 0
    for number in itertools.count():
        found = driver_connection(session).execute(query, [owner_id, form, number], binary=True).fetchone()
        if found is None:
            break
        size += file.write(found[0])
    return size


def read_parts(session: Session, owner: Owner, owner_id: str, form: str) -> list[bytes]:
    """All the pieces of one form, in order."""
    query = f"SELECT content FROM {owner}_parts WHERE {owner}_id = %s AND form = %s ORDER BY number"
    return [part for (part,) in driver_connection(session).execute(query, [owner_id, form], binary=True)]
