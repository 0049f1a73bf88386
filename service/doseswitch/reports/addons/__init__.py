"""How each add-on is shown: in the report, the plots and the summary."""

from typing import Any

from doseswitch.analysis.result.whole import AnalysisResult
from doseswitch.reports.addons.dropout_shift import DropoutShiftSection
from doseswitch.reports.addons.grid import GridSection
from doseswitch.reports.addons.imputation import ImputationSection
from doseswitch.reports.addons.omitted_covariate import OmittedCovariateSection
from doseswitch.reports.addons.placebo import PlaceboSection
from doseswitch.reports.addons.sources import SourcesSection
from doseswitch.reports.addons.subgroups import SubgroupsSection
from doseswitch.reports.addons.tipping_point import TippingPointSection
from doseswitch.reports.addons.verification import VerificationSection
from doseswitch.reports.outcomes.base import OutcomeWording
from doseswitch.reports.section import Section

SECTIONS: dict[str, type[Section[Any]]] = {
    "imputation": ImputationSection,
    "sources": SourcesSection,
    "subgroups": SubgroupsSection,
    "verification": VerificationSection,
    "models": GridSection,
    "placebo": PlaceboSection,
    "tipping_point": TippingPointSection,
    "dropout_shift": DropoutShiftSection,
    "omitted_covariate": OmittedCovariateSection,
}


def sections_of(wording: OutcomeWording, result: AnalysisResult) -> list[Section[Any]]:
    """The optional sections that this result has, in the report's order: the outcome's, and then the add-ons'."""
    sections = wording.sections(result)
    for name, section_type in SECTIONS.items():
        reported = result.differing_copies if section_type is ImputationSection else result.part(name)
        if reported:
            sections.append(section_type(wording, result, reported))
    return sections
