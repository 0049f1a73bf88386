"""What a worker is doing. Its main thread writes this, and its heartbeat reads it."""

import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from doseswitch.settings import limits
from doseswitch.store.models import JobRecord
from doseswitch.store.queue import ClaimedStep


class Stopwatch:
    """It runs from when it is made, except inside `stopped`."""

    def __init__(self) -> None:
        self.seconds_stopped = 0.0
        self._started_at = time.monotonic()
        self._stopped_at: float | None = None

    @property
    def seconds(self) -> float:
        """For how long it has run."""
        now = self._stopped_at or time.monotonic()
        return now - self._started_at - self.seconds_stopped

    @contextmanager
    def stopped(self) -> Iterator[None]:
        """Leave the block's time out."""
        stopped_at = time.monotonic()
        self._stopped_at = stopped_at
        try:
            yield
        finally:
            self.seconds_stopped += time.monotonic() - stopped_at
            self._stopped_at = None


@dataclass(eq=False)
class StepAttempt:
    """One run of a step."""

    step: ClaimedStep
    allowance: float | None = None
    """For a step that overtakes another: the seconds after which it is put back."""
    job: JobRecord | None = None
    """As it stood when the step began. None until it has been read."""
    stopwatch: Stopwatch = field(default_factory=Stopwatch)
    """It stands still while other steps overtake this one."""

    @property
    def is_past_time_limit(self) -> bool:
        """Whether the job has computed for longer than any job may."""
        earlier_seconds = self.job.seconds_spent if self.job else 0.0
        return earlier_seconds + self.stopwatch.seconds > limits().max_job_seconds


@dataclass
class WorkerState:
    """The fields are replaced whole and never changed in place, so that another thread needs no lock to read them."""

    id: str = field(default_factory=lambda: uuid.uuid4().hex)
    attempts: tuple[StepAttempt, ...] = ()
    """The step in hand, and after it any step that is overtaking it. The last one is computing."""
    is_stopping: bool = False
    """Set when a signal asks the worker to end after the step in hand."""
    is_outdated: bool = False
    """Set when the database has moved to another revision, after which nothing may be written."""

    @property
    def step_ids(self) -> list[int]:
        """Of all the steps that the worker holds."""
        return [attempt.step.id for attempt in self.attempts]

    @contextmanager
    def holding(self, attempt: StepAttempt) -> Iterator[None]:
        """Cover this step by the worker's sign of life, for as long as the block runs."""
        self.attempts = (*self.attempts, attempt)
        try:
            yield
        finally:
            self.attempts = self.attempts[:-1]
