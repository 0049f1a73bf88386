"""θ₂ from what was seen before the switch: `early_adjusted` and `history_adjusted`, our extension of the paper.

Until they switched, the switchers were on the low dose. Let mⱼ predict the last outcome on the low dose from baseline
and the history through visit j. It is the step at visit j + 1 of the source arm's sequential regression. Each
target-arm patient's outcome "had they stayed" is then

                        a switcher     anybody else
    early_adjusted      mₑ             mₑ
    history_adjusted    mᵤ             their own outcome

where u is the number of visits before the patient's switch, and e the smallest u. θ₂ is made from that just as θ₁ is
made from the outcome.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from doseswitch.arrays import Bools, Floats, Indices
from doseswitch.stats.faults import Fault, missing_predictions, prediction_faults, predicts_for_all
from doseswitch.stats.glm.basis import find_basis
from doseswitch.stats.glm.families import BINOMIAL, GAUSSIAN, Family
from doseswitch.stats.glm.likelihood import Likelihood
from doseswitch.stats.glm.newton import maximise
from doseswitch.stats.glm.penalised import Penalty
from doseswitch.stats.inference.influence import Block, Estimate, Variance
from doseswitch.stats.outcomes.sequential import fit_step, sequential_regression
from doseswitch.stats.recipes import HistoryUsed

if TYPE_CHECKING:
    from doseswitch.stats.outcomes.visits import MeasuredAtVisits
    from doseswitch.stats.working_models import WorkingModels


@dataclass(frozen=True)
class PreSwitchHistory:
    """When each patient switched, and both arms' histories on one scale, over k visits."""

    visits: int
    """k."""
    unswitched_visits: Indices
    """(n,). u: at how many of the visits the patient's flag is no. It is k outside the target arm."""
    history: Floats
    """(k − 1, n, c). The values at each visit but the last, with gaps filled within each arm."""

    @cached_property
    def last_unswitched_visit(self) -> int:
        """e: the last visit before anybody switched. Replicates and subgroups keep that of the whole data."""
        return int(self.unswitched_visits.min())

    def design_through(self, visit: int, baseline: Floats) -> Floats:
        """The baseline terms, and the history through this visit."""
        return np.hstack([baseline, *self.history[:visit]])

    def switchers_by_visit(self) -> dict[int, Bools]:
        """For each u that a switcher has, those switchers."""
        counts = np.unique(self.unswitched_visits)
        return {int(count): self.unswitched_visits == count for count in counts if count < self.visits}


def low_dose_predictors(models: WorkingModels, outcome: MeasuredAtVisits) -> dict[int, Block]:
    """mⱼ for each j from e to k − 1. Each predicts for the target arm too, from those patients' own histories."""
    record = _record(outcome)
    design = models.trials.source_design
    penalty = models.trials.penalties.get("source_outcome")

    def fit() -> Block:
        step = None
        values = np.atleast_2d(outcome.values)
        for visit in range(record.visits, record.last_unswitched_visit, -1):
            with_history = record.design_through(visit - 1, design)
            fitted = fit_step(
                models,
                outcome.source_course,
                visit,
                outcome.family,
                with_history,
                values,
                by_odds=True,
                penalty=penalty,
            )
            step = replace(fitted, predicted_by=step)
            values = step.fit.mean
        assert step is not None
        return step

    earliest = models.once("low dose by history", [record, design, penalty, models.trials.selection], fit)
    return dict(enumerate(earliest.steps, record.last_unswitched_visit))


def had_they_stayed(models: WorkingModels, outcome: MeasuredAtVisits, used: HistoryUsed) -> Block:
    """h's sequential regression, with the outcome had they stayed as its response. Its mean prediction is θ₂."""
    record = _record(outcome)
    trials = models.trials
    penalty = trials.penalties.get("target_outcome")

    def fit() -> Block:
        predictors = low_dose_predictors(models, outcome)
        if used == "until_own_switch":
            readers = record.switchers_by_visit()
        else:
            readers = {record.last_unswitched_visit: trials.in_target_arm}
        return _regress_imputed(models, outcome, outcome.family, outcome.values, predictors, readers, penalty)

    inputs = [record, trials.target_design, trials.source_design, trials.selection, *trials.penalties.values()]
    return models.once(used, inputs, fit)


def history_faults(models: WorkingModels, outcome: MeasuredAtVisits, used: HistoryUsed) -> Iterator[Fault]:
    """Those of each mⱼ, and of the regression that standardises their predictions."""
    standardising = had_they_stayed(models, outcome, used)
    imputed = standardising.on_data
    step_that_reads_it = None
    for predictor in low_dose_predictors(models, outcome).values():
        yield Fault("not_converged", "source_outcome", ~predictor.fit.converged, with_history=True)
        if step_that_reads_it and not predicts_for_all(predictor):
            yield missing_predictions(
                "source_outcome", predictor, step_that_reads_it.fit.model.counted, with_history=True
            )
        step_that_reads_it = predictor
    for predictor, patients in imputed.imputed_by:
        if not predicts_for_all(predictor):
            yield missing_predictions(
                "source_outcome", predictor, imputed.fit.model.counted & patients, with_history=True
            )
    yield from prediction_faults("target_outcome", standardising, models.target_trial)


def switchers_missing_shares(
    models: WorkingModels, outcome: MeasuredAtVisits, missing: Floats, variances: Sequence[Variance]
) -> tuple[Estimate, Estimate]:
    """How much of θ₁ − θ₂ under `history_adjusted` is predictions for dropouts, in the target and the source arm.

    Only switchers count, since anybody else's outcome is in both means. The first is the share of the target arm who
    left and would have switched. The second is the switchers' share, times the probability that a source patient with
    their history goes on to leave. `missing` is (1, n).
    """
    assert outcome.switched is not None
    record = _record(outcome)
    seen_to_switch = models.target_arm.mean(outcome.switched * (1 - missing), variances)
    in_target = outcome.switch_share(models, variances) - seen_to_switch

    switchers = record.switchers_by_visit()
    leaving = {}
    for visit in switchers:
        design = record.design_through(visit, models.trials.source_design)
        leaving[visit] = fit_step(models, outcome.source_course, visit, GAUSSIAN, design, missing, by_odds=True)
    regression = _regress_imputed(models, outcome, GAUSSIAN, np.zeros_like(missing), leaving, switchers)
    return in_target, models.target_trial.mean_prediction(regression, variances)


def reproduced_share(outcome: MeasuredAtVisits, design: Floats) -> float:
    """The share of the decisions to switch or stay that the record reproduces. NaN if nobody present switched.

    At each visit where somebody first switches, a logistic regression of that on `design`, (n, p), and the earlier
    history is fitted among those present who had not yet switched. Only a share of 1 shows a rule in the record.
    """
    record = _record(outcome)
    decisions = 0
    reproduced = 0
    for visit, switches in record.switchers_by_visit().items():
        rows = np.flatnonzero(outcome.target_course.presence.present[visit + 1] & (record.unswitched_visits >= visit))
        if not switches[rows].any():
            continue
        log_odds = _fitted_log_odds(record.design_through(visit, design)[rows], switches[rows])
        decisions += len(rows)
        reproduced += int(np.where(switches[rows], log_odds > 0, log_odds < 0).sum())
    return reproduced / decisions if decisions else np.nan


def _fitted_log_odds(design: Floats, switches: Bools) -> Floats:
    """(m,). Under separation, the fit stops once it has nothing left to gain: the signs are then those of its limit."""
    columns = design @ find_basis(design).transform
    response = switches[None].astype(float)
    likelihood = Likelihood(BINOMIAL, columns, response, np.ones_like(response))
    return np.asarray(columns @ maximise(likelihood, stop_when_flat=True, exact_root=False).coefficients[0])


def _regress_imputed(
    models: WorkingModels,
    outcome: MeasuredAtVisits,
    family: Family,
    otherwise: Floats,
    predictors: Mapping[int, Block],
    readers: Mapping[int, Bools],
    penalty: Penalty | None = None,
) -> Block:
    """h's sequential regression of a response that is `predictors[j]` for `readers[j]`, and else `otherwise`."""
    response = np.atleast_2d(otherwise)
    for visit, patients in readers.items():
        response = np.where(patients, predictors[visit].fit.mean, response)
    imputed_by = [(predictors[visit], patients) for visit, patients in readers.items()]
    design = models.trials.target_design
    return sequential_regression(
        models, outcome.target_course, family, design, response, imputed_by=imputed_by, penalty=penalty
    )


def _record(outcome: MeasuredAtVisits) -> PreSwitchHistory:
    assert outcome.pre_switch is not None
    return outcome.pre_switch
