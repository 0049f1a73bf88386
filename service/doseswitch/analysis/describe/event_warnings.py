"""Reasons for caution with a time to an event."""

from collections.abc import Sequence

import numpy as np

from doseswitch.analysis.describe.data_warnings import Found
from doseswitch.analysis.fit.fits import Fitted
from doseswitch.analysis.result.events import CurvePoint
from doseswitch.analysis.thresholds import EVENTS_PER_COEFFICIENT, SELDOM_OBSERVED
from doseswitch.columns.levels import fold, spell
from doseswitch.columns.names import names_censoring, names_event
from doseswitch.errors import count
from doseswitch.stats.summaries import cox_table


def about_censoring(primary: Fitted, curve: Sequence[CurvePoint]) -> Found:
    study, models = primary.study, primary.models
    outcome, follow_up = study.plan.request.outcome, study.outcomes.follow_up
    if outcome.censored is None or follow_up is None:
        return
    flag, levels = outcome.censored.column, {fold(spell(level)) for level in outcome.censored.levels}
    if (names_censoring(flag) and levels & {"0", "n", "no", "false"}) or (
        names_event(flag) and levels & {"1", "y", "yes", "true"}
    ):
        yield (
            "censoring_flag",
            f"By its name, {flag} may be the other way round: `censored.yes` is the level of those who did not have "
            "the event. In ADaM that is CNSR = 1. If the request is right, rename the column.",
        )
    for side, arm in (("target", study.cohort.in_target_arm), ("source", study.cohort.in_source_arm)):
        events = int(follow_up.had_event[arm].sum())
        if outcome.measure == "restricted_mean" and events < EVENTS_PER_COEFFICIENT:
            message = (
                f"The {side} arm has only {count(events, 'event')} by the horizon. The interval may be too narrow."
            )
            yield "few_events", message
        if (censoring := models.censoring(arm)) is None:
            continue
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
