"""The parts of a result that a time to an event has: the curve of risks, and the Cox models of censoring."""

import itertools
from dataclasses import replace

import numpy as np

from doseswitch.analysis.checks.models import ModelSpecs
from doseswitch.analysis.describe.model_tables import GAUSSIAN_ONLY, SEPARATED, list_coefficients
from doseswitch.analysis.describe.warnings import about_few_events
from doseswitch.analysis.fit.estimates import Reporter
from doseswitch.analysis.fit.fits import Fitted
from doseswitch.analysis.outcomes.events.reading import censoring_of, follow_up_of, read_event_times
from doseswitch.analysis.result.events import ArmAtHorizon, CurvePoint
from doseswitch.analysis.result.models import ModelSummary, ObservedSummaries
from doseswitch.analysis.study.study import Study
from doseswitch.arrays import Bools, Floats
from doseswitch.errors import Problems, RefusalError
from doseswitch.formulas.design import ModelMatrix
from doseswitch.stats.glm.summaries import cox_table
from doseswitch.stats.outcomes.cox import CoxFit
from doseswitch.stats.outcomes.risk_sets import FollowUp
from doseswitch.stats.rounding import TOLERANCE, round_step
from doseswitch.work.checkpoints import for_each

MOST_HORIZONS = 50


def report_curve(primary: Fitted, reporter: Reporter) -> list[CurvePoint]:
    """θ₁ and θ₂ as risks, at each of some horizons that end at the request's."""
    follow_up = follow_up_of(primary.study)
    return for_each(horizons(follow_up.horizon, follow_up.time), lambda horizon: _point(horizon, primary, reporter))


def horizons(last: float, times: Floats) -> list[float]:
    """Round numbers, and not the patients' own times. Between whole times nothing changes."""
    whole = bool((times == np.floor(times)).all())
    step = round_step(max(last / MOST_HORIZONS, whole) * (1 - TOLERANCE))
    multiples = (float(f"{step * place:.6g}") for place in range(1, MOST_HORIZONS))
    return [*itertools.takewhile(lambda horizon: horizon < last, multiples), last]


def _risk_by(study: Study, horizon: float) -> Study:
    """For θ₁ and θ₂ alone, as risks by an earlier horizon."""
    request = study.plan.request
    outcome = request.outcome.model_copy(update={"measure": "risk", "horizon": horizon})
    models: ModelSpecs = {name: spec for name, spec in study.plan.models.items() if name != "switching"}
    plan = replace(study.plan, request=request.model_copy(update={"outcome": outcome}), models=models)
    return study.with_outcomes(read_event_times(outcome, study.cohort, study.cohort.compared, Problems()), plan)


def _point(horizon: float, primary: Fitted, reporter: Reporter) -> CurvePoint:
    study = _risk_by(primary.study, horizon)
    target, source = (_count(follow_up_of(study), arm) for arm in study.cohort.arms.values())
    about = {"horizon": horizon, "target_arm": target, "source_arm": source}
    try:
        fitted = primary.again(study)
    except RefusalError as refused:
        blank = dict.fromkeys(("target_mean", "transported_mean", "difference"))
        return CurvePoint.explained("See `error`.", **about, **blank, few_events=True, error=refused.details())
    return CurvePoint.explained(
        "The point has its risks.",
        **about,
        target_mean=reporter.bounded(fitted.effect.target_mean, is_share=True),
        transported_mean=reporter.bounded(fitted.effect.transported_mean, is_share=True),
        difference=reporter.quantity(fitted.effect.difference),
        few_events=any(about_few_events(fitted.models)),
        error=None,
    )


def _count(follow_up: FollowUp, arm: Bools) -> ArmAtHorizon:
    events = int(follow_up.had_event[arm].sum())
    lost = int(follow_up.lost[arm].sum())
    has_ended = ~follow_up.censored & (follow_up.time <= follow_up.horizon)
    competing = int(has_ended[arm].sum()) - events
    at_risk = int(arm.sum()) - events - lost - competing
    return ArmAtHorizon(events=events, censored=lost, competing=competing, at_risk=at_risk)


def report_censoring_models(primary: Fitted) -> ObservedSummaries | None:
    """Each arm's Cox model. None if the weights are Kaplan and Meier's."""
    design = primary.study.designs.get("observed")
    if design is None:
        return None
    summaries = {}
    for side, arm in primary.study.cohort.arms.items():
        censoring = censoring_of(primary.models, arm)
        summaries[f"{side}_arm"] = censoring and _cox_summary(design, censoring.fit)
    return ObservedSummaries.explained("Nobody in this arm was censored before the horizon.", **summaries)


def _cox_summary(design: ModelMatrix, fit: CoxFit) -> ModelSummary:
    table = cox_table(fit)
    kept = fit.basis.kept
    rank = fit.transform.shape[1]
    log_likelihood = float(fit.hazards.log_likelihood[0])
    n = len(fit.hazards.x)
    dropped = [column for column, is_kept in zip(design.columns, kept, strict=True) if not is_kept]
    return ModelSummary.explained(
        "A Cox model has none.",
        {"search": "The formula was given."},
        formula=design.formula.text,
        family="cox",
        n=n,
        coefficients=list_coefficients(design, table, kept, ~np.isnan(table.estimates), SEPARATED)[1:],
        aliased=[column.name for column in dropped if not column.unseen],
        reference_levels=design.reference_levels,
        knots=design.knots,
        residual_df=n - rank,
        log_likelihood=log_likelihood,
        aic=2 * rank - 2 * log_likelihood,
        **dict.fromkeys(("search", "deviance", *GAUSSIAN_ONLY)),
    )
