"""Try a design on one large pilot sample, to find what would make every run fail."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from doseswitch.analysis.checks.plan import Plan
from doseswitch.columns.table import Table
from doseswitch.errors import Problems, listing, refusal
from doseswitch.formulas.design import build_design
from doseswitch.formulas.terms import Formula, term_name
from doseswitch.settings import limits
from doseswitch.simulation.covariates import Populations
from doseswitch.simulation.datasets import BRACKETED_NAMES, arms_of, as_table
from doseswitch.simulation.design import ArmSizes, Design
from doseswitch.simulation.noise import Noise
from doseswitch.simulation.outcomes import OutcomeProcess
from doseswitch.simulation.patients import Enrolment, VisitRecords
from doseswitch.stats.glm.basis import find_basis
from doseswitch.stats.recipes import RECIPES

NOBODY_SWITCHES = "Next to nobody switches in this design. Loosen the rule."
_SIZES = ArmSizes(flexible=1500, target_placebo=500, low_dose=1500, source_placebo=500)
# A rare level may be missing from the pilot by chance. One that holds this share of the target trial is not.
_COMMON_SHARE = 0.01


def enrol(design: Design, populations: Populations) -> Enrolment:
    """2,000 patients of each trial. No caller's seed enters, so a design is refused always or never."""
    with_placebo = design.outcome.placebo is not None
    return Enrolment(populations, design.sites, _SIZES, 1, np.random.default_rng(0), with_placebo=with_placebo)


def try_outcomes(process: OutcomeProcess, enrolment: Enrolment) -> None:
    """Raises RefusalError if an expression leaves its range, or if nobody switches or has an outcome."""
    process.check_pilot(process.draw(enrolment))
    target_trial = enrolment.covariates.take(np.flatnonzero(enrolment.in_target_trial), enrolment.covariates.columns)
    switch_probability, _ = process.effects(target_trial, Noise(enrolment.generator))
    if switch_probability.sum() < 1:
        raise refusal("no_switchers", NOBODY_SWITCHES, "/switching")


def outline(design: Design, enrolment: Enrolment) -> Table:
    """A dataset with every column and level of a real run, to check the analysis against.

    Its outcomes are placeholders, so that the analysis is checked even when the design's own cannot be drawn.
    """
    everybody = np.ones(enrolment.covariates.rows, dtype=bool)
    every_other = np.resize([False, True], len(everybody))
    records = None
    if design.visits:
        score = np.full((design.visits.count, 1, len(everybody)), np.nan)
        score[:, 0, :2] = [0, 1]
        records = VisitRecords(score, score, switched=score == 1)
    censored = every_other if design.outcome.family == "time_to_event" else None
    patients = enrolment.with_records(every_other, every_other * 1.0, everybody, censored=censored, visits=records)
    return as_table(design, patients, 0, BRACKETED_NAMES)


def try_models(analysis: Plan, covariates: Table, sizes: Sequence[ArmSizes], problems: Problems) -> None:
    """Add a problem for each working model that could not be fitted, or not be transported, at one of the sizes."""
    smallest = min(sizes, key=lambda arms: arms.total)
    trier = _ModelTrier(covariates, most_patients=max(arms.total for arms in sizes))
    fitted_on = {
        "target_outcome": smallest.flexible,
        "source_outcome": smallest.low_dose,
        "switching": smallest.flexible,
    }
    transported = {"source_outcome"}
    if any(RECIPES[estimator].needs_selection for estimator in analysis.request.estimators):
        transported.add("selection")
    for model, formula in analysis.formulas.items():
        with problems.at(f"/models/{model}"):
            trier.check(formula, fitted_on.get(model, smallest.total), transported=model in transported)

    for variant in analysis.variants.values():
        formulas = analysis.of(variant).formulas
        target_arm, source_arm = arms_of(variant.arms or analysis.request.arm)
        with problems.at(variant.pointer):
            trier.check(formulas["target_outcome"], getattr(smallest, target_arm), transported=False)
        with problems.at(variant.pointer):
            trier.check(formulas["source_outcome"], getattr(smallest, source_arm), transported=True)


@dataclass(frozen=True)
class _ModelTrier:
    covariates: Table
    """Of the pilot. Its first half is the target trial."""
    most_patients: int
    """In the largest run that is asked for."""

    def check(self, formula: Formula, fitted_on: int, *, transported: bool) -> None:
        """A model that is `transported` is fitted in the source trial, and has to serve for the target trial."""
        design = build_design(formula, self.covariates, np.ones(self.covariates.rows, dtype=bool))
        if design.undefined:
            terms = listing([term_name(term) for term in design.undefined])
            raise refusal("non_finite", f"{terms} is undefined for some simulated patients. Look at logs and roots.")
        limit = limits().max_design_cells
        if len(design.columns) * self.most_patients > limit:
            detail = f"The design matrix is over the limit of {limit} cells. Use fewer terms or patients."
            raise refusal("too_large", detail)

        target, source = np.split(design.matrix, 2)
        basis = find_basis(source if transported else target)
        if basis.kept.sum() >= fitted_on:
            detail = f"The model has {basis.kept.sum()} coefficients, and its arm only {fitted_on} patients."
            raise refusal("not_estimable", f"{detail} Use a larger arm, or fewer terms.")
        if not transported:
            return

        unmatched = basis.departures(target).astype(bool).mean(axis=0) > _COMMON_SHARE
        if unmatched.any():
            names = listing([design.columns[place].name for place in np.flatnonzero(~basis.kept)[unmatched]])
            detail = f"The source trial has nobody like some of the target trial's patients in {names}."
            raise refusal("positivity_violation", f"{detail} Give that level a probability in both trials.")
        apart = (target.min(axis=0) > source.max(axis=0)) | (target.max(axis=0) < source.min(axis=0))
        if apart.any():
            names = listing([design.columns[place].name for place in np.flatnonzero(apart).tolist()])
            raise refusal("positivity_violation", f"The two trials do not overlap in {names}. Bring them closer.")
