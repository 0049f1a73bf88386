"""Checkpoints in a long computation, at which its caller may report progress, let other work pass, or stop it."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

Item = TypeVar("Item")
Made = TypeVar("Made")
CheckpointHandler = Callable[[float], None]
"""It is given an estimate of the share of the work that is done, and may raise StoppedError."""

_handler: ContextVar[CheckpointHandler | None] = ContextVar("handler", default=None)
_stretch: ContextVar[tuple[float, float]] = ContextVar("stretch", default=(0.0, 1.0))


class StoppedError(Exception):
    """Stops a computation at a checkpoint. It is no RefusalError, which a grid would record for one cell and go on."""


@contextmanager
def handling_checkpoints(handler: CheckpointHandler | None) -> Iterator[None]:
    """Call `handler` at each checkpoint inside the block, whose work counts as the whole."""
    handler_token = _handler.set(handler)
    stretch_token = _stretch.set((0.0, 1.0))
    try:
        yield
    finally:
        _handler.reset(handler_token)
        _stretch.reset(stretch_token)


def pause(share: float = 0.0) -> None:
    """Mark a checkpoint, with the share of the current `stretch` that is done. It never changes a result."""
    handler = _handler.get()
    if handler is not None:
        start, length = _stretch.get()
        handler(start + length * share)


@contextmanager
def stretch(start: float, end: float) -> Iterator[None]:
    """Count the block as this part of the current stretch of work, such as its first half: 0 to 0.5."""
    outer, length = _stretch.get()
    token = _stretch.set((outer + length * start, length * (end - start)))
    try:
        pause()
        yield
    finally:
        _stretch.reset(token)


def for_each(items: Sequence[Item], work: Callable[[Item], Made]) -> list[Made]:
    """Do the work on each item, with a checkpoint before each."""
    made = []
    for place, item in enumerate(items):
        with stretch(place / len(items), (place + 1) / len(items)):
            made.append(work(item))
    return made
