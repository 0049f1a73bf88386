"""Columns, arms and the outcome by the names that a reader knows: their labels, where the data has any."""

import re
from collections.abc import Mapping
from dataclasses import dataclass

from doseswitch.analysis.core_request import Contrast
from doseswitch.analysis.request import AnalysisRequest
from doseswitch.analysis.result.whole import AnalysisResult
from doseswitch.columns.levels import Level, closest, spell
from doseswitch.reports.text import words

# A string, a [level] or a function is passed over whole, so that no word within it is taken for a column.
_TOKEN = re.compile(
    r""""(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*'|\[.*?\](?=:|$)|[\w.]+\(|`(?P<quoted>[^`]+)`|(?P<plain>[\w.]+)""", re.DOTALL
)


@dataclass(frozen=True)
class Names:
    request: AnalysisRequest
    labels: Mapping[str, str]

    @classmethod
    def of(cls, request: AnalysisRequest, result: AnalysisResult) -> "Names":
        """A label that two columns share, as pivoted ones do, is followed by the column."""
        given = list(result.labels.values())
        labels = {name: own if given.count(own) == 1 else f"{own} ({name})" for name, own in result.labels.items()}
        return cls(request, labels)

    def column(self, name: str) -> str:
        return self._label(name) or name

    def term(self, text: str) -> str:
        """A column, an expression or a coefficient."""

        def relabel(found: re.Match[str]) -> str:
            return self._label(found["quoted"] or found["plain"] or "") or found[0]

        return self._label(text) or _TOKEN.sub(relabel, text)

    def level(self, column: str, level: Level) -> str:
        """A bare code means nothing without its column."""
        name = spell(level)
        return name if sum(map(str.isalpha, name)) > 1 else f"{self.column(column)} = {name}"

    def group(self, trial: str, arm: str) -> str:
        request = self.request
        return ", ".join(dict.fromkeys([self.level(request.trial.column, trial), self.level(request.arm.column, arm)]))

    @property
    def trials(self) -> list[str]:
        """The target and the source."""
        return self._sides(self.request.trial)

    @property
    def arms(self) -> list[str]:
        """The target and the source."""
        names = self._sides(self.request.arm)
        if names[0] == names[1]:
            return [f"{arm} in {trial}" for arm, trial in zip(names, self.trials, strict=True)]
        return names

    @property
    def outcome(self) -> str:
        return self.column(self.request.outcome.column)

    @property
    def event(self) -> str:
        """Of a binomial outcome."""
        return f"{self.outcome} = {spell(1 if self.request.outcome.event is None else self.request.outcome.event)}"

    @property
    def horizon(self) -> str:
        return f"{self.outcome} = {spell(self.request.outcome.horizon or 0)}"

    @property
    def when(self) -> str:
        """With a space before it; or nothing, without visits."""
        visits = self.request.visits
        return f" at {self.level(visits.column, visits.order[-1])}" if visits else ""

    @property
    def kind(self) -> str:
        """What a figure such as θ₁ is, in a word or two."""
        outcome = self.request.outcome
        if outcome.model_family == "binomial":
            return "risk"
        return "restricted mean" if outcome.censored else "rate" if outcome.exposure else "mean"

    @property
    def unadjusted(self) -> str:
        """What an arm's own figure is, with no model."""
        return f"the {'Kaplan–Meier' if self.request.outcome.censored else 'observed'} {self.kind}"

    @property
    def measure(self) -> str:
        outcome = self.request.outcome
        if outcome.censored:
            start = "the risk of an event by" if self.kind == "risk" else "the mean time free of the event up to"
            return f"{start} {self.horizon}"
        if outcome.family == "binomial":
            return f"the probability of {self.event}"
        if outcome.exposure:
            return f"the rate of {self.outcome} per unit of {self.column(outcome.exposure)}"
        return f"mean {self.outcome}"

    @property
    def effect_title(self) -> str:
        who = "switchers" if self.request.switched else "the target trial"
        return f"Difference in {words.shortened(self.measure, 90)}, in {who}"

    def _label(self, name: str) -> str | None:
        """`name` may be spelt as the request spells it."""
        return self.labels.get(closest(name, self.labels) or "")

    def _sides(self, contrast: Contrast) -> list[str]:
        return [self.level(contrast.column, level) for level in (contrast.target, contrast.source)]
