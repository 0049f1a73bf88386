"""What the second program is given: the analysed patients' values, and the matrices of their formulas."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Bools = NDArray[np.bool_]
Indices = NDArray[np.intp]
Family = Literal["gaussian", "binomial", "poisson"]
Estimator = Literal["doubly_robust", "semiparametric", "regression", "early_adjusted", "history_adjusted"]


class NoAnswerError(Exception):
    """The second program cannot compute this analysis. The text says why, and holds no data."""


@dataclass(frozen=True)
class Once:
    """An outcome that is measured once. Each array has one row for each of the n patients."""

    family: Family
    values: Floats
    """NaN for a dropout."""
    switched: Floats | None
    exposure: Floats | None = None
    dropout_design: Floats | None = None


@dataclass(frozen=True)
class AtVisits:
    """An outcome that is measured at k visits. The arrays are (k, n), with NaN for a missed visit."""

    family: Family
    values: Floats
    flagged: Bools | None
    """Where the switch flag says yes."""
    measures: Mapping[str, Floats]
    """The columns that change from visit to visit, by name."""
    history: Sequence[str]
    """The names of the measures whose earlier values predict the outcome."""
    dropout_design: Callable[[Indices, Mapping[str, Floats]], Floats] | None = None
    """Codes the dropout formula, given each row's patient and each measure's value at the visit before."""


@dataclass(frozen=True)
class EventTimes:
    """A time to an event, summarised at a horizon. Each array has one row for each of the n patients."""

    measure: Literal["risk", "restricted_mean"]
    horizon: float
    times: Floats
    censored: Bools
    switched: Floats | None
    censoring_design: Floats | None = None
    """The design of a Cox model of censoring. Without one, Kaplan–Meier is used."""
    competing: Bools | None = None
    """The patients whose time is that of a competing event. None of them is censored."""

    @property
    def lost(self) -> Bools:
        """(n,). The patients who were censored before the horizon, and so have no outcome."""
        return self.censored & (self.times < self.horizon)


@dataclass(frozen=True)
class Ridge:
    """The q penalised columns of a flexible model. Their strengths are given, and are not chosen again here."""

    columns: Floats
    """(n, q)."""
    strengths: Floats
    """(q,). The penalty is Σ strength·coefficient² / 2, for weights whose mean is 1."""


@dataclass(frozen=True)
class PatientData:
    """The patients of both trials. Every mask is (n,), and every design is (n, p) with the intercept first."""

    in_target_trial: Bools
    in_target_arm: Bools
    in_source_arm: Bools
    outcome: Once | AtVisits | EventTimes
    target_design: Floats
    source_design: Floats
    selection_design: Floats | None = None
    known_probability: Floats | None = None
    calibrated: bool = False
    switching_design: Floats | None = None
    ridges: Mapping[str, Ridge] = field(default_factory=dict)
    """For each flexible model, under its name in a request."""
    left_out: Bools | None = None
    """The patients of the cluster that a jackknife refit omits. Designs and filled gaps stay those of all the data."""
    source_trials: Sequence[Bools] = ()
    """If there are several, the patients of each."""

    @property
    def counted(self) -> Bools:
        """The patients whom the fits and the means take in."""
        return np.ones_like(self.in_target_trial) if self.left_out is None else ~self.left_out

    @property
    def arms(self) -> tuple[Bools, Bools]:
        """The counted patients of the target arm, and those of the source arm."""
        return self.in_target_arm & self.counted, self.in_source_arm & self.counted
