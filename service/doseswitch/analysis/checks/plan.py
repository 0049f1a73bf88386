"""What the checks hand on."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

from doseswitch.analysis.checks.models import Known, ModelSpecs
from doseswitch.analysis.checks.visits import VisitPlan
from doseswitch.analysis.core_request import Contrast, CoreRequest
from doseswitch.formulas.terms import Formula
from doseswitch.stats.recipes import ModelName


@dataclass(frozen=True)
class Variant:
    """The first estimator again, on the same patients: under other models, or on other arms. Add-ons ask for these."""

    pointer: str
    """To the part of the request that asks for it."""
    models: ModelSpecs
    """A search among them is run on the primary analysis's arms."""
    arms: Contrast | None = None
    """To compare in place of the request's. Nobody switches in them."""
    overrides: Mapping[ModelName, Formula] = field(default_factory=dict)
    """They replace some of `models`, once the searches are done."""

    @property
    def fitted_models(self) -> ModelSpecs:
        models = {**self.models, **self.overrides}
        return {name: spec for name, spec in models.items() if not (self.arms and name == "switching")}


@dataclass(frozen=True)
class Plan:
    """A request whose columns, levels and formulas are known to fit the table."""

    request: CoreRequest
    models: ModelSpecs
    variants: Mapping[str, Variant]
    role_columns: Sequence[str]
    visits: VisitPlan | None = None

    @property
    def formulas(self) -> dict[ModelName, Formula]:
        return {name: spec for name, spec in self.models.items() if isinstance(spec, Formula)}

    @property
    def known_probability(self) -> str | None:
        selection = self.models.get("selection")
        return selection.column if isinstance(selection, Known) else None

    @property
    def compared_arms(self) -> list[Contrast]:
        """Every pair of arms that the analysis compares."""
        return [self.request.arm, *(variant.arms for variant in self.variants.values() if variant.arms)]

    def formulas_for(self, model: ModelName) -> list[Formula]:
        """In the primary analysis, and in each variant that has its arms."""
        others = (variant.fitted_models for variant in self.variants.values() if not variant.arms)
        return [spec for models in (self.models, *others) if isinstance(spec := models.get(model), Formula)]

    def of(self, variant: Variant) -> "Plan":
        return replace(self, models=variant.fitted_models)

    @cached_property
    def covariates(self) -> list[str]:
        """The columns that some model reads."""
        every = (self.models, *(variant.fitted_models for variant in self.variants.values()))
        return list(dict.fromkeys(name for models in every for spec in models.values() for name in spec.columns))

    @property
    def columns(self) -> list[str]:
        """Every column that the analysis reads."""
        return list(dict.fromkeys([*self.role_columns, *self.covariates]))
