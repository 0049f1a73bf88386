"""Numbers that come with something else: a unit after each, or SAS's letters for missing among them."""

import pyarrow as pa

from doseswitch.formulas.names import names_identifier
from doseswitch.formulas.units import split_unit, unit_key
from doseswitch.stats.batch import Bools
from doseswitch.tables.numbers import survey_numbers
from doseswitch.tables.spellings import Spellings

# Beside small whole numbers these are answers, not gaps.
_ANSWERS = [*"YNTFMXP"]


def without_unit(name: str, cells: Spellings) -> tuple[Spellings, str] | None:
    """The figures and their unit, if every cell has the same one."""
    if not len(cells.texts) or names_identifier(name) or not split_unit(cells.texts[0].as_py()):
        return None
    quantities = [split_unit(text) or ("", "") for text in cells.texts.to_pylist()]
    if len({unit_key(unit) for _, unit in quantities}) > 1:
        return None
    figures = Spellings(pa.array([figure for figure, _ in quantities], pa.string()), cells.places)
    survey = survey_numbers(figures)
    return (figures, quantities[int(cells.uses.argmax())][1]) if (survey.with_point | survey.with_comma).all() else None


def missing_letters(name: str, cells: Spellings) -> Bools:
    """SAS exports its special missing values .A to .Z and ._ without the dot. Which spellings are those?"""
    letters = cells.among([*"_ABCDEFGHIJKLMNOPQRSTUVWXYZ"])
    numbers = cells.without(letters)
    if not letters.any() or not len(numbers.texts) or names_identifier(name):
        return letters & False
    survey, share = survey_numbers(numbers), cells.uses[letters].sum() / cells.uses.sum()
    if not survey.is_measurement or cells.among(["X", "Y"]).sum() == 2:  # chromosomes
        return letters & False
    # Grades and arms are coded like 1, 2, A, B.
    may_be_codes = numbers.matching("^[0-9]$").all() and not cells.among(["_"]).any()
    if may_be_codes:
        return letters & bool(share <= 0.1 and not cells.among(_ANSWERS).any())
    return letters & bool(share <= 0.5 or len(numbers.texts) > 10)
