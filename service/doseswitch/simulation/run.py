"""Run one simulation."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from doseswitch.analysis.checks.combinations import variances_of
from doseswitch.analysis.describe.provenance import provenance
from doseswitch.analysis.fit.estimates import NOT_REQUESTED
from doseswitch.analysis.fit.figures import SUCCEEDED
from doseswitch.arrays import Floats
from doseswitch.errors import ProblemDetails, RefusalError
from doseswitch.simulation import truth
from doseswitch.simulation.design import ArmSizes, SimulatedSensitivity
from doseswitch.simulation.plan import plan_simulation, within_design
from doseswitch.simulation.request import SimulationRequest
from doseswitch.simulation.result import AtOneSize, PowerCurve, SimulationResult
from doseswitch.simulation.runs import Patients, as_estimands, draw_patients
from doseswitch.simulation.summary import (
    ESTIMATE_COLUMNS,
    characterise,
    estimate_columns,
    summarise_weights,
    weight_columns,
)
from doseswitch.stats.inference.influence import Variance
from doseswitch.stats.recipes import RECIPES, Estimator
from doseswitch.stats.working_models import WorkingModels
from doseswitch.work.chunks import Layout, in_even_chunks, run_here
from doseswitch.work.costs import SECONDS_ALONE, batch_seconds

# Each batch has a random stream of its own, so these fix what a seed draws. They must never change.
BATCH_PATIENTS, MOST_RUNS, MOST_RUNS_WITH_VISITS = 50_000, 100, 10


def simulate(request: SimulationRequest) -> SimulationResult:
    """All of it in this process."""
    return run_here(Simulation(request))


class Simulation:
    """Its parts are the runs at each set of arm sizes, and last the truth, whose short chunks fill the idle end."""

    def __init__(self, request: SimulationRequest) -> None:
        self._request, self._plan = request, plan_simulation(request)
        self._variances, self._unavailable = dict[Estimator, list[Variance]](), dict[Estimator, ProblemDetails]()
        for estimator in self._plan.design.estimators:
            try:
                self._variances[estimator] = variances_of(
                    estimator, self._plan.analysis.request, self._plan.analysis.kind
                )
            except RefusalError as refused:
                self._unavailable[estimator] = within_design(refused, request).details()
        addons = self._plan.addons.values()
        self._names = [*self._variances, *(name for addon in addons for name in addon.figure_names)]
        self._biases = {name for addon in addons for name in addon.biases}
        self._weighted = next((name for name in self._variances if RECIPES[name].weighted), None)

    def lay_out(self) -> list[Layout]:
        layouts = []
        smallest = min(self._plan.sizes, key=lambda sizes: sizes.total)
        pilot = range(min(10, self._batch_size(smallest)))
        seconds_each = self._run(smallest, pilot)[1] / len(pilot)
        for sizes in self._plan.sizes:
            batch = self._batch_size(sizes)
            seconds = batch * seconds_each * sizes.total / smallest.total
            layouts.append(in_even_chunks(self._request.replicates, batch, seconds))
        return [*layouts, Layout(truth.SCRAMBLES, 1, 1)]

    def run_batch(self, part: int, replicates: range) -> Floats:
        try:
            if part == len(self._plan.sizes):
                return np.array([truth.integrate(self._plan, scramble) for scramble in replicates])
            return self._run(self._plan.sizes[part], replicates)[0]
        except RefusalError as refused:
            raise within_design(refused, self._request) from None

    def finish(self, parts: Sequence[Floats]) -> SimulationResult:
        request, (effects, shares) = self._request, parts[-1].T
        true_effect = float(effects.mean() / shares.mean())
        points = [
            self._summarise(sizes, runs, true_effect) for sizes, runs in zip(self._plan.sizes, parts[:-1], strict=True)
        ]
        return SimulationResult.explained(
            NOT_REQUESTED,
            points[0].absent,
            **{name: value for name, value in points[0] if name != "absent"},
            truth=true_effect,
            truth_error=np.std(effects / shares, ddof=1) / np.sqrt(len(shares)),
            switch_probability=shares.mean(),
            design=self._plan.design,
            replicates=request.replicates,
            unavailable=self._unavailable,
            power_curve=self._power_curve(points) if request.curve_sizes else None,
            provenance=provenance(None, {"simulation": request.seed}),
        )

    def _run(self, sizes: ArmSizes, replicates: range) -> tuple[Floats, float]:
        """A row for each run, and the nominal cost."""
        generator = np.random.default_rng([self._request.seed, sizes.flexible, replicates.start])
        patients = draw_patients(self._plan, sizes, generator, len(replicates))
        if not self._plan.visits:
            return self._analyse(patients)
        rows, seconds = zip(*map(self._analyse, patients.one_by_one()), strict=True)
        return np.vstack(rows), sum(seconds) + len(rows) * SECONDS_ALONE

    def _analyse(self, patients: Patients) -> tuple[Floats, float]:
        estimands, counts = as_estimands(self._plan, patients, list(self._variances))
        models = WorkingModels(estimands.trials, counts)
        found = estimands.compute(models, self._variances.__getitem__)
        columns = [estimate_columns(found[name], counts) for name in self._names]
        if self._weighted:
            model = models.weighted_source_outcome.on_data.fit.model
            present = np.broadcast_to(found[self._weighted].reasons[:, None] == SUCCEEDED, model.counts.shape)
            present = present & (True if self._plan.visits else patients.observed[:, model.rows])
            columns.append(weight_columns(np.broadcast_to(model.weights, present.shape), present))
        return np.hstack(columns), batch_seconds(fit.size for fit in models.fits) + 3e-7 * counts.size

    def _summarise(self, sizes: ArmSizes, runs: Floats, true_effect: float) -> AtOneSize:
        *estimates, weights = np.split(runs, ESTIMATE_COLUMNS * np.arange(1, len(self._names) + 1), axis=1)
        found: dict[str, Any] = {
            name: characterise(columns, 0.0 if name in self._biases else true_effect, self._plan.design.inference)
            for name, columns in zip(self._names, estimates, strict=True)
        }
        addons = {name: {key: found[key] for key in own.figure_names} for name, own in self._plan.addons.items()}
        return AtOneSize.explained(
            NOT_REQUESTED,
            {"weights": "No run gave weights."},
            arm_sizes=sizes,
            estimators={name: found[name] for name in self._variances},
            weights=summarise_weights(weights) if self._weighted else None,
            **{name: addons.get(name) for name in SimulatedSensitivity.model_fields},
        )

    def _power_curve(self, points: list[AtOneSize]) -> PowerCurve:
        by_size, first = {point.arm_sizes.flexible: point for point in points}, self._plan.design.estimators[0]
        sizes, wanted = self._request.curve_sizes, self._request.wanted_power
        return PowerCurve.explained(
            "No listed size reaches that power.",
            wanted_power=wanted,
            smallest_arm_size=next((size for size in sizes if by_size[size].estimators[first].power >= wanted), None),
            points=[by_size[size] for size in sizes],
        )

    def _batch_size(self, sizes: ArmSizes) -> int:
        most = MOST_RUNS_WITH_VISITS if self._plan.design.visits else MOST_RUNS
        return max(1, min(most, BATCH_PATIENTS // sizes.total))
