"""The grid: the first estimator under every combination of some working models."""

import itertools
import math
from collections.abc import Iterator
from typing import Annotated

from pydantic import Field

from doseswitch.analysis.addons.base import Addon, Checking, Findings
from doseswitch.analysis.checks.combinations import check_can_be_calibrated
from doseswitch.analysis.checks.models import ModelSpec, ModelSpecs, following_source
from doseswitch.analysis.checks.plan import Variant
from doseswitch.analysis.core_request import GivenModel, Outcome, Selection, WorkingModel
from doseswitch.analysis.describe.impossible import about_impossible_effect
from doseswitch.analysis.describe.warnings import outcome_fit_warnings
from doseswitch.analysis.fit.estimates import REASONS
from doseswitch.analysis.fit.figures import EffectOf, Figure, figures_of_variants
from doseswitch.analysis.fit.search import ChosenModels
from doseswitch.analysis.fit.weighting import find_weighting
from doseswitch.analysis.result.base import WithGaps
from doseswitch.analysis.result.estimates import BootstrapSummary, Fieller, Interval
from doseswitch.analysis.result.models import SearchRecord
from doseswitch.analysis.result.warnings import AnalysisWarning
from doseswitch.errors import ProblemDetails, RefusalError
from doseswitch.formulas.fields import optional
from doseswitch.formulas.terms import Formula
from doseswitch.settings import limits
from doseswitch.stats.diagnostics import effective_sample_size
from doseswitch.stats.estimators import Effect
from doseswitch.stats.recipes import RECIPES, ModelName
from doseswitch.work.checkpoints import for_each

_POINTER = "/sensitivity/models"
_VARIED: tuple[ModelName, ...] = ("target_outcome", "source_outcome", "selection")


class GridCell(WithGaps):
    """The first estimator under one combination of models."""

    primary: bool
    """Whether this is the primary analysis. Exactly one cell is."""
    target_outcome: str
    """The formula, as given or chosen. Here and below, that of a flexible model follows `flexible:`."""
    source_outcome: str
    """The formula, as given or chosen."""
    selection: str | None
    """The formula, as given or chosen; or `known:` and a column."""
    searches: dict[ModelName, SearchRecord]
    """For the models that were searched for."""
    estimate: float | None
    """The effect."""
    std_error: float | None
    """Under the variance that the request chose."""
    ci: Interval | None
    """The confidence interval."""
    p_value: float | None
    """Two-sided."""
    fieller: Fieller | None
    """With a switch column."""
    effective_sample_size: float | None
    """Of the weighted source arm."""
    bootstrap: BootstrapSummary | None
    """If requested."""
    warnings: list[AnalysisWarning]
    """About this cell's outcome fits, and an effect that cannot be."""
    error: ProblemDetails | None
    """Set if and only if the cell has no estimate."""


class ModelGrid(Addon):
    """Every combination is estimated. A list that is left out is the primary analysis's model alone."""

    target_outcome: Annotated[list[WorkingModel], Field(min_length=1)] | None = optional()
    """Choices of h."""
    source_outcome: Annotated[list[WorkingModel], Field(min_length=1)] | None = optional()
    """Choices of m."""
    selection: Annotated[list[Selection], Field(min_length=1)] | None = optional()
    """Choices of π."""

    @property
    def _lists(self) -> dict[ModelName, list[GivenModel]]:
        """The choices for each working model that the grid varies."""
        return {name: getattr(self, name) for name in _VARIED if getattr(self, name)}

    @property
    def given_models(self) -> list[GivenModel]:
        """Every model in the grid's lists."""
        return [model for given in self._lists.values() for model in given]

    @property
    def repeats(self) -> int:
        """The number of combinations."""
        return math.prod(map(len, self._lists.values()))

    @property
    def figure_names(self) -> list[str]:
        """A name for each combination, and one more in case none is the primary analysis."""
        return [f"cell {place}" for place in range(self.repeats + 1)]

    def check(self, checking: Checking) -> dict[str, Variant]:
        """Read every listed model, and return a variant for each cell."""
        problems = checking.problems
        limit = limits().max_grid_cells
        if self.selection and not RECIPES[checking.request.estimators[0]].needs_selection:
            detail = "The grid is of the first estimator, and regression uses no selection."
            problems.add("unsupported_combination", detail, f"{_POINTER}/selection")
        if self.repeats > limit:
            detail = f"The grid has {self.repeats} cells, and the limit is {limit}. List fewer models."
            problems.add("too_large", detail, _POINTER)
            return {}
        choices: dict[ModelName, list[ModelSpec]] = {name: [] for name in self._lists}
        for name, given in self._lists.items():
            for place, entry in enumerate(given):
                with problems.at(f"{_POINTER}/{name}/{place}"):
                    if name == "selection":
                        check_can_be_calibrated(entry, checking.request)
                    choices[name].append(checking.reader.read(name, entry))
        cells = _combinations(choices, checking.models)
        return {name: Variant(_POINTER, models) for name, models in zip(self.figure_names, cells, strict=False)}

    def figures(self, primary: Effect, effect_of: EffectOf) -> dict[str, Figure]:
        """The effect of each cell that has an estimate."""
        return figures_of_variants(self.figure_names, effect_of)

    def report(self, findings: Findings) -> list[GridCell]:
        """Fit the cells one at a time, and describe each."""
        names = [name for name in self.figure_names if name in findings.fits.choices.variants]
        return for_each(names, lambda name: _cell(name, findings))

    def warnings(self, reported: list[GridCell], outcome: Outcome) -> Iterator[AnalysisWarning]:
        """Warn if any cell has no estimate."""
        failed = sum(cell.error is not None for cell in reported)
        if failed:
            yield AnalysisWarning(
                code="failed_cells",
                message=f"{failed} of the grid's {len(reported)} cells have no estimate. Each says why in `error`.",
            )


def _combinations(choices: dict[ModelName, list[ModelSpec]], primary: ModelSpecs) -> list[ModelSpecs]:
    """The models of each cell. The object `primary` replaces the first cell that equals it, or else comes first."""
    cells = []
    for chosen in itertools.product(*choices.values()):
        varied = dict(zip(choices, chosen, strict=True))
        cells.append(following_source({**primary, **varied}))
    for place, cell in enumerate(cells):
        if all(_same_model(spec, primary.get(name)) for name, spec in cell.items()):
            cells[place] = primary
            return cells
    return [primary, *cells]


def _same_model(first: ModelSpec, second: ModelSpec | None) -> bool:
    if isinstance(first, Formula) and isinstance(second, Formula):
        return first.same_model(second)
    return first == second


def _text_of(spec: ModelSpec) -> str:
    is_flexible = isinstance(spec, Formula) and spec.flexible
    return f"flexible: {spec.text}" if is_flexible else spec.text


def _cell(name: str, findings: Findings) -> GridCell:
    """Fit the variant of this name, and describe its estimate or why it has none."""
    fits = findings.fits
    reporter = findings.reporter
    asked = fits.searcher.study.plan
    choice = fits.choices.variants[name]
    fitted = fits.variant(name)
    given = asked.variants[name].models
    chosen = choice if isinstance(choice, ChosenModels) else ChosenModels(given, {})
    texts = {str(model): _text_of(chosen.models[model]) if model in chosen.models else None for model in _VARIED}
    about = {"primary": given is asked.models, "searches": dict(chosen.records), **texts}
    if isinstance(fitted, RefusalError):
        blank = {field: None for field in GridCell.model_fields if field != "absent"}
        return GridCell.explained("See `error`.", **blank | about | {"warnings": [], "error": fitted.details()})
    weighting = find_weighting(fitted.study, fitted.models)
    effective_size = None if weighting.weights is None else float(effective_sample_size(weighting.weights))
    impossible = [AnalysisWarning(code=code, message=message) for code, message in about_impossible_effect(fitted)]
    return GridCell.explained(
        weighting.reason,
        REASONS | {"error": "The cell has an estimate."},
        **about,
        **reporter.ratio(fitted.effect.effect, fitted.effect),
        effective_sample_size=effective_size,
        bootstrap=reporter.bootstraps.get(name),
        warnings=[*outcome_fit_warnings(fitted.study, fitted.models), *impossible],
        error=None,
    )
