"""Refuse dose records whose amounts, compared as they stand, could hide a switch or make a false one."""

import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace

import numpy as np

from doseswitch.arrays import Bools, Floats
from doseswitch.columns import adam
from doseswitch.columns.column import Column
from doseswitch.columns.levels import fold, spell
from doseswitch.columns.table import Table
from doseswitch.errors import RefusalError, count, quoted, refusal
from doseswitch.tables.adam.recipe import Recipe, name_of

_STRENGTHS = ("EXPSTRG", "ECPSTRG")
_UNITS = ("EXDOSU", "ECDOSU", "DOSEU", "DOSU")
_FREQUENCY = re.compile(r"(?:ex|ec|a)?(?:dose?_?)?(?:frq|freq|frequency)")
# In a treatment's name, these tell its strengths apart, and not two drugs.
_STRENGTH = re.compile(r"([\d.,]+)\s*(?:[mµun]?g|mcg|iu|u|ml)\b|\b(?:low|high|mid|medium|dose)\b")
# A count of these, such as tablets, says how much was taken only together with the strength.
_DOSE_FORMS = re.compile(
    r"tab|cap|pill|patch|puff|spray|drop|vial|amp|inj|syringe|sachet|actuation|application|dose|ml$"
)
_MASS = re.compile(r"(?:[mµμun]?g|mcg|iu|(?:milli|micro)?grams?)\b")
_OVERRULE = "If the amounts can be compared as they stand, set doses_are_comparable to true."


def check_comparable(doses: Recipe, dose: Column, dose_names: set[str]) -> None:
    """Refuse a patient whose doses differ in their drug, unit, strength or frequency, and amounts that are no doses.

    `dose_names` are the names that the dose has in the files.
    """
    table = doses.table
    amounts = dose.numbers()
    is_taken = amounts > 0
    _check_one_drug(doses, amounts)

    units = adam.columns_with_values(table, _UNITS)
    units += [column for name in sorted(dose_names) for column in adam.unit_columns(table, name)]
    changes = list(_varying(doses, units, is_taken, adam.measure_key))
    changes += _changes_of_strength(doses, amounts, units)
    if not dose_names <= set(adam.DAILY_DOSES):
        frequencies = [column for name, column in table.columns.items() if _FREQUENCY.fullmatch(name.lower())]
        changes += _varying(doses, frequencies, is_taken, fold)
    if changes:
        column, patients = changes[0]
        raise incomparable(
            f"{column.name} changes within {count(patients, 'patient')}, among {column.describe_levels()}. Derive a "
            f"dosing file whose EXDOSE is the daily dose in one unit, without {column.name}."
        )
    _check_against_daily_dose(doses, dose)
    _check_none_is_text(table, dose)
    if "AVAL" in dose_names:
        _check_is_no_total(table)


def incomparable(detail: str) -> RefusalError:
    """A refusal that `doses_are_comparable` overrules."""
    return refusal("invalid_request", f"{detail} {_OVERRULE}", "/doses_are_comparable")


def _check_one_drug(doses: Recipe, amounts: Floats) -> None:
    is_taken = amounts > 0
    spelt_amounts = {spell(amount) for amount in np.unique(amounts[is_taken])}

    def drug_of(treatment: str) -> str:
        words = re.findall(r"[^\W_]+(?:\.\d+)?", _STRENGTH.sub(" ", fold(treatment)))
        return "".join(word for word in words if word not in spelt_amounts)

    names = [column for column in adam.columns_with_values(doses.table, adam.TREATMENTS) if column.has_levels]
    changes = list(_varying(doses, names, is_taken, drug_of))
    if changes:
        column, patients = changes[0]
        example = f"{name_of(column)} == {quoted(column.present_levels()[0])}"
        raise refusal(
            "invalid_request",
            f"{column.name} names more than one treatment for {count(patients, 'patient')}: "
            f"{column.describe_levels()}. Choose the study drug with dose_filter, as in {example}. {_OVERRULE}",
            "/dose_filter",
        )


def _changes_of_strength(doses: Recipe, amounts: Floats, units: list[Column]) -> Iterator[tuple[Column, int]]:
    """As `_varying`, for the strength, among the patients whose amounts may count tablets and not the drug in them."""
    patients = doses.patients()
    is_taken = amounts > 0
    taken = np.where(is_taken, amounts, np.nan)
    is_constant = (patients.extreme(taken, highest=True) == patients.extreme(taken, highest=False))[patients.of_row]
    counts_dose_forms = _has_unit(_DOSE_FORMS, units, len(amounts))
    is_mass = _has_unit(_MASS, units, len(amounts))

    for column in adam.columns_with_values(doses.table, (*adam.TREATMENTS, *_STRENGTHS)):
        strengths = column.map_levels(list(map(_strength_in, column.levels))) if column.has_levels else column.values
        # With no unit, an amount below the strength is suspect. So is one that stays the same from "Low dose" to
        # "High dose".
        is_suspect = np.where(np.isnan(strengths), is_constant, amounts < strengths)
        may_be_a_count = counts_dose_forms | (is_suspect & ~is_mass)
        of_such_patients = (patients.counts(is_taken & may_be_a_count) > 0)[patients.of_row]
        yield from _varying(doses, [column], is_taken & of_such_patients, lambda level: "".join(fold(level).split()))


def _has_unit(kind: re.Pattern[str], units: list[Column], rows: int) -> Bools:
    has_unit = np.zeros(rows, dtype=bool)
    for unit in units:
        if unit.has_levels:
            has_unit |= unit.map_levels([bool(kind.match(fold(level))) for level in unit.levels]) == 1
    return has_unit


def _strength_in(treatment: str) -> float:
    """Such as 20 for "Drug 20 mg". NaN if the name states none."""
    figures = [figure for figure in _STRENGTH.findall(fold(treatment)) if re.fullmatch(r"\d+(?:\.\d+)?", figure)]
    return float(figures[0]) if figures else np.nan


def _check_against_daily_dose(doses: Recipe, dose: Column) -> None:
    """A daily dose with gaps is not used. But where it is known, it may show a change of frequency."""
    patients = doses.patients()
    amounts = dose.numbers()
    for daily in adam.columns_with_values(doses.table, adam.DAILY_DOSES):
        if daily.type != "numeric":
            continue
        times_a_day = np.divide(daily.values, amounts, out=np.full(len(amounts), np.nan), where=amounts > 0)
        fewest = patients.extreme(times_a_day, highest=False)
        most = patients.extreme(times_a_day, highest=True)
        changed = int((~np.isclose(fewest, most, equal_nan=True)).sum())
        if changed:
            raise incomparable(
                f"For {count(changed, 'patient')}, the daily dose {daily.name} does not move in step with the "
                "single dose. It is used only if every record has it, so fill in its blanks."
            )


def _check_none_is_text(table: Table, dose: Column) -> None:
    """SDTM leaves the dose blank where it is a range such as 40-60. That blank may be the switch."""
    for text in adam.columns_with_values(table, ["EXDOSTXT", "ECDOSTXT"]):
        in_place_of_a_dose = text.take(np.flatnonzero(dose.missing))
        if any(re.search("[1-9]", level) for level in in_place_of_a_dose.present_levels()):
            raise incomparable(
                f"Where the dose is blank, {text.name} gives one as text: {in_place_of_a_dose.describe_levels()}. "
                "Derive a dosing file that has those doses as numbers."
            )


def _check_is_no_total(table: Table) -> None:
    """A total grows with the length of its interval, though the dose stays the same."""
    for parameter in adam.columns_with_values(table, ["PARAM"]):
        for name in parameter.present_levels():
            if re.search(r"cumul|total", fold(name)) and not re.search(r"daily|(?:/|per )d(?:ay)?\b", fold(name)):
                raise incomparable(f"{quoted(name)} seems to be a total. Derive a dosing file with the daily dose.")


def _varying(
    doses: Recipe, columns: Iterable[Column], among: Bools, key_of: Callable[[str], str]
) -> Iterator[tuple[Column, int]]:
    """Each of these columns that varies within a patient's rows `among`, on those rows; and how many such patients.

    Levels with the same `key_of` count as one.
    """
    patients = doses.patients()
    for column in columns:
        merged = column
        if column.has_levels:
            keys = [key_of(level) for level in column.levels]
            codes = {key: float(code) for code, key in enumerate(keys)}
            merged = replace(column, values=column.map_levels([codes[key] for key in keys]))
        rows = patients.disagreeing([merged], among & ~column.missing)
        if rows:
            yield column.take(np.array(rows)), len(np.unique(patients.of_row[rows]))
