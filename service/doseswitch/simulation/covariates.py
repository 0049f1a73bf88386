"""Draw baseline covariates."""

from collections.abc import Sequence, Sized
from typing import Protocol

import numpy as np

from doseswitch.arrays import Floats
from doseswitch.columns.column import Column
from doseswitch.columns.levels import fold
from doseswitch.columns.table import Table
from doseswitch.errors import Problems, listing, refusal
from doseswitch.simulation.design import Bernoulli, Categorical, CorrelatedNormal, Design, Distribution, Normal

EARLY = "EARLY"


class Randomness(Protocol):
    """The part of NumPy's Generator that is used, so that evenly spread points can stand in for it."""

    def standard_normal(self, size: tuple[int, ...], /) -> Floats: ...

    def random(self, size: tuple[int, ...], /) -> Floats: ...


class Covariates:
    """Of both trials. Making one checks the distributions."""

    def __init__(self, design: Design) -> None:
        problems = Problems()
        for field in ("covariates", "source_covariates"):
            seen = {fold(EARLY), "and", "or", "not", "in", "true", "false"}
            for place, entry in enumerate(getattr(design, field)):
                with problems.at(f"/{field}/{place}"):
                    _check(entry, seen)
        own = {tuple(entry.names): entry for entry in design.covariates}
        for place, entry in enumerate(design.source_covariates):
            if _shape(entry) != _shape(own.get(tuple(entry.names))):
                detail = (
                    f"`covariates` has no entry for {listing(entry.names)} with this distribution and these levels."
                )
                problems.add("invalid_request", f"{detail} Make the two alike.", f"/source_covariates/{place}")
        problems.raise_any()
        changed = {tuple(entry.names): entry for entry in design.source_covariates}
        self._pairs = [(entry, changed.get(names, entry)) for names, entry in own.items()]

    def draw(self, randomness: Randomness, runs: int, target: int, source: int) -> Table:
        """Run after run, each with its target trial's patients first."""
        columns = []
        for first, second in self._pairs:
            levels = list(first.probabilities) if isinstance(first, Categorical) else []
            draw = randomness.standard_normal if isinstance(first, Normal | CorrelatedNormal) else randomness.random
            values = draw((len(first.names), runs, target + source))
            _transform(values[..., :target], first, levels)
            _transform(values[..., target:], second, levels)
            for name, column in zip(first.names, values, strict=True):
                columns.append(Column(name, "text" if levels else "numeric", column.ravel(), levels))
        return Table({column.name: column for column in columns}, runs * (target + source))


def _transform(draws: Floats, entry: Distribution, levels: Sequence[str]) -> None:
    """In place, from standard normal or uniform draws with a leading axis for the entry's names."""
    match entry:
        case Normal():
            draws *= entry.sd
            draws += entry.mean
        case CorrelatedNormal():
            root = np.array(entry.sds)[:, None] * np.linalg.cholesky(_correlations(entry))
            draws[:] = np.tensordot(root, draws, 1) + np.array(entry.means)[:, None, None]
        case Bernoulli():
            draws[:] = draws < entry.probability
        case Categorical():
            edges = np.cumsum([entry.probabilities[level] for level in levels])
            draws[:] = np.searchsorted(edges[:-1] / edges[-1], draws, side="right")


def _correlations(entry: CorrelatedNormal) -> Floats:
    if isinstance(entry.correlation, list):
        return np.array(entry.correlation)
    return np.where(np.eye(len(entry.names)), 1.0, entry.correlation)


def _shape(entry: Distribution | None) -> object:
    return type(entry), set(entry.probabilities) if isinstance(entry, Categorical) else None


def _check(entry: Distribution, seen: set[str]) -> None:
    for name in entry.names:
        if fold(name) in seen:
            raise refusal("invalid_request", f"The name {name} is taken. Choose another.")
        seen.add(fold(name))
    if isinstance(entry, Categorical) and abs((total := sum(entry.probabilities.values())) - 1) > 1e-6:
        raise refusal("invalid_probability", f"The probabilities of {entry.name} sum to {total:g}. Make it 1.")
    if isinstance(entry, CorrelatedNormal):
        rows: list[Sized] = [entry.correlation, *entry.correlation] if isinstance(entry.correlation, list) else []
        if any(len(part) != len(entry.names) for part in (entry.means, entry.sds, *rows)):
            raise refusal("invalid_request", "Give a mean, an sd, and a row and column of correlations for each name.")
        matrix = _correlations(entry)
        if (matrix != matrix.T).any() or (matrix.diagonal() != 1).any() or np.linalg.eigvalsh(matrix).min() < 1e-9:
            detail = f"No variables can have the correlations given for {listing(entry.names)}."
            raise refusal(
                "invalid_request", f"{detail} Make the matrix symmetric and positive definite, with 1 on its diagonal."
            )
