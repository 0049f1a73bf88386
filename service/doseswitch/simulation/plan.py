"""Check a simulation request. A design that cannot work is refused here, before it is queued."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from doseswitch.analysis.addons.base import Addon
from doseswitch.analysis.checks.plan import Plan
from doseswitch.analysis.request import check_request
from doseswitch.errors import Problem, Problems, RefusalError, refusal
from doseswitch.formulas.terms import Formula
from doseswitch.settings import limits
from doseswitch.simulation import pilot
from doseswitch.simulation.clashes import check_clashes
from doseswitch.simulation.covariates import Populations
from doseswitch.simulation.datasets import BRACKETED_NAMES, analysis_request, arms_of
from doseswitch.simulation.design import ArmSizes, Design
from doseswitch.simulation.outcomes import OutcomeProcess, read_outcome_process
from doseswitch.simulation.patients import Enrolment, Patients
from doseswitch.simulation.presets import expand
from doseswitch.simulation.request import SimulationRequest
from doseswitch.work.costs import fewer_replicates, is_plainly_too_long, simulated_run_seconds, too_long


@dataclass(frozen=True)
class SimulationPlan:
    """A design that is known to work, with all that is needed to draw and analyse its runs."""

    design: Design
    sizes: Sequence[ArmSizes]
    """The design's own, then the power curve's others."""
    populations: Populations
    outcome_process: OutcomeProcess
    analysis: Plan
    """The analysis of each run, checked as any other is."""
    addons: Mapping[str, Addon]

    @property
    def runs_one_by_one(self) -> bool:
        """Whether each run is analysed by itself. The steps of these analyses differ from run to run."""
        is_event_time = self.design.outcome.family == "time_to_event"
        variants = [variant.fitted_models for variant in self.analysis.variants.values()]
        specs = [spec for models in (self.analysis.models, *variants) for spec in models.values()]
        is_flexible = any(isinstance(spec, Formula) and spec.flexible for spec in specs)
        return is_event_time or is_flexible or self.design.is_sequential or bool(self.design.inference.cluster)

    def draw(self, sizes: ArmSizes, generator: np.random.Generator, runs: int) -> Patients:
        """The patients of some runs. The placebo arms have outcomes only if the analysis compares them."""
        with_placebo = any("target_placebo" in arms_of(compared) for compared in self.analysis.compared_arms)
        enrolment = Enrolment(self.populations, self.design.sites, sizes, runs, generator, with_placebo=with_placebo)
        return self.outcome_process.draw(enrolment)


def plan_simulation(request: SimulationRequest) -> SimulationPlan:
    """Raises RefusalError if the design cannot work, or if the simulation is plainly too much work."""
    design = expand(request.preset) if request.preset else request.design
    assert design is not None
    other_sizes = [size for size in request.curve_sizes if size != design.arm_sizes.flexible]
    sizes = [design.arm_sizes, *map(design.arm_sizes.scaled_to, other_sizes)]

    limit = limits().max_replicate_rows
    if request.replicates * sum(arms.total for arms in sizes) > limit:
        detail = f"Replicates times patients is over the limit of {limit}. Ask for fewer."
        raise refusal("too_large", detail, "/replicates")
    try:
        plan = plan_design(design, sizes)
    except RefusalError as refused:
        raise within_design(refused, request) from None

    seconds_each = sum(least_seconds(plan, arms.total) for arms in sizes)
    if is_plainly_too_long(seconds_each * request.replicates):
        cure = f"{fewer_replicates(seconds_each)} Or list fewer arm sizes."
        raise too_long(seconds_each * request.replicates, cure, "/replicates")
    return plan


def plan_design(design: Design, sizes: Sequence[ArmSizes]) -> SimulationPlan:
    """Check a design, and try it on a pilot sample. A refusal points into the design."""
    problems = Problems()
    check_clashes(design, sizes, problems)
    with problems.at():
        populations = Populations(design)
    problems.raise_any()

    enrolment = pilot.enrol(design, populations)
    with problems.at():
        outcome_process = read_outcome_process(design, enrolment.covariates)
        pilot.try_outcomes(outcome_process, enrolment)
    with problems.at():
        request = analysis_request(design, BRACKETED_NAMES)
        analysis = check_request(request, pilot.outline(design, enrolment), enrolment.covariates.rows)
        pilot.try_models(analysis, enrolment.covariates, sizes, problems)
    problems.raise_any()
    return SimulationPlan(design, sizes, populations, outcome_process, analysis, request.addons)


def least_seconds(plan: SimulationPlan, patients: int) -> float:
    """The nominal cost of one run of this many patients, on one core. It errs low."""
    model_columns = [1 + len(formula.terms) for formula in plan.analysis.formulas.values()]
    refits = 0
    if plan.design.sites and plan.design.inference.cluster:
        refits = min(plan.design.sites.total, patients)
    return simulated_run_seconds(patients, model_columns, refits, alone=plan.runs_one_by_one)


def within_design(refused: RefusalError, request: SimulationRequest) -> RefusalError:
    """The same refusal with pointers into the request, rather than into its design."""
    problems = []
    for problem in refused.problems:
        pointer = "/preset" if request.preset else f"/design{problem.pointer}"
        problems.append(Problem(code=problem.code, detail=problem.detail, pointer=pointer))
    return RefusalError(*problems)
