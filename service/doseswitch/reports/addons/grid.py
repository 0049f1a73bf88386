"""The grid of working models, with a short name for each formula."""

from collections.abc import Iterator
from functools import cached_property

from doseswitch.analysis.addons.grid import GridCell
from doseswitch.reports.section import ForestRow, Section, failed_summary_row, summary_row
from doseswitch.reports.text import words

_SYMBOLS = {"target_outcome": "h", "source_outcome": "m", "selection": "π"}
_TEMPLATE = """\
{% from "parts.html" import row, table %}
{% set scale = primary.std_error %}
<h3>Other working models</h3>
<dl>
{% for name, text in section.formulas.items() %}<dt>{{ name }}</dt><dd><code>{{ text }}</code></dd>{% endfor %}
</dl>
{% call table("The effect under other working models" ~ wording.in_units, "Models", "Estimate",
              primary.ci|interval_head, "p", "Effective sample",
              *(["Bootstrap percentile"] if primary.bootstrap else [])) %}
{% for cell in reported %}
{% if cell.error %}
<tr><th scope="row">{{ section.name(cell) }}</th><td class="text" colspan="{{ 5 if primary.bootstrap else 4 }}">
{{- cell.error.code|replace("_", " ")|capitalize }}: see below</td></tr>
{% else %}
{{ row(section.name(cell) ~ (", primary" if cell.primary else "") ~ (" †" if cell.warnings else ""), cell.primary,
       wording.figure(cell.estimate, scale), wording.limits(cell.ci, scale), cell.p_value|p_value,
       cell.effective_sample_size|number(10),
       *([wording.limits(cell.bootstrap.percentile, scale)] if primary.bootstrap else [])) }}
{% endif %}
{% endfor %}
{% endcall %}
{% for detail, cells in reported|selectattr("error")|groupby("error.detail") %}
<p class="note">{% for cell in cells %}{{ section.name(cell) }}{{ ", " if not loop.last }}{% endfor %}:
{{ detail|in_prose }}</p>
{% endfor %}
{% if section.has_warnings() %}
<p class="note">† An outcome model is separated, or a single patient decides one of its coefficients.</p>
{% endif %}
"""


class GridSection(Section[list[GridCell]]):
    """The effect under each combination of working models."""

    template = _TEMPLATE
    forest_heading = "Working models"

    @cached_property
    def _short_names(self) -> dict[str, dict[str, str]]:
        """For each model that varies over the grid, a short name such as "m2" for each of its formulas."""
        by_model = {}
        for model, symbol in _SYMBOLS.items():
            formulas = dict.fromkeys(getattr(cell, model) or "" for cell in self.reported)
            by_model[model] = {formula: f"{symbol}{number}" for number, formula in enumerate(formulas, 1)}
        varying = {model: names for model, names in by_model.items() if len(names) > 1}
        # A grid of one cell still needs a name for it.
        return varying or {"source_outcome": by_model["source_outcome"]}

    @property
    def formulas(self) -> dict[str, str]:
        """The formula behind each short name."""
        return {name: formula for names in self._short_names.values() for formula, name in names.items()}

    def name(self, cell: GridCell) -> str:
        """A cell by the short names of its formulas, such as "m2 π1"."""
        return " ".join(names[getattr(cell, model) or ""] for model, names in self._short_names.items())

    def method(self) -> str:
        """How many combinations were tried."""
        cells = len(self.reported)
        return f"The analysis was repeated under {cells} combinations of working models, on the same patients."

    def summary(self) -> Iterator[str]:
        """The formulas, and a line for each cell. A star marks the primary analysis."""
        for name, formula in self.formulas.items():
            yield words.paragraph(f"{name}: {formula}")
        for cell in self.reported:
            name = f"{self.name(cell)} *" if cell.primary else self.name(cell)
            yield failed_summary_row(name, cell.error.code) if cell.error else summary_row(name, cell)

    def has_warnings(self) -> bool:
        """Whether any cell has a warning."""
        return any(cell.warnings for cell in self.reported)

    def forest_rows(self) -> list[ForestRow]:
        """A row for each cell."""
        return [
            ForestRow(self.name(cell), cell, cell.primary, cell.error.code if cell.error else "")
            for cell in self.reported
        ]

    def forest_legend(self) -> list[str]:
        """The formula behind each short name, cut off if it is very long."""
        return [f"{name}: {words.shortened(formula, 400)}" for name, formula in self.formulas.items()]
