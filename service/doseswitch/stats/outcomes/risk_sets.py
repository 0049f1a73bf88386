"""Time to an event: who has an outcome at the horizon, and who is at risk of censoring before it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from doseswitch.arrays import Bools, Floats, Indices


@dataclass(frozen=True)
class FollowUp:
    """Each patient's time to the event or to censoring, and the horizon τ at which the outcome is taken."""

    time: Floats
    """(n,)."""
    censored: Bools
    """(n,)."""
    horizon: float
    design: Floats | None = None
    """Of a Cox model for censoring. With none, the weights are Kaplan and Meier's."""
    competing: Bools | None = None
    """(n,). Their time is that of a competing event, so they are not censored, and never have the event."""

    @cached_property
    def lost(self) -> Bools:
        """Censored before the horizon, and so with no outcome."""
        return self.censored & (self.time < self.horizon)

    @property
    def ends_in_event(self) -> Bools:
        """The time is that of the event of interest, before the horizon or after it."""
        return ~self.censored if self.competing is None else ~self.censored & ~self.competing

    @property
    def had_event(self) -> Bools:
        """At or before the horizon."""
        return self.ends_in_event & (self.time <= self.horizon)


@dataclass(frozen=True)
class RiskSets:
    """One arm at its K times of censoring. They are nested, so every sum over them is a cumulative one."""

    rows: Indices
    """(m,). The patients at risk at the first, in the order in which they leave."""
    last: Indices
    """(m,). The last of the times at which each is at risk, from 0."""
    lost: Bools
    """(m,). Censored at that time."""

    @classmethod
    def of(cls, follow_up: FollowUp, arm: Bools) -> "RiskSets":
        """Those of one arm, which must have a patient who is lost."""
        rows = np.flatnonzero(arm)
        time = follow_up.time[rows]
        lost = follow_up.lost[rows]
        # At a tied time events come first, so those patients are not at risk then.
        last = np.searchsorted(np.unique(time[lost]), time) + lost - 1
        order = np.argsort(last, kind="stable")[np.count_nonzero(last < 0) :]
        return cls(rows[order], last[order], lost[order])

    @cached_property
    def _starts(self) -> Indices:
        return np.flatnonzero(np.diff(self.last, prepend=-1))

    def leaving(self, values: Floats) -> Floats:
        """(B, m, …) to (B, K, …): the sum over those for whom each time is the last."""
        return np.add.reduceat(values, self._starts, axis=1)

    def at_risk(self, values: Floats) -> Floats:
        """(B, m, …) to (B, K, …): the sum over each risk set."""
        return self.leaving(values)[:, ::-1].cumsum(axis=1)[:, ::-1]

    def accrued(self, increments: Floats) -> Floats:
        """(B, K) to (B, m): the sum over the times at which each patient is at risk."""
        return increments.cumsum(axis=1)[:, self.last]


def nelson_aalen(time: Floats, has_event: Bools) -> Floats:
    """(n,). Nelson and Aalen's cumulative hazard at each patient's own time. Both arguments are (n,)."""
    times, places, sizes = np.unique(time, return_inverse=True, return_counts=True)
    at_risk = sizes[::-1].cumsum()[::-1]
    events = np.bincount(places[has_event], minlength=len(times))
    return np.asarray((events / at_risk).cumsum()[places])
