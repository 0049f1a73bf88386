"""What every route may use."""

import asyncio
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Annotated, TypeVar

import sqlalchemy as sa
from fastapi import Depends, Request

from doseswitch.api.background.waiting import JobWatcher
from doseswitch.reports.pages import Render
from doseswitch.reports.plots.renderer import Renderer
from doseswitch.settings import Settings
from doseswitch.store.room import Room
from doseswitch.tables.sandbox.isolation import Readers

if TYPE_CHECKING:
    from doseswitch.api.auth.tokens import Issuer

PROBE_SECONDS = 6

Answer = TypeVar("Answer")


@dataclass(frozen=True)
class Service:
    """What one API process shares among its requests."""

    settings: Settings
    engine: sa.Engine
    watcher: JobWatcher
    on_loopback: bool
    room: Room
    issuer: "Issuer | None" = None
    readers: Readers = field(default_factory=Readers)
    _renderer: Renderer = field(default_factory=Renderer)
    # Callers who wait for a drawing must not use up the threads that every request needs.
    _drawing: ThreadPoolExecutor = field(default_factory=lambda: ThreadPoolExecutor(2))
    # Nor may a probe wait behind requests that wait for the database.
    _probing: ThreadPoolExecutor = field(default_factory=lambda: ThreadPoolExecutor(4))

    @property
    def may_be_open(self) -> bool:
        """Whether callers need no key until the first is made."""
        return self.on_loopback and not self.settings.always_needs_key

    async def probe(self, ask: Callable[[], Answer]) -> Answer:
        """Ask the database, and raise TimeoutError in good time for a supervisor that waits ten seconds."""
        return await asyncio.wait_for(asyncio.wrap_future(self._probing.submit(ask)), PROBE_SECONDS)

    async def draw(self, work: Callable[[Render], str]) -> str:
        """Run work that draws plots, on the threads that are kept for it."""
        return await asyncio.wrap_future(self._drawing.submit(work, self._renderer.svg))

    def close(self) -> None:
        """Stop the helper processes, and close the connections."""
        self.readers.close()
        self._renderer.close()
        self.engine.dispose()


async def _service(request: Request) -> Service:
    service: Service = request.app.state.service
    return service


CurrentService = Annotated[Service, Depends(_service)]
