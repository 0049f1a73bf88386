"""The models that a search can reach, and why one cannot be used."""

import itertools
import math
from collections.abc import Callable, Iterator
from functools import cache, cached_property, lru_cache
from weakref import proxy

import numpy as np

from doseswitch.analysis.checks.models import Search
from doseswitch.analysis.fit.faults import blame_separation, unlike_the_fitted
from doseswitch.analysis.result.models import SearchRecord, SearchStep, SkippedTerm
from doseswitch.analysis.study.cohort import DROP_COVARIATES
from doseswitch.analysis.study.study import Study
from doseswitch.analysis.study.values import ValueChecks
from doseswitch.arrays import Bools, Floats
from doseswitch.errors import Problems, RefusalError, count, refusal
from doseswitch.formulas.design import MAX_COLUMNS, Coder
from doseswitch.formulas.terms import Formula, term_name
from doseswitch.formulas.terms import Term as Product
from doseswitch.settings import limits
from doseswitch.stats.calibration import calibrate, is_unsolved
from doseswitch.stats.glm.basis import find_basis
from doseswitch.stats.glm.families import BINOMIAL, FAMILIES
from doseswitch.stats.glm.fitting import Fit, Regression, fit_glm
from doseswitch.stats.recipes import RECIPES, ModelName
from doseswitch.stats.search.regular_fits import ColumnPool
from doseswitch.stats.search.stepwise import SearchPath, Skip, Stepwise
from doseswitch.stats.search.term_tests import SkipReason, TermTester
from doseswitch.stats.search.terms import Model, Term, in_order, margins
from doseswitch.work.costs import SEPARATE_DESIGN_FACTOR, backward_seconds, forward_seconds, passes_of

_PLAIN_REASONS = {
    "aliased": "It adds nothing that the model's other terms do not hold.",
    "marginality": "One of the terms that it contains was skipped.",
    "not_converged": "With it, the fit does not converge.",
    "saturated": "With it, the model has as many coefficients as patients.",
    "too_large": "With it, the model is over the limit of terms or columns, or has no finite value.",
}


class SearchedModel:
    """One working model's patients, response and columns. Searches with other candidates share it."""

    def __init__(self, study: Study, name: ModelName) -> None:
        request, cohort = study.plan.request, study.cohort
        self.study, self.name, self.fitted = study, name, study.fitted_by(name)
        self.needed = self.fitted | cohort.needed_by(RECIPES[request.estimators[0]], study.plan).get(name, False)
        self.is_calibrated = name == "selection" and request.weights.method == "calibrated"
        self.coder = Coder(cohort.table, self.fitted, remember=True)
        own = proxy(self)  # a cycle would keep the study in memory after its job
        self.columns = cache(lambda product: SearchedModel._build_columns(own, product))
        self.pool_columns = cache(lambda product: SearchedModel._place(own, product))

    def regression(self, x: Floats, counts: Floats) -> Regression:
        """Unweighted."""
        study, rows, exposure = self.study, np.flatnonzero(self.fitted), self.study.outcomes.exposure
        binary = {"selection": study.cohort.in_target_trial, "switching": study.switched}.get(self.name)
        if binary is not None:
            return Regression(BINOMIAL, x, rows, binary[None, rows].astype(float), counts[:, rows])
        family, offset = (
            FAMILIES[study.plan.request.outcome.model_family],
            None if exposure is None else np.log(exposure[None, rows]),
        )
        return Regression(family, x, rows, study.outcomes.values[None, rows], counts[:, rows], offset=offset)

    @cached_property
    def pool(self) -> ColumnPool:
        return ColumnPool(self.regression(np.ones((len(self.fitted), 1)), self.study.cohort.each_once), self.needed)

    def _build_columns(self, product: Product) -> Floats | None:
        """Every model that is searched respects marginality, so a term's columns are always the same."""
        try:
            design = self.coder.design(Formula.of([*_margins(product), product]))
        except RefusalError:
            return None
        if any((rows & self.needed).any() for rows in design.undefined.values()):
            return None
        return design.matrix[:, [column.term == product for column in design.columns]]

    def _place(self, product: Product) -> list[int] | None:
        margins, block = [self.pool_columns(part) for part in _margins(product)], self.columns(product)
        if block is None or None in margins or self.is_calibrated:
            return None
        return self.pool.add(block, [place for places in margins for place in places or ()])


def _margins(product: Product) -> list[Product]:
    return [part for size in range(1, len(product)) for part in itertools.combinations(product, size)]


class SearchSpace:
    """One search's terms, by number."""

    def __init__(self, model: SearchedModel, search: Search) -> None:
        self._model, self._search, self._variables = model, search, search.widest.variables
        own = proxy(self)
        self.formula = lru_cache(256)(lambda terms: SearchSpace._build_formula(own, terms))
        self.pool_columns = cache(lambda term: SearchSpace._pool_columns(own, term))
        kept = [Term(map(self._variables.index, term)) for term in search.keep]
        self._keep = frozenset(part for term in kept for part in (*margins(term), term))
        self._candidates = [Term([self._variables.index(variable)]) for variable in search.candidates]
        self._most_terms, self.pool = limits().max_formula_terms, model.pool
        self._most_columns = min(MAX_COLUMNS, limits().max_design_cells / len(model.fitted))

        problems, cohort = Problems(), model.study.cohort
        design = model.coder.design(search.widest)
        ValueChecks(cohort, problems).covariates(design, model.needed, "", DROP_COVARIATES)
        problems.raise_any()

    def search(self, counts: Floats, on_progress: Callable[[float], None], *, complete: bool) -> SearchPath:
        stepwise = Stepwise(
            TermTester(self, counts), self._search.rules, self._most_terms, on_progress, complete=complete
        )
        try:
            return stepwise.search(self._keep, self._candidates)
        except OverflowError as error:
            raise refusal("too_large", f"{error} Lower alpha or the order, or search forward.") from None

    def nominal_seconds(self, path: SearchPath) -> float:
        model, kept, rules = self.pool.model, len(self._keep), self._search.rules
        rows, passes = len(model.rows), passes_of(model.family.name)
        joined = [step.term for step in path.steps if step.action in ("add", "start")]
        entered, mains = sum(len(term) == 1 for term in joined), sum(len(term) == 1 for term in path.terms)
        forward = forward_seconds(rows, kept, len(self._candidates), entered, passes)
        if rules.direction == "backward":
            return SEPARATE_DESIGN_FACTOR * forward + backward_seconds(rows, 2 + kept + len(joined), passes)
        pairs = math.comb(mains, 2) * (rules.order > 1)
        return SEPARATE_DESIGN_FACTOR * (
            forward + forward_seconds(rows, kept + entered, pairs, len(joined) - entered, passes)
        )

    def is_within_limits(self, terms: int, columns: int) -> bool:
        return terms < self._most_terms and columns <= self._most_columns

    def width(self, term: Term) -> int:
        return 0 if (columns := self._model.columns(self._product(term))) is None else columns.shape[1]

    def fit(self, model: Model, counts: Floats) -> Fit | SkipReason:
        fit = self._fit(model, counts)
        return "too_large" if fit is None else self._fault(fit, counts) or fit

    def survives_separation(self) -> bool:
        return self._model.name == "selection"

    def record(self, path: SearchPath, counts: Floats) -> SearchRecord:
        return SearchRecord(
            formula=self.formula(path.terms).text,
            candidates=[variable.text for variable in self._search.candidates],
            steps=[SearchStep(action=s.action, term=self._name(s.term), p_value=s.p_value) for s in path.steps],
            skipped=[
                SkippedTerm(term=self._name(skip.term), reason=skip.reason, detail=self._explain(skip, counts))
                for skip in path.skipped
            ],
        )

    def passed_over(self, path: SearchPath, record: SearchRecord) -> Iterator[str]:
        for skip, about in zip(path.skipped, record.skipped, strict=True):
            if len(skip.term) == 1 and (skip.reason == "positivity_violation" or self._lacks_overlap(skip)):
                yield f"The search for {self._model.name} passed over {about.term}. {about.detail}"

    def _lacks_overlap(self, skip: Skip) -> bool:
        """Whether the whole source trial, and not by chance its one arm, has nobody like some target patients."""
        if skip.reason != "not_estimable" or self._model.name != "source_outcome":
            return False
        columns, in_target = self._model.columns(self._product(skip.term)), self._model.study.cohort.in_target_trial
        assert columns is not None
        x = np.column_stack([np.ones(len(columns)), columns])
        return not find_basis(x[~in_target]).spans(x[in_target]).all()

    def _product(self, term: Term) -> Product:
        return tuple(self._variables[place] for place in sorted(term))

    def _name(self, term: Term) -> str:
        return term_name(self._product(term))

    def _build_formula(self, model: Model) -> Formula:
        return Formula.of(map(self._product, in_order(model)))

    def _pool_columns(self, term: Term) -> list[int] | None:
        return self._model.pool_columns(self._product(term))

    def _fit(self, model: Model, counts: Floats) -> Fit | None:
        """None if it is too large."""
        blocks = [np.ones((counts.size, 1))]
        for term in in_order(model):
            if (columns := self._model.columns(self._product(term))) is None:
                return None
            blocks.append(columns)
        if not self.is_within_limits(len(model), sum(block.shape[1] for block in blocks)):
            return None
        return fit_glm(self._model.regression(np.hstack(blocks), counts), exact_root=False)

    def _fault(self, fit: Fit, counts: Floats) -> SkipReason | None:
        if not fit.converged[0]:
            return "not_converged"
        if self._unserved(fit, counts).any():
            return "positivity_violation" if self._model.name == "selection" else "not_estimable"
        if self._defeats_calibration(fit, counts):
            return "positivity_violation"
        return "saturated" if (~fit.aliased[0]).sum() >= np.count_nonzero(fit.model.counts) else None

    def _defeats_calibration(self, fit: Fit, counts: Floats) -> bool:
        if not self._model.is_calibrated:
            return False
        cohort = self._model.study.cohort
        return bool(is_unsolved(calibrate(fit.model.x, cohort.in_target_trial, cohort.in_source_arm, counts))[0])

    def _unserved(self, fit: Fit, counts: Floats) -> Bools:
        """The patients for whom the fit has no usable prediction."""
        bad = (
            fit.eta[0] == np.inf if self._model.name == "selection" else ~(fit.estimable[0] & np.isfinite(fit.mean[0]))
        )
        return np.asarray(bad & self._model.needed & (counts[0] > 0))

    def _explain(self, skip: Skip, counts: Floats) -> str:
        if skip.reason in _PLAIN_REASONS:
            return _PLAIN_REASONS[skip.reason]
        fit = self._fit(skip.model, counts)
        assert fit is not None
        design = self._model.coder.design(self.formula(skip.model))
        patients = self._unserved(fit, counts)
        if not patients.any():
            return "With it, calibrated weights have no solution."
        many = count(patients.sum(), "patient")
        if skip.reason == "positivity_violation":
            return (
                f"With it, {many} have nobody like them in the source trial: {blame_separation(design, fit, patients)}."
            )
        return (
            f"With it, there is no prediction for {many}: {unlike_the_fitted(design, fit, patients) or 'separation'}."
        )
