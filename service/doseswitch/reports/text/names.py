"""Columns, levels and arms by the names that a reader knows: their labels, where the data has any."""

import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass

from doseswitch.analysis.core_request import Contrast
from doseswitch.analysis.request import AnalysisRequest
from doseswitch.analysis.result.whole import AnalysisResult
from doseswitch.columns.levels import Level, closest, spell

# A string, a [level] or a function is passed over whole, so that no word within it is taken for a column.
_TOKEN = re.compile(
    r""""(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*'|\[.*?\](?=:|$)|[\w.]+\(|`(?P<quoted>[^`]+)`|(?P<plain>[\w.]+)""", re.DOTALL
)


@dataclass(frozen=True)
class DisplayNames:
    """The names under which the report shows one request's columns, trials and arms."""

    request: AnalysisRequest
    labels: Mapping[str, str]
    """Each column's label, for the columns that have one."""

    @classmethod
    def of(cls, request: AnalysisRequest, result: AnalysisResult) -> "DisplayNames":
        """Take the labels from a result. One that two columns share, as pivoted ones do, is followed by the column."""
        uses = Counter(result.labels.values())
        labels = {name: label if uses[label] == 1 else f"{label} ({name})" for name, label in result.labels.items()}
        return cls(request, labels)

    def column(self, name: str) -> str:
        """A column's label, or its name if it has none."""
        return self._label(name) or name

    def term(self, text: str) -> str:
        """A column, an expression or a coefficient's name, with each column in it replaced by its label."""

        def relabel(token: re.Match[str]) -> str:
            return self._label(token["quoted"] or token["plain"] or "") or token[0]

        return self._label(text) or _TOKEN.sub(relabel, text)

    def level(self, column: str, level: Level) -> str:
        """A level of a column. A bare code means nothing alone, so it is shown as "ARM = 1"."""
        name = spell(level)
        letters = sum(character.isalpha() for character in name)
        return name if letters > 1 else f"{self.column(column)} = {name}"

    def group(self, trial: str, arm: str) -> str:
        """A trial and one of its arms, or one name if they share it."""
        trial_name = self.level(self.request.trial.column, trial)
        arm_name = self.level(self.request.arm.column, arm)
        return trial_name if trial_name == arm_name else f"{trial_name}, {arm_name}"

    @property
    def trials(self) -> list[str]:
        """The target trial and the source trial. Several sources are one text."""
        return self._sides(self.request.trial, " and ")

    @property
    def arms(self) -> list[str]:
        """The target arm and the source arm, each with its trial if they have the same name."""
        names = self._sides(self.request.arm, " or ")
        if names[0] == names[1]:
            return [f"{arm} in {trial}" for arm, trial in zip(names, self.trials, strict=True)]
        return names

    @property
    def outcome(self) -> str:
        """The outcome's column."""
        return self.column(self.request.outcome.column)

    def _label(self, name: str) -> str | None:
        """A column's label. `name` may be spelt as the request spells it."""
        return self.labels.get(closest(name, self.labels) or "")

    def _sides(self, contrast: Contrast, conjunction: str) -> list[str]:
        sources = [self.level(contrast.column, level) for level in contrast.sources]
        return [self.level(contrast.column, contrast.target), conjunction.join(sources)]
