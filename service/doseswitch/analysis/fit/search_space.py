"""The models that one search can reach, and the record of its path in the user's words."""

import math
from collections.abc import Callable, Iterator

import numpy as np

from doseswitch.analysis.checks.models import Search
from doseswitch.analysis.fit.faults import blame_separation, unlike_the_fitted
from doseswitch.analysis.fit.searched_model import SearchedModel
from doseswitch.analysis.result.models import SearchRecord, SearchStep, SkippedTerm
from doseswitch.analysis.study.cohort import DROP_COVARIATES
from doseswitch.analysis.study.values import ValueChecks
from doseswitch.arrays import Floats
from doseswitch.errors import Problems, count, refusal
from doseswitch.formulas.design import MAX_COLUMNS
from doseswitch.formulas.terms import Formula, term_name
from doseswitch.formulas.terms import Term as Product
from doseswitch.settings import limits
from doseswitch.stats.glm.basis import find_basis
from doseswitch.stats.glm.fitting import Fit, fit_glm
from doseswitch.stats.search.regular_fits import ColumnPool
from doseswitch.stats.search.stepwise import SearchPath, Skip, Stepwise
from doseswitch.stats.search.term_tests import SkipReason, TermTester
from doseswitch.stats.search.terms import Model, Term, in_order, margins
from doseswitch.work.costs import SEPARATE_DESIGN_FACTOR, backward_seconds, forward_seconds, passes_of

_FIXED_EXPLANATIONS = {
    "aliased": "It adds nothing that the model's other terms do not hold.",
    "marginality": "One of the terms that it contains was skipped.",
    "not_converged": "With it, the fit does not converge.",
    "saturated": "With it, the model has as many coefficients as patients.",
    "too_large": "With it, the model is over the limit of terms or columns, or has no finite value.",
}


class SearchSpace:
    """One search's models. It is a `term_tests.ModelSpace`, which knows each variable by its number.

    Raises a refusal if a candidate has a value that no model could use.
    """

    def __init__(self, model: SearchedModel, search: Search) -> None:
        self._model = model
        self._search = search
        self._variables = search.widest.variables
        kept = [Term(self._variables.index(variable) for variable in product) for product in search.keep]
        self._keep = Model(part for term in kept for part in (*margins(term), term))
        self._candidates = [Term([self._variables.index(variable)]) for variable in search.candidates]
        self._most_terms = limits().max_formula_terms
        self._most_columns = min(MAX_COLUMNS, limits().max_design_cells / len(model.fitted))
        self._pool_columns: dict[Term, list[int] | None] = {}

        problems = Problems()
        design = model.coder.design(search.widest)
        ValueChecks(model.study.cohort, problems).covariates(design, model.needed, "", DROP_COVARIATES)
        problems.raise_any()

    def search(self, counts: Floats, on_progress: Callable[[float], None], *, complete: bool) -> SearchPath:
        """Run the search under (1, n) case weights. Unless `complete`, the path may lack steps that changed nothing."""
        tester = TermTester(self, counts)
        stepwise = Stepwise(tester, self._search.rules, self._most_terms, on_progress, complete=complete)
        try:
            return stepwise.search(self._keep, self._candidates)
        except OverflowError as error:
            raise refusal("too_large", f"{error} Lower alpha or the order, or search forward.") from None

    def formula(self, model: Model) -> Formula:
        """The model as a formula."""
        return Formula.of(self._product(term) for term in in_order(model))

    def nominal_seconds(self, path: SearchPath) -> float:
        """The nominal cost of the search that took this path."""
        rules = self._search.rules
        regression = self.pool.model
        rows = len(regression.rows)
        passes = passes_of(regression.family.name)
        kept = len(self._keep)
        added = [step.term for step in path.steps if step.action in ("add", "start")]
        added_mains = sum(len(term) == 1 for term in added)

        forward = forward_seconds(rows, kept, len(self._candidates), added_mains, passes)
        if rules.direction == "backward":
            return SEPARATE_DESIGN_FACTOR * forward + backward_seconds(rows, 2 + kept + len(added), passes)
        mains = sum(len(term) == 1 for term in path.terms)
        pairs = math.comb(mains, 2) if rules.order > 1 else 0
        forward += forward_seconds(rows, kept + added_mains, pairs, len(added) - added_mains, passes)
        return SEPARATE_DESIGN_FACTOR * forward

    @property
    def pool(self) -> ColumnPool:
        """The columns from which a round's candidates are fitted in one batch."""
        return self._model.pool

    def pool_columns(self, term: Term) -> list[int] | None:
        """The numbers of the term's columns in `pool`. None if a model with it must go to the general solver."""
        # The model remembers them too, but to build its key for every term of every design would be slow.
        if term not in self._pool_columns:
            self._pool_columns[term] = self._model.pool_columns(self._product(term))
        return self._pool_columns[term]

    def is_within_limits(self, terms: int, columns: int) -> bool:
        """Whether a model may have so many terms and columns."""
        return terms < self._most_terms and columns <= self._most_columns

    def width(self, term: Term) -> int:
        """How many columns the term has, or 0 if they cannot be built."""
        columns = self._model.columns(self._product(term))
        return 0 if columns is None else columns.shape[1]

    def fit(self, model: Model, counts: Floats) -> Fit | SkipReason:
        """The general solver's fit under (1, n) case weights, or why the analysis could not use it."""
        fit = self._fit(model, counts)
        if fit is None:
            return "too_large"
        return self._model.fault(fit, counts) or fit

    def survives_separation(self) -> bool:
        """Whether a separated model's being usable shows that every model within it is."""
        return self._model.name == "selection"

    def record(self, path: SearchPath, counts: Floats) -> SearchRecord:
        """The path as a result shows it, with a sentence for each term that was skipped."""
        steps = [
            SearchStep(action=step.action, term=self._name(step.term), p_value=step.p_value) for step in path.steps
        ]
        skipped = [
            SkippedTerm(term=self._name(skip.term), reason=skip.reason, detail=self._explain(skip, counts))
            for skip in path.skipped
        ]
        return SearchRecord(
            formula=self.formula(path.terms).text,
            candidates=[variable.text for variable in self._search.candidates],
            steps=steps,
            skipped=skipped,
        )

    def passed_over(self, path: SearchPath, record: SearchRecord) -> Iterator[str]:
        """A sentence for each covariate that was skipped because the trials do not overlap in it."""
        for skip, recorded in zip(path.skipped, record.skipped, strict=True):
            if len(skip.term) == 1 and (skip.reason == "positivity_violation" or self._lacks_overlap(skip)):
                yield f"The search for {self._model.name} passed over {recorded.term}. {recorded.detail}"

    def _lacks_overlap(self, skip: Skip) -> bool:
        """Whether the whole source trial, and not by chance its one arm, has nobody like some target patients."""
        if skip.reason != "not_estimable" or self._model.name != "source_outcome":
            return False
        columns = self._model.columns(self._product(skip.term))
        assert columns is not None
        x = np.column_stack([np.ones(len(columns)), columns])
        in_target = self._model.study.cohort.in_target_trial
        return not find_basis(x[~in_target]).spans(x[in_target]).all()

    def _product(self, term: Term) -> Product:
        return tuple(self._variables[number] for number in sorted(term))

    def _name(self, term: Term) -> str:
        return term_name(self._product(term))

    def _fit(self, model: Model, counts: Floats) -> Fit | None:
        """None if the model is over the limits, or has a term whose columns cannot be built."""
        blocks = [np.ones((counts.size, 1))]
        for term in in_order(model):
            columns = self._model.columns(self._product(term))
            if columns is None:
                return None
            blocks.append(columns)
        if not self.is_within_limits(len(model), sum(block.shape[1] for block in blocks)):
            return None
        return fit_glm(self._model.regression(np.hstack(blocks), counts), exact_root=False)

    def _explain(self, skip: Skip, counts: Floats) -> str:
        if skip.reason in _FIXED_EXPLANATIONS:
            return _FIXED_EXPLANATIONS[skip.reason]
        fit = self._fit(skip.model, counts)
        assert fit is not None
        unserved = self._model.unserved(fit, counts)
        if not unserved.any():
            return "With it, calibrated weights have no solution."
        design = self._model.coder.design(self.formula(skip.model))
        patients = count(unserved.sum(), "patient")
        if skip.reason == "positivity_violation":
            cause = blame_separation(design, fit, unserved)
            return f"With it, {patients} have nobody like them in the source trial: {cause}."
        cause = unlike_the_fitted(design, fit, unserved) or "separation"
        return f"With it, there is no prediction for {patients}: {cause}."
