"""Where each add-on stands in a request and in a result."""

from collections.abc import Mapping
from typing import Any

from pydantic import BaseModel, Field

from doseswitch.analysis.addons.base import Addon, Findings
from doseswitch.analysis.addons.dropout_shift import DropoutShift, DropoutShiftOptions
from doseswitch.analysis.addons.grid import GridCell, ModelGrid
from doseswitch.analysis.addons.omitted_covariate import OmittedCovariate, OmittedCovariateOptions
from doseswitch.analysis.addons.placebo import Placebo, PlaceboOptions
from doseswitch.analysis.addons.sources import EachSource, Sources
from doseswitch.analysis.addons.subgroups import Groupings, Subgroup, Subgroups
from doseswitch.analysis.addons.tipping_point import TippingPoint, TippingPointOptions
from doseswitch.analysis.addons.unasked_placebo import UnaskedPlacebo as UnaskedPlacebo
from doseswitch.analysis.addons.unasked_placebo import unasked_placebo
from doseswitch.analysis.addons.verification import Verification, Verify
from doseswitch.analysis.core_request import CoreRequest, Outcome
from doseswitch.analysis.fit.estimates import NOT_REQUESTED, Reporter
from doseswitch.analysis.fit.fits import Fits
from doseswitch.analysis.result.base import WithGaps
from doseswitch.analysis.result.warnings import AnalysisWarning
from doseswitch.formulas.fields import RequestPart, optional
from doseswitch.work.checkpoints import stretch

# The stored chunks of an unfinished bootstrap hold the figures in this order, so a new add-on goes last.
ADDONS = (
    "placebo",
    "models",
    "tipping_point",
    "dropout_shift",
    "omitted_covariate",
    "subgroups",
    "verification",
    "sources",
)


class SensitivityOptions(RequestPart):
    """Checks of the first estimator."""

    models: ModelGrid | None = optional()
    """Other working models."""
    tipping_point: TippingPointOptions | None = optional()
    """Give `{}` for the defaults."""
    placebo: PlaceboOptions | None = optional()
    """A test of transportability."""
    dropout_shift: DropoutShiftOptions | None = optional()
    """Give `{}` for the defaults. It needs `missing.outcome: weight` or `sequential`, or a time to an event."""
    omitted_covariate: OmittedCovariateOptions | None = optional()
    """Give `{}` for the defaults."""

    def requested(self) -> dict[str, Addon]:
        """The sensitivity analyses that are asked for, by name, in the order of ADDONS."""
        options = {name: getattr(self, name, None) for name in ADDONS}
        return {name: addon for name, addon in options.items() if addon is not None}


class AddonOptions(CoreRequest):
    """A request with the add-ons' part."""

    sensitivity: SensitivityOptions = SensitivityOptions()
    """By default, none."""
    subgroups: Groupings | None = optional()
    """Baseline columns or expressions, such as `SEX` or `I(AGE >= 65)`. The first estimator is given for each level."""
    verify: bool = Field(default=False, strict=True, exclude_if=lambda value: not value)
    """Compute the first estimate and its standard errors again, with a second program."""

    @property
    def addons(self) -> dict[str, Addon]:
        """The add-ons that are asked for, by the name of their field in the result."""
        addons = self.sensitivity.requested()
        if self.subgroups:
            addons["subgroups"] = Subgroups(by=self.subgroups)
        if self.verify:
            addons["verification"] = Verify()
        if isinstance(self.trial.source, list):
            addons["sources"] = EachSource()
        return addons


class Sensitivity(WithGaps):
    """Each part is null unless it was requested."""

    models: list[GridCell] | None
    """The last list of the request varies fastest. If no combination is the primary analysis, that comes first."""
    tipping_point: TippingPoint | None
    """The effect over a range of biases."""
    placebo: Placebo | None
    """The placebo check."""
    dropout_shift: DropoutShift | None = None
    """The effect over a grid of shifts for the dropouts."""
    omitted_covariate: OmittedCovariate | None = None
    """Bounds on the bias from a covariate that no model has."""


class AddonResults(WithGaps):
    """The add-ons' part of a result."""

    sensitivity: Sensitivity
    """The checks of the first estimator that were requested."""
    subgroups: list[Subgroup] = Field(default=[])
    """In the order requested."""
    verification: Verification | None = None
    """If requested."""
    sources: Sources | None = None
    """If `trial.source` is a list."""

    def part(self, addon: str) -> Any:
        """What the add-on of this name reported. It is null or empty if that was not requested."""
        owner: BaseModel = self.sensitivity if addon in Sensitivity.model_fields else self
        return getattr(owner, addon)


def findings_for(addons: Mapping[str, Addon], fits: Fits, reporter: Reporter) -> Findings:
    """What these add-ons report from."""
    return Findings(fits, reporter, _measured_biases(addons, fits))


def report_addons(addons: Mapping[str, Addon], findings: Findings) -> dict[str, Any]:
    """Have each requested add-on report. Returns what each gave, by its name."""
    total_work = sum(addon.repeats for addon in addons.values())
    work_done = 0
    reported = {}
    for name, addon in addons.items():
        with stretch(work_done / total_work, (work_done + addon.repeats) / total_work):
            reported[name] = addon.report(findings)
        work_done += addon.repeats
    return reported


def addon_warnings(addons: Mapping[str, Addon], reported: Mapping[str, Any], outcome: Outcome) -> list[AnalysisWarning]:
    """The warnings that follow from what the add-ons reported."""
    return [warning for name, addon in addons.items() for warning in addon.warnings(reported[name], outcome)]


def placebo_if_unasked(addons: Mapping[str, Addon], fits: Fits) -> UnaskedPlacebo:
    """What the placebo check finds when its add-on was not asked for. It is empty if that was."""
    return UnaskedPlacebo() if "placebo" in addons else unasked_placebo(fits.primary)


def addon_results(by_name: Mapping[str, Any]) -> AddonResults:
    """Put what each add-on reported into its field of the result."""
    reported = dict(by_name)
    checks = {name: reported.pop(name, None) for name in SensitivityOptions.model_fields}
    parts = {
        "verification": None,
        "sources": None,
        **reported,
        "sensitivity": Sensitivity.explained(NOT_REQUESTED, **checks),
    }
    return AddonResults.explained(NOT_REQUESTED, **parts)


def _measured_biases(addons: Mapping[str, Addon], fits: Fits) -> list[float]:
    """Every bias of the transported mean that an add-on measures, such as the gap between the placebo arms."""
    biases = []
    for addon in addons.values():
        for name in addon.biases:
            figures = addon.figures(fits.primary.effect, fits.effect_of)
            biases.append(float(figures[name].estimate.value[0]))
    return biases
