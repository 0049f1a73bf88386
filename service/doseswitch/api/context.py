"""What every route may use."""

import asyncio
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from typing import Annotated

import sqlalchemy as sa
from fastapi import Depends, Request

from doseswitch.api.waiting import JobWatcher
from doseswitch.reports.pages import Render
from doseswitch.reports.renderer import Renderer
from doseswitch.settings import Settings
from doseswitch.tables.isolation import Readers


@dataclass(frozen=True)
class Service:
    settings: Settings
    engine: sa.Engine
    watcher: JobWatcher
    on_loopback: bool
    readers: Readers = field(default_factory=Readers)
    _renderer: Renderer = field(default_factory=Renderer)
    # Callers who wait for a drawing must not use up the threads that every request needs.
    _drawing: ThreadPoolExecutor = field(default_factory=lambda: ThreadPoolExecutor(2))

    async def draw(self, work: Callable[[Render], str]) -> str:
        return await asyncio.wrap_future(self._drawing.submit(work, self._renderer.svg))

    def close(self) -> None:
        self.readers.close()
        self._renderer.close()
        self.engine.dispose()


async def _service(request: Request) -> Service:
    service: Service = request.app.state.service
    return service


CurrentService = Annotated[Service, Depends(_service)]
