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
from doseswitch.reports.tables.tabular import Line, Tabular
from doseswitch.reports.text import words

_MOST_DRAWN = 40
_TEMPLATE = """\
{% from "parts.html" import figure, tabular %}
<h3>Subgroups</h3>
<p>No interval or p-value is adjusted for the number of subgroups. Read a level's own estimate in the light of the test
of heterogeneity, which asks whether the levels differ by more than chance.</p>
{{ figure(figures, "subgroups") }}
{{ tabular(section.table()) }}
"""


class SubgroupsSection(Section[list[Subgroup]]):
    template, is_sensitivity = _TEMPLATE, False

    def method(self) -> str:
        test = "Wald's F test" if self.request.inference.cluster else "Wald's chi-squared test"
        clusters = ""
        if any(level.degrees_of_freedom for grouping in self.own for level in grouping.levels):
            test = "Hotelling's T² test"
            clusters = " A level has one degree of freedom fewer than the clusters that hold its patients."
        return (
            "For each subgroup analysis, the grouping was added as a main effect to the working models, "
            f"and the effect was taken over each level's patients. Heterogeneity was tested by {test}.{clusters}"
        )

    def summary(self) -> Iterator[str]:
        return self.table().as_text(most=200)

    def bootstraps(self) -> dict[str, BootstrapSummary | None]:
        # By the request's own words, since two cuts of one column may have a level in common.
        return {f"{self.names.term(own.by)}: {one.level}": one.bootstrap for own in self.own for one in own.levels}

    def table(self) -> Tabular:
        lines, notes = list[Line](), list[str]()
        for own in self.own:
            lines += [Line(self._name(own), kind="group", remark=self._test(own)), *map(self._line, own.levels)]
            notes += [f"{self._name(own)}: {warning.message}" for warning in own.warnings]
            notes += self._about_levels(own)
            tested = own.heterogeneity.levels if own.heterogeneity else []
            if tested and (others := [level.level for level in own.levels if level.level not in tested]):
                notes.append(f"{self._name(own)}: the test of heterogeneity leaves out {', '.join(others)}.")
        sizes = ["Target arm", *["Switchers"] * bool(self.request.switched), "Source arm"]
        head = ["Subgroup", *sizes, "Estimate", words.interval_head(self.first.ci), "p"]
        return Tabular("The effect in each subgroup", head, lines, notes)

    def plots(self) -> dict[str, Callable[[], Spec]]:
        return {"subgroups": self._forest}

    def _name(self, own: Subgroup) -> str:
        """I() and cut() say nothing that the levels do not."""
        text = own.by
        with suppress(RefusalError):  # a column's name need be no expression
            tree = parse(text)
            if isinstance(tree, Call) and tree.function in ("I", "cut", "factor") and tree.arguments:
                text = str(tree.arguments[0])
        return self.names.term(text)

    def _about_levels(self, own: Subgroup) -> list[str]:
        """Each message once, with the levels that have it."""
        having = defaultdict[str, list[str]](list)
        for level in own.levels:
            for text in [level.error.detail] if level.error else [warning.message for warning in level.warnings]:
                having[text].append(level.level + " †" * (not level.error))
        return [f"{self._name(own)} ({', '.join(levels)}): {text}" for text, levels in having.items()]

    def _test(self, own: Subgroup) -> str:
        if (test := own.heterogeneity) is None:
            return "Heterogeneity cannot be tested"
        name = "χ²"
        value = test.statistic
        df = f"{test.df}"
        if self.first.degrees_of_freedom:
            # A stored result that has no denominator_df referred the statistic over its df to F(df, G − 1).
            below = test.denominator_df or self.first.degrees_of_freedom
            covariance_df = below + test.df - 1 if test.denominator_df else below
            name = "F"
            value = test.statistic * below / (test.df * covariance_df)
            df = f"{test.df} and {below}"
        return f"Heterogeneity: {name} {words.number(value, 1)} on {df} df, {words.p_is(test.p_value)}"

    def _line(self, level: SubgroupLevel) -> Line:
        counts, scale = level.counts, self.first.std_error
        sizes = [f"{own:,}" for own in (counts.target_arm, counts.switchers, counts.source_arm) if own is not None]
        if level.error:
            return Line(level.level, sizes, "level", level.error.code.replace("_", " ").capitalize())
        figures = [words.number(level.estimate, scale), words.interval(level.ci, scale), words.p_value(level.p_value)]
        return Line(level.level + " †" * bool(level.warnings), [*sizes, *figures], "level")

    def _forest(self) -> Spec:
        rows: list[ForestRow | ForestHeading] = [ForestRow("Overall", self.first, primary=True)]
        for own in self.own:
            test = f"Heterogeneity {words.p_is(own.heterogeneity.p_value)}" if own.heterogeneity else ""
            rows.append(ForestHeading(words.shortened(self._name(own), 26), test))
            rows += [
                ForestRow(words.shortened(level.level, 26), level, why=level.error.code if level.error else "")
                for level in own.levels
            ]
        more = [f"The first {_MOST_DRAWN} of {len(rows)} lines. The table has all."] * (len(rows) > _MOST_DRAWN)
        description = "The effect in each subgroup, with its confidence interval."
        return forest_plot(description, "Subgroup", rows[:_MOST_DRAWN], more, self.names, self.first)
