"""The placebo check: transport the placebo arm too, where the answer is known."""

from collections.abc import Iterator, Sequence
from typing import Annotated, ClassVar

from pydantic import Discriminator, Tag

from doseswitch.analysis.addons.base import Addon, Checking, Findings
from doseswitch.analysis.checks.listed_levels import values_of
from doseswitch.analysis.checks.plan import Variant
from doseswitch.analysis.core_request import Contrast, OneOrMoreLevels, Outcome
from doseswitch.analysis.describe.warnings import outcome_fit_warnings
from doseswitch.analysis.fit.estimates import REASONS
from doseswitch.analysis.fit.figures import EffectOf, Figure
from doseswitch.analysis.fit.fits import Fits, Fitted
from doseswitch.analysis.result.amounts import difference_in_words
from doseswitch.analysis.result.base import ResultPart
from doseswitch.analysis.result.estimates import Fieller, TestedQuantity
from doseswitch.analysis.result.warnings import AnalysisWarning
from doseswitch.columns.levels import spell
from doseswitch.errors import Problem, RefusalError, quoted, refusal
from doseswitch.formulas.fields import Level, RequestPart, optional
from doseswitch.formulas.terms import Formula
from doseswitch.stats.estimators import Effect
from doseswitch.stats.recipes import RECIPES, ModelName

_POINTER = "/sensitivity/placebo"
_VARIANT = "placebo arms"


class Anchored(TestedQuantity):
    """(θ₁ − θ₂ − gap) / π^S."""

    fieller: Fieller | None
    """With a switch column."""


class Placebo(ResultPart):
    """The two placebo arms as a test of transportability."""

    gap: TestedQuantity
    """The target trial's placebo mean, minus that transported from the source trial. It should be 0."""
    anchored: Anchored
    """The effect, if the low dose's transported mean is off by as much as the placebo's."""
    target_patients: int
    """With an outcome, in the target trial's placebo arm."""
    source_patients: int
    """With an outcome, in the source trial's placebo arm."""
    without_outcome: int
    """Placebo patients with none. They lend their covariates only."""
    warnings: list[AnalysisWarning]
    """About the placebo arms' outcome fits."""


class PlaceboArms(RequestPart):
    """Placebo arms with different names."""

    target: Level
    """In the target trial."""
    source: OneOrMoreLevels
    """In the source trial. A list serves several source trials that have different names for it."""


class PlaceboOptions(Addon):
    """The first estimator again, on the two placebo arms."""

    arm: Annotated[
        Annotated[Level, Tag("(level)")] | Annotated[PlaceboArms, Tag("(pair)")],
        Discriminator(lambda value: "(pair)" if isinstance(value, dict | PlaceboArms) else "(level)"),
    ]
    """The placebo's level of the arm column, or one for each trial."""
    model: str | None = optional()
    """The outcome model in both placebo arms. By default, those of the primary analysis."""

    biases: ClassVar[Sequence[str]] = ("gap",)

    @property
    def figure_names(self) -> Sequence[str]:
        """The gap between the placebo arms, and the effect that is corrected by it."""
        return "gap", "anchored"

    def contrast(self, column: str) -> Contrast:
        """The two placebo arms as a target and a source level of `column`, the arm column."""
        arms = self.arm if isinstance(self.arm, PlaceboArms) else PlaceboArms(target=self.arm, source=self.arm)
        return Contrast(column=column, target=arms.target, source=arms.source)

    def check(self, checking: Checking) -> dict[str, Variant]:
        """Check the arms and the model, and return the variant that compares the placebo arms."""
        estimator = checking.request.estimators[0]
        if RECIPES[estimator].history:
            detail = (
                f"The placebo check anchors the first estimator, and {estimator} has already taken out part of the "
                "gap that it would subtract. Put doubly_robust first in `estimators`."
            )
            checking.problems.add("unsupported_combination", detail, _POINTER)
        arms = self.contrast(checking.request.arm.column)
        overrides: dict[ModelName, Formula] = {}
        if "/arm/column" in checking.roles:
            _check_arms(arms, checking)
        if self.model is not None:
            with checking.problems.at(f"{_POINTER}/model"):
                formula = checking.reader.formula("target_outcome", self.model)
                overrides = {"target_outcome": formula, "source_outcome": formula}
        return {_VARIANT: Variant(_POINTER, checking.models, arms, overrides)}

    def require(self, fits: Fits) -> None:
        """Fail the job if the placebo arms give no estimate."""
        _fitted(fits)

    def figures(self, primary: Effect, effect_of: EffectOf) -> dict[str, Figure]:
        """The gap and the anchored effect; neither if the placebo arms give no estimate."""
        gap = effect_of(_VARIANT)
        if gap is None:
            return {}
        anchored = primary.corrected_by(gap.effect)
        return {"gap": Figure.of(gap.effect, gap), "anchored": Figure.of(anchored, primary, gap)}

    def report(self, findings: Findings) -> Placebo:
        """Test the gap and the anchored effect, and count the placebo patients."""
        fitted = _fitted(findings.fits)
        study = fitted.study
        primary = findings.fits.primary.effect
        reporter = findings.reporter
        figures = self.figures(primary, findings.fits.effect_of)
        gap = reporter.tested(figures["gap"].estimate, fitted.effect)
        anchored = reporter.ratio(figures["anchored"].estimate, primary)
        arms = study.cohort.with_arms(self.contrast(reporter.request.arm.column))
        return Placebo(
            gap=TestedQuantity.explained("", REASONS, **gap, bootstrap=reporter.bootstraps.get("gap")),
            anchored=Anchored.explained("", REASONS, **anchored, bootstrap=reporter.bootstraps.get("anchored")),
            target_patients=int(study.fitted_by("target_outcome").sum()),
            source_patients=int(study.fitted_by("source_outcome").sum()),
            without_outcome=int((arms.compared & ~study.outcomes.observed).sum()),
            warnings=outcome_fit_warnings(study, fitted.models),
        )

    def warnings(self, reported: Placebo, outcome: Outcome) -> Iterator[AnalysisWarning]:
        """Warn if the gap's confidence interval excludes 0."""
        gap = reported.gap
        if gap.p_value is not None and gap.ci.excludes_zero:
            yield AnalysisWarning(
                code="placebo_gap",
                message=f"The placebo arms differ by {difference_in_words(outcome, gap.estimate)} after transport "
                f"(p = {gap.p_value:.2g}). The trials may not be exchangeable, or their placebos not alike. Compare "
                "the anchored estimate.",
            )


def _fitted(fits: Fits) -> Fitted:
    """The fit to the placebo arms. Raises its refusal, reworded to say that it is about those arms."""
    fitted = fits.variant(_VARIANT)
    if isinstance(fitted, Fitted):
        return fitted
    start = "With the placebo arms as target and source arm:"
    cures = {"not_estimable": " The placebo arms can have a smaller model of their own, in `model`."}
    raise RefusalError(
        *(
            Problem(code=p.code, detail=f"{start} {p.detail}{cures.get(p.code, '')}", pointer=_POINTER)
            for p in fitted.problems
        )
    )


def _check_arms(arms: Contrast, checking: Checking) -> None:
    """Add a problem if a placebo level is not in the arm column, or is one of the compared arms."""
    request = checking.request
    column = checking.roles["/arm/column"]
    trial = checking.roles.get("/trial/column")
    must_differ = ["target"]
    # The source arm may be its trial's placebo, as an external control often is, if the target trial has one too.
    if trial and len(trial.values):
        target_trial_arms = column.values[trial.values == trial.find(request.trial.target)]
        if column.find(arms.target) not in target_trial_arms:
            must_differ.append("source")
    for side in ("target", "source"):
        compared = values_of(column, request.arm.levels(side))
        for placebo in arms.levels(side):
            with checking.problems.at(f"{_POINTER}/arm"):
                if column.value_of(placebo) in compared and side in must_differ:
                    detail = f"{quoted(spell(placebo))} is the {side} arm itself. Name that trial's placebo."
                    raise refusal("unsupported_combination", detail)
