"""The placebo check."""

from collections.abc import Iterator

from doseswitch.analysis.addons.placebo import Placebo
from doseswitch.analysis.result.estimates import BootstrapSummary
from doseswitch.reports.section import ForestRow, Section, summary_row

_TEMPLATE = """\
{% from "parts.html" import estimate_row, table %}
<h3>The placebo arms</h3>
<p>If the trials are exchangeable and their placebos alike, the gap is 0. The anchored estimate takes the transported
mean on {{ names.arms[1] }} to be off by as much as the placebo's.</p>
{% call table("The placebo check" ~ wording.in_units, "", "Estimate", "Std. error", primary.ci|interval_head, "p") %}
{{ estimate_row(wording, "Gap", reported.gap) }}
{{ estimate_row(wording, "Anchored effect", reported.anchored) }}
{% endcall %}
{% for warning in reported.warnings %}<p class="note">On the placebo arms: {{ warning|in_prose }}</p>{% endfor %}
"""


class PlaceboSection(Section[Placebo]):
    """The gap between the two placebo arms, and the effect that is anchored on it."""

    template = _TEMPLATE

    def method(self) -> str:
        """How transportability was checked."""
        return "Transportability was checked by applying the same estimator to the two placebo arms."

    def summary(self) -> Iterator[str]:
        """A line for the gap, and one for the anchored effect."""
        yield summary_row("placebo gap", self.reported.gap)
        yield summary_row("anchored", self.reported.anchored)

    def forest_rows(self) -> list[ForestRow]:
        """The anchored effect. The gap is no effect in switchers, so it is left out."""
        return [ForestRow("Placebo-anchored", self.reported.anchored)]

    def bootstraps(self) -> dict[str, BootstrapSummary | None]:
        """The bootstraps of the gap and of the anchored effect."""
        return {"Placebo gap": self.reported.gap.bootstrap, "Placebo-anchored": self.reported.anchored.bootstrap}
