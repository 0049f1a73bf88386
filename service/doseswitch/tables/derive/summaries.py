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
    """Run one of `SUMMARIES` on a column, and give a column with one row for each group.

    `order` holds the columns by which first() and last() put the rows in order.
    """
    match call.function:
        case "first" | "last":
            return _by_order(call, column, order, groups, notes)
        case "min" | "max":
            return _extreme(call, column, groups, notes)
        case "any" | "all":
            refuse_strays(column)
            holds = truths(column, call.arguments[0])
            return logical(groups.extreme(holds, highest=call.function == "any"))
        case "count":
            if column.type == "logical":
                notes.append(f"{call} counts the false values too. To count the true ones, use sum().")
            counts = groups.counts(~column.missing)
            return replace(numeric(counts.astype(float)), suspects=[])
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

    empty = is_blank & ~has_values
    if empty.any():
        notes.append(
            f"{call} is 0 where every value is missing: {these_groups(empty)}. To make such a sum missing, write "
            f"ifelse(count({argument}) > 0, {call}, NA)."
        )
    skipped = is_blank & has_values
    # A condition or an ifelse() is often missing on purpose, to leave rows out of the sum.
    if isinstance(argument, Name) and skipped.any():
        notes.append(
            f"{call} adds up only some of the values where others are missing: {these_groups(skipped)}. To make such "
            f"a sum missing, write ifelse(count({argument}) == count(), {call}, NA)."
        )
    return notes


def _by_order(call: Call, column: Column, order: Sequence[Column], groups: Groups, notes: list[str]) -> Column:
    """first() or last(). Rows that tie must agree in their value."""
    unplaced = ~column.missing & order[0].missing
    if unplaced.any():
        notes.append(f"{call} passes over {these_rows(unplaced)} where {order[0].name} is missing.")
    ends = at_end(groups, order, last=call.function == "last", among=~column.missing & ~unplaced, notes=notes)
    conflicting = groups.disagreeing([column], ends)
    if conflicting:
        raise refusal(
            "repeated_keys",
            f"In {call}, {these_rows(conflicting)} tie for {call.function} in their group by "
            f"{listing([key.name for key in order])}, and differ in {column.name}. Add a further order, as in "
            f"{call.function}(AVAL, ADY, ASEQ), or filter them first.",
        )
    tied = groups.with_company(ends)
    if tied.any():
        notes.append(f"In {call}, {these_rows(tied)} tie, but agree in {column.name}.")
    return _value_at(ends, column, groups)


def _extreme(call: Call, column: Column, groups: Groups, notes: list[str]) -> Column:
    """min() or max()."""
    present = ~column.missing
    # One word is its own maximum, as a flag of Y or blank is.
    if column.type == "text" and not groups.disagreeing([column], present):
        return _value_at(present, column, groups)
    values = ranks(column, present, notes)
    ends = values == groups.extreme(values, highest=call.function == "max")[groups.of_row]
    if column.type == "mixed":
        column = replace(column, type="numeric", values=values, levels=(), doubtful=(), merged=())
    return _value_at(ends, column, groups)


def _value_at(rows: Bools, column: Column, groups: Groups) -> Column:
    """Each group's value in the earliest of these rows. It keeps the column's type, labels and unit."""
    # A group with none of the rows reads the NaN at position -1.
    values = np.append(column.values, np.nan)[groups.earliest(rows)]
    return replace(renamed(column, column.name), values=values)


def _calculated(call: Call, column: Column, groups: Groups, notes: list[str]) -> Column:
    """sum(), mean() or median()."""
    if call.function == "sum" and column.type in ("date", "datetime"):
        raise invalid(f"{call} would add up dates. Subtract another date first, to get days.")
    refuse_strays(column)
    values = column.numbers()
    with np.errstate(all="ignore"):
        if call.function == "median":
            results = _medians(values, groups)
        elif call.function == "mean":
            results = _sums(values, groups) / groups.counts(~column.missing)
        else:
            results = _sums(values, groups)

    if column.type in MOMENTS:
        falls_within_a_day = column.type == "date" and (results % 1 > 0).any()
        return Column(str(call), "datetime" if falls_within_a_day else column.type, results)
    if column.type == "coded":
        notes.append(f"{call} is of the codes, not their labels.")
    doubtful = suspect_rows(column)
    if doubtful.any():
        notes.append(f"{call} takes in {these_rows(doubtful)} where {column.name} may stand for missing.")
    suspects = only_in(results, groups.counts(doubtful) > 0)
    return replace(numeric(results), unit=column.unit, suspects=suspects)


def _sums(values: Floats, groups: Groups) -> Floats:
    """Each group's sum. The signs are added up apart, so that 0.1, 0.2 and −0.3 can make exactly 0."""
    # fmax and fmin also turn a missing value into 0.
    positive = np.bincount(groups.of_row, np.fmax(values, 0), groups.size)
    negative = np.bincount(groups.of_row, np.fmin(values, 0), groups.size)
    return clean_sum(np.asarray(positive, dtype=float), np.asarray(negative, dtype=float))


def _medians(values: Floats, groups: Groups) -> Floats:
    """Each group's median, from one sort of all the values by group and size."""
    present = ~np.isnan(values)
    counts = groups.counts(present)
    order = np.lexsort((values[present], groups.of_row[present]))
    # A group with no values reads the NaN at position -1.
    rising = np.append(values[present][order], np.nan)
    starts = np.cumsum(counts) - counts
    lower_middle = np.where(counts > 0, starts + (counts - 1) // 2, -1)
    upper_middle = np.where(counts > 0, starts + counts // 2, -1)
    return np.asarray(rising[lower_middle] / 2 + rising[upper_middle] / 2)
