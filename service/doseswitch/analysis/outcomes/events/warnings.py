"""Reasons for caution with a time to an event."""

from collections.abc import Iterator, Sequence

import numpy as np

from doseswitch.analysis.describe.found import Found
from doseswitch.analysis.fit.fits import Fitted
from doseswitch.analysis.outcomes.events.flag_warnings import about_censoring_flag
from doseswitch.analysis.outcomes.events.late_switches import about_late_switches, about_unit_of_switch_days
from doseswitch.analysis.outcomes.events.reading import censoring_of, follow_up_of
from doseswitch.analysis.result.events import CurvePoint
from doseswitch.analysis.study.study import Study
from doseswitch.analysis.thresholds import EVENTS_PER_COEFFICIENT, SELDOM_OBSERVED, STRANDED
from doseswitch.errors import count, listing
from doseswitch.formulas.variables import Factor
from doseswitch.stats.glm.summaries import cox_table
from doseswitch.stats.outcomes.censoring import Censoring


def about_censoring(primary: Fitted, curve: Sequence[CurvePoint]) -> Found:
    """Every warning about the censoring flag, the number of events, the censoring weights and the curve."""
    study = primary.study
    follow_up = follow_up_of(study)
    yield from about_censoring_flag(study, follow_up)
    yield from about_late_switches(study)
    yield from about_unit_of_switch_days(study)
    for side, arm in study.cohort.arms.items():
        events = int(follow_up.had_event[arm].sum())
        if study.plan.request.outcome.measure == "restricted_mean" and events < EVENTS_PER_COEFFICIENT:
            yield (
                "few_events",
                f"The {side} arm has only {count(events, 'event')} by the horizon. The interval may be too narrow.",
            )
        censoring = censoring_of(primary.models, arm)
        if censoring:
            yield from _about_weights(study, side, censoring)
    # Early on, a few events often leave a model undetermined, and that is no fault of the data.
    if curve[-1].error:
        yield "failed_horizons", f"The curve has no risks at the horizon itself. {curve[-1].error.detail}"


def _about_weights(study: Study, side: str, censoring: Censoring) -> Found:
    short = list(_short_levels(study, censoring))
    if short:
        yield (
            "short_follow_up",
            f"In the {side} arm, follow-up ends before the horizon for {listing(short)}. Only the early events of "
            "such patients have an outcome, so the estimate is biased. Choose an earlier horizon.",
        )
    slopes = cox_table(censoring.fit).estimates[1:]
    if np.isnan(slopes[censoring.fit.basis.kept[1:]]).any():
        yield (
            "dropout_separation",
            f"In the {side} arm, observed is separated: it takes censoring to be impossible for some patients, and "
            "the limit is used. Few censorings often cause that. Use fewer terms, or leave the model out.",
        )
    with_outcome = study.cohort.arms[side] & ~follow_up_of(study).lost
    rare = int((censoring.eta[0, with_outcome] > -np.log(SELDOM_OBSERVED)).sum())
    if rare:
        yield (
            "extreme_dropout_weights",
            f"In the {side} arm, the probability of not being censored is below {SELDOM_OBSERVED} for "
            f"{count(rare, 'patient')} who were not, so a few outcomes stand for many. Choose an earlier horizon.",
        )


def _short_levels(study: Study, censoring: Censoring) -> Iterator[str]:
    """Of the models' covariates. By chance, a level's last one or two times may be censorings."""
    covariates = {variable: values for design in study.designs.values() for variable, values in design.values.items()}
    for variable, values in covariates.items():
        if len(values.distinct) <= 2 or (isinstance(variable.coding, Factor) and values.is_grouping):
            for level in values.distinct:
                if censoring.stranded(values.values == level)[0] >= STRANDED:
                    yield f"{variable.text} = {values.spell(level)}"
