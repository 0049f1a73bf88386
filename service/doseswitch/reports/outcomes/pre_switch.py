"""`early_adjusted` and `history_adjusted`: what they assume, where they fail, and the switchers' courses."""

from collections.abc import Callable, Iterator

from doseswitch.analysis.request import AnalysisRequest
from doseswitch.analysis.result.amounts import incomplete_share_in_words
from doseswitch.analysis.result.switching import SwitchingRecord
from doseswitch.columns.levels import spell
from doseswitch.errors import count
from doseswitch.reports.plots.marks import (
    BLUE,
    GREEN,
    ORANGE,
    VERMILION,
    Row,
    Spec,
    axis,
    chart,
    layer,
    nominal,
    series,
)
from doseswitch.reports.plots.visit_axis import visit_axis, visit_labels
from doseswitch.reports.section import Section
from doseswitch.reports.tables.tabular import TableLine, Tabular
from doseswitch.reports.text import words

_ASSUMPTIONS = {
    "early_adjusted": (
        "Early ratings",
        "The early-adjusted estimator is doseswitch's extension, and not the paper's. It takes the ratings before "
        "anybody switched to mean the same in both trials. If one trial rates early visits higher, it is biased, while "
        "the doubly robust estimate is not.",
    ),
    "history_adjusted": (
        "The decision to switch",
        "The history-adjusted estimator is doseswitch's extension, and not the paper's. Who switches must depend on "
        "nothing that bears on the outcome but baseline and the recorded history, which must mean the same in both "
        "trials. If switchers would have done worse than their record suggests, it understates the benefit. If they "
        "would have done better, as when only those who tolerate the drug go up, it overstates it. It is also biased "
        "if the early ratings are shifted or noisier in one trial, or if switchers missed the visit before their "
        "switch.",
    ),
}
_ACTUAL = "As it was"
_STAYED = "Predicted, had they stayed"
_GROUP_COLOURS = (BLUE, ORANGE, GREEN, VERMILION)

_TEMPLATE = """\
{% from "parts.html" import figure, tabular %}
<h3>What was seen before the switch</h3>
<p>{{ section.verdict() }}</p>
{{ figure(drawings, "switchers", "A group's two lines part at its switch. The table says when that was.") }}
{% if reported.courses %}{{ tabular(section.table()) }}{% endif %}
"""


def pre_switch_assumptions(request: AnalysisRequest) -> Iterator[tuple[str, str]]:
    """The name and the text of what each such estimator in the request assumes, beyond the paper."""
    return (_ASSUMPTIONS[name] for name in request.estimators if name in _ASSUMPTIONS)


class PreSwitchSection(Section[SwitchingRecord]):
    """When patients switched, whether the record explains it, and their course as it was and had they stayed."""

    template = _TEMPLATE
    is_sensitivity = False

    def method(self) -> str:
        """How each such estimator made θ₂."""
        sentences = []
        if "early_adjusted" in self.result.estimates:
            sentences.append(
                "The early-adjusted estimator predicted every target-arm patient's outcome on the low dose from their "
                "history up to the last visit before anybody switched, by the source arm's sequential regression."
            )
        if "history_adjusted" in self.result.estimates:
            sentences.append(
                "The history-adjusted estimator predicted each switcher's outcome on the low dose from their history "
                "up to their own switch, by the source arm's sequential regression, and kept the others' outcomes."
            )
        return " ".join(sentences)

    def verdict(self) -> str:
        """The last visit before anybody switched, and how far the record explains the decisions."""
        record = self.reported
        first_switchers = count(record.patients_setting_it, "patient")
        if record.last_unswitched_visit:
            visit = self._visit_names()[record.last_unswitched_visit - 1]
            sentences = [f"Nobody had switched at {visit}, and {first_switchers} had by the next visit."]
        else:
            sentences = [f"By the first visit, {first_switchers} had switched already."]
        if record.reproduced_share == 1:
            sentences.append(
                "Baseline and the history reproduce every decision to switch or stay, as a fixed rule would. That "
                "supports the history-adjusted estimator, unless the patients are so few that any decisions would fit."
            )
        elif record.reproduced_share is not None:
            share = incomplete_share_in_words(record.reproduced_share)
            sentences.append(
                f"Baseline and the history reproduce {share} of the decisions to switch or stay. Only 100% would "
                "support the assumption of the history-adjusted estimator."
            )
        sentences.append("Agreement with the doubly robust estimate is no test of these assumptions.")
        return " ".join(sentences)

    def summary(self) -> Iterator[str]:
        """The verdict, and that these estimators are an extension."""
        yield words.paragraph(f"The adjusted estimators are doseswitch's extension of the paper. {self.verdict()}")

    def table(self) -> Tabular:
        """Each group of switchers at the last visit."""
        scale = self.primary.std_error
        lines = []
        for number, course in enumerate(self.reported.courses, 1):
            last = course.visits[-1]
            means = [self.wording.figure(mean, scale) for mean in (last.actual, last.had_they_stayed)]
            label = f"Group {number}: before {self._visit_name(course.switched_before)}"
            lines.append(TableLine(label, [f"{course.patients:,}", f"{last.patients:,}", *means]))
        head = ["Switched", "Patients", "Seen at the end", _ACTUAL, _STAYED]
        notes = ["A mean is left out if it could give away the outcomes of fewer than five patients."]
        if self.wording.has_dropouts:
            notes.insert(0, "These are means of those who were seen, with no allowance for dropout.")
        if self.request.outcome.is_risk:
            notes.append("The means are percentages.")
        caption = f"The switchers{self.wording.when}, by the visit of their switch"
        return Tabular(caption, head, lines, [" ".join(notes)])

    def plots(self) -> dict[str, Callable[[], Spec]]:
        """The switchers' courses, if any group is large enough to show."""
        return {"switchers": self._courses} if self._points() else {}

    def _visit_name(self, level: str) -> str:
        assert self.request.visits is not None
        return self.names.level(self.request.visits.column, level)

    def _visit_names(self) -> list[str]:
        return [self._visit_name(spell(visit.visit)) for visit in self.result.visits]

    def _points(self) -> list[Row]:
        """The means of the largest groups, as many as there are colours."""
        numbered = list(enumerate(self.reported.courses, 1))
        largest = sorted(numbered, key=lambda group: -group[1].patients)[: len(_GROUP_COLOURS)]
        points: list[Row] = []
        for number, course in largest:
            for place, visit in enumerate(course.visits):
                means = {_ACTUAL: visit.actual, _STAYED: visit.had_they_stayed}
                at_visit = {"series": f"Group {number}", "place": place}
                points += [
                    at_visit | {"course": name, "mean": mean} for name, mean in means.items() if mean is not None
                ]
        return points

    def _courses(self) -> Spec:
        points = self._points()
        names = self._visit_names()
        x = visit_axis(len(names))
        y = axis("mean", self.wording.mean_title, 36, **self.wording.ticks)
        groups = sorted({point["series"] for point in points})
        colour = series(dict(zip(groups, _GROUP_COLOURS, strict=False)))
        dashes = {**nominal("course"), "scale": {"domain": [_ACTUAL, _STAYED], "range": [[1, 0], [5, 3]]}}
        layers = [
            layer(points, "line", {}, x=x, y=y, color=colour, strokeDash=dashes),
            layer(points, "circle", {"opacity": 1}, x=x, y=y, color=colour),
            visit_labels(names),
        ]
        return chart("The switchers' course by the visit of their switch: as it was, and had they stayed.", layers)
