"""Points in a long computation at which its host may report progress, let other work pass, or stop it."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

Item = TypeVar("Item")
Made = TypeVar("Made")
Host = Callable[[float], None]
"""Given a guess at the share that is done. It may raise StoppedError."""

_host: ContextVar[Host | None] = ContextVar("host", default=None)
_stretch: ContextVar[tuple[float, float]] = ContextVar("stretch", default=(0.0, 1.0))


class StoppedError(Exception):
    """It is no RefusalError, which a grid's cell would keep as its own."""


@contextmanager
def hosted_by(host: Host | None) -> Iterator[None]:
    tokens = _host.set(host), _stretch.set((0.0, 1.0))
    try:
        yield
    finally:
        _host.reset(tokens[0])
        _stretch.reset(tokens[1])


def pause(share: float = 0.0) -> None:
    """`share` is of the stretch in hand. It never changes a result."""
    if host := _host.get():
        start, length = _stretch.get()
        host(start + length * share)


@contextmanager
def stretch(start: float, end: float) -> Iterator[None]:
    """Pauses inside count their shares within this part of the stretch in hand."""
    outer, length = _stretch.get()
    token = _stretch.set((outer + length * start, length * (end - start)))
    try:
        pause()
        yield
    finally:
        _stretch.reset(token)


def for_each(items: Sequence[Item], work: Callable[[Item], Made]) -> list[Made]:
    """With a pause before each."""
    made = []
    for place, item in enumerate(items):
        with stretch(place / len(items), (place + 1) / len(items)):
            made.append(work(item))
    return made
