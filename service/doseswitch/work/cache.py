"""What variants of one analysis share, within a budget, so that a grid needs little more memory than its first cell."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from typing import Any, TypeVar

# Of float64, beyond what the primary analysis holds.
SHARED_CELLS = 4_000_000

Made = TypeVar("Made")


@dataclass
class _Shared:
    things: dict[Hashable, Any] = field(default_factory=dict)
    cells: int = 0


class Kept:
    """The first keeps all that it makes. A branch sees that, and adds its own for the others while there is room."""

    def __init__(self, shared: _Shared | None = None) -> None:
        self._shared = shared or _Shared()
        self.own = {} if shared else self._shared.things

    def branch(self) -> "Kept":
        return Kept(self._shared)

    def once(self, key: Hashable, make: Callable[[], Made], cells: Callable[[Made], int] = lambda _: 0) -> Made:
        shared = self._shared
        if key not in self.own:
            self.own[key] = shared.things[key] if key in shared.things else make()
            if key not in shared.things and shared.cells + (size := cells(self.own[key])) <= SHARED_CELLS:
                shared.things[key], shared.cells = self.own[key], shared.cells + size
        made: Made = self.own[key]
        return made
