"""One working model as a search sees it: its patients, its response, and the columns of any term."""

import itertools
from functools import cached_property

import numpy as np

from doseswitch.analysis.study.study import Study
from doseswitch.arrays import Bools, Floats
from doseswitch.errors import RefusalError
from doseswitch.formulas.design import Coder
from doseswitch.formulas.terms import Formula
from doseswitch.formulas.terms import Term as Product
from doseswitch.stats.calibration import calibrate, is_unsolved
from doseswitch.stats.glm.families import BINOMIAL, FAMILIES
from doseswitch.stats.glm.fitting import Fit, Regression
from doseswitch.stats.glm.summaries import rank_of
from doseswitch.stats.recipes import RECIPES, ModelName
from doseswitch.stats.search.regular_fits import ColumnPool
from doseswitch.stats.search.term_tests import SkipReason


class SearchedModel:
    """What all the searches for one working model share, whatever their candidates and case weights."""

    def __init__(self, study: Study, name: ModelName) -> None:
        request = study.plan.request
        self.study = study
        self.name = name
        # Both are (n,): the patients that it is fitted to, and those for whom the primary estimator needs it.
        self.fitted = study.fitted_by(name)
        predicted = study.cohort.needed_by(RECIPES[request.estimators[0]], study.plan)
        self.needed = self.fitted | predicted.get(name, False)
        self.is_calibrated = name == "selection" and request.weights.method == "calibrated"
        self.coder = Coder(study.cohort.table, self.fitted, remember=True)
        self._columns: dict[Product, Floats | None] = {}
        self._pool_columns: dict[Product, list[int] | None] = {}

    def regression(self, x: Floats, counts: Floats) -> Regression:
        """The regression on the (n, p) design under (1, n) case weights. A search uses no other weights."""
        study = self.study
        rows = np.flatnonzero(self.fitted)
        binary = {"selection": study.cohort.in_target_trial, "switching": study.switched}.get(self.name)
        if binary is not None:
            return Regression(BINOMIAL, x, rows, binary[None, rows].astype(float), counts[:, rows])
        family = FAMILIES[study.plan.request.outcome.model_family]
        exposure = study.outcomes.exposure
        offset = None if exposure is None else np.log(exposure[None, rows])
        return Regression(family, x, rows, study.outcomes.values[None, rows], counts[:, rows], offset=offset)

    @cached_property
    def pool(self) -> ColumnPool:
        """The columns from which a round's candidates are fitted in one batch."""
        intercept = np.ones((len(self.fitted), 1))
        return ColumnPool(self.regression(intercept, self.study.cohort.each_once), self.needed)

    def columns(self, product: Product) -> Floats | None:
        """The term's (n, w) columns. None if they cannot be built, or lack a value for a patient who is needed."""
        if product not in self._columns:
            self._columns[product] = self._build_columns(product)
        return self._columns[product]

    def pool_columns(self, product: Product) -> list[int] | None:
        """The numbers of the term's columns in `pool`. None if a model with it must go to the general solver."""
        if product not in self._pool_columns:
            self._pool_columns[product] = self._add_to_pool(product)
        return self._pool_columns[product]

    def fault(self, fit: Fit, counts: Floats) -> SkipReason | None:
        """Why the analysis could not use this fit, or None if it could."""
        if not fit.converged[0]:
            return "not_converged"
        if self.unserved(fit, counts).any():
            return "positivity_violation" if self.name == "selection" else "not_estimable"
        if self._defeats_calibration(fit, counts):
            return "positivity_violation"
        if rank_of(fit) >= np.count_nonzero(fit.model.counts):
            return "saturated"
        return None

    def unserved(self, fit: Fit, counts: Floats) -> Bools:
        """(n,). The patients who need a prediction of this fit, and get none that can be used."""
        needed = self.needed & (counts[0] > 0)
        if self.name == "selection":
            # A patient who is certain to be in the target trial has nobody in the source trial to stand for them.
            return np.asarray(needed & (fit.eta[0] == np.inf))
        has_prediction = fit.estimable[0] & np.isfinite(fit.mean[0])
        return np.asarray(needed & ~has_prediction)

    def _defeats_calibration(self, fit: Fit, counts: Floats) -> bool:
        if not self.is_calibrated:
            return False
        cohort = self.study.cohort
        calibrated = calibrate(fit.model.x, cohort.in_target_trial, cohort.in_source_arm, counts)
        return bool(is_unsolved(calibrated)[0])

    def _build_columns(self, product: Product) -> Floats | None:
        """Every model that is searched respects marginality, so a term's columns are the same in all of them."""
        try:
            design = self.coder.design(Formula.of([*_margins(product), product]))
        except RefusalError:
            return None
        if any((rows & self.needed).any() for rows in design.undefined.values()):
            return None
        return design.matrix[:, [column.term == product for column in design.columns]]

    def _add_to_pool(self, product: Product) -> list[int] | None:
        if self.is_calibrated:
            return None  # each model must be tried for calibration, which takes the general solver's fit
        of_margins: list[int] = []
        for margin in _margins(product):
            numbers = self.pool_columns(margin)
            if numbers is None:
                return None
            of_margins += numbers
        block = self.columns(product)
        return None if block is None else self.pool.add(block, of_margins)


def _margins(product: Product) -> list[Product]:
    return [part for size in range(1, len(product)) for part in itertools.combinations(product, size)]
