"""The visits: the two mean courses, the effect at each, and the early check."""

from collections.abc import Callable, Iterator

from doseswitch.analysis.result.visits import Visit
from doseswitch.columns.levels import spell
from doseswitch.reports.plots.marks import (
    BLUE,
    GREEN,
    GREY,
    MEANS,
    ROW_HEIGHT,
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
)
from doseswitch.reports.section import Section, summary_row
from doseswitch.reports.tables.means import BOUNDED
from doseswitch.reports.text import words

_TEMPLATE = """\
{% from "parts.html" import figure, row, table %}
{% set attended = section.result.diagnostics.counts.visits %}
<h3>Visit by visit</h3>
<p>{{ section.early_verdict() }}</p>
{{ figure(figures, "courses", section.courses_caption()) }}
{{ figure(figures, "visits") }}
{% call table("The effect at each visit", "Visit", "Seen: target, source", "Estimate", first.ci|interval_head, "p") %}
{% for visit in own %}
{% set found = visit.effect or visit.early_check %}
{% set seen = (visit.counts.target_arm|whole) ~ ", " ~ (visit.counts.source_arm|whole) %}
{% if found %}
{{ row(section.name(visit) ~ (", early check" if visit.early_check else ""), loop.last, seen,
       found.estimate|number(found.std_error), found.ci|interval(found.std_error), found.p_value|p_value) }}
{% else %}
{{ row(section.name(visit), false, seen, words.NONE, words.NONE, words.NONE) }}
{% endif %}
{% endfor %}
{% endcall %}
{% for visit in own if visit.error %}<p class="note">{{ section.name(visit) }}: {{ visit.error.detail }}</p>{% endfor %}
{% for visit in own[:-1] %}{% for warning in visit.warnings %}
<p class="note">{{ section.name(visit) }}: {{ warning.message }}</p>
{% endfor %}{% endfor %}
{% call table("Attendance", "Arm", "Completers", "Dropouts", "Missed visits") %}
{% for label, arm in (("Target", attended.target_arm), ("Source", attended.source_arm)) %}
{{ row(label, false, arm.completers|whole, arm.dropouts|whole, arm.missed_visits|whole) }}
{% endfor %}
{% endcall %}
<p class="note">Rows at other visits, which give no outcome: {{ attended.rows_at_other_visits|whole }}.</p>
{% if attended.other_visits %}
{% call table("Visits that were not used", "Visit", "Rows", "With an outcome") %}
{% for other in attended.other_visits %}
{{ row(other.visit, false, other.rows|whole, other.outcomes|whole) }}
{% endfor %}
{% endcall %}
{% endif %}
"""


class VisitsSection(Section[list[Visit]]):
    template, is_sensitivity = _TEMPLATE, False

    def name(self, visit: Visit) -> str:
        assert self.request.visits is not None
        return self.names.level(self.request.visits.column, visit.visit)

    def courses_caption(self) -> str:
        return "Both are for the target trial's patients, had nobody left." + f" {BOUNDED}" * (
            self.names.kind == "risk"
        )

    def early_verdict(self) -> str:
        # One with no p-value, as at baseline, tests nothing.
        checks = {self.name(v): own for v in self.own if (own := v.early_check) and own.p_value is not None}
        if not checks:
            return "There is no early check: at no analysed visit are both arms still on the same dose."
        failed = [name for name, own in checks.items() if own.ci.excludes_zero]
        start = f"Early check: at {' and '.join(checks)} nobody had switched, so the two arms should not differ."
        if failed:
            return f"{start} At {' and '.join(failed)} they do, which casts doubt on transportability."
        return f"{start} The data are compatible with that, though they cannot prove it."

    def method(self) -> str:
        request = self.request
        assert request.visits is not None
        history = [request.outcome.column] if request.visits.history is None else request.visits.history
        given = " and ".join([*map(self.names.column, history), *(["the switch flag"] if request.switched else [])])
        weights = (
            f", with inverse probability weights from a pooled logistic regression on {request.models.observed}"
            if request.models.observed
            else ""
        )
        return (
            f"The outcome is that at {self.name(self.own[-1])}. Dropout was assumed to be at random given baseline"
            f"{' and the earlier values of ' + given if given else ''}. It was handled, for the outcome and "
            f"for any switching, by the sequential regression of Bang and Robins (2005){weights}."
        )

    def summary(self) -> Iterator[str]:
        if attended := self.result.diagnostics.counts.visits:
            target, source = attended.target_arm, attended.source_arm
            yield (
                f"Dropouts: {target.dropouts} in the target arm, {source.dropouts} in the source arm. "
                f"Missed visits: {target.missed_visits} and {source.missed_visits}"
            )
        for visit in self.own:
            name = words.shortened(spell(visit.visit), 15)
            if visit.error:
                yield f"{name:<16}{visit.error.code:>20}"
            elif found := visit.effect or visit.early_check:
                remarks = ["early check"] * (visit.effect is None) + list(dict.fromkeys(w.code for w in visit.warnings))
                yield "  ".join([summary_row(name, found), *remarks])
        if self.request.switched:
            yield words.paragraph(self.early_verdict())

    def plots(self) -> dict[str, Callable[[], Spec]]:
        return {"courses": self._courses, "visits": self._effects}

    def _courses(self) -> Spec:
        colours, last = MEANS, len(self.own) - 1
        rows = [
            point_of(mean, place=place + 0.08 * side - 0.04, series=name)
            for place, visit in enumerate(self.own)
            if (parts := visit.components)
            for side, (name, mean) in enumerate(zip(colours, (parts.target_mean, parts.transported_mean), strict=True))
        ]
        x = {**along("place"), "axis": None, "scale": {"domain": [-0.5, last + 0.5], "nice": False}}
        y = axis("lower", words.shortened(self.names.measure, 70), 36)
        names = [{"place": place, "label": words.shortened(self.name(own), 20)} for place, own in enumerate(self.own)]
        is_crowded = len(names) * max(len(self.name(own)) for own in self.own) > 50
        look = {"angle": 270, "align": "right", "dx": -8} if is_crowded else {"baseline": "top", "dy": 8}
        return chart(
            "The mean outcome at each visit, with its interval.",
            [
                layer(rows, "rule", {}, x=x, y=y, y2={"field": "upper"}, color=series(colours)),
                layer(rows, "line", {"point": True}, x=x, y=along("estimate"), color=series(colours)),
                layer(names, "text", look, x=x, y={"value": "height"}, text={"field": "label", "type": "nominal"}),
            ],
        )

    def _effects(self) -> Spec:
        kinds, count = {"Effect": BLUE, "Early check, of the whole arm": GREEN}, len(self.own)
        names = [{"place": place, "label": words.shortened(self.name(own), 24)} for place, own in enumerate(self.own)]
        rows = [
            point_of(found, place=place, series=list(kinds)[visit.effect is None])
            for place, visit in enumerate(self.own)
            if (found := visit.effect or visit.early_check)
        ]
        colour = series({kind: own for kind, own in kinds.items() if any(row["series"] == kind for row in rows)})
        x, y = axis("lower", self.names.effect_title, 48, grid=False), in_rows(count)
        return chart(
            "The effect at each visit, with its interval.",
            [
                line_at("x", 0, colour=GREY),
                layer(rows, "rule", {"strokeWidth": 2}, x=x, x2={"field": "upper"}, y=y, color=colour),
                layer(rows, "square", {"opacity": 1, "size": 70}, x=along("estimate"), y=y, color=colour),
                captions(names, "label", -12, count),
            ],
            width=320,
            height=ROW_HEIGHT * count,
        )
