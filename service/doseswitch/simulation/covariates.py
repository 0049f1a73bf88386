"""Draw the baseline covariates of both trials."""

from collections.abc import Sequence, Sized

import numpy as np

from doseswitch.arrays import Floats
from doseswitch.columns.column import Column
from doseswitch.columns.levels import fold
from doseswitch.columns.table import Table
from doseswitch.errors import Problems, listing, refusal
from doseswitch.simulation.design import Bernoulli, Categorical, CorrelatedNormal, Design, Distribution, Normal
from doseswitch.simulation.expressions import EARLY
from doseswitch.simulation.noise import Randomness

_RESERVED = {fold(EARLY), "and", "or", "not", "in", "true", "false"}


class Populations:
    """The covariates' distributions in the target and the source trial. Making one checks them."""

    def __init__(self, design: Design) -> None:
        _check_entries(design)
        replacements = {tuple(entry.names): entry for entry in design.source_covariates}
        self._pairs = [(entry, replacements.get(tuple(entry.names), entry)) for entry in design.covariates]

    @property
    def count(self) -> int:
        """The number of covariates."""
        return sum(len(entry.names) for entry, _ in self._pairs)

    def draw(self, randomness: Randomness, runs: int, target: int, source: int) -> Table:
        """A row for each patient, run after run. A run has `target` patients of the target trial, then `source`."""
        columns = {}
        for in_target, in_source in self._pairs:
            shape = (len(in_target.names), runs, target + source)
            if isinstance(in_target, Normal | CorrelatedNormal):
                draws = randomness.standard_normal(shape)
            else:
                draws = randomness.random(shape)
            levels = list(in_target.probabilities) if isinstance(in_target, Categorical) else []
            _transform(draws[..., :target], in_target, levels)
            _transform(draws[..., target:], in_source, levels)
            for name, values in zip(in_target.names, draws, strict=True):
                columns[name] = Column(name, "text" if levels else "numeric", values.ravel(), levels)
        return Table(columns, runs * (target + source))


def _transform(draws: Floats, entry: Distribution, levels: Sequence[str]) -> None:
    """Give standard normal or uniform draws, (names, runs, patients), the entry's distribution, in place."""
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


def _check_entries(design: Design) -> None:
    problems = Problems()
    for field in ("covariates", "source_covariates"):
        taken = set(_RESERVED)
        for place, entry in enumerate(getattr(design, field)):
            with problems.at(f"/{field}/{place}"):
                _take_names(entry, taken)
                _check_distribution(entry)

    in_target = {tuple(entry.names): entry for entry in design.covariates}
    for place, entry in enumerate(design.source_covariates):
        if not _are_alike(entry, in_target.get(tuple(entry.names))):
            detail = f"`covariates` has no entry for {listing(entry.names)} with this distribution and these levels."
            problems.add("invalid_request", f"{detail} Make the two alike.", f"/source_covariates/{place}")
    problems.raise_any()


def _are_alike(entry: Distribution, other: Distribution | None) -> bool:
    """Whether the two are of one kind, and have the same levels if they have any."""
    if isinstance(entry, Categorical) and isinstance(other, Categorical):
        return set(entry.probabilities) == set(other.probabilities)
    return type(entry) is type(other)


def _take_names(entry: Distribution, taken: set[str]) -> None:
    """Add the entry's names to those that are taken. Letter case does not tell two names apart."""
    for name in entry.names:
        if fold(name) in taken:
            raise refusal("invalid_request", f"The name {name} is taken. Choose another.")
        taken.add(fold(name))


def _check_distribution(entry: Distribution) -> None:
    if isinstance(entry, Categorical):
        total = sum(entry.probabilities.values())
        if abs(total - 1) > 1e-6:
            raise refusal("invalid_probability", f"The probabilities of {entry.name} sum to {total:g}. Make it 1.")
    if isinstance(entry, CorrelatedNormal):
        _check_correlated(entry)


def _check_correlated(entry: CorrelatedNormal) -> None:
    lists: list[Sized] = [entry.means, entry.sds]
    if isinstance(entry.correlation, list):
        lists += [entry.correlation, *entry.correlation]
    if any(len(values) != len(entry.names) for values in lists):
        raise refusal("invalid_request", "Give a mean, an sd, and a row and column of correlations for each name.")

    matrix = _correlations(entry)
    is_symmetric = (matrix == matrix.T).all()
    if not is_symmetric or (matrix.diagonal() != 1).any() or np.linalg.eigvalsh(matrix).min() < 1e-9:
        detail = f"No variables can have the correlations given for {listing(entry.names)}."
        cure = "Make the matrix symmetric and positive definite, with 1 on its diagonal."
        raise refusal("invalid_request", f"{detail} {cure}")
