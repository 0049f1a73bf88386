"""What every route may use."""

from dataclasses import dataclass
from typing import Annotated

import sqlalchemy as sa
from fastapi import Depends, Request

from doseswitch.api.waiting import JobWatcher
from doseswitch.settings import Settings


@dataclass(frozen=True)
class Service:
    settings: Settings
    engine: sa.Engine
    watcher: JobWatcher


async def _service(request: Request) -> Service:
    service: Service = request.app.state.service
    return service


CurrentService = Annotated[Service, Depends(_service)]
