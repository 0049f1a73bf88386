"""The summaries: from a column to one value for each group. All of them skip missing values."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from doseswitch.arrays import Bools, Floats
from doseswitch.columns.column import Column, logical, numeric
from doseswitch.columns.moments import MOMENTS
from doseswitch.errors import count, listing, refusal
from doseswitch.formulas.comparisons import truths
from doseswitch.formulas.syntax import Call, Name, invalid
from doseswitch.stats.rounding import clean_sum
from doseswitch.tables.derive.computed import only_in, refuse_strays, suspect_rows
from doseswitch.tables.derive.groups import Groups, these_rows
from doseswitch.tables.derive.naming import renamed
from doseswitch.tables.derive.ordering import at_end, ranks

SUMMARIES = ("min", "max", "sum", "mean", "median", "count", "any", "all", "first", "last")


def summary(call: Call, column: Column, order: Sequence[Column], groups: Groups, notes: list[str]) -> Column:
    match call.function:
        case "first" | "last":
            return _by_order(call, column, order, groups, notes)
        case "min" | "max":
            return _extreme(call, column, groups, notes)
        case "any" | "all":
            refuse_strays(column)
            return logical(groups.extreme(truths(column, call.arguments[0]), call.function == "any"))
        case "count":
            if column.type == "logical":
                notes.append(f"{call} counts the false values too. To count the true ones, use sum().")
            return replace(numeric(groups.counts(~column.missing).astype(float)), suspects=[])
    return _calculated(call, column, groups, notes)


def blanks_in_sum(call: Call, terms: Column, groups: Groups, used: Bools) -> list[str]:
    """Notes on the groups whose sum counts a blank as 0, which on many scales is the best score.

    `used` marks the rows where the whole expression has a value. Elsewhere the caller has already dealt with blanks.
    """
    argument = call.arguments[0]
    is_blank = terms.missing & used
    has_values = (groups.counts(~terms.missing) > 0)[groups.of_row]
    notes = []

    def these_groups(rows: Bools) -> str:
        return f"{count(len(np.unique(groups.of_row[rows])), 'group')}, in {these_rows(rows)}"

    if (empty := is_blank & ~has_values).any():
        notes.append(
            f"{call} is 0 where every value is missing: {these_groups(empty)}. To make such a sum missing, write "
            f"ifelse(count({argument}) > 0, {call}, NA)."
        )
    # A condition or an ifelse() is often missing on purpose, to leave rows out of the sum.
    if isinstance(argument, Name) and (skipped := is_blank & has_values).any():
        notes.append(
            f"{call} adds up only some of the values where others are missing: {these_groups(skipped)}. To make such "
            f"a sum missing, write ifelse(count({argument}) == count(), {call}, NA)."
        )
    return notes


def _by_order(call: Call, column: Column, order: Sequence[Column], groups: Groups, notes: list[str]) -> Column:
    if (unplaced := ~column.missing & order[0].missing).any():
        notes.append(f"{call} passes over {these_rows(unplaced)} where {order[0].name} is missing.")
    ends = at_end(groups, order, call.function == "last", ~column.missing & ~unplaced, notes)
    if rows := groups.disagreeing([column], ends):
        raise refusal(
            "repeated_keys",
            f"In {call}, {these_rows(rows)} tie for {call.function} in their group by "
            f"{listing([own.name for own in order])}, and differ in {column.name}. Add a further order, as in "
            f"{call.function}(AVAL, ADY, ASEQ), or filter them first.",
        )
    if (tied := ends & (groups.counts(ends) > 1)[groups.of_row]).any():
        notes.append(f"In {call}, {these_rows(tied)} tie, but agree in {column.name}.")
    return _value_at(ends, column, groups)


def _extreme(call: Call, column: Column, groups: Groups, notes: list[str]) -> Column:
    present = ~column.missing
    # One word is its own maximum, as a flag of Y or blank is.
    if column.type == "text" and not groups.disagreeing([column], present):
        return _value_at(present, column, groups)
    values = ranks(column, present, notes)
    ends = values == groups.extreme(values, call.function == "max")[groups.of_row]
    if column.type == "mixed":
        column = replace(column, type="numeric", values=values, levels=(), doubtful=(), merged=())
    return _value_at(ends, column, groups)


def _value_at(rows: Bools, column: Column, groups: Groups) -> Column:
    """A row's own value, and so with all that is known of its column."""
    return replace(renamed(column, column.name), values=np.append(column.values, np.nan)[groups.leaders(rows)])


def _calculated(call: Call, column: Column, groups: Groups, notes: list[str]) -> Column:
    if call.function == "sum" and column.type in ("date", "datetime"):
        raise invalid(f"{call} would add up dates. Subtract another date first, to get days.")
    refuse_strays(column)
    values, counts = column.numbers(), groups.counts(~column.missing)
    with np.errstate(all="ignore"):
        found = _medians(values, groups) if call.function == "median" else _sums(values, groups)
        found = found / counts if call.function == "mean" else found
    if column.type in MOMENTS:
        return Column(str(call), "datetime" if column.type == "date" and (found % 1 > 0).any() else column.type, found)
    if column.type == "coded":
        notes.append(f"{call} is of the codes, not their labels.")
    if (doubtful := suspect_rows(column)).any():
        notes.append(f"{call} takes in {these_rows(doubtful)} where {column.name} may stand for missing.")
    return replace(numeric(found), unit=column.unit, suspects=only_in(found, groups.counts(doubtful) > 0))


def _sums(values: Floats, groups: Groups) -> Floats:
    """Each sign apart, so that 0.1, 0.2 and −0.3 make 0."""
    gains, losses = (np.bincount(groups.of_row, side(values, 0), groups.size) for side in (np.fmax, np.fmin))
    return clean_sum(np.asarray(gains, dtype=float), np.asarray(losses, dtype=float))


def _medians(values: Floats, groups: Groups) -> Floats:
    present = ~np.isnan(values)
    counts, values = groups.counts(present), values[present]
    rising = np.append(values[np.lexsort((values, groups.of_row[present]))], np.nan)
    starts = np.cumsum(counts) - counts
    low, high = (rising[np.where(counts > 0, starts + place, -1)] for place in ((counts - 1) // 2, counts // 2))
    return np.asarray(low / 2 + high / 2)
