"""The plan of an analysis: a request that has passed the checks, with its models read against the table."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

from doseswitch.analysis.checks.models import Known, ModelSpecs
from doseswitch.analysis.core_request import Contrast, CoreRequest
from doseswitch.analysis.outcome_kind import OutcomeKind
from doseswitch.formulas.groupings import Grouping
from doseswitch.formulas.terms import Formula
from doseswitch.stats.recipes import ModelName


@dataclass(frozen=True)
class Variant:
    """The first estimator again, on the same patients: under other models, on other arms, or group by group."""

    pointer: str
    """To the part of the request that asks for it."""
    models: ModelSpecs
    """A search among them is run on the primary analysis's arms."""
    arms: Contrast | None = None
    """To compare in place of the request's. Nobody switches in them."""
    overrides: Mapping[ModelName, Formula] = field(default_factory=dict)
    """They replace some of `models`, once the searches are done."""
    by: Grouping | None = None
    """It joins the models as a main effect. Once the patients are known, there is a variant for each of its levels."""
    level: int | None = None
    """Of `by`: the place of the level that the means are taken within."""

    @property
    def fitted_models(self) -> ModelSpecs:
        """The models that the variant fits: with its overrides, and with its grouping as a main effect."""
        models = {**self.models, **self.overrides}
        for name, spec in models.items():
            if self.by and isinstance(spec, Formula) and name != "observed":
                models[name] = self.by.added_to(spec)
        return {name: spec for name, spec in models.items() if not (self.arms and name == "switching")}


def level_name(variant: str, level: int) -> str:
    """The name of the variant for one level of a grouping, whose own variant is named `variant`."""
    return f"{variant}/levels/{level}"


@dataclass(frozen=True)
class Plan:
    """A request whose columns, levels and formulas are known to fit the table."""

    request: CoreRequest
    models: ModelSpecs
    variants: Mapping[str, Variant]
    role_columns: Sequence[str]
    kind: OutcomeKind
    described: Mapping[str, str] = field(default_factory=dict)
    """Each column, with the pointer to its first mention."""
    cluster: str | None = None
    refuses_empty_arm: bool = True
    """Whether a compared arm with no outcome at the last visit refuses the study. If not, only its estimates fail."""

    @property
    def formulas(self) -> dict[ModelName, Formula]:
        """The working models that are formulas, and so neither searches nor known probabilities."""
        return {name: spec for name, spec in self.models.items() if isinstance(spec, Formula)}

    @property
    def known_probability(self) -> str | None:
        """The column of known selection probabilities, if the request gives one."""
        selection = self.models.get("selection")
        return selection.column if isinstance(selection, Known) else None

    @property
    def compared_arms(self) -> list[Contrast]:
        """Every pair of arms that the analysis compares."""
        return [self.request.arm, *(variant.arms for variant in self.variants.values() if variant.arms)]

    def formulas_for(self, model: ModelName) -> list[Formula]:
        """One working model's formula in the primary analysis, and in each variant that compares the same arms."""
        others = (variant.fitted_models for variant in self.variants.values() if not variant.arms)
        specs = [models.get(model) for models in (self.models, *others)]
        return [spec for spec in specs if isinstance(spec, Formula)]

    def of(self, variant: Variant) -> "Plan":
        """This plan with the variant's models in place of the primary ones."""
        return replace(self, models=variant.fitted_models)

    @cached_property
    def covariates(self) -> list[str]:
        """The columns that some model reads."""
        every = (self.models, *(variant.fitted_models for variant in self.variants.values()))
        names = [name for models in every for spec in models.values() for name in spec.columns]
        names += [name for variant in self.variants.values() if variant.by for name in variant.by.columns]
        return list(dict.fromkeys(names))

    @property
    def baseline_columns(self) -> list[str]:
        """The covariates, the columns to describe, and the cluster column."""
        return [*self.covariates, *self.described, *filter(None, [self.cluster])]

    @property
    def columns(self) -> list[str]:
        """Every column that the analysis reads."""
        return list(dict.fromkeys([*self.role_columns, *self.baseline_columns]))
