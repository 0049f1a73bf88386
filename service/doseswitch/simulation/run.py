"""Run one simulation: draw and analyse the runs in batches, integrate the truth, and summarise."""

from collections.abc import Sequence

import numpy as np

from doseswitch.analysis.checks.combinations import variances_of
from doseswitch.analysis.describe.provenance import provenance
from doseswitch.analysis.fit.estimates import NOT_REQUESTED
from doseswitch.arrays import Floats
from doseswitch.errors import ProblemDetails, RefusalError
from doseswitch.simulation import truth
from doseswitch.simulation.batched import analyse_batch
from doseswitch.simulation.design import ArmSizes, SimulatedSensitivity
from doseswitch.simulation.one_by_one import analyse_one_by_one
from doseswitch.simulation.plan import least_seconds, plan_simulation, within_design
from doseswitch.simulation.records import RunRecord
from doseswitch.simulation.request import SimulationRequest
from doseswitch.simulation.result import AtOneSize, Characteristics, PowerCurve, SimulationResult
from doseswitch.simulation.summary import characterise, summarise_weights
from doseswitch.stats.inference.influence import Variance
from doseswitch.stats.recipes import RECIPES, Estimator
from doseswitch.work.chunks import Layout, in_even_chunks, run_here

# Each batch has a random stream of its own, so these limits on its size fix what a seed draws. They must never change.
BATCH_PATIENTS = 50_000
MOST_RUNS = 100
MOST_SLOW_RUNS = 10
# How many runs are tried, to learn what a batch costs.
_TRIAL_RUNS = 10


def simulate(request: SimulationRequest) -> SimulationResult:
    """Run a whole simulation in this process. Raises RefusalError if its design cannot work."""
    return run_here(Simulation(request))


class Simulation:
    """A simulation as `Work` that any number of workers can share.

    Its parts are the runs at each set of arm sizes, and last the truth, whose short chunks fill the idle end.
    """

    def __init__(self, request: SimulationRequest) -> None:
        self._request = request
        self._plan = plan_simulation(request)
        design = self._plan.design
        analysis = self._plan.analysis

        self._variances: dict[Estimator, list[Variance]] = {}
        self._unavailable: dict[Estimator, ProblemDetails] = {}
        for estimator in design.estimators:
            try:
                self._variances[estimator] = variances_of(estimator, analysis.request, analysis.kind)
            except RefusalError as refused:
                self._unavailable[estimator] = within_design(refused, request).details()

        addon_figures = [name for addon in self._plan.addons.values() for name in addon.figure_names]
        self._record = RunRecord(
            figure_names=[*self._variances, *addon_figures],
            level=design.inference.level,
            has_jackknife=bool(design.inference.cluster),
            weighted_estimator=next((name for name in self._variances if RECIPES[name].weighted), None),
        )

    def lay_out(self) -> list[Layout]:
        """Cut each part into chunks, by the nominal cost of a few runs at the smallest size."""
        smallest = min(self._plan.sizes, key=lambda sizes: sizes.total)
        tried = range(min(_TRIAL_RUNS, self._batch_size(smallest)))
        _, seconds = self._run(smallest, tried)
        seconds_a_patient = seconds / len(tried) / smallest.total

        layouts = []
        for sizes in self._plan.sizes:
            batch = self._batch_size(sizes)
            layouts.append(in_even_chunks(self._request.replicates, batch, batch * sizes.total * seconds_a_patient))
        return [*layouts, Layout(truth.SCRAMBLES, 1, 1)]

    def run_batch(self, part: int, replicates: range) -> Floats:
        """A row for each of these runs; or, in the last part, for each of these scrambles of the truth."""
        if part < len(self._plan.sizes):
            rows, _ = self._run(self._plan.sizes[part], replicates)
            return rows
        try:
            return np.array([truth.integrate(self._plan, scramble) for scramble in replicates])
        except RefusalError as refused:
            raise within_design(refused, self._request) from None

    def finish(self, parts: Sequence[Floats]) -> SimulationResult:
        """The result, from all the rows of each part."""
        *rows_by_size, integrals = parts
        true = truth.Truth.of(integrals)
        points = [
            self._summarise(sizes, rows, true.effect)
            for sizes, rows in zip(self._plan.sizes, rows_by_size, strict=True)
        ]
        at_own_size = dict(points[0])
        absent = at_own_size.pop("absent")
        return SimulationResult.explained(
            NOT_REQUESTED,
            absent,
            **at_own_size,
            truth=true.effect,
            truth_error=true.error,
            switch_probability=true.switch_probability,
            design=self._plan.design,
            replicates=self._request.replicates,
            unavailable=self._unavailable,
            power_curve=self._power_curve(points) if self._request.curve_sizes else None,
            provenance=provenance(None, {"simulation": self._request.seed}),
        )

    def _run(self, sizes: ArmSizes, replicates: range) -> tuple[Floats, float]:
        """A row for each run, and their nominal cost in seconds."""
        plan = self._plan
        generator = np.random.default_rng([self._request.seed, sizes.flexible, replicates.start])
        try:
            patients = plan.draw(sizes, generator, len(replicates))
            if not plan.runs_one_by_one:
                return analyse_batch(plan, patients, self._variances, self._record)
            rows = analyse_one_by_one(plan, patients, self._variances, self._record)
        except RefusalError as refused:
            raise within_design(refused, self._request) from None
        return rows, len(rows) * least_seconds(plan, sizes.total)

    def _batch_size(self, sizes: ArmSizes) -> int:
        is_slow = self._plan.design.visits is not None or self._plan.runs_one_by_one
        most = MOST_SLOW_RUNS if is_slow else MOST_RUNS
        return max(1, min(most, BATCH_PATIENTS // sizes.total))

    def _summarise(self, sizes: ArmSizes, rows: Floats, true_effect: float) -> AtOneSize:
        def against(true_value: float, name: str) -> Characteristics:
            return characterise(self._record.figure(rows, name), true_value, self._plan.design.inference.method)

        addons: dict[str, dict[str, Characteristics] | None] = dict.fromkeys(SimulatedSensitivity.model_fields)
        for addon_name, addon in self._plan.addons.items():
            # A figure that measures a bias should be 0.
            addons[addon_name] = {
                name: against(0.0 if name in addon.biases else true_effect, name) for name in addon.figure_names
            }
        return AtOneSize.explained(
            NOT_REQUESTED,
            {"weights": "No run gave weights."},
            arm_sizes=sizes,
            estimators={name: against(true_effect, name) for name in self._variances},
            weights=summarise_weights(self._record.weights(rows)) if self._record.weighted_estimator else None,
            **addons,
        )

    def _power_curve(self, points: Sequence[AtOneSize]) -> PowerCurve:
        by_size = {point.arm_sizes.flexible: point for point in points}
        listed = [by_size[size] for size in self._request.curve_sizes]
        wanted = self._request.wanted_power
        smallest = {}
        for estimator in self._variances:
            enough = [point.arm_sizes.flexible for point in listed if point.estimators[estimator].power >= wanted]
            if enough:
                smallest[estimator] = enough[0]
        return PowerCurve.explained(
            "No listed size reaches that power.",
            wanted_power=wanted,
            smallest_arm_size=smallest.get(self._plan.design.estimators[0]),
            smallest_arm_sizes=smallest,
            points=listed,
        )
