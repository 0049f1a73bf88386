"""Several source trials: each one's own estimate, its part in the pooled one, and whether they agree."""

from collections.abc import Callable, Iterator

from doseswitch.analysis.addons.sources import Sources, SourceTrial
from doseswitch.reports.plots.forest import ForestHeading, forest_plot
from doseswitch.reports.plots.marks import Spec
from doseswitch.reports.section import ForestRow, Section
from doseswitch.reports.tables.tabular import TableLine, Tabular
from doseswitch.reports.text import words
from doseswitch.reports.text.heterogeneity import POOLED_TEST, heterogeneity_text
from doseswitch.reports.text.prose import in_prose

_TEMPLATE = """\
{% from "parts.html" import figure, tabular %}
<h3>Source trials</h3>
<p>Each source trial estimates the same effect, so a difference between them is evidence against transportability.
Agreement does not prove it: they may all differ from the target trial alike. Their estimates share the target trial, so
compare them by the test, and not by whether their intervals overlap.</p>
{{ figure(drawings, "sources") }}
{{ tabular(section.table()) }}
{{ tabular(section.weights_table()) }}
"""


class SourcesSection(Section[Sources]):
    """The effect from each source trial."""

    template = _TEMPLATE
    is_sensitivity = False

    def method(self) -> str:
        """How the trials were pooled and compared."""
        test = "Hotelling's T² test" if self.request.inference.cluster else "Wald's chi-squared test"
        if self.result.imputation:
            test = POOLED_TEST
        return (
            "As doseswitch's extension, the source trials were pooled. In any logistic regression of the trial, a "
            "source patient counted in proportion to the share of their trial that was in the source arm. The effect "
            f"was also estimated from each source trial alone, and those estimates were compared by {test}."
        )

    def summary(self) -> Iterator[str]:
        """The table of estimates."""
        return self.table().as_text(most=200)

    def has_warnings(self) -> bool:
        """Whether any source's own analysis has a warning."""
        return any(source.warnings for source in self.reported.trials)

    def table(self) -> Tabular:
        """A line with the test of heterogeneity, and then each source's own estimate."""
        test = self.reported.heterogeneity
        verdict = heterogeneity_text(test, self.primary, is_pooled=bool(self.result.imputation))
        lines = [TableLine("Source trial", kind="group", remark=verdict)]
        lines += [self._estimate_line(source) for source in self.reported.trials]
        notes = []
        for source in self.reported.trials:
            messages = [in_prose(source.error.detail)] if source.error else list(map(in_prose, source.warnings))
            if test and source.trial not in test.levels:
                messages.append("The test of heterogeneity leaves it out.")
            if messages:
                notes.append(f"{self._name(source)}: {' '.join(messages)}")
        head = ["", "Patients", "Source arm", "Estimate", words.interval_head(self.primary.ci), "p"]
        return Tabular(f"The effect from each source trial alone{self.wording.in_units}", head, lines, notes)

    def weights_table(self) -> Tabular:
        """How much each source counts in the pooled estimate, and how like the target trial it is."""
        lines = []
        for source in self.reported.trials:
            share = words.percent(source.weight_share, 0)
            worth = f"{source.weights.effective_sample_size:.1f}" if source.weights else words.NONE
            probability = f"{source.overlap.quantiles.median:.2f}" if source.overlap else words.NONE
            lines.append(TableLine(self._name(source), [f"{source.counts.with_outcome:,}", share, worth, probability]))
        head = ["Source trial", "Outcomes", "Share of the weight", "Effective sample size", "Median probability"]
        notes = ["The probability is that of being in the target trial. A low one marks patients unlike that trial's."]
        if self.result.differing_copies:
            copy = self.result.differing_copies.diagnostics_copy
            notes.append(f"The effective sample sizes and the probabilities are those of imputed copy {copy} alone.")
        return Tabular("Each source trial's part in the pooled estimate", head, lines, notes)

    def plots(self) -> dict[str, Callable[[], Spec]]:
        """The forest plot of the sources."""
        return {"sources": self._forest}

    def _name(self, source: SourceTrial) -> str:
        return self.names.level(self.request.trial.column, source.trial)

    def _estimate_line(self, source: SourceTrial) -> TableLine:
        sizes = [f"{source.counts.source_trial:,}", f"{source.counts.source_arm:,}"]
        if source.error:
            return TableLine(
                self._name(source), sizes, "level", remark=source.error.code.replace("_", " ").capitalize()
            )
        scale = self.primary.std_error
        figures = [
            self.wording.figure(source.estimate, scale),
            self.wording.limits(source.ci, scale),
            words.p_value(source.p_value),
        ]
        return TableLine(self._name(source), [*sizes, *figures], "level")

    def _forest(self) -> Spec:
        test = self.reported.heterogeneity
        entries: list[ForestRow | ForestHeading] = [
            ForestRow("Pooled", self.primary, primary=True),
            ForestHeading("Each alone", f"Heterogeneity {words.p_is(test.p_value)}" if test else ""),
        ]
        for source in self.reported.trials:
            error_code = source.error.code if source.error else ""
            entries.append(ForestRow(words.shortened(self._name(source), 26), source, error_code=error_code))
        return forest_plot(
            description="The pooled effect, and the effect from each source trial alone, with confidence intervals.",
            heading="Source trial",
            entries=entries,
            legend=[],
            wording=self.wording,
            primary=self.primary,
        )
