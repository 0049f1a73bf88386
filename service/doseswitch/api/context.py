"""What every route may use."""

import asyncio
from dataclasses import dataclass, field
from typing import Annotated

import sqlalchemy as sa
from fastapi import Depends, Request

from doseswitch.api.waiting import JobWatcher
from doseswitch.settings import Settings

READER_PROCESSES = 8


@dataclass(frozen=True)
class Service:
    settings: Settings
    engine: sa.Engine
    watcher: JobWatcher
    readers: asyncio.Semaphore = field(default_factory=lambda: asyncio.Semaphore(READER_PROCESSES))


async def _service(request: Request) -> Service:
    service: Service = request.app.state.service
    return service


CurrentService = Annotated[Service, Depends(_service)]
