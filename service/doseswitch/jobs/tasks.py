"""What a worker is doing, and for how long it has been."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from doseswitch.store.models import JobRecord

# Between a long step's looks at the database, and so the longest that a short job waits for it.
LOOK_SECONDS = 0.2
# A guest that takes longer is put back. The longer its host has run, the more it is allowed, so little is wasted.
_LEAST_STAY, _LONGEST_STAY, _STAY_SHARE = 1.0, 10.0, 0.25


@dataclass(eq=False)
class Task:
    job: JobRecord
    entry: int | None = None
    """On the queue."""
    stay: float | None = None
    """For a guest: the seconds after which it is put back."""
    progress: float = 0.0
    overstayed: dict[str, float] = field(default_factory=dict)
    """The jobs that were put back, each with the stay that it had."""
    _started: float = field(default_factory=time.monotonic)
    _lent: float = 0.0
    _lent_since: float = math.inf
    _looked: float = 0.0

    @property
    def seconds(self) -> float:
        """Its own, without its guests'."""
        return min(time.monotonic(), self._lent_since) - self._started - self._lent

    def is_time_to_look(self) -> bool:
        if is_time := (seconds := self.seconds) - self._looked >= LOOK_SECONDS:
            self._looked = seconds
        return is_time

    @property
    def guests_stay(self) -> float:
        return min(max(self.seconds * _STAY_SHARE, _LEAST_STAY), _LONGEST_STAY)

    @property
    def too_long_for_guests(self) -> list[str]:
        return [job for job, stay in self.overstayed.items() if 2 * stay > self.guests_stay]

    @property
    def has_time_to_lend(self) -> bool:
        """Guests get at most about half of it."""
        return self.stay is None and self._lent < self.seconds + _LEAST_STAY

    @contextmanager
    def lending(self) -> Iterator[None]:
        self._lent_since = since = time.monotonic()
        try:
            yield
        finally:
            self._lent, self._lent_since = self._lent + time.monotonic() - since, math.inf
