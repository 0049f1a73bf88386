"""What the variants of one analysis share, within a budget, so that a grid needs little more memory than one cell."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from typing import Any, TypeVar

# Of float64, beyond what the primary analysis holds.
SHARED_CELLS = 4_000_000

Value = TypeVar("Value")


@dataclass
class _SharedEntries:
    entries: dict[Hashable, Any] = field(default_factory=dict)
    cells: int = 0
    """How many the branches have added."""


class Cache:
    """The primary analysis keeps all that it makes. A variant's branch sees that, and adds more while there is room."""

    def __init__(self, shared: _SharedEntries | None = None) -> None:
        self._shared = shared or _SharedEntries()
        self.entries = {} if shared else self._shared.entries

    def branch(self) -> "Cache":
        """A cache for a variant. What does not fit in the shared budget goes when the branch does."""
        return Cache(self._shared)

    def once(self, key: Hashable, make: Callable[[], Value], cells: Callable[[Value], int] = lambda _: 0) -> Value:
        """The value under this key, made if need be. `cells` gives its size, in numbers."""
        if key not in self.entries:
            self.entries[key] = self._shared_or_new(key, make, cells)
        value: Value = self.entries[key]
        return value

    def _shared_or_new(self, key: Hashable, make: Callable[[], Any], cells: Callable[[Any], int]) -> Any:
        shared = self._shared
        if key in shared.entries:
            return shared.entries[key]
        value = make()
        is_branch = self.entries is not shared.entries
        if is_branch and shared.cells + cells(value) <= SHARED_CELLS:
            shared.entries[key] = value
            shared.cells += cells(value)
        return value
