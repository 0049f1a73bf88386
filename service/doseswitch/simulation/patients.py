"""The patients of a batch of simulated runs: first as they are enrolled, and then with what was recorded of them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from doseswitch.arrays import Bools, Floats, Indices
from doseswitch.columns.table import Table
from doseswitch.simulation.covariates import Populations
from doseswitch.simulation.design import ArmSizes, SimulatedSites
from doseswitch.simulation.noise import Noise, SiteNoise

Value = TypeVar("Value", bound=np.generic)


@dataclass(frozen=True)
class VisitRecords:
    """What was recorded at each visit. The arrays are (visits, B, n)."""

    score: Floats
    """NaN at a visit that was missed, and once the patient has left."""
    outcome: Floats
    """The score again, or else 1 for a responder and 0 for anybody else. It has the score's gaps."""
    switched: Bools
    """Whether the patient switched before that visit."""


@dataclass(frozen=True)
class Patients:
    """B runs with n patients each. An array is (B, n) unless it says otherwise."""

    covariates: Table
    """B · n rows, run after run."""
    arms: Mapping[str, Bools]
    """(n,) for each field of `ArmSizes`."""
    followed: Bools
    """(n,). The patients of the arms whose outcomes were drawn. The others only lend their covariates."""
    sites: Indices | None
    switched: Floats
    outcome: Floats
    """That of the last visit, or the time to the event or to censoring. It is 0 where it was not observed."""
    observed: Bools
    censored: Bools | None = None
    visits: VisitRecords | None = None

    @property
    def runs(self) -> int:
        """B."""
        return len(self.outcome)

    @property
    def in_target_trial(self) -> Bools:
        """(n,)."""
        return self.arms["flexible"] | self.arms["target_placebo"]


class Enrolment:
    """The patients of B runs at baseline. Making one draws their covariates and their sites.

    An array over the patients is flat here: it has B · n rows, run after run.
    """

    def __init__(
        self,
        populations: Populations,
        sites: SimulatedSites | None,
        sizes: ArmSizes,
        runs: int,
        generator: np.random.Generator,
        *,
        with_placebo: bool,
    ) -> None:
        self.generator = generator
        self.covariates = populations.draw(generator, runs, sizes.target_trial, sizes.total - sizes.target_trial)
        self._runs = runs

        arm_of_patient = np.repeat(np.arange(len(ArmSizes.model_fields)), [size for _, size in sizes])
        self._arms = {arm: arm_of_patient == place for place, (arm, _) in enumerate(sizes)}
        in_target_trial = np.arange(sizes.total) < sizes.target_trial
        self.in_target_trial = np.tile(in_target_trial, runs)
        self.noise = SiteNoise(generator, sites, in_target_trial, runs) if sites else Noise(generator)

        self._groups = {"flexible": self._arms["flexible"], "low_dose": self._arms["low_dose"]}
        if with_placebo:
            self._groups["placebo"] = self._arms["target_placebo"] | self._arms["source_placebo"]

    @property
    def fixed_treatments(self) -> Sequence[str]:
        """The groups besides the flexible arm whose outcomes are drawn: `low_dose`, and perhaps `placebo`."""
        return [group for group in self._groups if group != "flexible"]

    @cached_property
    def rows(self) -> Mapping[str, Indices]:
        """Those of `flexible`, and those of each fixed treatment."""
        return {group: np.flatnonzero(np.tile(members, self._runs)) for group, members in self._groups.items()}

    @cached_property
    def tables(self) -> Mapping[str, Table]:
        """The covariates of each group in `rows`."""
        return {group: self.covariates.take(rows, self.covariates.columns) for group, rows in self.rows.items()}

    def with_records(
        self,
        switched: Bools,
        outcome: Floats,
        observed: Bools,
        *,
        censored: Bools | None = None,
        visits: VisitRecords | None = None,
    ) -> Patients:
        """These patients, with what became of them. The arrays are flat, but for those in `visits`."""
        return Patients(
            covariates=self.covariates,
            arms=self._arms,
            followed=np.logical_or.reduce(list(self._groups.values())),
            sites=self.noise.sites if isinstance(self.noise, SiteNoise) else None,
            switched=self.by_run(switched.astype(float)),
            outcome=self.by_run(np.where(observed, outcome, 0.0)),
            observed=self.by_run(observed),
            censored=None if censored is None else self.by_run(censored),
            visits=visits,
        )

    def by_run(self, flat: NDArray[Value]) -> NDArray[Value]:
        """Split the last axis, of B · n rows, into (B, n)."""
        return flat.reshape(*flat.shape[:-1], self._runs, -1)
