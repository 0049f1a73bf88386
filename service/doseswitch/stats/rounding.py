"""Numbers that differ only in their last bits are one number: 0.1 + 0.2 is 0.3."""

import math
from collections.abc import Sequence

import numpy as np

from doseswitch.arrays import Bools, Floats

# Relative. Room for a few thousand roundings, and far below what any instrument resolves.
TOLERANCE = 1e-12
# A sum this much smaller than its terms has lost so many digits that the tolerance no longer covers it.
_CANCELLED = 1e-3


def alike(first: Floats | float, second: Floats | float) -> Bools:
    """Whether the numbers are equal but for rounding, cell by cell. Whole numbers are exact, however long."""
    with np.errstate(invalid="ignore", over="ignore"):
        close = np.abs(first - second) < TOLERANCE * np.maximum(np.abs(first), np.abs(second))
    if close.any():
        close &= (first != np.floor(first)) | (second != np.floor(second))
    return np.asarray(close | (first == second))


def snapped(values: Floats, targets: Floats | float) -> Floats:
    """Each value, or its target where the two are alike."""
    return np.where(alike(values, targets), targets, values)


def unified(values: Floats) -> Floats:
    """The values, with those that are alike replaced by the one of them that is shortest to write."""
    distinct = np.unique(values)
    joins = alike(distinct[:-1], distinct[1:])
    if not joins.any():
        return values
    chosen = distinct.copy()
    # Each run of values that are alike starts at one of these edges, and ends at the next.
    edges = np.flatnonzero(np.diff(joins, prepend=False, append=False))
    for first, last in zip(edges[::2], edges[1::2], strict=True):
        run = distinct[first : last + 1].tolist()
        chosen[first : last + 1] = min(run, key=lambda value: len(repr(value)))
    return chosen[np.searchsorted(distinct, values)]


def clean_sum(first: Floats, second: Floats) -> Floats:
    """first + second, without the noise that cancellation lays bare: 10000.1 − 10000 is 0.1."""
    total = first + second
    rows = np.flatnonzero(np.abs(total) < _CANCELLED * np.abs(first))
    if not len(rows):
        return total
    size = np.abs(first[rows])
    rest = total[rows]
    # The sum is rounded at the twelfth digit of its terms, if that moves it no more than their own rounding could.
    scale = 10.0 ** (11 - np.floor(np.log10(size)))
    decimal = np.round(rest * scale) / scale
    is_noise = (np.abs(decimal - rest) <= 2 * np.spacing(size)) & (rest != np.floor(rest))
    cleaned = np.where(is_noise, decimal, rest)
    total[rows] = np.where(alike(first[rows], -second[rows]), 0, cleaned)
    return total


def round_step(least: float, digits: Sequence[float] = (1, 2, 5, 10)) -> float:
    """The smallest of `digits` times a power of ten that is at least `least`."""
    unit = 10.0 ** math.floor(math.log10(least))
    return next(digit * unit for digit in digits if digit * unit >= least)


def round_as_r(values: Floats, digits: int) -> Floats:
    """Round as R 4 does: to the nearer of the two decimals as float64 holds them, and on a tie to the even one."""
    scale = 10.0 ** abs(digits)
    if digits >= 0:
        shifted = values * scale
        down = np.floor(shifted) / scale
        up = np.ceil(shifted) / scale
    else:
        shifted = values / scale
        down = np.floor(shifted) * scale
        up = np.ceil(shifted) * scale
    below = values - down
    above = up - values
    down_is_even = np.floor(shifted) % 2 == 0
    rounded = np.where((below < above) | ((below == above) & down_is_even), down, up)
    # Beyond 15 digits there is nothing left to round.
    return np.where(np.abs(shifted) < 1e15, rounded, values)


def to_significant(values: Floats, digits: int) -> Floats:
    """Round to so many significant digits. Zeros and values that are not finite stay as they are."""
    places = digits - 1 - np.floor(np.log10(np.abs(values)))
    scale = 10.0 ** np.abs(places)
    rounded = np.where(places >= 0, np.rint(values * scale) / scale, np.rint(values / scale) * scale)
    return np.where(np.isfinite(rounded), rounded, values)
