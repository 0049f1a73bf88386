"""One request for a new dataset, whether by upload, import or derivation."""

import hashlib
import json
from collections.abc import Callable, Coroutine, Mapping
from dataclasses import dataclass, field
from typing import Any

from fastapi import Request
from fastapi.concurrency import run_in_threadpool
from sqlalchemy.orm import Session

from doseswitch.api.bodies import while_caller_waits
from doseswitch.api.context import Service
from doseswitch.api.schemas import Dataset
from doseswitch.store import datasets
from doseswitch.store.audit import Action, Caller, record_action
from doseswitch.store.database import transaction
from doseswitch.store.idempotency import find_repeat
from doseswitch.store.models import DatasetRecord
from doseswitch.store.quota import claim_room
from doseswitch.tables.lineage import Trace
from doseswitch.tables.packed import PackedTable


@dataclass(frozen=True)
class NewDataset:
    """A table that is ready to be stored."""

    packed: PackedTable
    trace: Trace
    origin: Mapping[str, object] = field(default_factory=dict)
    """Its `lineage` if it was derived, or its `source` if it was imported."""


@dataclass(frozen=True)
class Order:
    """Who asks for the dataset, and under which idempotency key."""

    service: Service
    caller: Caller
    action: Action
    name: str | None
    key: str | None
    asked: Any
    """What must be the same when the key comes again."""

    @property
    def _digest(self) -> str | None:
        return self.key and hashlib.sha256(json.dumps(self.asked, sort_keys=True).encode()).hexdigest()

    @property
    def _quota(self) -> int | None:
        return self.service.settings.project(self.caller.project).max_stored_bytes

    async def fulfil(self, request: Request, make: Callable[[], Coroutine[Any, Any, NewDataset]]) -> Dataset:
        """Make the dataset and store it, unless an earlier request with the same idempotency key did."""
        earlier = await run_in_threadpool(self._find_repeat)
        if earlier is not None:
            return earlier
        new = await while_caller_waits(request, make())
        return await run_in_threadpool(self._store, new)

    def _find_repeat(self) -> Dataset | None:
        """The dataset that an earlier request with the same idempotency key made, if there is one."""
        if self.key is None:
            return None
        with transaction(self.service.engine) as session:
            record = self._repeat(session)
            return None if record is None else Dataset.model_validate(record)

    def check_room(self, size: int) -> None:
        """Refuse a file that would pass the project's quota, before it is fetched. Storing checks again."""
        if self._quota is not None:
            with transaction(self.service.engine) as session:
                if self._repeat(session) is None:
                    claim_room(session, self.caller.project, self._quota, size)

    def _store(self, new: NewDataset) -> Dataset:
        packed = new.packed
        project = self.caller.project
        size = len(packed.parquet) + len(packed.original or b"")
        about = {"idempotency_key": self.key, "request_sha256": self._digest, "name": self.name}
        with self.service.room.taking(size), transaction(self.service.engine) as session:
            # The same request may have arrived twice at once.
            record = self._repeat(session)
            if record is None:
                claim_room(session, project, self._quota, max(size, packed.size))
                record = datasets.add_dataset(session, project, packed, new.trace, **new.origin, **about)
                assert record is not None
                record_action(session, self.caller, self.action, record.id)
            return Dataset.model_validate(record)

    def _repeat(self, session: Session) -> DatasetRecord | None:
        return find_repeat(session, DatasetRecord, self.caller.project, self.key, self._digest)
