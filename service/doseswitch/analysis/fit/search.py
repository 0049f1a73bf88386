"""Turn each search into a formula."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from doseswitch.analysis.checks.models import ModelSpecs, Search, following_source
from doseswitch.analysis.checks.plan import Plan
from doseswitch.analysis.fit.faults import blame_separation, unlike_the_fitted
from doseswitch.analysis.result.models import SearchRecord, SearchStep, SkippedTerm
from doseswitch.analysis.study.arrays import Study
from doseswitch.analysis.study.cohort import DROP_COVARIATES
from doseswitch.analysis.study.values import ValueChecks
from doseswitch.errors import Problems, RefusalError, count, refusal
from doseswitch.formulas.design import MAX_COLUMNS, build_design
from doseswitch.formulas.terms import Formula, term_name
from doseswitch.settings import limits
from doseswitch.stats.basis import find_basis
from doseswitch.stats.batch import Bools, Floats
from doseswitch.stats.calibration import calibrate, is_unsolved
from doseswitch.stats.chunks import CALL_SECONDS, nominal_seconds
from doseswitch.stats.families import BINOMIAL, FAMILIES
from doseswitch.stats.glm import Fit, Regression, fit_glm
from doseswitch.stats.recipes import RECIPES, ModelName
from doseswitch.stats.stepwise import Path, Skip, SkipReason, Stepwise, Term, margins
from doseswitch.stats.summaries import NestedFit

_PLAIN_REASONS = {
    "aliased": "It adds nothing that the model's other terms do not hold.",
    "marginality": "One of the terms that it contains was skipped.",
    "not_converged": "With it, the fit does not converge.",
    "saturated": "With it, the model has as many coefficients as patients.",
    "too_large": "With it, the model is over the limit of terms or columns, or has no finite value.",
}


@dataclass(frozen=True)
class ChosenModels:
    """Models with every search resolved."""

    models: ModelSpecs
    records: Mapping[ModelName, SearchRecord]
    passed_over: Sequence[str] = ()
    """Of each covariate that a search skipped because the trials do not overlap in it, a sentence that says so."""


@dataclass(frozen=True)
class Choices:
    """What the searches chose, for one set of case weights."""

    primary: ChosenModels | RefusalError
    variants: Mapping[str, ChosenModels | RefusalError]

    @property
    def made(self) -> list[ChosenModels]:
        return [choice for choice in (self.primary, *self.variants.values()) if isinstance(choice, ChosenModels)]

    @property
    def searched(self) -> bool:
        return any(choice.records for choice in self.made)

    def settle(self, plan: Plan) -> Plan:
        """With a formula in place of each search. A variant whose search failed is left out."""
        if isinstance(self.primary, RefusalError):
            raise self.primary
        variants = {
            name: replace(plan.variants[name], models=choice.models)
            for name, choice in self.variants.items()
            if isinstance(choice, ChosenModels)
        }
        return replace(plan, models=self.primary.models, variants=variants)


class Searcher:
    """Runs searches on one study's patients, each distinct one once for each set of case weights."""

    def __init__(self, study: Study) -> None:
        self.study = study
        self.nominal_seconds = 0.0
        self._space = cache(lambda model, search: _SearchSpace(study, model, search))

    def choose(self, counts: Floats, *, explain: bool) -> Choices:
        """`counts` is (1, n)."""

        @cache
        def run(model: ModelName, search: Search) -> tuple[Formula, SearchRecord | None, list[str]]:
            space = self._space(model, search)
            path, seconds = space.search(counts)
            self.nominal_seconds += seconds
            if not explain:
                return space.formula(path.terms), None, []
            record = space.record(path, counts)
            return space.formula(path.terms), record, list(space.passed_over(path, record))

        def resolve(models: ModelSpecs) -> ChosenModels | RefusalError:
            problems, records, passed_over = Problems(), dict[ModelName, SearchRecord](), list[str]()
            for model in list(models):
                if isinstance(search := models[model], Search) and not problems.found:
                    with problems.at(f"/models/{model}"):
                        formula, record, skipped = run(model, search)
                        passed_over += skipped
                        models = following_source({**models, model: formula})
                        records |= {model: record} if record else {}
            return RefusalError(*problems.found) if problems.found else ChosenModels(models, records, passed_over)

        plan = self.study.plan
        return Choices(resolve(plan.models), {name: resolve(own.models) for name, own in plan.variants.items()})


class _SearchSpace:
    """The models that one search can reach. All respect marginality, so a term's columns are always the same."""

    def __init__(self, study: Study, model: ModelName, search: Search) -> None:
        request, cohort = study.plan.request, study.cohort
        self._study, self._model, self._search = study, model, search
        self._variables, self._fitted = search.widest.variables, study.fitted_by(model)
        self._needed = self._fitted | cohort.needed_by(RECIPES[request.estimators[0]], request).get(model, False)
        self._columns = cache(self._build_columns)

        problems, design = Problems(), build_design(search.widest, cohort.table, self._fitted)
        ValueChecks(cohort, problems).covariates(design, self._needed, "", DROP_COVARIATES)
        problems.raise_any()

    def search(self, counts: Floats) -> tuple[Path, float]:
        """The path, and its nominal cost in seconds."""
        costs = []

        @cache
        def judge(terms: frozenset[Term]) -> NestedFit | SkipReason:
            fit = self._fit(terms, counts)
            costs.append(CALL_SECONDS + 10 * nominal_seconds([fit] if fit else []))
            return "too_large" if fit is None else self._fault(fit, counts) or NestedFit.of(fit)

        kept = [Term(map(self._variables.index, term)) for term in self._search.keep]
        keep = frozenset(part for term in kept for part in (*margins(term), term))
        candidates = [Term([self._variables.index(variable)]) for variable in self._search.candidates]
        try:
            return Stepwise(judge, self._search.rules, limits().max_formula_terms).search(keep, candidates), sum(costs)
        except OverflowError as error:
            raise refusal("too_large", f"{error} Lower alpha or the order, or search forward.") from None

    def formula(self, terms: frozenset[Term]) -> Formula:
        return Formula.of(tuple(self._variables[place] for place in term) for term in sorted(map(sorted, terms)))

    def record(self, path: Path, counts: Floats) -> SearchRecord:
        return SearchRecord(
            formula=self.formula(path.terms).text,
            candidates=[variable.text for variable in self._search.candidates],
            steps=[SearchStep(action=s.action, term=self._name(s.term), p_value=s.p_value) for s in path.steps],
            skipped=[
                SkippedTerm(term=self._name(skip.term), reason=skip.reason, detail=self._explain(skip, counts))
                for skip in path.skipped
            ],
        )

    def passed_over(self, path: Path, record: SearchRecord) -> Iterator[str]:
        for skip, about in zip(path.skipped, record.skipped, strict=True):
            if len(skip.term) == 1 and (skip.reason == "positivity_violation" or self._lacks_overlap(skip)):
                yield f"The search for {self._model} passed over {about.term}. {about.detail}"

    def _lacks_overlap(self, skip: Skip) -> bool:
        """Whether the whole source trial, and not by chance its one arm, has nobody like some target patients."""
        if skip.reason != "not_estimable" or self._model != "source_outcome":
            return False
        columns, in_target = self._columns(skip.term), self._study.cohort.in_target_trial
        assert columns is not None
        x = np.column_stack([np.ones(len(columns)), columns])
        return not find_basis(x[~in_target]).spans(x[in_target]).all()

    def _name(self, term: Term) -> str:
        return term_name(self.formula(frozenset([term])).terms[0])

    def _build_columns(self, term: Term) -> Floats | None:
        try:
            formula = self.formula(frozenset([*margins(term), term]))
            design = build_design(formula, self._study.cohort.table, self._fitted)
        except RefusalError:
            return None
        if any((rows & self._needed).any() for rows in design.undefined.values()):
            return None
        return design.matrix[:, [column.term == formula.terms[-1] for column in design.columns]]

    def _fit(self, terms: frozenset[Term], counts: Floats) -> Fit | None:
        """Unweighted; None if the model is too large."""
        study, rows = self._study, np.flatnonzero(self._fitted)
        blocks = [np.ones((len(self._fitted), 1))]
        for term in sorted(terms, key=lambda term: (len(term), sorted(term))):
            if (columns := self._columns(term)) is None:
                return None
            blocks.append(columns)
        width = sum(block.shape[1] for block in blocks)
        if len(terms) >= limits().max_formula_terms or width > min(
            MAX_COLUMNS, limits().max_design_cells / counts.size
        ):
            return None
        binary = {"selection": study.cohort.in_target_trial, "switching": study.switched}.get(self._model)
        model = Regression(BINOMIAL, np.hstack(blocks), rows, study.outcomes.values[None, rows], counts[:, rows])
        if binary is not None:
            return fit_glm(replace(model, y=binary[None, rows].astype(float)))
        offset = None if study.outcomes.exposure is None else np.log(study.outcomes.exposure[None, rows])
        return fit_glm(replace(model, family=FAMILIES[study.plan.request.outcome.model_family], offset=offset))

    def _fault(self, fit: Fit, counts: Floats) -> SkipReason | None:
        if not fit.converged[0]:
            return "not_converged"
        if self._unserved(fit, counts).any():
            return "positivity_violation" if self._model == "selection" else "not_estimable"
        if self._defeats_calibration(fit, counts):
            return "positivity_violation"
        return "saturated" if (~fit.aliased[0]).sum() >= np.count_nonzero(fit.model.counts) else None

    def _defeats_calibration(self, fit: Fit, counts: Floats) -> bool:
        if self._model != "selection" or self._study.plan.request.weights.method != "calibrated":
            return False
        cohort = self._study.cohort
        return bool(is_unsolved(calibrate(fit.model.x, cohort.in_target_trial, cohort.in_source_arm, counts))[0])

    def _unserved(self, fit: Fit, counts: Floats) -> Bools:
        """The patients for whom the fit has no usable prediction."""
        bad = fit.eta[0] == np.inf if self._model == "selection" else ~(fit.estimable[0] & np.isfinite(fit.mean[0]))
        return np.asarray(bad & self._needed & (counts[0] > 0))

    def _explain(self, skip: Skip, counts: Floats) -> str:
        if skip.reason in _PLAIN_REASONS:
            return _PLAIN_REASONS[skip.reason]
        fit = self._fit(skip.model, counts)
        assert fit is not None
        design = build_design(self.formula(skip.model), self._study.cohort.table, self._fitted)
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
