"""Check a simulation request. A design that cannot work is refused here, before it is queued."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from doseswitch.analysis.addons.base import Addon
from doseswitch.analysis.checks.plan import Plan
from doseswitch.analysis.core_request import Contrast
from doseswitch.analysis.outcomes.visits.checks import VisitPlan
from doseswitch.analysis.outcomes.visits.kind import VisitsKind
from doseswitch.analysis.request import AnalysisRequest, check_request
from doseswitch.columns.column import Column
from doseswitch.columns.table import Table
from doseswitch.errors import Problem, Problems, RefusalError, listing, refusal
from doseswitch.formulas.design import build_design
from doseswitch.formulas.terms import Formula, term_name
from doseswitch.settings import limits
from doseswitch.simulation.covariates import Covariates
from doseswitch.simulation.design import MAX_ARM_SIZE, ArmSizes, Design, SimulatedVisits
from doseswitch.simulation.presets import expand
from doseswitch.simulation.request import SimulationRequest
from doseswitch.simulation.responses import AT_A_VISIT, PREVIOUS, Responses
from doseswitch.simulation.visits import draw_course
from doseswitch.stats.glm.basis import find_basis
from doseswitch.stats.recipes import RECIPES
from doseswitch.work.costs import SECONDS_ALONE, fewer_replicates, fit_seconds, is_plainly_too_long, too_long

# Patients of each trial that a design is tried on.
PILOT_PATIENTS = 2000
# For each trial, the levels of the arm column that an analysis sees, and the design's arm that each stands for.
_ARMS = {
    "target": {"active": "flexible", "placebo": "target_placebo"},
    "source": {"active": "low_dose", "placebo": "source_placebo"},
}


@dataclass(frozen=True)
class SimulationPlan:
    design: Design
    sizes: list[ArmSizes]
    """The design's own, then the power curve's others."""
    covariates: Covariates
    responses: Responses
    analysis: Plan
    """The analysis of each run, checked as any other is."""
    addons: Mapping[str, Addon]

    @property
    def visits(self) -> VisitPlan | None:
        """The analysis's, if it is a sequential regression."""
        kind = self.analysis.kind
        return kind.plan if isinstance(kind, VisitsKind) else None


def arms_of(contrast: Contrast) -> tuple[str, str]:
    """The fields of `ArmSizes` that are compared."""
    return _ARMS["target"][str(contrast.target)], _ARMS["source"][str(contrast.source)]


def plan_simulation(request: SimulationRequest) -> SimulationPlan:
    design = expand(request.preset) if request.preset else request.design
    assert design is not None
    own = design.arm_sizes
    sizes = [own, *(own.scaled_to(size) for size in request.curve_sizes if size != own.flexible)]
    if request.replicates * sum(arms.total for arms in sizes) > (limit := limits().max_replicate_rows):
        raise refusal(
            "too_large", f"Replicates times patients is over the limit of {limit}. Ask for fewer.", "/replicates"
        )
    try:
        plan = _plan(design, sizes)
    except RefusalError as refused:
        raise within_design(refused, request) from None
    each = sum(_least_seconds(plan, arms.total) for arms in sizes)
    if is_plainly_too_long(each * request.replicates):
        raise too_long(each * request.replicates, f"{fewer_replicates(each)} Or list fewer arm sizes.", "/replicates")
    return plan


def _least_seconds(plan: SimulationPlan, patients: int) -> float:
    """Of one run. A sequential regression takes its runs one at a time."""
    fits = sum(fit_seconds(patients, patients // 5, 1 + len(own.terms), 1) for own in plan.analysis.formulas.values())
    return 3 * fits + 2e-7 * patients + SECONDS_ALONE * bool(plan.visits)


def within_design(refused: RefusalError, request: SimulationRequest) -> RefusalError:
    """With pointers into the request, rather than into the design."""
    return RefusalError(
        *(
            Problem(code=p.code, detail=p.detail, pointer="/preset" if request.preset else f"/design{p.pointer}")
            for p in refused.problems
        )
    )


def _plan(design: Design, sizes: list[ArmSizes]) -> SimulationPlan:
    problems = Problems()
    for pointer, detail in _clashes(design, sizes):
        problems.add("unsupported_combination", detail, pointer)
    with problems.at():
        covariates = Covariates(design)
    problems.raise_any()

    generator = np.random.default_rng(0)
    pilot = covariates.draw(generator, 1, PILOT_PATIENTS, PILOT_PATIENTS)
    with problems.at():
        responses = Responses(design, pilot)
        _try_responses(design, responses, pilot, generator)
    with problems.at():
        analysis, addons = _plan_analysis(design, pilot)
        _try_models(analysis, pilot, sizes, problems)
    problems.raise_any()
    return SimulationPlan(design, sizes, covariates, responses, analysis, addons)


def _clashes(design: Design, sizes: list[ArmSizes]) -> Iterator[tuple[str, str]]:
    outcome, switching = design.outcome, design.switching
    if outcome.sd is not None and outcome.family != "gaussian":
        yield "/outcome/sd", f"A {outcome.family} outcome's noise follows from its mean. Leave out `sd`."
    if design.visits:
        yield from _visit_clashes(design, design.visits)
    elif design.missing and design.missing.outcome == "sequential":
        yield "/missing/outcome", "A sequential regression needs `visits`. Add them, or choose drop or weight."
    elif (outcome.dropout is None) != (design.missing is None):
        yield "/missing", "outcome.dropout and missing.outcome go together. Give both, or neither."
    given = {name for name, value in switching or () if value is not None}
    if switching and given not in ({"probability"}, {"early_response", "rule"}):
        yield "/switching", "Give either `probability`, or `early_response` and `rule`."
    if design.randomised and design.source_covariates:
        yield "/source_covariates", "Randomised trials draw on one population. Leave out source_covariates."
    if design.randomised and design.weights.method == "calibrated" and design.models.selection is None:
        yield "/weights/method", "Calibrated weights balance a formula. Give models.selection."
    for name, addon in design.sensitivity:
        if addon and (obstacle := addon.obstacle(design)):
            yield f"/sensitivity/{name}", obstacle
    if max(size for arms in sizes for _, size in arms) > MAX_ARM_SIZE:
        yield "/arm_sizes", f"In proportion, an arm of the power curve would have over {MAX_ARM_SIZE} patients."


def _visit_clashes(design: Design, visits: SimulatedVisits) -> Iterator[tuple[str, str]]:
    if design.outcome.family != "gaussian":
        yield "/visits", "Visits are simulated for a gaussian outcome only. Use outcome.dropout instead."
    if design.outcome.dropout is not None:
        yield "/outcome/dropout", "With visits, dropout is that of visits.dropout. Leave this one out."
    if design.missing is None:
        yield "/missing", 'With visits, say what the analysis does about dropouts: missing.outcome "sequential", say.'
    if visits.switch_after >= visits.count:
        yield "/visits/switch_after", "Switching after the last visit would change nothing. Choose an earlier one."
    if taken := [name for entry in design.covariates for name in entry.names if name in AT_A_VISIT]:
        yield "/covariates", f"With visits, {listing(taken)} has a meaning of its own. Rename that covariate."


def _try_responses(design: Design, responses: Responses, pilot: Table, generator: np.random.Generator) -> None:
    for name in ("low_dose", "placebo", "dropout"):
        if getattr(design.outcome, name) is not None:
            responses.mean(name, pilot)
    if design.outcome.dropout is not None and responses.mean("dropout", pilot).min() == 1:
        raise refusal(
            "missing_values", "Everybody drops out in this design. Lower the probability.", "/outcome/dropout"
        )
    if design.visits:
        mean = responses.mean("low_dose", pilot)
        outcome, in_target_trial = responses.outcomes(mean, generator), np.arange(pilot.rows) < PILOT_PATIENTS
        if np.isnan(draw_course(design, responses, pilot, outcome, (mean, mean), in_target_trial, generator)[-1]).all():
            raise refusal(
                "missing_values", "Everybody drops out in this design. Lower the probability.", "/visits/dropout"
            )
    target = pilot.take(np.arange(PILOT_PATIENTS), pilot.columns)
    if responses.flexible_arm(target, generator).switch_probability.mean() < 1 / PILOT_PATIENTS:
        raise refusal("no_switchers", "Next to nobody switches in this design. Loosen the rule.", "/switching")


def _plan_analysis(design: Design, pilot: Table) -> tuple[Plan, dict[str, Addon]]:
    # No covariate's name can have brackets.
    roles = {"(outcome)": (0, 1), "(trial)": (0, 1), "(switched)": (0, 1), "(known)": (0.5,)}
    roles |= {"(patient)": (0,), "(visit)": (0,)}
    for name, values in roles.items():
        pilot = pilot.with_column(Column(name, "numeric", np.resize(np.array(values, dtype=float), pilot.rows)))
    levels = tuple(_ARMS["target"])
    pilot = pilot.with_column(Column("(arm)", "text", np.resize([0.0, 0.0, 1.0, 1.0], pilot.rows), levels))
    request = design.model_dump(include={"models", "estimators", "inference", "weights", "missing"})
    request |= {
        "dataset": "simulated",
        "outcome": {"column": "(outcome)", "family": design.outcome.family},
        "trial": {"column": "(trial)", "target": 1, "source": 0},
        "arm": {"column": "(arm)", "target": "active", "source": "active"},
        "switched": {"column": "(switched)", "yes": 1} if design.switching else None,
        "sensitivity": {name: addon.as_analysed() for name, addon in design.sensitivity if addon},
    }
    if design.randomised:
        request["models"].setdefault("selection", {"known_probability": "(known)"})
    if design.missing and design.missing.outcome == "sequential":
        request |= {"patient_id": "(patient)", "visits": {"column": "(visit)", "order": [0]}}
        if design.models.observed is not None:
            request["models"]["observed"] = re.sub(rf"\b{PREVIOUS}\b", "previous(`(outcome)`)", design.models.observed)
    analysis = AnalysisRequest.model_validate(request)
    return check_request(analysis, pilot), analysis.addons


def _try_models(analysis: Plan, pilot: Table, sizes: list[ArmSizes], problems: Problems) -> None:
    smallest, largest = min(sizes, key=lambda arms: arms.total), max(arms.total for arms in sizes)
    fitted_on = {
        "target_outcome": smallest.flexible,
        "source_outcome": smallest.low_dose,
        "switching": smallest.flexible,
    }
    for name, formula in analysis.formulas.items():
        with problems.at(f"/models/{name}"):
            weighted = any(RECIPES[estimator].needs_selection for estimator in analysis.request.estimators)
            transported = name == "source_outcome" or (name == "selection" and weighted)
            _try_model(formula, pilot, fitted_on.get(name, smallest.total), largest, transported=transported)
    for variant in analysis.variants.values():
        formulas, (target, source) = analysis.of(variant).formulas, arms_of(variant.arms or analysis.request.arm)
        with problems.at(variant.pointer):
            _try_model(formulas["target_outcome"], pilot, getattr(smallest, target), largest, transported=False)
        with problems.at(variant.pointer):
            _try_model(formulas["source_outcome"], pilot, getattr(smallest, source), largest, transported=True)


def _try_model(formula: Formula, pilot: Table, patients: int, rows: int, *, transported: bool) -> None:
    design = build_design(formula, pilot, np.ones(pilot.rows, dtype=bool))
    if design.undefined:
        terms = listing([term_name(term) for term in design.undefined])
        raise refusal("non_finite", f"{terms} is undefined for some simulated patients. Look at logs and roots.")
    if len(design.columns) * rows > (limit := limits().max_design_cells):
        raise refusal(
            "too_large", f"The design matrix is over the limit of {limit} cells. Use fewer terms or patients."
        )
    target, source = np.split(design.matrix, 2)
    basis = find_basis(source if transported else target)
    if basis.kept.sum() >= patients:
        detail = f"The model has {basis.kept.sum()} coefficients, and its arm only {patients} patients."
        raise refusal("not_estimable", f"{detail} Use a larger arm, or fewer terms.")
    # A rare level may be missing from the pilot by chance; one that holds 1% of the target trial is not.
    if transported and (beyond := basis.departures(target).astype(bool).mean(axis=0) > 0.01).any():
        names = listing([design.columns[place].name for place in np.flatnonzero(~basis.kept)[beyond]])
        detail = f"The source trial has nobody like some of the target trial's patients in {names}."
        raise refusal("positivity_violation", f"{detail} Give that level a probability in both trials.")
    apart = (target.min(axis=0) > source.max(axis=0)) | (target.max(axis=0) < source.min(axis=0))
    if transported and apart.any():
        names = listing([column.name for column, beyond in zip(design.columns, apart, strict=True) if beyond])
        raise refusal("positivity_violation", f"The two trials do not overlap in {names}. Bring them closer.")
