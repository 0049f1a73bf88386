"""Subgroups, with their test of heterogeneity and their forest plot."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import suppress

from doseswitch.analysis.addons.subgroups import Subgroup, SubgroupLevel
from doseswitch.analysis.result.estimates import BootstrapSummary
from doseswitch.errors import RefusalError
from doseswitch.formulas.syntax import Call, parse
from doseswitch.reports.plots.forest import ForestHeading, forest_plot
from doseswitch.reports.plots.marks import Spec
from doseswitch.reports.section import ForestRow, Section
from doseswitch.reports.tables.tabular import TableLine, Tabular
from doseswitch.reports.text import words
from doseswitch.reports.text.heterogeneity import POOLED_TEST, heterogeneity_text
from doseswitch.reports.text.prose import in_prose

_MOST_DRAWN = 40
_TEMPLATE = """\
{% from "parts.html" import figure, tabular %}
<h3>Subgroups</h3>
<p>No interval or p-value is adjusted for the number of subgroups. Read a level's own estimate in the light of the test
of heterogeneity, which asks whether the levels differ by more than chance.</p>
{{ figure(drawings, "subgroups") }}
{{ tabular(section.table()) }}
"""


class SubgroupsSection(Section[list[Subgroup]]):
    """The effect in each level of each grouping."""

    template = _TEMPLATE
    is_sensitivity = False

    def method(self) -> str:
        """How the subgroups were estimated, and which test of heterogeneity was used."""
        test = "Wald's F test" if self.request.inference.cluster else "Wald's chi-squared test"
        clusters = ""
        if self.result.imputation:
            test = POOLED_TEST
        elif any(level.degrees_of_freedom for grouping in self.reported for level in grouping.levels):
            test = "Hotelling's T² test"
            clusters = " A level has one degree of freedom fewer than the clusters that hold its patients."
        return (
            "For each subgroup analysis, the grouping was added as a main effect to the working models, "
            f"and the effect was taken over each level's patients. Heterogeneity was tested by {test}.{clusters}"
        )

    def summary(self) -> Iterator[str]:
        """The table."""
        return self.table().as_text(most=200)

    def has_warnings(self) -> bool:
        """Whether any grouping, or any level of one, has a warning."""
        return any(grouping.warnings or any(level.warnings for level in grouping.levels) for grouping in self.reported)

    def bootstraps(self) -> dict[str, BootstrapSummary | None]:
        """Each level's bootstrap. Its label has the whole expression, since two cuts of a column may share a level."""
        return {
            f"{self.names.term(grouping.by)}: {level.level}": level.bootstrap
            for grouping in self.reported
            for level in grouping.levels
        }

    def table(self) -> Tabular:
        """For each grouping, a line with its test of heterogeneity, and then one for each level."""
        lines = []
        notes: list[str] = []
        for grouping in self.reported:
            test = heterogeneity_text(grouping.heterogeneity, self.primary, is_pooled=bool(self.result.imputation))
            lines.append(TableLine(self._name(grouping), kind="group", remark=test))
            lines += [self._line(level) for level in grouping.levels]
            notes += self._notes(grouping)
        sizes = ["Target arm", "Switchers", "Source arm"] if self.request.switched else ["Target arm", "Source arm"]
        head = ["Subgroup", *sizes, "Estimate", words.interval_head(self.primary.ci), "p"]
        return Tabular(f"The effect in each subgroup{self.wording.in_units}", head, lines, notes)

    def plots(self) -> dict[str, Callable[[], Spec]]:
        """The forest plot of the subgroups."""
        return {"subgroups": self._forest}

    def _name(self, grouping: Subgroup) -> str:
        """The grouping without an outer I(), cut() or factor(), which say nothing that the levels do not."""
        text = grouping.by
        with suppress(RefusalError):  # a column's name need be no expression
            tree = parse(text)
            if isinstance(tree, Call) and tree.function in ("I", "cut", "factor") and tree.arguments:
                text = str(tree.arguments[0])
        return self.names.term(text)

    def _notes(self, grouping: Subgroup) -> Iterator[str]:
        name = self._name(grouping)
        for warning in grouping.warnings:
            yield f"{name}: {in_prose(warning)}"

        # Each message stands once, with all the levels that have it.
        levels_by_message = defaultdict[str, list[str]](list)
        for level in grouping.levels:
            if level.error:
                levels_by_message[in_prose(level.error.detail)].append(level.level)
                continue
            for warning in level.warnings:
                levels_by_message[in_prose(warning)].append(f"{level.level} †")
        for message, levels in levels_by_message.items():
            yield f"{name} ({', '.join(levels)}): {message}"

        tested = grouping.heterogeneity.levels if grouping.heterogeneity else []
        untested = [level.level for level in grouping.levels if level.level not in tested]
        if tested and untested:
            yield f"{name}: the test of heterogeneity leaves out {', '.join(untested)}."

    def _line(self, level: SubgroupLevel) -> TableLine:
        counts = (level.counts.target_arm, level.counts.switchers, level.counts.source_arm)
        sizes = [f"{patients:,}" for patients in counts if patients is not None]
        if level.error:
            return TableLine(level.level, sizes, "level", remark=level.error.code.replace("_", " ").capitalize())
        scale = self.primary.std_error
        figures = [
            self.wording.figure(level.estimate, scale),
            self.wording.limits(level.ci, scale),
            words.p_value(level.p_value),
        ]
        label = f"{level.level} †" if level.warnings else level.level
        return TableLine(label, [*sizes, *figures], "level")

    def _forest(self) -> Spec:
        entries: list[ForestRow | ForestHeading] = [ForestRow("Overall", self.primary, primary=True)]
        for grouping in self.reported:
            test = f"Heterogeneity {words.p_is(grouping.heterogeneity.p_value)}" if grouping.heterogeneity else ""
            entries.append(ForestHeading(words.shortened(self._name(grouping), 26), test))
            for level in grouping.levels:
                error_code = level.error.code if level.error else ""
                entries.append(ForestRow(words.shortened(level.level, 26), level, error_code=error_code))
        legend = []
        if len(entries) > _MOST_DRAWN:
            legend.append(f"The first {_MOST_DRAWN} of {len(entries)} lines. The table has all.")
        return forest_plot(
            description="The effect in each subgroup, with its confidence interval.",
            heading="Subgroup",
            entries=entries[:_MOST_DRAWN],
            legend=legend,
            wording=self.wording,
            primary=self.primary,
        )
