"""Choose which step a worker runs next, and let short steps overtake a long one at its pauses."""

import time
from functools import partial

from sqlalchemy.orm import Session

from doseswitch.jobs.fair_share import FairShare
from doseswitch.jobs.overtaking import OvertakingBudget
from doseswitch.jobs.running import StepRunner, TimeLimitError
from doseswitch.jobs.state import StepAttempt, WorkerState
from doseswitch.jobs.storage import CannotStoreError, FaultLog, Storage
from doseswitch.store import jobs, queue, workers
from doseswitch.store.queue import ClaimedStep
from doseswitch.work.checkpoints import StoppedError, handling_checkpoints

# Between a long step's looks at the database, and so the longest that a short job waits for it.
LOOK_SECONDS = 0.2
# A step that could not store what it made waits this long before it runs again.
_RETRY_DELAY_SECONDS = 2.0
_ALL_BUT_DONE = 0.99


class Scheduler:
    """Claims steps and runs them, on the worker's main thread."""

    def __init__(self, state: WorkerState, storage: Storage, runner: StepRunner, faults: FaultLog) -> None:
        self._state = state
        self._storage = storage
        self._runner = runner
        self._faults = faults
        self._shares = FairShare()
        # Counted apart, or a project's long step would keep its short jobs behind those of all other projects.
        self._overtaking_shares = FairShare()

    def claim(self, session: Session) -> ClaimedStep | None:
        """Take the next step of the project whose turn it is."""
        for project in self._shares.order(queue.waiting_projects(session)):
            step = queue.claim_step(session, self._state.id, project)
            if step is not None:
                return step
        return None

    def run(self, step: ClaimedStep) -> None:
        """Run a step that `claim` gave. Whatever happens to it, this does not raise."""
        attempt = StepAttempt(step)
        self._run(attempt)
        self._shares.charge(step.project, attempt.stopwatch.seconds)

    def _run(self, attempt: StepAttempt) -> bool:
        """False if the step was put back."""
        with self._state.holding(attempt), handling_checkpoints(_Pauses(self, self._storage, self._state, attempt)):
            try:
                self._runner.run(attempt)
            except CannotStoreError:
                self._put_back(attempt.step, _RETRY_DELAY_SECONDS)
            except StoppedError:
                self._put_back(attempt.step, 0.0)
            except Exception as error:  # not even the job's failure could be stored
                self._faults.note(error)
                self._put_back(attempt.step, _RETRY_DELAY_SECONDS)
            else:
                return True
        return False

    def _put_back(self, step: ClaimedStep, delay_seconds: float) -> None:
        """If this fails, the step drops out of the worker's sign of life, and so is recovered."""

        def put_back(session: Session) -> None:
            queue.put_back(session, self._state.id, step, delay_seconds)
            if not delay_seconds:
                workers.wake_workers(session, 1)

        if not self._state.is_outdated:
            self._storage.try_once(put_back)

    def let_short_steps_overtake(self, long_step: StepAttempt, budget: OvertakingBudget) -> None:
        """Run waiting steps in the long one's place, until there are none or its budget is spent."""
        self._overtaking_shares.charge(long_step.step.project, 0)
        while budget.has_time and not self._state.is_stopping:
            step = self._storage.try_once(partial(self._claim_small, budget=budget))
            if step is None:
                return

            allowance = budget.allowance
            began = time.monotonic()
            with long_step.stopwatch.stopped():
                is_done = self._run(StepAttempt(step, allowance))
            self._overtaking_shares.charge(step.project, time.monotonic() - began)
            if not is_done:
                budget.note_unfinished(step.job_id, allowance)

    def _claim_small(self, session: Session, budget: OvertakingBudget) -> ClaimedStep | None:
        for project in self._overtaking_shares.order(queue.waiting_projects(session)):
            step = queue.claim_small_step(session, self._state.id, project, budget.barred_jobs)
            if step is not None:
                return step
        return None


class _Pauses:
    """What happens when one step's computation pauses. A database fault here never disturbs the step."""

    def __init__(self, scheduler: Scheduler, storage: Storage, state: WorkerState, attempt: StepAttempt) -> None:
        self._scheduler = scheduler
        self._storage = storage
        self._state = state
        self._attempt = attempt
        self._budget = OvertakingBudget(attempt)
        self._progress = 0.0
        self._looked_at = 0.0

    def __call__(self, share_done: float) -> None:
        attempt = self._attempt
        if attempt.step.chunk is None:  # a chunk's progress is counted when it ends
            self._progress = max(self._progress, min(share_done, _ALL_BUT_DONE))
        if attempt.stopwatch.seconds - self._looked_at < LOOK_SECONDS:
            return

        self._stop_if_needless()
        if attempt.allowance is None:
            self._scheduler.let_short_steps_overtake(attempt, self._budget)
        elif attempt.stopwatch.seconds > attempt.allowance:
            raise StoppedError
        self._looked_at = attempt.stopwatch.seconds

    def _stop_if_needless(self) -> None:
        if self._state.is_outdated:
            raise StoppedError
        if self._attempt.is_past_time_limit:
            raise TimeLimitError
        job_id = self._attempt.step.job_id
        is_live = self._storage.try_once(partial(jobs.note_progress, job_id=job_id, progress=self._progress))
        if is_live is False:  # None means that the database is away
            raise StoppedError
