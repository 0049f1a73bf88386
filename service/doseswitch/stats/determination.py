"""Whether one or two covariates all but determine an outcome, as a change and its baseline do a final value.

Arrays have a row for each patient, and no gaps. A measure is the share of the outcome that is left unexplained.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from doseswitch.arrays import Bools, Floats

# What may be left of a measured outcome's variance; and the errors allowed, as a share of a binary one's rarer class.
_LEFT_OF_VARIANCE = 0.01
_LEFT_OF_CLASS = 0.1
# A covariate is to blame if it removes this much of what its companions leave.
_BLAMED_SHARE = 0.9
# Fewer patients than this can be fitted closely, or be separated, by chance.
FEWEST_PATIENTS = 20
# Only the few best covariates and pairs by linear fit are tried, and only if they explain this share.
_MOST_TRIED = 3
_WORTH_TRYING = 0.25


@dataclass(frozen=True)
class Determination:
    """One covariate that, with its companions, leaves next to nothing of the outcome unexplained."""

    covariate: int
    """Its column of x, like those of its companions."""
    companions: tuple[int, ...]
    is_exact: bool
    """Whether only rounding is left."""


def correlations(y: Floats, x: Floats) -> Floats:
    """The correlation of the outcome, (n,), with each of the (n, p) covariates. None of them may be constant."""
    return np.asarray(_standardised(y) @ _standardised(x) / len(y))


def find_determinations(y: Floats, x: Floats) -> Iterator[Determination]:
    """The covariates that determine the outcome: alone first, then in pairs, then all together.

    The outcome `y` is (n,), the covariates `x` are (n, p), and nothing is constant.
    """
    is_binary = len(np.unique(y)) == 2
    measure = _misclassified if is_binary else _unexplained
    most_left = _LEFT_OF_CLASS if is_binary else _LEFT_OF_VARIANCE
    x = x / np.abs(x).max(axis=0)  # so that no product overflows

    for chosen in _worth_trying(y, x):
        left = measure(y, x[:, chosen])
        if left > most_left:
            if len(chosen) == 1 and not is_binary and _is_cut_from(y, x[:, chosen[0]]):
                yield Determination(chosen[0], (), is_exact=False)
            continue
        needed = []
        for covariate in chosen:
            others = [other for other in chosen if other != covariate]
            if left < (1 - _BLAMED_SHARE) * measure(y, x[:, others]):
                needed.append(covariate)
        for covariate in needed:
            companions = tuple(other for other in needed if other != covariate)
            yield Determination(covariate, companions, is_exact=left < 1e-9)


def _worth_trying(y: Floats, x: Floats) -> Iterator[list[int]]:
    """Sets of covariates, judged by the R² of their linear fit, which the correlations give for all sets at once."""
    with_outcome = correlations(y, x)
    standardised = _standardised(x)
    between = standardised.T @ standardised / len(y)
    for covariate in _best(with_outcome**2):
        yield [covariate]

    first, second = np.triu_indices(x.shape[1], 1)
    mutual = between[first, second]
    second_given_first = with_outcome[second] - mutual * with_outcome[first]
    of_pairs = with_outcome[first] ** 2 + second_given_first**2 / np.maximum(1 - mutual**2, 1e-9)
    for pair in _best(of_pairs):
        yield [int(first[pair]), int(second[pair])]

    if 2 < x.shape[1] <= len(y) - FEWEST_PATIENTS:
        slopes = np.linalg.lstsq(between, with_outcome, rcond=1e-10)[0]
        if 1 - slopes @ with_outcome <= _LEFT_OF_VARIANCE:
            # A total of several parts. Those with no slope to speak of are not among them.
            largest = np.argsort(-np.abs(slopes))[:FEWEST_PATIENTS]
            yield [int(covariate) for covariate in largest if abs(slopes[covariate]) > _LEFT_OF_VARIANCE]


def _best(explained: Floats) -> list[int]:
    return [int(place) for place in np.argsort(-explained)[:_MOST_TRIED] if explained[place] >= _WORTH_TRYING]


def _unexplained(y: Floats, x: Floats) -> float:
    """The share of the variance left by any monotone function of one covariate, or by arithmetic on several."""
    if x.shape[1] == 0:
        return 1.0
    if x.shape[1] == 1:
        return _unexplained_ranks(y, x[:, 0])
    terms = np.column_stack([np.ones(len(y)), *_combinations(x)])
    terms /= np.maximum(np.abs(terms).max(axis=0), np.finfo(float).tiny)
    scaled = _standardised(y)
    fitted = terms @ np.linalg.lstsq(terms, scaled, rcond=1e-10)[0]
    left = float(np.sum((scaled - fitted) ** 2) / max(1, len(y) - terms.shape[1]))
    # A few vast values can make up all of the variance, so the order of the others must be explained too.
    if left <= _LEFT_OF_VARIANCE and _unexplained_ranks(y, fitted) > 10 * _LEFT_OF_VARIANCE:
        return 1.0
    return left


def _unexplained_ranks(y: Floats, score: Floats) -> float:
    """One minus the square of Spearman's correlation."""
    return float(1 - correlations(_ranks(y), _ranks(score)[:, None])[0] ** 2)


def _misclassified(y: Floats, x: Floats) -> float:
    """The fewest errors of a threshold on a covariate, or on arithmetic on two, as a share of the rarer class."""
    is_event = y == y.max()
    rarer = min(is_event.sum(), (~is_event).sum())
    is_flag = x.shape[1] == 1 and len(np.unique(x)) == 2
    fewest = FEWEST_PATIENTS / 2 if is_flag else FEWEST_PATIENTS
    if x.shape[1] == 0 or rarer < fewest:
        return 1.0
    scores = list(_combinations(x))
    if x.shape[1] > 1:
        standardised = _standardised(x)
        scores.append(standardised @ np.linalg.lstsq(standardised, _standardised(y), rcond=1e-10)[0])
    return float(min(_fewest_errors(is_event, score) for score in scores) / rarer)


def _fewest_errors(is_event: Bools, score: Floats) -> int:
    """The errors of the best threshold on the score, whether the events lie above it or below."""
    codes = np.unique(score, return_inverse=True)[1]
    events_below = np.bincount(codes, is_event).cumsum()
    others_below = np.bincount(codes, ~is_event).cumsum()
    errors = events_below + others_below[-1] - others_below
    return int(min(errors.min(), len(score) - errors.max()))


def _is_cut_from(y: Floats, covariate: Floats) -> bool:
    """Whether a covariate's few levels are adjoining bands of the outcome, as those of a responder flag are.

    Groups that lie far apart, as the sexes do in some hormones, are no such bands.
    """
    levels = np.unique(covariate)
    if len(levels) > 5:
        return False
    bands = sorted((y[covariate == level] for level in levels), key=np.min)
    if min(map(len, bands)) < FEWEST_PATIENTS / 2:
        return False
    step = np.diff(np.unique(y)).min()
    for lower, upper in pairwise(bands):
        gap = upper.min() - lower.max()
        widest_gap = max(1.5 * step, min(lower.std(), upper.std()) / 2)
        if not 0 < gap <= widest_gap:
            return False
    return True


def _combinations(x: Floats) -> Iterator[Floats]:
    """Each covariate; and for a pair, its product and its ratios."""
    yield from x.T
    if x.shape[1] == 2:
        first, second = x.T
        yield first * second
        for numerator, denominator in ((first, second), (second, first)):
            if np.abs(denominator).min() > 1e-9:
                yield numerator / denominator


def _ranks(values: Floats) -> Floats:
    _, codes, sizes = np.unique(values, return_inverse=True, return_counts=True)
    return np.asarray((sizes.cumsum() - sizes / 2)[codes])


def _standardised(values: Floats) -> Floats:
    centred = values - values.mean(axis=0)
    scaled = centred / np.abs(centred).max(axis=0)
    return np.asarray(scaled / scaled.std(axis=0))
