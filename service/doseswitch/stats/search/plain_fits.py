"""The deviances of many small models at once, each under its own case weights.

Searches run side by side, as generators that ask for fits. So a round of a hundred replicates is a few batches.
"""

from collections import defaultdict
from collections.abc import Generator, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from doseswitch.arrays import Bools, Floats, Indices
from doseswitch.stats.glm.families import GAUSSIAN
from doseswitch.stats.glm.fitting import Regression
from doseswitch.stats.glm.likelihood import Likelihood
from doseswitch.stats.glm.newton import ORDINARY_CONDITION, maximise
from doseswitch.stats.glm.summaries import deviances
from doseswitch.work.checkpoints import pause

# A column of which its margins leave less than this is too near to being aliased.
PLAINLY_NEW = 1e-5
# Beside the outcome's own squares. Below this a fit may be exact, which the general solver rounds to 0.
PLAIN_RESIDUAL = 1e-14
# A linear predictor beyond this may overflow for some patient who was not fitted.
PLAIN_ETA = 500
BATCH_CELLS = 500_000
_ZEROS, INTERCEPT = 0, 1


class Columns:
    """Those that the searches for one model have met. Each is freed of its margins, which changes no model's span."""

    def __init__(self, model: Regression, needed: Bools) -> None:
        """Of `model`, only the family, rows, response and offset are read. `needed` are those to be predicted too."""
        self.model, self._others = model, np.setdiff1d(np.flatnonzero(needed), model.rows, assume_unique=True)
        self._values, self._count = np.zeros((16, len(model.rows) + len(self._others))), 2
        self._values[INTERCEPT], self._largest = 1, [0.0, 1.0]

    def add(self, block: Floats, margins: Sequence[int]) -> list[int] | None:
        """The places of a term's (n, w) columns, less any that are 0 throughout. None if they are not plain."""
        own, fitted = block[np.concatenate([self.model.rows, self._others])], len(self.model.rows)
        own, earlier = own[:, own.any(axis=0)], self._values[[INTERCEPT, *margins]].T
        sizes = np.sqrt((own[:fitted] ** 2).mean(axis=0))
        own = own - earlier @ np.linalg.lstsq(earlier[:fitted], own[:fitted])[0]
        if not ((left := np.sqrt((own[:fitted] ** 2).mean(axis=0))) > PLAINLY_NEW * sizes).all():
            return None
        start, self._count = self._count, self._count + own.shape[1]
        if self._count > len(self._values):
            self._values = np.pad(self._values, ((0, self._count), (0, 0)))
        self._values[start : self._count] = (own / left).T
        self._largest += np.abs(own / left).max(axis=0).tolist()
        return list(range(start, self._count))

    def deviances(self, designs: Sequence[Sequence[int]], counts: Sequence[Floats]) -> Floats:
        """NaN where a fit is not plainly of full rank, converged and inexact."""
        found, classes = np.empty(len(designs)), defaultdict[int, list[int]](list)
        for place, design in enumerate(designs):
            classes[-(-len(design) // 3) * 3].append(place)
        for width, places in classes.items():
            size = max(1, BATCH_CELLS // (width * len(self.model.rows)))
            for part in (places[start : start + size] for start in range(0, len(places), size)):
                padded = np.array([[*designs[own], *[_ZEROS] * (width - len(designs[own]))] for own in part])
                found[part] = self._solve(padded, np.array([counts[own] for own in part]))
                pause()
        return found

    def _solve(self, designs: Indices, counts: Floats) -> Floats:
        model, fitted = self.model, len(self.model.rows)
        held = np.eye(designs.shape[1]) * (designs == _ZEROS)[:, None] * fitted
        likelihood = Likelihood(model.family, self._values[designs, :fitted].mT, model.y, counts, model.offset, held)
        solution = maximise(likelihood, stop_when_flat=True, exact_root=False)
        with np.errstate(all="ignore"):
            found = deviances(model.family, model.y[0], likelihood.predictor(solution.coefficients), counts)
            plain = (solution.condition < ORDINARY_CONDITION) & (found > PLAIN_RESIDUAL * (counts @ model.y[0] ** 2))
            if model.family is not GAUSSIAN:
                plain &= np.vecdot(np.abs(solution.coefficients), np.array(self._largest)[designs]) < PLAIN_ETA
        return np.where(plain, found, np.nan)


@dataclass(frozen=True)
class Wanted:
    columns: Columns
    designs: Sequence[Sequence[int]]
    counts: Floats
    """(m,)."""


Outcome = TypeVar("Outcome")
Asking = Generator[Wanted, list[float], Outcome]


def side_by_side(searches: Sequence[Asking[Outcome]]) -> list[Outcome]:
    """Run each to its end, and answer together all that they ask for in one turn."""
    outcomes: dict[int, Outcome] = {}
    answers: dict[int, list[float] | None] = dict.fromkeys(range(len(searches)))
    while answers:
        asked = defaultdict[Columns, dict[int, Wanted]](dict)
        for place, answer in answers.items():
            try:
                wanted = next(searches[place]) if answer is None else searches[place].send(answer)
                asked[wanted.columns][place] = wanted
            except StopIteration as ended:
                outcomes[place] = ended.value
        answers = {}
        for columns, own in asked.items():
            pairs = [(design, wanted.counts) for wanted in own.values() for design in wanted.designs]
            found = iter(columns.deviances(*zip(*pairs, strict=True)).tolist())
            answers |= {place: [next(found) for _ in wanted.designs] for place, wanted in own.items()}
    return [outcomes[place] for place in range(len(searches))]
