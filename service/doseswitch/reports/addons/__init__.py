"""How each add-on is shown: in the report, the plots and the summary."""

from typing import Any

from doseswitch.analysis.request import AnalysisRequest
from doseswitch.analysis.result.whole import AnalysisResult
from doseswitch.reports.addons.grid import GridSection
from doseswitch.reports.addons.placebo import PlaceboSection
from doseswitch.reports.addons.tipping_point import TippingPointSection
from doseswitch.reports.section import Section

SECTIONS: dict[str, type[Section[Any]]] = {
    "models": GridSection,
    "placebo": PlaceboSection,
    "tipping_point": TippingPointSection,
}


def sections_of(request: AnalysisRequest, result: AnalysisResult) -> list[Section[Any]]:
    """Those that this result has, in the report's order."""
    return [kind(request, result, own) for name, kind in SECTIONS.items() if (own := getattr(result.sensitivity, name))]
