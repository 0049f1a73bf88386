"""A time to an event: its words, and its section with the two curves of risk."""

import math
from collections.abc import Callable, Iterator
from typing import Any

from doseswitch.analysis.request import AnalysisRequest
from doseswitch.analysis.result.estimates import Quantity
from doseswitch.analysis.result.events import CurvePoint
from doseswitch.analysis.result.whole import AnalysisResult
from doseswitch.columns.adam import unit_of_time_in
from doseswitch.columns.levels import spell
from doseswitch.reports.outcomes.base import ObservedColumns, OutcomeWording, events_cell
from doseswitch.reports.plots.marks import MEANS, Row, Spec, along, axis, chart, layer, nominal, point_of, series
from doseswitch.reports.section import Section
from doseswitch.reports.tables.means import BOUNDED
from doseswitch.reports.tables.tabular import TableLine, Tabular
from doseswitch.reports.text import words
from doseswitch.reports.text.prose import in_prose


class EventsWording(OutcomeWording):
    """The words for a risk or a restricted mean at a horizon. `OutcomeWording` says where each phrase goes."""

    loses_switches = True
    lost_label = "Censored before the horizon, so others were weighted for them"
    dropout_model_title = "Censoring"

    @property
    def statistic(self) -> str:
        """A risk or a restricted mean."""
        return "risk" if self._is_risk else "restricted mean"

    @property
    def measure(self) -> str:
        """The risk or the restricted mean, with its horizon."""
        if self._is_risk and self._competing:
            return f"the cumulative incidence of {self.the_event} by {self._horizon}"
        if self._is_risk:
            return f"the risk of {self.an_event} by {self._horizon}"
        return f"the mean time free of {self.the_event} up to {self._horizon}"

    @property
    def average_suffix(self) -> str:
        """A restricted mean is a time without the event."""
        return f"{'' if self.unit else ' units of time'} free of {self.the_event}"

    @property
    def unit(self) -> str | None:
        """The request's unit of time, or else one that the label states, as "Time to Relapse (days)" does."""
        return self.request.outcome.unit or unit_of_time_in(self.names.outcome)

    @property
    def an_event(self) -> str:
        """The request's word for the event, or "an event"."""
        return str(self.request.outcome.event or "an event")

    @property
    def the_event(self) -> str:
        """The request's word for the event, or "the event"."""
        return str(self.request.outcome.event or "the event")

    @property
    def time_title(self) -> str:
        """What the time is called, with its unit if the request has one."""
        return f"Time ({self.unit})" if self.unit else f"Time ({self.names.outcome})"

    @property
    def unadjusted(self) -> str:
        """With censoring, even an arm's plain figure is an estimate."""
        return f"the {'Aalen–Johansen' if self._competing else 'Kaplan–Meier'} {self.statistic}"

    @property
    def modelled_outcome(self) -> str:
        """What the time becomes at the horizon, which is what the outcome models see."""
        if self._is_risk:
            return f"{self.an_event} by {self._horizon}"
        return f"the time to {self.the_event} cut off at {self._horizon}"

    @property
    def variable(self) -> str:
        """The event by the horizon, or the time cut off there."""
        if self._is_risk:
            return f"Whether {self.the_event} occurs at or before {self._horizon}. The time is {self.names.outcome}."
        return f"The time to {self.the_event}, cut off at {self._horizon}. The time is {self.names.outcome}."

    @property
    def switch_window(self) -> str:
        """A later switch cannot affect the outcome."""
        return f" before {self.the_event} and the horizon"

    @property
    def lost_patients_strategy(self) -> str | None:
        """Censoring is always handled by the hypothetical strategy. A competing event need not be."""
        hypothetical = "is handled as if it had not happened (hypothetical strategy)."
        if self._competing:
            censoring = f" Censoring {hypothetical}" if self.has_dropouts else ""
            return (
                f"A patient with a competing event, {self._competing}, counts as never having the event (while-alive "
                f"strategy). So a treatment can also lower the incidence by causing more competing events.{censoring}"
            )
        if not self.has_dropouts:
            return None
        return f"Whatever the data records as censoring, a competing event included, {hypothetical}"

    def assumptions(self) -> Iterator[tuple[str, str]]:
        """Independent censoring, if anybody was censored before the horizon."""
        if self.has_dropouts:
            yield "Independent censoring", _censoring_assumption(self.request)

    @property
    def observed_subject(self) -> str:
        """Only events up to the horizon are counted."""
        return f"{self.request.outcome.event or 'events'} up to {self._horizon}"

    @property
    def lost_heading(self) -> str:
        """Those who were censored before the horizon, and any who were dropped for having no time."""
        return "Censored earlier, or no time" if self.request.missing.outcome == "drop" else "Censored earlier"

    def observed_columns(self, scale: float) -> ObservedColumns:
        """The number of events alone, since censoring would bias a share or a mean."""
        return {"Events": events_cell}

    def sections(self, result: AnalysisResult) -> list[Section[Any]]:
        """The risk over time, if the result has that curve."""
        return [EventsSection(self, result, result.curve)] if result.curve else []

    @property
    def _competing(self) -> str:
        """The competing event in words, or nothing if the request has none."""
        competing = self.request.outcome.competing
        if competing is None:
            return ""
        return f"{self.names.column(competing.column)} = {' or '.join(map(spell, competing.levels))}"

    @property
    def _is_risk(self) -> bool:
        return self.request.outcome.measure != "restricted_mean"

    @property
    def _horizon(self) -> str:
        outcome = self.request.outcome
        horizon = spell(outcome.horizon or 0)
        if self.unit is None:
            return f"time {horizon}"
        return f"{horizon} {words.singular(self.unit) if outcome.horizon == 1 else self.unit}"


def _censoring_assumption(request: AnalysisRequest) -> str:
    switching = " and to switching" if request.switched else ""
    terms = f" and the censoring model's terms, {request.models.observed}" if request.models.observed else ""
    text = (
        f"Censoring is unrelated to the event time{switching}, given the arm{terms}. "
        "Double robustness does not cover a wrong censoring model."
    )
    if request.switched:
        text += " If switchers are censored at another rate, the share who switched is biased, and with it the effect."
    return text


_MOST_TABULATED_HORIZONS = 6
_TEMPLATE = """\
{% from "parts.html" import figure, tabular %}
<h3>Risk over time</h3>
<p>Both risks are for all the target trial's patients{{ ", had nobody been censored" if section.wording.has_dropouts }}.
Each horizon is an analysis of its own, so a curve may dip.</p>
{{ figure(drawings, "curve", section.curve_caption()) }}
{{ tabular(section.table()) }}
"""


class EventsSection(Section[list[CurvePoint]]):
    """The risk of an event by each horizon, in the target arm and transported."""

    template = _TEMPLATE
    is_sensitivity = False

    @property
    def _events_wording(self) -> EventsWording:
        assert isinstance(self.wording, EventsWording)
        return self.wording

    def method(self) -> str:
        """How censoring was weighted for, if there was any."""
        if not self.wording.has_dropouts:
            return ""
        terms = self.request.models.observed
        model = f"a Cox model on {terms}, with Breslow's ties," if terms else "the Kaplan–Meier estimate"
        return (
            "Patients who were censored before the horizon gave no outcome, and the others were weighted by the "
            f"inverse of their probability of not being censored, from {model} in each arm."
        )

    def summary(self) -> Iterator[str]:
        """The table of risks, and what is assumed of censoring."""
        yield from self.table().as_text()
        for _, assumption in self.wording.assumptions():
            yield words.paragraph(f"Assumed: {assumption}")

    def curve_caption(self) -> str:
        """What a dotted line means, if the plot has any."""
        if any(_is_doubtful(point) for point in self.reported):
            return "Where a line is dotted, there are too few events to trust its interval."
        return ""

    def table(self) -> Tabular:
        """The risks at a few evenly spaced horizons, counted back from the last."""
        stride = math.ceil(len(self.reported) / _MOST_TABULATED_HORIZONS)
        shown = list(reversed(self.reported[::-stride]))

        notes = [f"Each has its {words.level(self.request.inference.level)} interval. {BOUNDED}"]
        if any(_is_doubtful(point) for point in shown):
            notes.append("† Too few events to trust the intervals.")
        failed_horizons: dict[str, list[str]] = {}
        for point in self.reported:
            if point.error:
                failed_horizons.setdefault(in_prose(point.error.detail), []).append(spell(point.horizon))
        notes += [f"No risks at {', '.join(horizons)}. {reason}" for reason, horizons in failed_horizons.items()]

        caption = f"The risk of {self._events_wording.an_event} by some horizons, in percent"
        head = [self._events_wording.time_title, "At risk: target, source", *MEANS, "Difference"]
        return Tabular(caption, head, [_line(point) for point in shown], notes)

    def plots(self) -> dict[str, Callable[[], Spec]]:
        """The two curves, if any horizon has risks."""
        has_risks = any(point.error is None for point in self.reported)
        return {"curve": self._curves} if has_risks else {}

    def _curves(self) -> Spec:
        rows = list(_curve_rows(self.reported))
        sure_rows = [row for row in rows if not row["few"]]
        last_rows = [row for row in rows if row["horizon"] == rows[-1]["horizon"]]

        colour = {**series(MEANS), "legend": {"symbolOpacity": 1}}
        x = axis("horizon", words.shortened(self._events_wording.time_title, 110), scale={"zero": True, "nice": False})
        risk = f"risk of {words.shortened(self._events_wording.an_event, 60)}"
        y = axis("lower", f"The {risk} (%)", 36, scale={"zero": True}, **words.PERCENT_TICKS)
        band = {"y": y, "y2": {"field": "upper"}}
        line = {"x": along("horizon"), "y": along("estimate"), "color": colour}
        layers = [
            layer(rows, "area", {"opacity": 0.15}, x=x, color=colour, detail=nominal("run"), **band),
            layer(rows, "line", {"strokeDash": [2, 3]}, detail=nominal("run"), **line),
            layer(sure_rows, "line", {}, detail=nominal("sure_run"), **line),
            layer(last_rows, "circle", {"opacity": 1}, **line),
        ]
        return chart(f"The {risk} by each horizon, with its pointwise interval.", layers, height=260)


def _curve_rows(points: list[CurvePoint]) -> Iterator[Row]:
    """A row for each risk. Vega joins rows of the same `run` by a dotted line, and of one `sure_run` by a solid one."""
    run = 0
    sure_run = 0
    for point in points:
        if point.error is not None:
            run += 1
        if point.few_events:
            sure_run += 1
        for name, risk in zip(MEANS, (point.target_mean, point.transported_mean), strict=True):
            if risk:
                yield point_of(
                    risk, horizon=point.horizon, series=name, run=run, sure_run=sure_run, few=point.few_events
                )


def _is_doubtful(point: CurvePoint) -> bool:
    """Whether the horizon has risks, but too few events to trust their intervals."""
    return point.few_events and not point.error


def _line(point: CurvePoint) -> TableLine:
    label = spell(point.horizon)
    if _is_doubtful(point):
        label += " †"
    at_risk = f"{point.target_arm.at_risk:,}, {point.source_arm.at_risk:,}"
    risks = [_risk_cell(risk) for risk in (point.target_mean, point.transported_mean, point.difference)]
    return TableLine(label, [at_risk, *risks])


def _risk_cell(risk: Quantity | None) -> str:
    if risk is None:
        return words.NONE
    limits = words.limits(risk)
    is_small = max(abs(limits.lower), abs(limits.upper)) < 0.1
    scale = 0.1 if is_small else 1
    return f"{words.number(risk.estimate, scale, percent=True)} ({words.interval(limits, scale, percent=True)})"
