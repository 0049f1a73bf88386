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
{% call table("The placebo check", "", "Estimate", "Std. error", first.ci|interval_head, "p") %}
{{ estimate_row("Gap", own.gap) }}
{{ estimate_row("Anchored effect", own.anchored) }}
{% endcall %}
{% for warning in own.warnings %}<p class="note">On the placebo arms: {{ warning.message }}</p>{% endfor %}
"""


class PlaceboSection(Section[Placebo]):
    template = _TEMPLATE

    def method(self) -> str:
        return "Transportability was checked by applying the same estimator to the two placebo arms."

    def summary(self) -> Iterator[str]:
        yield summary_row("placebo gap", self.own.gap)
        yield summary_row("anchored", self.own.anchored)

    def forest_rows(self) -> list[ForestRow]:
        return [ForestRow("Placebo-anchored", self.own.anchored)]

    def bootstraps(self) -> dict[str, BootstrapSummary | None]:
        return {"Placebo gap": self.own.gap.bootstrap, "Placebo-anchored": self.own.anchored.bootstrap}
