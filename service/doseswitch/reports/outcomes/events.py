"""A time to an event: the two curves of risk."""

import math
from collections.abc import Callable, Iterator
from itertools import accumulate

from doseswitch.analysis.result.estimates import Quantity
from doseswitch.analysis.result.events import CurvePoint
from doseswitch.columns.levels import spell
from doseswitch.reports.plots.marks import MEANS, Spec, along, axis, chart, layer, point_of, series
from doseswitch.reports.section import Section
from doseswitch.reports.tables.means import BOUNDED
from doseswitch.reports.tables.tabular import Line, Tabular
from doseswitch.reports.text import words
from doseswitch.reports.text.estimand import censoring_assumption

_TABULATED = 6
_TEMPLATE = """\
{% from "parts.html" import figure, tabular %}
<h3>Risk over time</h3>
<p>Both risks are for all the target trial's patients, had nobody been censored. Each horizon is an analysis of its own,
so a curve may dip.</p>
{{ figure(figures, "curve", section.doubt()) }}
{{ tabular(section.table()) }}
"""


class EventsSection(Section[list[CurvePoint]]):
    template, is_sensitivity = _TEMPLATE, False

    def method(self) -> str:
        terms = self.request.models.observed
        model = f"a Cox model on {terms}, with Breslow's ties," if terms else "the Kaplan–Meier estimate"
        return (
            "Patients who were censored before the horizon gave no outcome, and the others were weighted by the "
            f"inverse of their probability of not being censored, from {model} in each arm."
        )

    def summary(self) -> Iterator[str]:
        yield from self.table().as_text()
        yield words.paragraph(f"Assumed: {censoring_assumption(self.request)}")

    def doubt(self) -> str:
        few = [point.horizon for point in self.own if point.few_events and not point.error]
        return "Where a line is dotted, there are too few events to trust its interval." if few else ""

    def table(self) -> Tabular:
        """Of evenly spaced horizons, back from the last."""
        shown = self.own[::-1][:: math.ceil(len(self.own) / _TABULATED)][::-1]
        level, failed = words.level(self.request.inference.level), [point for point in self.own if point.error]
        notes = [f"Each has its {level} interval. {BOUNDED}"]
        if any(point.few_events and not point.error for point in shown):
            notes.append("† Too few events to trust the intervals.")
        for detail in dict.fromkeys(point.error.detail for point in failed if point.error):
            horizons = [spell(point.horizon) for point in failed if point.error and point.error.detail == detail]
            notes.append(f"No risks at {', '.join(horizons)}. {detail}")
        head = ["Horizon", "At risk: target, source", *MEANS, "Difference"]
        return Tabular(
            f"The risk of an event by some horizons of {self.names.outcome}", head, [*map(_line, shown)], notes
        )

    def plots(self) -> dict[str, Callable[[], Spec]]:
        return {"curve": self._curves} if any(point.error is None for point in self.own) else {}

    def _curves(self) -> Spec:
        # A line breaks at a horizon with no risks, and its solid part at one with few events.
        runs = accumulate(int(point.error is not None) for point in self.own)
        sure_runs = accumulate(int(point.few_events) for point in self.own)
        rows = [
            point_of(risk, horizon=point.horizon, series=name, run=run, sure_run=sure_run, few=point.few_events)
            for point, run, sure_run in zip(self.own, runs, sure_runs, strict=True)
            for name, risk in zip(MEANS, (point.target_mean, point.transported_mean), strict=True)
            if risk
        ]
        colour = {**series(MEANS), "legend": {"symbolOpacity": 1}}
        last = [row for row in rows if row["horizon"] == rows[-1]["horizon"]]
        x = axis("horizon", words.shortened(self.names.outcome, 110), scale={"zero": True, "nice": False})
        band = {"y": axis("lower", "Risk of an event", scale={"zero": True}), "y2": {"field": "upper"}}
        line = {"x": along("horizon"), "y": along("estimate"), "color": colour}
        run, sure_run = ({"field": field, "type": "nominal"} for field in ("run", "sure_run"))
        return chart(
            "The risk of an event by each horizon, with its pointwise interval.",
            [
                layer(rows, "area", {"opacity": 0.15}, x=x, color=colour, detail=run, **band),
                layer(rows, "line", {"strokeDash": [2, 3]}, detail=run, **line),
                layer([row for row in rows if not row["few"]], "line", {}, detail=sure_run, **line),
                layer(last, "circle", {"opacity": 1}, **line),
            ],
            height=260,
        )


def _line(point: CurvePoint) -> Line:
    at_risk = f"{point.target_arm.at_risk:,}, {point.source_arm.at_risk:,}"
    figures = map(_risk, (point.target_mean, point.transported_mean, point.difference))
    return Line(spell(point.horizon) + " †" * (point.few_events and not point.error), [at_risk, *figures])


def _risk(own: Quantity | None) -> str:
    if own is None:
        return words.NONE
    limits = words.limits(own)
    scale = 0.1 if max(abs(limits.lower), abs(limits.upper)) < 0.1 else 1
    return f"{words.number(own.estimate, scale)} ({words.interval(limits, scale)})"
