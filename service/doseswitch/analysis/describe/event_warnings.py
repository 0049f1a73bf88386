"""Reasons for caution with a time to an event."""

from collections.abc import Iterator, Sequence

import numpy as np

from doseswitch.analysis.describe.flag_warnings import about_censoring_flag
from doseswitch.analysis.describe.found import Found
from doseswitch.analysis.fit.fits import Fitted
from doseswitch.analysis.result.events import CurvePoint
from doseswitch.analysis.study.arrays import Study
from doseswitch.analysis.thresholds import EVENTS_PER_COEFFICIENT, SELDOM_OBSERVED, STRANDED
from doseswitch.columns.names import names_censoring, names_duration
from doseswitch.errors import count, listing
from doseswitch.formulas.variables import Factor
from doseswitch.stats.glm.summaries import cox_table
from doseswitch.stats.outcomes.censoring import Censoring


def about_censoring(primary: Fitted, curve: Sequence[CurvePoint]) -> Found:
    study, models = primary.study, primary.models
    outcome, follow_up = study.plan.request.outcome, study.outcomes.follow_up
    if outcome.censored is None or follow_up is None:
        yield from _about_unused_flag(study)
        return
    yield from about_censoring_flag(study, follow_up)
    for side, arm in (("target", study.cohort.in_target_arm), ("source", study.cohort.in_source_arm)):
        events = int(follow_up.had_event[arm].sum())
        if outcome.measure == "restricted_mean" and events < EVENTS_PER_COEFFICIENT:
            message = (
                f"The {side} arm has only {count(events, 'event')} by the horizon. The interval may be too narrow."
            )
            yield "few_events", message
        if (censoring := models.censoring(arm)) is None:
            continue
        if short := list(_short_levels(study, censoring)):
            yield (
                "short_follow_up",
                f"In the {side} arm, follow-up ends before the horizon for {listing(short)}. Only the early events of "
                "such patients have an outcome, so the estimate is biased. Choose an earlier horizon.",
            )
        if np.isnan(cox_table(censoring.fit).estimates[1:][censoring.fit.basis.kept[1:]]).any():
            yield (
                "dropout_separation",
                f"In the {side} arm, observed is separated: it takes censoring to be impossible for some patients, and "
                "the limit is used. Few censorings often cause that. Use fewer terms, or leave the model out.",
            )
        if rare := int((censoring.eta[0, arm & ~follow_up.lost] > -np.log(SELDOM_OBSERVED)).sum()):
            yield (
                "extreme_dropout_weights",
                f"In the {side} arm, the probability of not being censored is below {SELDOM_OBSERVED} for "
                f"{count(rare, 'patient')} who were not, so a few outcomes stand for many. Choose an earlier horizon.",
            )
    # Early on, a few events often leave a model undetermined, and that is no fault of the data.
    if curve[-1].error:
        yield "failed_horizons", f"The curve has no risks at the horizon itself. {curve[-1].error.detail}"


def _about_unused_flag(study: Study) -> Found:
    outcome, table = study.plan.request.outcome, study.cohort.table
    if outcome.family == "binomial" or not names_duration(outcome.column) or (study.outcomes.values < 0).any():
        return
    for flag in (table[name] for name in table.columns if names_censoring(name)):
        if len(flag.take(np.flatnonzero(study.outcomes.observed)).distinct) > 1:
            yield (
                "unused_censoring",
                f"{flag.name} seems to say that some times are censored, but {outcome.column} is analysed as if none "
                'were. If it is such a time, the estimate is wrong: set outcome.family to "time_to_event".',
            )


def _short_levels(study: Study, censoring: Censoring) -> Iterator[str]:
    """Of the models' covariates. By chance, a level's last one or two times may be censorings."""
    covariates = {variable: values for design in study.designs.values() for variable, values in design.values.items()}
    for variable, values in covariates.items():
        if len(values.distinct) <= 2 or (isinstance(variable.coding, Factor) and values.is_grouping):
            for level in values.distinct:
                if censoring.stranded(values.values == level)[0] >= STRANDED:
                    yield f"{variable.text} = {values.spell(level)}"
