"""Hand out synthetic pairs of trials from a design, as datasets that any analysis can read."""

from dataclasses import astuple

import numpy as np

from doseswitch.analysis.request import AnalysisRequest
from doseswitch.columns.levels import fold
from doseswitch.columns.table import Table
from doseswitch.simulation.datasets import BRACKETED_NAMES, SyntheticColumns, analysis_request, as_table
from doseswitch.simulation.design import Design
from doseswitch.simulation.patients import Enrolment
from doseswitch.simulation.plan import plan_design
from doseswitch.simulation.truth import true_effect


class SyntheticTrials:
    """Draws pairs of trials from one design. Making one raises RefusalError if the design cannot work."""

    def __init__(self, design: Design) -> None:
        self._plan = plan_design(design, [design.arm_sizes])
        covariates = {fold(name) for entry in design.covariates for name in entry.names}
        clashing = covariates.intersection(map(fold, astuple(SyntheticColumns())))
        self.names = BRACKETED_NAMES if clashing else SyntheticColumns()
        """Of the columns besides the covariates: ADaM's, unless a covariate has one of those."""

    @property
    def request(self) -> AnalysisRequest:
        """The design's own analysis of a drawn dataset."""
        return analysis_request(self._plan.design, self.names)

    def truth(self) -> float:
        """The true effect that `request` estimates."""
        return true_effect(self._plan).effect

    def draw(self, seed: int) -> Table:
        """One pair of trials. It has a row for each patient, or for a sequential analysis one for each visit.

        It holds every covariate, even one that no model uses. The placebo arms have outcomes if the design gives
        their mean.
        """
        design = self._plan.design
        generator = np.random.default_rng(seed)
        with_placebo = design.outcome.placebo is not None
        populations = self._plan.populations
        enrolment = Enrolment(populations, design.sites, design.arm_sizes, 1, generator, with_placebo=with_placebo)
        return as_table(design, self._plan.outcome_process.draw(enrolment), 0, self.names)
