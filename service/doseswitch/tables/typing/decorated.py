"""Numbers that come with something else: a unit after each, or SAS's letters for missing among them."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from doseswitch.arrays import Bools, Indices
from doseswitch.columns.levels import fold
from doseswitch.columns.names import names_identifier
from doseswitch.columns.units import split_unit, unit_key
from doseswitch.tables.typing.numbers import survey_numbers
from doseswitch.tables.typing.spellings import Spellings

# Beside a few numbers these are answers, not gaps.
_ANSWERS = [*"YNTFMXP"]


@dataclass(frozen=True)
class Unit:
    """What follows a column's numbers."""

    usual: str
    other_forms: dict[int, str]
    """By the place of the spelling: a singular among plurals, or the other way round."""


def without_unit(name: str, cells: Spellings) -> tuple[Spellings, Unit] | None:
    """The figures and their unit, if every number has the same one. A cell such as <5% stays as it is."""
    if names_identifier(name) or not any(map(split_unit, cells.texts[:5].to_pylist())):
        return None
    texts = cells.texts.to_pylist()
    quantities = [split_unit(text) or (text, "") for text in texts]
    has_unit = np.array([bool(unit) for _, unit in quantities])
    # With few values, the others are levels: a placebo beside doses.
    has_strays = has_unit.sum() > 10 and cells.uses[has_unit].sum() >= 0.9 * cells.uses.sum()
    if len({unit_key(unit) for _, unit in quantities if unit}) > 1 or not (has_unit.all() or has_strays):
        return None
    figures = Spellings(pa.array([figure for figure, _ in quantities], pa.string()), cells.places)
    survey = survey_numbers(figures)
    is_number = survey.with_point | survey.with_comma
    if (is_number != has_unit).any():
        return None
    return figures, _unit_of([unit for _, unit in quantities], cells.uses)


def _unit_of(units: list[str], uses: Indices) -> Unit:
    """`units` has an entry for each spelling. The usual form is the one that most spellings have, or else most rows."""
    forms = np.array([fold(unit) for unit in units])
    candidates = (forms == form for form in np.unique(forms) if form)
    is_usual = max(candidates, key=lambda has_form: (has_form.sum(), uses[has_form].sum()))
    other_forms = {place: unit for place, unit in enumerate(units) if unit and not is_usual[place]}
    return Unit(units[int((uses * is_usual).argmax())], other_forms)


def missing_letters(name: str, cells: Spellings) -> Bools:
    """SAS exports its special missing values .A to .Z and ._ without the dot. Which spellings are those?"""
    letters = cells.among([*"_ABCDEFGHIJKLMNOPQRSTUVWXYZ"])
    numbers = cells.without(letters)
    if not letters.any() or not len(numbers.texts) or names_identifier(name):
        return letters & False
    survey, share = survey_numbers(numbers), cells.uses[letters].sum() / cells.uses.sum()
    # Beside codes such as 1A and M10, a letter is one more code.
    has_codes = numbers.matching("^(?:[0-9]+[A-Z]|[A-Z][0-9]+)$").any()
    if not survey.is_measurement or has_codes or cells.among(["X", "Y"]).sum() == 2:  # chromosomes
        return letters & False
    # Grades, arms and visits are coded like 1, 2, A, B or 10, 20, P.
    are_few = numbers.matching("^[0-9]$").all() or len(numbers.texts) <= min(10, numbers.uses.sum() / 2)
    if are_few and not cells.among(["_"]).any():
        return letters & bool(share <= 0.1 and not cells.among(_ANSWERS).any())
    return letters & bool(share <= 0.5 or len(numbers.texts) > 10)
