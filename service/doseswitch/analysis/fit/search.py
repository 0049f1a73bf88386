"""Turn each search into a formula."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial

from doseswitch.analysis.checks.models import ModelSpecs, Search, following_source
from doseswitch.analysis.checks.plan import Plan
from doseswitch.analysis.fit.search_space import SearchedModel, SearchSpace
from doseswitch.analysis.result.models import SearchRecord
from doseswitch.analysis.study.study import Study
from doseswitch.arrays import Floats
from doseswitch.errors import Problems, RefusalError
from doseswitch.formulas.terms import Formula
from doseswitch.stats.recipes import ModelName
from doseswitch.stats.search.plain_fits import Asking, side_by_side
from doseswitch.work.checkpoints import pause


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


_Found = tuple[Formula, SearchRecord | None, Sequence[str]]


class Searcher:
    """Runs searches on one study's patients, each distinct one once for each set of case weights."""

    def __init__(self, study: Study) -> None:
        self.study = study
        self.nominal_seconds = 0.0
        # Neither refers to `self`: a cycle would keep the study in memory after its job.
        self._model = model = cache(partial(SearchedModel, study))
        self._space = cache(lambda name, search: SearchSpace(model(name), search))
        every = (study.plan.models, *(variant.models for variant in study.plan.variants.values()))
        self._searches = {(name, spec) for own in every for name, spec in own.items() if isinstance(spec, Search)}

    def study_under(self, choices: Choices) -> Study:
        """The searches' own, since it alone has every candidate's column."""
        coders = {name: self._model(name).coder for name in self.study.plan.models}
        return self.study.under(choices.settle(self.study.plan), coders)

    def choose(self, counts: Floats, *, explain: bool) -> list[Choices]:
        """For each row of `counts`, (B, n)."""
        return side_by_side([self._choose(own[None], explain) for own in counts])

    def _choose(self, counts: Floats, explain: bool) -> Asking[Choices]:
        plan, done, variants = self.study.plan, dict[tuple[ModelName, Search], _Found](), {}
        primary = yield from self._resolve(plan.models, counts, explain, done)
        for name, variant in plan.variants.items():
            variants[name] = yield from self._resolve(variant.models, counts, explain, done)
        return Choices(primary, variants)

    def _resolve(
        self, models: ModelSpecs, counts: Floats, explain: bool, done: dict[tuple[ModelName, Search], _Found]
    ) -> Asking[ChosenModels | RefusalError]:
        problems, records, passed_over = Problems(), dict[ModelName, SearchRecord](), list[str]()
        for model in list(models):
            if isinstance(search := models[model], Search) and not problems.found:
                with problems.at(f"/models/{model}"):
                    if (model, search) not in done:
                        done[model, search] = yield from self._run(
                            self._space(model, search), counts, explain, len(done)
                        )
                    formula, record, skipped = done[model, search]
                    passed_over += skipped
                    models = following_source({**models, model: formula})
                    records |= {model: record} if record else {}
        return RefusalError(*problems.found) if problems.found else ChosenModels(models, records, passed_over)

    def _run(self, space: SearchSpace, counts: Floats, explain: bool, earlier: int) -> Asking[_Found]:
        def show(share: float) -> None:
            pause(min(1, (earlier + share) / len(self._searches)) if explain else 0)

        path = yield from space.search(counts, show, complete=explain)
        self.nominal_seconds += space.nominal_seconds(path)
        if not explain:
            return space.formula(path.terms), None, []
        record = space.record(path, counts)
        return space.formula(path.terms), record, list(space.passed_over(path, record))
