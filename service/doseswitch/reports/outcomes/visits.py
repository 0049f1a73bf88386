"""An outcome at visits: its words, and its section with the mean courses, the effects and the early check."""

from collections.abc import Callable, Iterator
from typing import Any

from doseswitch.analysis.core_request import Visits
from doseswitch.analysis.request import AnalysisRequest
from doseswitch.analysis.result.visits import Visit
from doseswitch.analysis.result.whole import AnalysisResult
from doseswitch.columns.levels import spell
from doseswitch.reports.outcomes.once import OnceWording
from doseswitch.reports.outcomes.pre_switch import PreSwitchSection, pre_switch_assumptions
from doseswitch.reports.plots.marks import (
    BLUE,
    GREEN,
    GREY,
    MEANS,
    ROW_HEIGHT,
    Row,
    Spec,
    along,
    axis,
    captions,
    chart,
    in_rows,
    layer,
    line_at,
    point_of,
    series,
    series_in,
)
from doseswitch.reports.plots.visit_axis import visit_axis, visit_labels
from doseswitch.reports.section import Section, failed_summary_row, summary_row
from doseswitch.reports.tables.means import BOUNDED
from doseswitch.reports.text import words


class VisitsWording(OnceWording):
    """The words for an outcome at visits. The estimates are of the last, so most are those of a single measurement."""

    loses_switches = True
    lost_label = "Dropped out before the last visit"
    left_out_unit = "Patients"
    missing_at_random_given = "the baseline covariates and what was seen at the earlier visits"
    dropout_model_unit = "visits"

    @property
    def when(self) -> str:
        """At the last visit."""
        visits = _visits_of(self.request)
        return f" at {self.names.level(visits.column, visits.order[-1])}"

    @property
    def switch_window(self) -> str:
        """Only a switch before the last visit counts."""
        return f" before the assessment{self.when}"

    def assumptions(self) -> Iterator[tuple[str, str]]:
        """Those of a single measurement, and those of any estimator that uses what was seen before the switch."""
        yield from super().assumptions()
        yield from pre_switch_assumptions(self.request)

    def sections(self, result: AnalysisResult) -> list[Section[Any]]:
        """The results visit by visit, and what was seen before the switch."""
        sections: list[Section[Any]] = [VisitsSection(self, result, result.visits)] if result.visits else []
        if result.diagnostics.switching:
            sections.append(PreSwitchSection(self, result, result.diagnostics.switching))
        return sections


def _visits_of(request: AnalysisRequest) -> Visits:
    assert request.visits is not None
    return request.visits


# The two means at a visit are drawn this far apart, in visits, so that their intervals do not overlap.
_DODGE = 0.08

_TEMPLATE = """\
{% from "parts.html" import figure, row, table %}
{% set attended = section.result.diagnostics.counts.visits %}
<h3>Visit by visit</h3>
<p>{{ section.early_verdict() }}</p>
{{ figure(drawings, "courses", section.courses_caption()) }}
{{ figure(drawings, "visits") }}
{% call table("The effect at each visit" ~ wording.in_units,
              "Visit", "Seen: target, source", "Estimate", primary.ci|interval_head, "p") %}
{% for visit in reported %}
{% set found = visit.effect or visit.early_check %}
{% set seen = (visit.counts.target_arm|whole) ~ ", " ~ (visit.counts.source_arm|whole) %}
{% if found %}
{{ row(section.name(visit) ~ (", early check" if visit.early_check else ""), loop.last, seen,
       wording.figure(found.estimate, found.std_error), wording.limits(found.ci, found.std_error),
       found.p_value|p_value) }}
{% else %}
{{ row(section.name(visit), false, seen, words.NONE, words.NONE, words.NONE) }}
{% endif %}
{% endfor %}
{% endcall %}
{% for visit in reported if visit.error %}
<p class="note">{{ section.name(visit) }}: {{ visit.error.detail|in_prose }}</p>{% endfor %}
{% for visit in reported[:-1] %}{% for warning in visit.warnings %}
<p class="note">{{ section.name(visit) }}: {{ warning|in_prose }}</p>
{% endfor %}{% endfor %}
{% if section.has_absences() %}
{% call table("Attendance", "Arm", "Completers", "Dropouts", "Missed visits") %}
{% for label, arm in (("Target", attended.target_arm), ("Source", attended.source_arm)) %}
{{ row(label, false, arm.completers|whole, arm.dropouts|whole, arm.missed_visits|whole) }}
{% endfor %}
{% endcall %}
{% endif %}
{% if attended.rows_at_other_visits %}
<p class="note">Rows at other visits, which give no outcome: {{ attended.rows_at_other_visits|whole }}.</p>
{% endif %}
{% if attended.other_visits %}
{% call table("Visits that were not used", "Visit", "Rows", "With an outcome") %}
{% for other in attended.other_visits %}
{{ row(other.visit, false, other.rows|whole, other.outcomes|whole) }}
{% endfor %}
{% endcall %}
{% endif %}
"""


class VisitsSection(Section[list[Visit]]):
    """The effect or the early check at each visit, and who attended."""

    template = _TEMPLATE
    is_sensitivity = False

    def name(self, visit: Visit) -> str:
        """The visit as a reader knows it."""
        return self.names.level(_visits_of(self.request).column, visit.visit)

    def has_absences(self) -> bool:
        """Whether anybody dropped out or missed a visit."""
        attendance = self.result.diagnostics.counts.visits
        arms = (attendance.target_arm, attendance.source_arm) if attendance else ()
        return any(arm.dropouts or arm.missed_visits for arm in arms)

    def courses_caption(self) -> str:
        """What the plot of the two mean courses shows."""
        had_nobody_left = ", had nobody left" if self.wording.has_dropouts else ""
        caption = f"Both are for the target trial's patients{had_nobody_left}."
        return f"{caption} {BOUNDED}" if self.wording.statistic == "risk" else caption

    def early_verdict(self) -> str:
        """Whether the arms differ at the visits before anybody switched, where they should not."""
        checks = {self.name(visit): visit.tested_gap for visit in self.reported if visit.tested_gap}
        if not checks:
            return "There is no early check: at no analysed visit are both arms still on the same dose."
        failed = [name for name, check in checks.items() if check.ci.excludes_zero]
        start = f"Early check: at {' and '.join(checks)} nobody had switched, so the two arms should not differ."
        if failed:
            return f"{start} At {' and '.join(failed)} they do, which casts doubt on transportability."
        return f"{start} The data are compatible with that, though they cannot prove it."

    def method(self) -> str:
        """What was assumed of dropout, and how it was handled."""
        outcome = f"The outcome is that at {self.name(self.reported[-1])}."
        if not self.wording.has_dropouts:
            return outcome
        request = self.request
        history = _visits_of(request).history
        if history is None:
            history = [request.outcome.column]
        predictors = [self.names.column(column) for column in history]
        if request.switched:
            predictors.append("the switch flag")
        earlier = f" and the earlier values of {' and '.join(predictors)}" if predictors else ""
        weights = ""
        if request.models.observed:
            weights = (
                f", with inverse probability weights from a pooled logistic regression on {request.models.observed}"
            )
        return (
            f"{outcome} Dropout was assumed to be at random given "
            f"baseline{earlier}. It was handled, for the outcome and for any switching, by the sequential regression "
            f"of Bang and Robins (2005){weights}."
        )

    def summary(self) -> Iterator[str]:
        """The attendance, a line for each visit, and the early check's verdict."""
        attendance = self.result.diagnostics.counts.visits
        if attendance and self.has_absences():
            target = attendance.target_arm
            source = attendance.source_arm
            yield (
                f"Dropouts: {target.dropouts} in the target arm, {source.dropouts} in the source arm. "
                f"Missed visits: {target.missed_visits} and {source.missed_visits}"
            )
        for visit in self.reported:
            name = words.shortened(spell(visit.visit), 15)
            estimated = visit.effect or visit.early_check
            if visit.error:
                yield failed_summary_row(name, visit.error.code)
            elif estimated:
                remarks = ["early check"] if visit.effect is None else []
                remarks += dict.fromkeys(warning.code for warning in visit.warnings)
                yield "  ".join([summary_row(name, estimated), *remarks])
        if self.request.switched:
            yield words.paragraph(self.early_verdict())

    def has_warnings(self) -> bool:
        """Whether any visit has a warning."""
        return any(visit.warnings for visit in self.reported)

    def plots(self) -> dict[str, Callable[[], Spec]]:
        """The two mean courses, and the effect at each visit."""
        return {"courses": self._courses, "visits": self._effects}

    def _labels(self, letters: int) -> list[Row]:
        return [
            {"place": place, "label": words.shortened(self.name(visit), letters)}
            for place, visit in enumerate(self.reported)
        ]

    def _courses(self) -> Spec:
        rows = []
        for place, visit in enumerate(self.reported):
            if not visit.components:
                continue
            means = (visit.components.target_mean, visit.components.transported_mean)
            for side, (name, mean) in enumerate(zip(MEANS, means, strict=True)):
                rows.append(point_of(mean, place=place + _DODGE * side - _DODGE / 2, series=name))

        x = visit_axis(len(self.reported))
        y = axis("lower", self.wording.mean_title, 36, **self.wording.ticks)
        layers = [
            layer(rows, "rule", {}, x=x, y=y, y2={"field": "upper"}, color=series(MEANS)),
            layer(rows, "line", {"point": True}, x=x, y=along("estimate"), color=series(MEANS)),
            visit_labels([self.name(visit) for visit in self.reported]),
        ]
        return chart("The mean outcome at each visit, with its interval.", layers)

    def _effects(self) -> Spec:
        early_check = "Early check, of the whole arm"
        rows = []
        for place, visit in enumerate(self.reported):
            if visit.effect:
                rows.append(point_of(visit.effect, place=place, series="Effect"))
            elif visit.early_check:
                rows.append(point_of(visit.early_check, place=place, series=early_check))

        count = len(self.reported)
        colour = series_in(rows, {"Effect": BLUE, early_check: GREEN})
        x = axis("lower", self.wording.effect_title, 48, grid=False, **self.wording.ticks)
        y = in_rows(count)
        layers = [
            line_at("x", 0, colour=GREY),
            layer(rows, "rule", {"strokeWidth": 2}, x=x, x2={"field": "upper"}, y=y, color=colour),
            layer(rows, "square", {"opacity": 1, "size": 70}, x=along("estimate"), y=y, color=colour),
            captions(self._labels(24), "label", -12, count),
        ]
        return chart("The effect at each visit, with its interval.", layers, width=320, height=ROW_HEIGHT * count)
