"""Put a failed fit into words: which column, which levels, how many patients, and what to do."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from doseswitch.analysis.study.study import Study
from doseswitch.analysis.thresholds import MANY_CODES
from doseswitch.arrays import Bools
from doseswitch.columns.levels import as_number
from doseswitch.errors import Problems, count, listing
from doseswitch.formulas.design import ModelMatrix
from doseswitch.formulas.terms import Term, term_name
from doseswitch.formulas.variables import Factor
from doseswitch.stats.estimators import Effect
from doseswitch.stats.faults import Fault
from doseswitch.stats.glm.basis import find_basis
from doseswitch.stats.glm.fitting import Fit, fit_glm
from doseswitch.stats.recipes import Recipe
from doseswitch.stats.working_models import WorkingModels

# Terms times rows times columns squared. Each term takes a separated fit, and a message is not worth minutes.
_MOST_NARROWING = 3e8
WITHOUT_SWITCH_COLUMN = "Leave out `switched` for the effect in the whole arm."


def that_matter(effect: Effect, study: Study) -> list[Fault]:
    """The effect's faults, less the lack of switchers at a visit before anyone could have switched."""
    return [fault for fault in effect.faults if not (study.outcomes.before_switching and fault.code == "no_switchers")]


def refuse_faults(faults: Sequence[Fault], study: Study, models: WorkingModels, recipe: Recipe) -> None:
    """If there are faults, raise RefusalError with a message for each that is a cause and not a consequence."""
    problems = Problems()
    # What follows from broken weights would only be noise.
    unweighted = [fault for fault in faults if fault.breaks_weights]
    broken = {fault.model for fault in faults if fault.code == "not_converged"}
    # Nor do the earlier steps of a sequential regression mean anything after one that failed.
    for fault in unweighted or [fault for fault in faults if fault.with_history] or faults:
        if fault.model not in broken or fault.code == "not_converged":
            pointer = f"/models/{fault.model}" if fault.model else "/switched"
            design = study.designs.get(fault.model) if fault.model else None
            detail = _explain(fault, study, models, recipe)
            hints = (
                numbers_as_categories(design, among=None if fault.code == "not_converged" else detail) if design else ()
            )
            problems.add(fault.code, " ".join([detail, *hints]), pointer)
    problems.raise_any()


def _explain(fault: Fault, study: Study, models: WorkingModels, recipe: Recipe) -> str:
    if fault.code == "no_switchers" and study.grouping:
        return "No patient of this subgroup is seen to switch, so there is no effect in its switchers."
    if fault.code == "not_converged":
        return (
            f"The fit of {fault.model} did not converge: a few patients all but determine some coefficient. "
            "Use fewer terms, merge rare levels, and look for outliers."
        )
    explanation = study.plan.kind.explain(fault, study, models)
    if explanation:
        return explanation
    if fault.code == "no_switchers":
        return f"Nobody in the target arm switched. {WITHOUT_SWITCH_COLUMN}"
    if fault.patients is None:
        return _no_calibration(study)
    patients = fault.patients[0]
    if fault.code == "positivity_violation":
        return _positivity(patients, study, models)
    assert fault.model is not None
    in_target_arm = {"target_outcome": models.target_outcome, "switching": models.switching}.get(fault.model)
    fit = (in_target_arm or models.source_outcome_of(recipe)).fit
    design = study.designs[fault.model]
    unlike = unlike_the_fitted(design, fit, patients)
    # Levels or rows, never both: together they would give away a patient's values.
    who = count(patients.sum(), "patient") if unlike and " = " in unlike else study.cohort.describe(patients)
    start = f"{fault.model} cannot predict for {who}"
    if not unlike:
        terms = _term_names(design, ~fit.identified[0] & ~fit.aliased[0]) or "its terms"
        return f"{start}: the fit leaves their mean infinite or undetermined, through {terms}. Use a smaller model."

    arm = "target arm" if in_target_arm else "source arm"
    arm += " with a positive weight" if weighted_rows(fit).sum() < len(fit.model.rows) else ""
    cure = "Merge levels, remove the term, or restrict both trials to the patients they have in common."
    if recipe.over_both_trials and not (patients & study.cohort.in_target_trial).any():
        cure = "They are all in the source trial, where the other estimators need no prediction."
    return f"{start}, as nobody in the {arm} is like them in {unlike}. {cure}"


def unlike_the_fitted(design: ModelMatrix, fit: Fit, patients: Bools) -> str | None:
    """What puts these patients outside the span of the fitted rows, if they are."""
    fitted = weighted_rows(fit)
    basis = find_basis(design.matrix[fitted])
    suspects = np.zeros(len(design.columns), dtype=bool)
    suspects[np.flatnonzero(~basis.kept)[basis.departures(design.matrix[patients]).any(axis=0)]] = True
    return blame(design, patients, fitted, suspects) if suspects.any() else None


def _no_calibration(study: Study) -> str:
    design = study.designs["selection"]
    means = design.matrix[study.cohort.in_target_trial].mean(axis=0)
    source = design.matrix[study.cohort.in_source_arm]
    outside = (means < source.min(axis=0)) | (means > source.max(axis=0))
    names = [column.name for column, beyond in zip(design.columns, outside, strict=True) if beyond]
    which = f"of {listing(names)}, which lies outside its range" if names else "of all of selection's columns at once"
    return (
        f"Calibrated weights have no solution: no weighting of the source arm gives the target trial's mean {which}. "
        "Use fewer terms, restrict both trials to the patients they have in common, or use logistic weights."
    )


def _positivity(patients: Bools, study: Study, models: WorkingModels) -> str:
    cure = "Restrict both trials to the patients they have in common"
    if models.selection is None:
        return (
            f"{study.plan.known_probability} is 1 for {study.cohort.describe(patients)}, so the source trial "
            f"can hold nobody like them. {cure}."
        )
    through = blame_separation(study.designs["selection"], models.selection.fit, patients)
    return (
        f"The probability of being in the target trial is 1 for {count(patients.sum(), 'patient')}, as nobody "
        f"in the source trial is like them in {through}. "
        f"{cure}, merge levels, or remove the term if it has no bearing on the outcome."
    )


def numbers_as_categories(design: ModelMatrix, among: str | None = None) -> Iterator[str]:
    """A hint for each text variable that enters as a factor, though its levels look like numbers.

    `among` is a message. If it is given, only the variables that it names get a hint.
    """
    for variable, values in design.values.items():
        is_meant = values.is_computed or (among is not None and variable.text not in among)
        if variable.coding == Factor(asked_for=False) and values.type == "text" and not is_meant:
            digits = sum(bool(re.match(r"\W*\d", level)) for level in values.present_levels())
            numbers = sum(not np.isnan(as_number(level)) for level in values.present_levels())
            if digits > MANY_CODES or numbers > 2:
                yield (
                    f"{variable.text} is text, so it enters as a factor, though {digits} of its levels look like "
                    f"numbers or dates. Write factor({variable.text}) if that is right, and as_number() if not."
                )


def weighted_rows(fit: Fit) -> Bools:
    """(n,). The patients who have a positive weight in a fit to the data themselves."""
    return np.asarray(fit.model.counted[0])


def blame_separation(design: ModelMatrix, fit: Fit, patients: Bools) -> str:
    """The terms or levels through which the fit separates these patients, in words."""
    suspects = ~fit.identified[0] & ~fit.aliased[0]
    return blame(design, patients, weighted_rows(fit) & ~patients, suspects, partial(_separating, design, fit))


def _separating(design: ModelMatrix, fit: Fit, terms: list[Term], patients: Bools) -> list[Term]:
    """Those of the terms that it takes to separate the patients. Once one does, every coefficient is unidentified."""
    if len(terms) < 2 or len(design.formula.terms) * design.matrix.size * len(design.columns) > _MOST_NARROWING:
        return terms

    def separated_by(chosen: list[Term]) -> Bools:
        columns = [any(set(column.term) <= set(term) for term in [(), *chosen]) for column in design.columns]
        smaller = fit_glm(replace(fit.model, x=design.matrix[:, columns]))
        return np.asarray(patients & np.isinf(smaller.eta[0]))

    alone: dict[Term, Bools] = {term: separated_by([term]) for term in terms if len(term) == 1}
    sufficient = [term for term, separated in alone.items() if (separated == patients).all()]
    if sufficient:
        return sufficient
    needed = list(design.formula.terms)
    # The likeliest culprits, which separate some patients by themselves, are tried last.
    for term in sorted(needed, key=lambda term: (-len(term), alone[term].sum() if term in alone else 0)):
        rest = [other for other in needed if other != term]
        if (separated_by(rest) == patients).all():
            needed = rest
    return [term for term in terms if term in needed] or terms


def blame(
    design: ModelMatrix,
    patients: Bools,
    others: Bools,
    suspects: Bools,
    narrow: Callable[[list[Term], Bools], list[Term]] = lambda terms, _: terms,
) -> str:
    """What sets these patients apart from the others: levels where that explains it, else the suspect columns."""
    reasons = []
    unexplained = patients.copy()
    suspect_terms = {column.term for column, suspect in zip(design.columns, suspects, strict=True) if suspect}
    for term in design.formula.terms:
        if term in suspect_terms and unexplained.any():
            reason, explained = _cells(design, term, unexplained, others, only_absent=True)
            if explained.any():
                reasons.append(reason)
                unexplained &= ~explained
    if unexplained.any():
        for term in narrow([term for term in design.formula.terms if term in suspect_terms], unexplained)[:6]:
            cells, _ = _cells(design, term, unexplained, others, only_absent=False)
            reasons.append(term_name(term) + (f", where {cells}" if cells else ""))
    return "; ".join(reasons) or "this model"


def _cells(design: ModelMatrix, term: Term, patients: Bools, others: Bools, *, only_absent: bool) -> tuple[str, Bools]:
    """The combinations of a term's levels that these patients have, and the patients so described."""
    variables = [
        variable
        for variable in term
        if (isinstance(variable.coding, Factor) and design.values[variable].is_grouping)
        or len(design.values[variable].distinct) <= 2
    ]
    described = np.zeros_like(patients)
    phrases = []
    if variables:
        values = np.column_stack([design.values[variable].values for variable in variables])
        for cell in np.unique(values[patients], axis=0):
            inside = (values == cell).all(axis=1)
            if not (only_absent and (inside & others).any()):
                described |= inside & patients
                levels = (design.values[v].spell(value) for v, value in zip(variables, cell, strict=True))
                phrases.append(f"{':'.join(levels)} ({count((inside & patients).sum(), 'patient')})")
    return (f"{term_name(tuple(variables))} = {listing(phrases, 20)}" if phrases else ""), described


def _term_names(design: ModelMatrix, chosen: Bools) -> str:
    terms = [column.term for column, taken in zip(design.columns, chosen, strict=True) if taken and column.term]
    return listing([term_name(term) for term in dict.fromkeys(terms)])
