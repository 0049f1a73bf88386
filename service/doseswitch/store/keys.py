"""API keys. Only a hash is stored: with 256 random bits, a slow hash would add nothing."""

import hashlib
import math
import secrets
import time
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import timedelta

import sqlalchemy as sa
from sqlalchemy.orm import Session

from doseswitch.errors import SetupError
from doseswitch.projects import NAME_RULE, is_project_name
from doseswitch.scopes import SCOPES, Scope
from doseswitch.store.audit import Caller, record_action
from doseswitch.store.models import KeyRecord

_PREFIX = "dsw"


@dataclass(frozen=True)
class Access:
    """What the database says of a key that a caller has shown."""

    caller: Caller | None
    """Of a valid key."""
    keys_exist: bool
    has_expired: bool = False


def create_key(
    session: Session, project: str, *, read_only: bool, scopes: Sequence[Scope] | None = None, days: float | None = None
) -> tuple[KeyRecord, str]:
    """Store a new key. Returns its record, and the key itself, which cannot be read again."""
    if not is_project_name(project):
        raise SetupError(NAME_RULE)
    key_id = secrets.token_hex(6)
    key = f"{_PREFIX}_{key_id}_{secrets.token_hex(32)}"
    record = KeyRecord(id=key_id, sha256=_hash(key), project=project, read_only=read_only, scopes=scopes)
    if days is not None:
        record.expires_at = sa.func.now() + timedelta(days=days)
    session.add(record)
    record_action(session, Caller(project), "create_key", key_id)
    return record, key


def list_keys(session: Session, project: str | None) -> list[KeyRecord]:
    """The keys of one project or of all, oldest first."""
    query = sa.select(KeyRecord).order_by(KeyRecord.created_at)
    return list(session.scalars(query.filter_by(project=project) if project else query))


def revoke_key(session: Session, id_or_key: str) -> KeyRecord:
    """Revoke a key, which is named by its id or by itself."""
    record = session.scalar(
        sa.select(KeyRecord).where((KeyRecord.id == id_or_key) | (KeyRecord.sha256 == _hash(id_or_key)))
    )
    if record is None:
        raise SetupError("There is no such key. `doseswitch keys list` shows their ids.")
    if record.revoked_at is None:
        record.revoked_at = sa.func.now()
        record_action(session, Caller(record.project), "revoke_key", record.id)
    return record


def look_up(connection: sa.Connection, key: str | None) -> Access:
    """Check a key, in one statement."""
    query = """
        SELECT k.project, k.id, k.read_only, k.scopes, extract(epoch FROM k.expires_at - now()),
            EXISTS (SELECT FROM keys)
        FROM (VALUES (1)) AS one LEFT JOIN keys k ON k.key_sha256 = %s AND k.revoked_at IS NULL
    """
    project, key_id, read_only, given, left, keys_exist = connection.exec_driver_sql(query, (_hash(key or ""),)).one()
    seconds_left = math.inf if left is None else float(left)
    if key_id is None or seconds_left <= 0:
        return Access(None, keys_exist, has_expired=seconds_left <= 0)
    scopes = tuple(scope for scope in SCOPES if given is None or scope in given)
    return Access(Caller(project, key_id, read_only, scopes, valid_until=time.monotonic() + seconds_left), keys_exist)


def _hash(key: str) -> str:
    return hashlib.sha256(key.encode(errors="replace")).hexdigest()
