"""Where each add-on stands in a request and in a result."""

from collections.abc import Mapping

from doseswitch.analysis.addons.base import Addon, Findings
from doseswitch.analysis.addons.dropout_shift import DropoutShift, DropoutShiftOptions
from doseswitch.analysis.addons.grid import GridCell, ModelGrid
from doseswitch.analysis.addons.placebo import Placebo, PlaceboOptions
from doseswitch.analysis.addons.tipping_point import TippingPoint, TippingPointOptions
from doseswitch.analysis.fit.estimates import NOT_REQUESTED, Reporter
from doseswitch.analysis.fit.fits import Fits
from doseswitch.analysis.result.base import WithGaps
from doseswitch.analysis.result.warnings import AnalysisWarning
from doseswitch.formulas.fields import RequestPart, optional

# The stored chunks of an unfinished bootstrap hold the figures in this order, so a new add-on goes last.
ADDONS = ("placebo", "models", "tipping_point", "dropout_shift")


class SensitivityOptions(RequestPart):
    """Checks of the first estimator."""

    models: ModelGrid | None = optional()
    """Other working models."""
    tipping_point: TippingPointOptions | None = optional()
    """Give `{}` for the defaults."""
    placebo: PlaceboOptions | None = optional()
    """A test of transportability."""
    dropout_shift: DropoutShiftOptions | None = optional()
    """Give `{}` for the defaults. It needs `missing.outcome: weight` or `sequential`."""

    def requested(self) -> dict[str, Addon]:
        return {name: addon for name in ADDONS if (addon := getattr(self, name)) is not None}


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


def report_addons(
    addons: Mapping[str, Addon], fits: Fits, reporter: Reporter
) -> tuple[Sensitivity, list[AnalysisWarning]]:
    biases = [
        float(addon.figures(fits.primary.effect, fits.effect_of)[name].estimate.value[0])
        for addon in addons.values()
        for name in addon.biases
    ]
    reported = {name: addon.report(Findings(fits, reporter, biases)) for name, addon in addons.items()}
    warnings = [warning for name, addon in addons.items() for warning in addon.warnings(reported[name])]
    parts = {name: reported.get(name) for name in SensitivityOptions.model_fields}
    return Sensitivity.explained(NOT_REQUESTED, **parts), warnings
