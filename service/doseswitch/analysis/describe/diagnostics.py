"""Counts, weights, overlap, balance and influence, as the result reports them."""

from collections.abc import Sequence
from typing import Literal

import numpy as np

from doseswitch.analysis.describe.arms import Arm
from doseswitch.analysis.describe.gaps import gaps_behind_dropping
from doseswitch.analysis.describe.target_arm_mean import NO_ARM_MEAN, report_target_arm_mean
from doseswitch.analysis.fit.estimates import NO_CLUSTERS
from doseswitch.analysis.fit.fits import Fits
from doseswitch.analysis.result.diagnostics import (
    ArmCount,
    ClusterCounts,
    Counts,
    CovariateBalance,
    Diagnostics,
    Distribution,
    InfluentialRow,
    Overlap,
    Quantiles,
    WeightSummary,
)
from doseswitch.analysis.result.estimates import Histogram
from doseswitch.analysis.study.cohort import Cohort
from doseswitch.analysis.study.study import Study
from doseswitch.arrays import Floats
from doseswitch.stats.diagnostics import effective_sample_size, quantiles_of

INFLUENTIAL_ROWS = 10
HISTOGRAM_BINS = 20
QUANTILES = {"min": 0, "p05": 0.05, "p25": 0.25, "median": 0.5, "p75": 0.75, "p95": 0.95, "max": 1}


def report_diagnostics(fits: Fits, arms: Sequence[Arm], balance: list[CovariateBalance]) -> Diagnostics:
    """The diagnostics of the first estimator, around a balance table that is already made."""
    study = fits.primary.study
    weighting = fits.weighting
    influence = fits.primary.effect.effect.influence[study.plan.request.inference.variance][0]
    return Diagnostics.explained(
        weighting.reason,
        {"target_arm_mean": NO_ARM_MEAN, "switching": "No estimator uses what was seen before the switch."},
        counts=count_patients(study, arms),
        weights=None if weighting.weights is None else summarise_weights(weighting.weights),
        overlap=None if weighting.probability is None else _overlap(study.cohort, weighting.probability),
        balance=balance,
        influential=_influential(study.cohort, influence),
        target_arm_mean=report_target_arm_mean(fits.primary),
        switching=study.plan.kind.report_switching(fits),
    )


def count_patients(study: Study, arms: Sequence[Arm]) -> Counts:
    """Where every row of the dataset went."""
    cohort = study.cohort
    switched = study.switched
    return Counts.explained(
        "The request has no switch column.",
        {"visits": "The request has no visits.", "clusters": NO_CLUSTERS},
        clusters=_clusters(study),
        rows=study.dataset.rows,
        analysed=len(cohort.rows),
        target_trial=int(cohort.in_target_trial.sum()),
        source_trial=int((cohort.in_source_trial).sum()),
        target_arm=int(cohort.in_target_arm.sum()),
        source_arm=int(cohort.in_source_arm.sum()),
        switchers=None if switched is None else int(switched[cohort.in_target_arm].sum()),
        **study.plan.kind.counts(study),
        arms=[ArmCount(**arm.about) for arm in arms],
        left_out=study.left_out,
        covariate_gaps=gaps_behind_dropping(study),
    )


def _clusters(study: Study) -> ClusterCounts | None:
    clusters = study.clusters
    if clusters is None:
        return None
    target = clusters.holding(study.cohort.in_target_trial)
    source = clusters.holding(study.cohort.in_source_trial)
    return ClusterCounts(
        column=clusters.column.name,
        total=clusters.count,
        target_trial=int(target.sum()),
        source_trial=int(source.sum()),
        shared=int((target & source).sum()),
    )


def quantiles(values: Floats) -> Quantiles:
    """The seven quantiles that a result shows of a distribution."""
    return Quantiles(**dict(zip(QUANTILES, quantiles_of(values, list(QUANTILES.values())).tolist(), strict=True)))


def summarise_weights(odds: Floats) -> WeightSummary:
    """The summary of some patients' weights, of which at least one is positive."""
    counts, edges = np.histogram(odds, 2 * HISTOGRAM_BINS, (0, odds.max()))
    return WeightSummary(
        histogram=Histogram(edges=edges.tolist(), counts=counts.tolist(), outside=0),
        effective_sample_size=float(effective_sample_size(odds)),
        quantiles=quantiles(odds),
        largest_share=odds.max() / odds.sum(),
        zero=int((odds == 0).sum()),
    )


def _overlap(cohort: Cohort, probability: Floats) -> Overlap:
    known = ~np.isnan(probability)
    return Overlap.explained(
        "The known probability is given for nobody in this trial.",
        target=summarise_probabilities(probability[known & cohort.in_target_trial]),
        source=summarise_probabilities(probability[known & cohort.in_source_trial]),
    )


def summarise_probabilities(values: Floats) -> Distribution | None:
    """The distribution of some patients' π. None if there are none."""
    if not len(values):
        return None
    # A fitted share can be a bin's very edge, and rounding should not choose its side.
    bins = np.minimum(values * HISTOGRAM_BINS + 1e-9, HISTOGRAM_BINS - 1).astype(np.intp)
    histogram = np.bincount(bins, minlength=HISTOGRAM_BINS)
    return Distribution(n=len(values), mean=values.mean(), quantiles=quantiles(values), histogram=histogram.tolist())


def _group_of(cohort: Cohort, patient: int) -> Literal["target_arm", "source_arm", "target_trial", "source_trial"]:
    if cohort.in_target_trial[patient]:
        return "target_arm" if cohort.in_target_arm[patient] else "target_trial"
    return "source_arm" if cohort.in_source_arm[patient] else "source_trial"


def _influential(cohort: Cohort, influence: Floats) -> list[InfluentialRow]:
    squares = influence**2
    return [
        InfluentialRow(
            row=int(cohort.rows[patient]) + 1,
            group=_group_of(cohort, patient),
            influence=influence[patient],
            variance_share=squares[patient] / squares.sum(),
        )
        for patient in np.argsort(-squares, kind="stable")[:INFLUENTIAL_ROWS]
        if squares[patient] > 0
    ]
