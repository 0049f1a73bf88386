"""Multiple imputation: the copies, the gaps, and the filled values beside the seen ones."""

from collections.abc import Iterator

from doseswitch.analysis.result.imputation import FilledValues, ImputationSummary
from doseswitch.reports.section import Section
from doseswitch.reports.tables.gaps import gaps_table
from doseswitch.reports.tables.tabular import TableLine, Tabular
from doseswitch.reports.text import words
from doseswitch.stats.chained_equations import CYCLES, DONORS

_TEMPLATE = """\
{% from "parts.html" import tabular %}
<h3>Multiple imputation</h3>
<p>{{ section.pooling() }}</p>
<p>{{ section.enough_copies() }}</p>
{{ tabular(section.gaps()) }}
{{ tabular(section.values()) }}
"""


class ImputationSection(Section[ImputationSummary]):
    """What was pooled and what was not, whether the copies are enough, and what was filled."""

    template = _TEMPLATE
    is_sensitivity = False

    def method(self) -> str:
        """Where the copies came from, and how they were pooled."""
        options = self.request.imputation
        assert options is not None
        copies = self.reported.count
        if not (options.column or self.reported.filled):
            return ""
        if options.column:
            origin = f"The data held {copies:,} imputed copies, numbered by {self.names.column(options.column)}."
        else:
            origin = (
                f"Missing baseline covariates were assumed missing at random, and were imputed {copies:,} times "
                f"(seed {options.seed}) within each trial, by chained equations with predictive mean matching "
                f"({DONORS} donors; {CYCLES} cycles if several covariates had gaps). The predictors were the other "
                "covariates, the arm, any switch flag, and the outcome within each arm."
            )
        df = "Barnard and Rubin's" if self.request.inference.cluster else "Rubin's"
        return (
            f"{origin} Each copy was analysed, and each figure was pooled by Rubin's rules, any ratio on the log "
            f"scale, with Student's t on {df} degrees of freedom."
        )

    def summary(self) -> Iterator[str]:
        """The two paragraphs, and the table of gaps."""
        yield words.paragraph(self.pooling())
        yield words.paragraph(self.enough_copies())
        gaps = self.gaps()
        if gaps:
            yield ""
            yield from gaps.as_text()

    def pooling(self) -> str:
        """Which figures are pooled, and which are of one copy."""
        text = (
            f"The estimates, intervals and tests are pooled over {self.reported.count:,} imputed copies by Rubin's "
            "rules. The counts, the baseline and observed figures, the diagnostics and the working models are those "
            f"of copy {self.reported.diagnostics_copy} alone."
        )
        if self.request.missing.covariates == "impute" and not self.reported.filled:
            text += " No covariate had a gap to fill, so the copies are all alike."
        return text

    def enough_copies(self) -> str:
        """The missing information, the Monte Carlo error, and whether more copies are needed."""
        reported = self.reported
        verdict = "That is at most a tenth of its standard error, so no more copies are needed."
        if reported.copies_needed > reported.count:
            verdict = (
                "That is over a tenth of its standard error, so more copies are needed: at least "
                f"{reported.copies_needed:,}."
            )
        error = words.number(reported.monte_carlo_error, self.primary.std_error)
        return (
            f"The primary estimate's fraction of missing information is {words.percent(reported.missing_information)}, "
            f"and its Monte Carlo error is {error}. {verdict}"
        )

    def gaps(self) -> Tabular | None:
        """The gaps that were filled, by covariate, trial and arm."""
        return gaps_table("The gaps that were filled", self.names, self.reported.filled)

    def values(self) -> Tabular | None:
        """The filled values beside the seen ones, in each trial."""
        lines = []
        heading = None
        for values in self.reported.filled_values:
            trial = self.names.level(self.request.trial.column, values.trial)
            label = f"{self.names.column(values.covariate)} in {trial}"
            if values.level is None:
                lines.append(TableLine(label, _means(values)))
                continue
            if label != heading:
                heading = label
                lines.append(TableLine(label, kind="group"))
            lines.append(
                TableLine(values.level, [words.percent(values.seen_mean), words.percent(values.filled_mean)], "level")
            )
        if not lines:
            return None
        note = (
            "Each is a mean (SD) or a share, and the filled values are those of all copies. The two may rightly "
            "differ, if the patients with a gap are unlike the others. Fewer than five gaps are not described."
        )
        return Tabular("The filled values beside the seen ones", ["Covariate", "Seen", "Filled"], lines, [note])


def _means(values: FilledValues) -> list[str]:
    scale = values.seen_sd or 1.0
    return [
        words.mean_and_sd(values.seen_mean, values.seen_sd, scale),
        words.mean_and_sd(values.filled_mean, values.filled_sd, scale),
    ]
