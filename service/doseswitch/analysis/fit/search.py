"""Run the stepwise searches that a request asks for, and put the formula that each chooses in its place."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from doseswitch.analysis.checks.models import ModelSpecs, Search, following_source
from doseswitch.analysis.checks.plan import Plan
from doseswitch.analysis.fit.search_space import SearchSpace
from doseswitch.analysis.fit.searched_model import SearchedModel
from doseswitch.analysis.result.models import SearchRecord
from doseswitch.analysis.study.study import Study
from doseswitch.arrays import Floats
from doseswitch.errors import Problems, RefusalError
from doseswitch.formulas.terms import Formula
from doseswitch.stats.recipes import ModelName
from doseswitch.work.checkpoints import pause


@dataclass(frozen=True)
class ChosenModels:
    """The working models of one analysis or variant, with a formula in place of every search."""

    models: ModelSpecs
    records: Mapping[ModelName, SearchRecord]
    """The steps of each search. Empty in a bootstrap replicate."""
    passed_over: Sequence[str] = ()
    """Of each covariate that a search skipped because the trials do not overlap in it, a sentence that says so."""


@dataclass(frozen=True)
class Choices:
    """What the searches chose, for one set of case weights."""

    primary: ChosenModels | RefusalError
    variants: Mapping[str, ChosenModels | RefusalError]

    @property
    def made(self) -> list[ChosenModels]:
        """The choices that were not refused."""
        return [choice for choice in (self.primary, *self.variants.values()) if isinstance(choice, ChosenModels)]

    @property
    def searched(self) -> bool:
        """Whether any model has the record of a search."""
        return any(choice.records for choice in self.made)

    def settle(self, plan: Plan) -> Plan:
        """The plan with a formula in place of each search. A variant whose search failed is left out."""
        if isinstance(self.primary, RefusalError):
            raise self.primary
        variants = {
            name: replace(plan.variants[name], models=choice.models)
            for name, choice in self.variants.items()
            if isinstance(choice, ChosenModels)
        }
        return replace(plan, models=self.primary.models, variants=variants)


@dataclass(frozen=True)
class _Winner:
    """The result of one search."""

    formula: Formula
    record: SearchRecord | None = None
    passed_over: Sequence[str] = ()


_Finished = dict[tuple[ModelName, Search], _Winner]


class Searcher:
    """Runs the searches on one study's patients. A search that several variants share runs only once."""

    def __init__(self, study: Study) -> None:
        self.study = study
        # The nominal cost of all the searches so far.
        self.nominal_seconds = 0.0
        self._models: dict[ModelName, SearchedModel] = {}
        self._spaces: dict[tuple[ModelName, Search], SearchSpace] = {}
        plan = study.plan
        all_models = [plan.models, *(variant.models for variant in plan.variants.values())]
        specs = {(name, spec) for models in all_models for name, spec in models.items()}
        self._search_count = sum(isinstance(spec, Search) for _, spec in specs)

    def study_under(self, choices: Choices) -> Study:
        """The study with the chosen models. It is made from the searches' study, which has every candidate's column."""
        coders = {name: self._model(name).coder for name in self.study.plan.models}
        return self.study.under(choices.settle(self.study.plan), coders)

    def choose(self, counts: Floats, *, explain: bool) -> list[Choices]:
        """What the searches choose under each row of the (B, n) case weights.

        With `explain`, each search leaves a full record of its steps, and shows its progress.
        """
        return [self._choose(replicate[None], explain) for replicate in counts]

    def _choose(self, counts: Floats, explain: bool) -> Choices:
        plan = self.study.plan
        finished: _Finished = {}
        primary = self._resolve(plan.models, counts, explain, finished)
        variants = {
            name: self._resolve(variant.models, counts, explain, finished) for name, variant in plan.variants.items()
        }
        return Choices(primary, variants)

    def _resolve(
        self, models: ModelSpecs, counts: Floats, explain: bool, finished: _Finished
    ) -> ChosenModels | RefusalError:
        """The models are taken in order, since a later search may take its candidates from an earlier one's choice."""
        problems = Problems()
        records: dict[ModelName, SearchRecord] = {}
        passed_over: list[str] = []
        for name in list(models):
            search = models[name]
            if not isinstance(search, Search):
                continue
            with problems.at(f"/models/{name}"):
                if (name, search) not in finished:
                    space = self._space(name, search)
                    finished[name, search] = self._run(space, self._counts_for(name, counts), explain, len(finished))
                winner = finished[name, search]
                models = following_source({**models, name: winner.formula})
                passed_over += winner.passed_over
                if winner.record:
                    records[name] = winner.record
            if problems.found:
                return RefusalError(*problems.found)
        return ChosenModels(models, records, passed_over)

    def _counts_for(self, name: ModelName, counts: Floats) -> Floats:
        """With several source trials, patients count in π's search as they do in its fit."""
        selection_counts = self.study.cohort.selection_counts
        return counts * selection_counts if name == "selection" and selection_counts is not None else counts

    def _run(self, space: SearchSpace, counts: Floats, explain: bool, earlier_searches: int) -> _Winner:
        def show_progress(share: float) -> None:
            pause(min(1, (earlier_searches + share) / self._search_count) if explain else 0)

        path = space.search(counts, show_progress, complete=explain)
        self.nominal_seconds += space.nominal_seconds(path)
        formula = space.formula(path.terms)
        if not explain:
            return _Winner(formula)
        record = space.record(path, counts)
        return _Winner(formula, record, list(space.passed_over(path, record)))

    def _model(self, name: ModelName) -> SearchedModel:
        if name not in self._models:
            self._models[name] = SearchedModel(self.study, name)
        return self._models[name]

    def _space(self, name: ModelName, search: Search) -> SearchSpace:
        if (name, search) not in self._spaces:
            self._spaces[name, search] = SearchSpace(self._model(name), search)
        return self._spaces[name, search]
