"""Who did what. An entry commits with its action, and holds ids only."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Literal

import sqlalchemy as sa
from sqlalchemy.orm import Session

from doseswitch.logs import current_request_id
from doseswitch.scopes import SCOPES, Scope
from doseswitch.store.models import AuditRecord

Action = Literal[
    "upload_dataset",
    "import_dataset",
    "derive_dataset",
    "read_file",
    "read_patients",
    "delete_dataset",
    "delete_job",
    "expire_dataset",
    "expire_job",
    "create_key",
    "revoke_key",
]


@dataclass(frozen=True)
class Caller:
    """Who makes a request, and what they may do."""

    project: str
    key_id: str | None = None
    """None at the command line, before the first key, and for a token."""
    read_only: bool = False
    scopes: tuple[Scope, ...] = SCOPES
    subject: str | None = None
    """Of a token."""
    valid_until: float = math.inf
    """On `time.monotonic`'s clock."""


def record_action(session: Session, caller: Caller, action: Action, target: str) -> None:
    """Add an entry to the trail, in the transaction that does the action."""
    record_actions(session, caller, action, [target])


def record_actions(session: Session, caller: Caller, action: Action, targets: Sequence[str]) -> None:
    """Add an entry for each of the targets."""
    entry = {
        "project": caller.project,
        "key_id": caller.key_id,
        "subject": caller.subject,
        "request_id": current_request_id(),
        "action": action,
    }
    session.execute(sa.insert(AuditRecord), [entry | {"target": target} for target in targets])


def read_trail(session: Session, project: str | None) -> Iterator[AuditRecord]:
    """The entries of one project or of all, oldest first."""
    query = sa.select(AuditRecord).order_by(AuditRecord.position).execution_options(yield_per=1000)
    return iter(session.scalars(query.filter_by(project=project) if project else query))
