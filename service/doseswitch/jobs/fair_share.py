"""Share a worker among projects, so that one with many jobs, or long ones, cannot starve the rest."""

from collections.abc import Sequence

TIME_SLICE_SECONDS = 0.25


class FairShare:
    """Round robin, weighted by time. Each worker keeps its own count, which needs no lock."""

    def __init__(self) -> None:
        self._slices_used: dict[str, int] = {}
        self._last_served = ""

    def charge(self, project: str, seconds: float) -> None:
        """Count a step against its project: one time slice, or as many as it lasted."""
        slices = max(1, int(seconds / TIME_SLICE_SECONDS))
        self._slices_used[project] = self._slices_used.get(project, 0) + slices
        self._last_served = project

    def order(self, waiting: Sequence[str]) -> list[str]:
        """The waiting projects, with the one that has had least first."""
        if not waiting:
            self._slices_used = {}
            return []

        # Counts are kept relative to the least, so that a project saves nothing up by staying away.
        least = min(self._slices_used.get(project, 0) for project in waiting)
        self._slices_used = {project: used - least for project, used in self._slices_used.items() if used > least}
        return sorted(waiting, key=self._rank)

    def _rank(self, project: str) -> tuple[int, bool, str]:
        has_had_this_round = project <= self._last_served
        return self._slices_used.get(project, 0), has_had_this_round, project
