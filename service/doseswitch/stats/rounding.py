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
    """Equal but for rounding. Whole numbers are exact, however long."""
    with np.errstate(invalid="ignore", over="ignore"):
        close = np.abs(first - second) < TOLERANCE * np.maximum(np.abs(first), np.abs(second))
    if close.any():
        close &= (first != np.floor(first)) | (second != np.floor(second))
    return np.asarray(close | (first == second))


def snapped(values: Floats, targets: Floats | float) -> Floats:
    """Each value, or its target where the two are alike."""
    return np.where(alike(values, targets), targets, values)


def unified(values: Floats) -> Floats:
    """Values that are alike made equal, to the one of them that is shortest to write."""
    distinct = np.unique(values)
    joins = alike(distinct[:-1], distinct[1:])
    if not joins.any():
        return values
    chosen, edges = distinct.copy(), np.flatnonzero(np.diff(joins, prepend=False, append=False))
    for start, end in zip(edges[::2], edges[1::2] + 1, strict=True):
        chosen[start:end] = min(distinct[start:end].tolist(), key=lambda value: len(repr(value)))
    return chosen[np.searchsorted(distinct, values)]


def clean_sum(first: Floats, second: Floats) -> Floats:
    """first + second, without the noise that cancellation lays bare: 10000.1 − 10000 is 0.1."""
    total = first + second
    rows = np.flatnonzero(np.abs(total) < _CANCELLED * np.abs(first))
    if len(rows):
        size, rest = np.abs(first[rows]), total[rows]
        scale = 10.0 ** (11 - np.floor(np.log10(size)))
        decimal = np.round(rest * scale) / scale
        is_noise = (np.abs(decimal - rest) <= 2 * np.spacing(size)) & (rest != np.floor(rest))
        total[rows] = np.where(alike(first[rows], -second[rows]), 0, np.where(is_noise, decimal, rest))
    return total


def round_step(least: float, digits: Sequence[float] = (1, 2, 5, 10)) -> float:
    """The smallest of `digits` times a power of ten that is at least `least`."""
    unit = 10.0 ** math.floor(math.log10(least))
    return next(digit * unit for digit in digits if digit * unit >= least)


def round_as_r(values: Floats, digits: int) -> Floats:
    """To the nearer of the two decimals as float64 holds them, and on a tie to the even one."""
    scale = 10.0 ** abs(digits)
    shifted = values * scale if digits >= 0 else values / scale
    down, up = (whole / scale if digits >= 0 else whole * scale for whole in (np.floor(shifted), np.ceil(shifted)))
    below, above = values - down, up - values
    rounded = np.where((below < above) | ((below == above) & (np.floor(shifted) % 2 == 0)), down, up)
    return np.where(np.abs(shifted) < 1e15, rounded, values)


def to_significant(values: Floats, digits: int) -> Floats:
    places = digits - 1 - np.floor(np.log10(np.abs(values)))
    scale = 10.0 ** np.abs(places)
    rounded = np.where(places >= 0, np.rint(values * scale) / scale, np.rint(values / scale) * scale)
    return np.where(np.isfinite(rounded), rounded, values)
