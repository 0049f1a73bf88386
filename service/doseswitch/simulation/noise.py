"""Standard normal noise, of which the patients of one site may share a part.

Every outcome is made from such noise. Sites change how patients' noise is correlated, and leave each patient's own
distribution as it is. So a design has the same true effect with sites as without.
"""

from typing import Protocol

import numpy as np

from doseswitch.arrays import Bools, Floats, Indices
from doseswitch.simulation.design import SimulatedSites

OUTCOME_NOISE = "outcome"


class Randomness(Protocol):
    """The part of NumPy's Generator that is used, so that evenly spread points can stand in for it."""

    def standard_normal(self, size: tuple[int, ...], /) -> Floats:
        """Draws from the standard normal distribution."""

    def random(self, size: tuple[int, ...], /) -> Floats:
        """Draws from the uniform distribution on 0 to 1."""


class Noise:
    """The noise of independent patients. `rows` are the patients' places among all those of a batch of runs."""

    def __init__(self, randomness: Randomness) -> None:
        self._randomness = randomness

    def draw(self, source: str, rows: Indices) -> Floats:
        """A standard normal for each patient. `source` names it: a site's part of one source is drawn only once."""
        return self._randomness.standard_normal((len(rows),))

    def draw_early_and_outcome(self, correlation: float, rows: Indices) -> tuple[Floats, Floats]:
        """The noise of an early response, and that of the outcome, which have this correlation."""
        early, fresh = self._randomness.standard_normal((2, len(rows)))
        return early, correlated(early, fresh, correlation)


class SiteNoise(Noise):
    """The noise of patients at sites. Making one draws each patient's site."""

    def __init__(self, generator: np.random.Generator, sites: SimulatedSites, in_target_trial: Bools, runs: int):
        """`in_target_trial` is (n,), and the same in every run."""
        super().__init__(generator)
        self._share = sites.noise_share
        self._sites_in_batch = runs * sites.total
        self._site_parts: dict[str, Floats] = {}
        self.sites = _draw_sites(generator, sites, in_target_trial, runs)
        """(runs, n). Each patient's site, from 0."""
        self._site_of_row = (self.sites + sites.total * np.arange(runs)[:, None]).ravel()

    def draw(self, source: str, rows: Indices) -> Floats:
        return self._mixed(self._site_part(source), super().draw(source, rows), rows)

    def draw_early_and_outcome(self, correlation: float, rows: Indices) -> tuple[Floats, Floats]:
        early, outcome = super().draw_early_and_outcome(correlation, rows)
        # The site's part of the outcome is the one that its other arms have, so the early part is drawn from it.
        site_outcome = self._site_part(OUTCOME_NOISE)
        site_early = correlated(site_outcome, self._site_part("early response"), correlation)
        return self._mixed(site_early, early, rows), self._mixed(site_outcome, outcome, rows)

    def _site_part(self, source: str) -> Floats:
        if source not in self._site_parts:
            self._site_parts[source] = self._randomness.standard_normal((self._sites_in_batch,))
        return self._site_parts[source]

    def _mixed(self, site_part: Floats, patient_part: Floats, rows: Indices) -> Floats:
        return correlated(site_part[self._site_of_row[rows]], patient_part, np.sqrt(self._share))


def correlated(given: Floats, fresh: Floats, correlation: float) -> Floats:
    """From two independent standard normals, a third that has this correlation with the first."""
    return np.asarray(correlation * given + np.sqrt(1 - correlation**2) * fresh)


def _draw_sites(generator: np.random.Generator, sites: SimulatedSites, in_target_trial: Bools, runs: int) -> Indices:
    def draw(count: int, patients: Bools) -> Indices:
        sizes = np.geomspace(1, sites.size_ratio, count)
        return generator.choice(count, (runs, int(patients.sum())), p=sizes / sizes.sum())

    first_source_site = 0 if sites.shared else sites.count
    drawn = np.empty((runs, len(in_target_trial)), dtype=np.intp)
    drawn[:, in_target_trial] = draw(sites.count, in_target_trial)
    drawn[:, ~in_target_trial] = first_source_site + draw(sites.source_count or sites.count, ~in_target_trial)
    return drawn
