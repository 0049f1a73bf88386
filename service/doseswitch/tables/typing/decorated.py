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
    """Split a column into its figures and their unit, if every number has the same one. A cell such as <5% stays."""
    if names_identifier(name) or not any(map(split_unit, cells.texts[:5].to_pylist())):
        return None
    quantities = [split_unit(text) or (text, "") for text in cells.texts.to_pylist()]
    units = [unit for _, unit in quantities]
    if len({unit_key(unit) for unit in units if unit}) > 1:
        return None
    has_unit = np.array([bool(unit) for unit in units])
    # Beside only a few quantities, the other cells are levels: a placebo beside doses.
    is_mostly_quantities = has_unit.sum() > 10 and cells.uses[has_unit].sum() >= 0.9 * cells.uses.sum()
    if not (has_unit.all() or is_mostly_quantities):
        return None

    figures = Spellings(pa.array([figure for figure, _ in quantities], pa.string()), cells.places)
    survey = survey_numbers(figures)
    is_number = survey.with_point | survey.with_comma
    if (is_number != has_unit).any():
        return None
    return figures, _unit_of(units, cells.uses)


def _unit_of(units: list[str], uses: Indices) -> Unit:
    """`units` has an entry for each spelling. The usual form is the one that most spellings have, or else most rows."""
    forms = np.array([fold(unit) for unit in units])
    candidates = (forms == form for form in np.unique(forms) if form)
    is_usual = max(candidates, key=lambda has_form: (has_form.sum(), uses[has_form].sum()))
    other_forms = {place: unit for place, unit in enumerate(units) if unit and not is_usual[place]}
    commonest = int((uses * is_usual).argmax())
    return Unit(units[commonest], other_forms)


def missing_letters(name: str, cells: Spellings) -> Bools:
    """For each spelling, whether it is one of SAS's missing values .A to .Z and ._, exported without the dot."""
    is_letter = cells.among([*"_ABCDEFGHIJKLMNOPQRSTUVWXYZ"])
    if is_letter.any() and _letters_mean_missing(name, cells, is_letter):
        return is_letter
    return np.zeros_like(is_letter)


def _letters_mean_missing(name: str, cells: Spellings, is_letter: Bools) -> bool:
    numbers = cells.without(is_letter)
    if not len(numbers.texts) or names_identifier(name) or not survey_numbers(numbers).is_measurement:
        return False
    # Beside codes such as 1A and M10, a letter is one more code.
    has_codes = numbers.matching("^(?:[0-9]+[A-Z]|[A-Z][0-9]+)$").any()
    are_chromosomes = cells.among(["X", "Y"]).sum() == 2
    if has_codes or are_chromosomes:
        return False
    share_of_letters = cells.uses[is_letter].sum() / cells.uses.sum()
    # Grades, arms and visits are coded like 1, 2, A, B or 10, 20, P.
    has_few_numbers = numbers.matching("^[0-9]$").all() or len(numbers.texts) <= min(10, numbers.uses.sum() / 2)
    if has_few_numbers and not cells.among(["_"]).any():
        return bool(share_of_letters <= 0.1 and not cells.among(_ANSWERS).any())
    return bool(share_of_letters <= 0.5 or len(numbers.texts) > 10)
