"""What every route may use."""

from dataclasses import dataclass, field
from typing import Annotated

import sqlalchemy as sa
from fastapi import Depends, Request

from doseswitch.api.waiting import JobWatcher
from doseswitch.settings import Settings
from doseswitch.tables.isolation import Readers


@dataclass(frozen=True)
class Service:
    settings: Settings
    engine: sa.Engine
    watcher: JobWatcher
    on_loopback: bool
    readers: Readers = field(default_factory=Readers)


async def _service(request: Request) -> Service:
    service: Service = request.app.state.service
    return service


CurrentService = Annotated[Service, Depends(_service)]
