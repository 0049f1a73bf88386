"""How much of its time a long step gives to the short ones that overtake it at its pauses."""

from doseswitch.jobs.state import StepAttempt

# A step that takes longer than its allowance is put back, and its work is lost. So the allowance starts small.
_LEAST_ALLOWANCE_SECONDS = 1.0
_MOST_ALLOWANCE_SECONDS = 10.0
_ALLOWANCE_SHARE = 0.25


class OvertakingBudget:
    """The budget of one long step."""

    def __init__(self, long_step: StepAttempt) -> None:
        self._long_step = long_step
        # For each job that was put back, the allowance that it had.
        self._exceeded: dict[str, float] = {}

    @property
    def has_time(self) -> bool:
        """Whether other steps have had less than about half of the worker's time."""
        stopwatch = self._long_step.stopwatch
        return stopwatch.seconds_stopped < stopwatch.seconds + _LEAST_ALLOWANCE_SECONDS

    @property
    def allowance(self) -> float:
        """The seconds that the next step may take. It grows with the time that the long step has run."""
        share = self._long_step.stopwatch.seconds * _ALLOWANCE_SHARE
        return min(max(share, _LEAST_ALLOWANCE_SECONDS), _MOST_ALLOWANCE_SECONDS)

    @property
    def barred_jobs(self) -> list[str]:
        """The long step's job, and those that were put back. One of those is tried again at twice its allowance."""
        too_long = [job_id for job_id, earlier in self._exceeded.items() if self.allowance < 2 * earlier]
        return [self._long_step.step.job_id, *too_long]

    def note_unfinished(self, job_id: str, allowance: float) -> None:
        """Remember that a step of this job did not end within this allowance."""
        self._exceeded[job_id] = allowance
