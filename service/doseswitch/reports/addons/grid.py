"""The grid, with a short name for each formula."""

from collections.abc import Iterator
from functools import cached_property

from doseswitch.analysis.addons.grid import GridCell
from doseswitch.reports.section import ForestRow, Section, summary_row
from doseswitch.reports.text import words

_SYMBOLS = {"target_outcome": "h", "source_outcome": "m", "selection": "π"}
_TEMPLATE = """\
{% from "parts.html" import row, table %}
{% set scale = first.std_error %}
<h3>Other working models</h3>
<dl>
{% for name, text in section.formulas.items() %}<dt>{{ name }}</dt><dd><code>{{ text }}</code></dd>{% endfor %}
</dl>
{% call table("The effect under other working models", "Models", "Estimate", first.ci|interval_head, "p",
              "Effective sample", *(["Bootstrap percentile"] if first.bootstrap else [])) %}
{% for cell in own %}
{% if cell.error %}
<tr><th scope="row">{{ section.name(cell) }}</th><td class="text" colspan="{{ 5 if first.bootstrap else 4 }}">
{{- cell.error.code|replace("_", " ")|capitalize }}: see below</td></tr>
{% else %}
{{ row(section.name(cell) ~ (", primary" if cell.primary else "") ~ (" †" if cell.warnings else ""), cell.primary,
       cell.estimate|number(scale), cell.ci|interval(scale), cell.p_value|p_value,
       cell.effective_sample_size|number(10),
       *([cell.bootstrap.percentile|interval(scale)] if first.bootstrap else [])) }}
{% endif %}
{% endfor %}
{% endcall %}
{% for detail, cells in own|selectattr("error")|groupby("error.detail") %}
<p class="note">{% for cell in cells %}{{ section.name(cell) }}{{ ", " if not loop.last }}{% endfor %}: {{ detail }}</p>
{% endfor %}
{% if own|selectattr("warnings")|first is defined %}
<p class="note">† An outcome model is separated, or a single patient decides one of its coefficients.</p>
{% endif %}
"""


class GridSection(Section[list[GridCell]]):
    template, forest_heading = _TEMPLATE, "Working models"

    @cached_property
    def _key(self) -> dict[str, dict[str, str]]:
        """For each model that varies over the grid, a short name for each of its formulas."""
        texts = {model: list(dict.fromkeys(getattr(cell, model) or "" for cell in self.own)) for model in _SYMBOLS}
        varying = [model for model in texts if len(texts[model]) > 1] or ["source_outcome"]
        return {model: {text: f"{_SYMBOLS[model]}{n}" for n, text in enumerate(texts[model], 1)} for model in varying}

    @property
    def formulas(self) -> dict[str, str]:
        return {name: text for names in self._key.values() for text, name in names.items()}

    def name(self, cell: GridCell) -> str:
        return " ".join(names[getattr(cell, model) or ""] for model, names in self._key.items())

    def method(self) -> str:
        return f"The analysis was repeated under {len(self.own)} combinations of working models, on the same patients."

    def summary(self) -> Iterator[str]:
        yield from (words.paragraph(f"{name}: {text}") for name, text in self.formulas.items())
        for cell in self.own:
            name = self.name(cell) + " *" * cell.primary
            yield f"{name:<16}{cell.error.code:>20}" if cell.error else summary_row(name, cell)

    def forest_rows(self) -> list[ForestRow]:
        return [ForestRow(self.name(own), own, own.primary, own.error.code if own.error else "") for own in self.own]

    def forest_legend(self) -> list[str]:
        return [f"{name}: {words.shortened(text, 400)}" for name, text in self.formulas.items()]
