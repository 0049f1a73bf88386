"""What the names of CDISC's ADaM say about a row: what it measures, when, and whether it is to be analysed."""

import re
from collections.abc import Callable, Iterable

import numpy as np

from doseswitch.arrays import Bools
from doseswitch.columns.column import Column
from doseswitch.columns.levels import fold
from doseswitch.columns.meanings import answer_of
from doseswitch.columns.names import names_person
from doseswitch.columns.table import Table
from doseswitch.columns.units import split_unit, unit_key

BASELINE = "BASE"
DERIVATION = "DTYPE"
ANALYSIS_FLAG = "ANL01FL"
STUDY = "STUDYID"
# What pandas.read_sas makes of a 0 in a transport file.
MISREAD_ZERO = 16.0**-65
# These four are ours, in a table that was built from ADaM files.
SWITCH_DAY = "SWITCHDY"
ASSESSMENT_DAY = "ASSESSDY"
NO_DOSE = "NODOSE"
UNDATED = "UNDATED"
# In each of these, the name to prefer comes first.
PARAMETER_COLUMNS = ("PARAMCD", "PARAM")
TREATMENTS = ("EXTRT", "ECTRT")
RECORDED_DOSES = ("EXDOSE", "ECDOSE")
DAILY_DOSES = ("EXDOSTOT", "ECDOSTOT")
# An outcome file may carry these too.
OTHER_DOSES = ("ADOSE", "DOSEA", "DOSE")
DOSE_START_DAYS = ("ASTDY", "EXSTDY", "ECSTDY")
DOSE_START_DATES = ("ASTDT", "ASTDTM", "EXSTDT", "EXSTDTM", "EXSTDTC", "ECSTDTC")

_MOST_LEVELS = 500
# The analysis value, and what is computed from it: changes, ratios, categories and criteria.
_RESULT = re.compile(r"(?:aval|p?chg)(?:c|cat?\d+n?)?|r2base|m?crit\d+(?:fl|fn|ml|mn)|shift\d+n?|cnsr|evntdesc")
# These values of DTYPE come from what was measured at the visit itself, so they hide no dropout.
_FROM_THE_VISIT = re.compile(
    r"(?:geo(?:metric)?|arithmetic)?(?:average|avg|mean)(?:of.*)?|median|max(?:imum)?|min(?:imum)?|sum|total|"
    r"(?:half)?[lu]?lo[dq]|observed(?:cases?)?|oc|none|na|"
)
_SHORT_UNITS = {
    "d": "day",
    "w": "week",
    "wk": "week",
    "mo": "month",
    "y": "year",
    "yr": "year",
    "h": "hour",
    "hr": "hour",
}


def describing_columns(table: Table, outcome: str, covariates: Iterable[str], visit: str | None) -> list[Column]:
    """Every column of the table that a function of this module may read, for an analysis of these columns."""
    columns = [*measure_columns(table, outcome), *analysis_flags(table), *_columns_named(table, DERIVATION, BASELINE)]
    columns += _columns_named(table, SWITCH_DAY, ASSESSMENT_DAY, "ADY", NO_DOSE, UNDATED)
    for name in covariates:
        columns += unit_columns(table, name)
    if visit:
        columns += [*day_columns(table), *visit_number_columns(table, visit)]
    return columns


def names_result(name: str) -> bool:
    """Whether ADaM gives this name to a row's result, or to something computed from it."""
    return bool(_RESULT.fullmatch(fold(name)))


def names_censoring_code(name: str) -> bool:
    """Whether the name is ADaM's for a column in which 0 is the event, and every positive code a censoring."""
    return "cnsr" in fold(name)


def measure_columns(table: Table, outcome: str) -> list[Column]:
    """The columns that say what the outcome's column measures in each row, and in which unit."""
    parameters = _columns_named(table, "PARAMCD", "PARAM") or _columns_named(table, "PARAMN", "PARAMETER")
    units = unit_columns(table, outcome) or unit_columns(table, "AVAL") or _columns_named(table, "PARAMU")
    if not units:
        # A unit may also be a hospital's ward, so here the values must be units of measurement.
        candidates = _columns_matching(table, r"[a-z]{2}stresu|(?:time_?)?units?")
        units = [column for column in candidates if _holds_units(column)]
    return parameters + units


def unit_columns(table: Table, name: str) -> list[Column]:
    """The columns that hold the unit of another, as AVALU does for AVAL, and AGEU for AGE."""
    endings = ["_U", "UNIT", "UNITS", "_UNIT", "_UNITS"]
    if len(name) > 2:  # EU is no unit of E
        endings.append("U")
    wanted = {fold(name + ending) for ending in endings}
    return [column for other, column in table.columns.items() if other.lower() in wanted and column.is_factor]


def measure_key(level: str) -> str:
    """A key that all spellings of one parameter or unit share, such as `WEEKS`, `Week` and `wk`."""
    key = unit_key(re.sub(r"[\s_()\[\]-]|\.(?!\d)", "", fold(level)))
    return _SHORT_UNITS.get(key, key)


def unit_of_time_in(name: str) -> str | None:
    """The unit that a parameter's name or a label states, as "Time to Relapse (days)" and "Days to Relapse" do."""
    unit = "(day|week|month|year)"
    found = re.search(rf"(?:[(\[] ?|\bin |, ){unit}s?\b(?! ?\d)", fold(name))
    found = found or re.search(rf"(?<![\d-])(?<!\d )\b{unit}s (?:to|until|till|from|since)\b", fold(name))
    return f"{found[1]}s" if found else None


def is_imputation(derivation: str) -> bool:
    """Whether a value of DTYPE may stand in for a missing outcome, as LOCF does and AVERAGE does not."""
    return not _FROM_THE_VISIT.fullmatch(re.sub(r"[\W_]", "", fold(derivation)))


def is_single_imputation(derivation: str) -> bool:
    """Whether a value of DTYPE names a rule that gives one value, such as LOCF or the worst case."""
    return bool(re.search(r"ocf|carried|worst|^[bw]c$|^nri$", fold(derivation)))


def imputed_rows(table: Table, *, in_copies: bool = False) -> Bools:
    """The rows whose DTYPE says that their value was carried from another visit, or otherwise imputed.

    `in_copies` says that the table is a copy from multiple imputation. Then only single imputations are returned.
    """
    derivation = table.find(DERIVATION)
    if derivation is None:
        return np.zeros(table.rows, dtype=bool)
    return _rows_where(derivation, is_single_imputation if in_copies else is_imputation)


def analysis_flags(table: Table) -> list[Column]:
    """ANL01FL and its like, each of which picks the rows of one planned analysis."""
    return _columns_matching(table, r"anl\d\dfl")


def flagged_rows(flag: Column) -> Bools:
    """The rows in which a flag says yes."""
    return _rows_where(flag, lambda level: answer_of(level) is True)


def day_columns(table: Table) -> list[Column]:
    """The columns that count the days to each row's assessment. The actual day comes before the planned one."""
    return _numeric(_columns_named(table, "ADY", "VISITDY"))


def visit_number_columns(table: Table, visit: str) -> list[Column]:
    """The columns that number the levels of this column of visits."""
    partners = _columns_named(table, f"{visit}N", f"{visit}NUM")
    # AVISITN numbers AVISIT, whose windows may join several of another column's visits.
    if not partners and table.find("AVISIT") is None:
        partners = _columns_named(table, "AVISITN")
    return _numeric(partners)


def patient_identifiers(table: Table) -> list[str]:
    """The columns that may identify a patient. USUBJID is first, since a plain SUBJID may start again at each site."""
    unique = table.find("USUBJID")
    others = [name for name in table.columns if names_person(name)]
    return [unique.name, *others] if unique else others


def columns_with_values(table: Table, names: Iterable[str]) -> list[Column]:
    """The columns with these names that the table has, unless they are wholly blank."""
    return [column for column in _columns_named(table, *names) if not column.missing.all()]


def _columns_named(table: Table, *names: str) -> list[Column]:
    return [column for column in map(table.find, names) if column]


def _columns_matching(table: Table, pattern: str) -> list[Column]:
    return [column for name, column in table.columns.items() if re.fullmatch(pattern, name.lower())]


def _numeric(columns: Iterable[Column]) -> list[Column]:
    return [column for column in columns if column.type in ("numeric", "mixed", "coded")]


def _holds_units(column: Column) -> bool:
    """Whether a column's levels are units of measurement."""
    if column.type != "text" or column.may_identify:
        return False
    if fold(column.name).endswith("stresu"):
        return True
    # Without a space after the number, only a known unit is taken for one.
    return all(split_unit(f"1{level.strip()}") for level in column.present_levels())


def _rows_where(column: Column, holds: Callable[[str], bool]) -> Bools:
    """The rows whose value, as it is spelt, meets a condition. A flag has few values, so only the first are tried."""
    values = column.distinct[:_MOST_LEVELS]
    return np.isin(column.values, [value for value in values if holds(column.spell(value))])
