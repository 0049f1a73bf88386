"""How each add-on is shown: in the report, the plots and the summary."""

from typing import Any

from doseswitch.analysis.request import AnalysisRequest
from doseswitch.analysis.result.whole import AnalysisResult
from doseswitch.reports.addons.dropout_shift import DropoutShiftSection
from doseswitch.reports.addons.grid import GridSection
from doseswitch.reports.addons.omitted_covariate import OmittedCovariateSection
from doseswitch.reports.addons.placebo import PlaceboSection
from doseswitch.reports.addons.subgroups import SubgroupsSection
from doseswitch.reports.addons.tipping_point import TippingPointSection
from doseswitch.reports.addons.verification import VerificationSection
from doseswitch.reports.outcomes.events import EventsSection
from doseswitch.reports.outcomes.visits import VisitsSection
from doseswitch.reports.section import Section

SECTIONS: dict[str, type[Section[Any]]] = {
    "subgroups": SubgroupsSection,
    "verification": VerificationSection,
    "models": GridSection,
    "placebo": PlaceboSection,
    "tipping_point": TippingPointSection,
    "dropout_shift": DropoutShiftSection,
    "omitted_covariate": OmittedCovariateSection,
}


def sections_of(request: AnalysisRequest, result: AnalysisResult) -> list[Section[Any]]:
    """Those that this result has, in the report's order."""
    parts: dict[type[Section[Any]], Any] = {VisitsSection: result.visits, EventsSection: result.curve}
    parts |= {kind: result.part(name) for name, kind in SECTIONS.items()}
    return [kind(request, result, own) for kind, own in parts.items() if own]
