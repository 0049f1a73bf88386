"""Draw who switches, and the outcomes."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, pdtrik

from doseswitch.arrays import Floats
from doseswitch.columns.column import Column
from doseswitch.columns.table import Table
from doseswitch.errors import Code, Problem, Problems, RefusalError
from doseswitch.formulas.expressions import evaluate, reads_other_rows, resolve_names
from doseswitch.formulas.syntax import Node, invalid, parse
from doseswitch.simulation.covariates import EARLY, Randomness
from doseswitch.simulation.design import Design

_DOSES = ("low_dose", "switched", "placebo")
PREVIOUS, VISIT, FLEXIBLE = AT_A_VISIT = "PREVIOUS", "VISIT", "FLEXIBLE"
_RANGES = {"gaussian": (-1e50, 1e50), "binomial": (0, 1), "poisson": (0, 1e9)}


@dataclass(frozen=True)
class _Function:
    """One of the design's expressions. A value out of range is refused, never clipped."""

    pointer: str
    tree: Node
    low: float
    high: float

    def __call__(self, table: Table) -> Floats:
        values = evaluate(self.tree, table).numbers()
        if not ((values >= self.low) & (values <= self.high)).all():
            code: Code = (
                "invalid_probability" if self.high == 1 else "invalid_outcome" if self.low == 0 else "non_finite"
            )
            wanted = {
                "invalid_probability": "between 0 and 1. Use expit()",
                "invalid_outcome": "from 0 to 1e9. Use exp()",
            }
            cure = wanted.get(code, "finite. Look at logs, roots and divisions")
            detail = f"For some simulated patients, {self.pointer[1:].replace('/', '.')} is not {cure}."
            raise RefusalError(Problem(code=code, detail=detail, pointer=self.pointer))
        return values


@dataclass(frozen=True)
class FlexibleArm:
    switch_probability: Floats
    """Given all that has been drawn: under a rule, 0 or 1."""
    low_dose: Floats
    """The mean outcome of each patient if they stay."""
    switched: Floats
    noise: Floats | None
    """The standard normal behind the outcome, if switching depends on it."""


class Responses:
    """Making one checks the expressions against the covariates."""

    def __init__(self, design: Design, covariates: Table) -> None:
        outcome, switching, problems = design.outcome, design.switching, Problems()
        self._family, self._sd = outcome.family, outcome.sd or 1.0
        self._early = switching.early_response if switching else None
        given = {f"/outcome/{name}": (getattr(outcome, name), _RANGES[outcome.family]) for name in _DOSES}
        given["/outcome/dropout"] = outcome.dropout, _RANGES["binomial"]
        given["/switching/probability"] = switching.probability if switching else 1.0, _RANGES["binomial"]
        given["/switching/rule"] = switching.rule if switching else None, _RANGES["binomial"]
        given["/switching/early_response/mean"] = self._early.mean if self._early else None, _RANGES["gaussian"]
        self._functions: dict[str, _Function] = {}
        for pointer, (text, (low, high)) in given.items():
            if text is not None:
                with problems.at(pointer):
                    tree = _read(str(text), covariates, is_rule=pointer.endswith("rule"))
                    self._functions[pointer.rpartition("/")[2]] = _Function(pointer, tree, low, high)
        if design.visits:
            with problems.at(pointer := "/visits/dropout"):
                at_a_visit = with_numbers(covariates, dict.fromkeys(AT_A_VISIT, np.ones(covariates.rows)))
                tree = _read(str(design.visits.dropout), at_a_visit, is_rule=False)
                self._functions["leaving"] = _Function(pointer, tree, 0, 1)
        problems.raise_any()

    def mean(self, name: str, patients: Table) -> Floats:
        """Of `low_dose`, `switched`, `placebo`, `dropout`, or `leaving` before a visit."""
        return self._functions[name](patients)

    def flexible_arm(self, patients: Table, randomness: Randomness) -> FlexibleArm:
        means = self.mean("low_dose", patients), self.mean("switched", patients)
        if self._early is None:
            return FlexibleArm(self._functions["probability"](patients), *means, None)
        early_noise, own_noise = randomness.standard_normal((2, patients.rows))
        early = Column(EARLY, "numeric", self._functions["mean"](patients) + self._early.sd * early_noise)
        noise = self._early.correlation * early_noise + np.sqrt(1 - self._early.correlation**2) * own_noise
        return FlexibleArm(self._functions["rule"](patients.with_column(early)), *means, noise)

    def outcomes(self, mean: Floats, generator: np.random.Generator, noise: Floats | None = None) -> Floats:
        if noise is None and self._family == "poisson":
            return generator.poisson(mean).astype(float)
        return self._quantile(mean, generator.standard_normal(len(mean)) if noise is None else noise)

    def effects(self, arm: FlexibleArm) -> Floats:
        """What switching does to each patient, on average over what has not been drawn."""
        if arm.noise is None or self._family == "gaussian":
            return arm.switched - arm.low_dose
        return self._quantile(arm.switched, arm.noise) - self._quantile(arm.low_dose, arm.noise)

    def _quantile(self, mean: Floats, noise: Floats) -> Floats:
        if self._family == "gaussian":
            return mean + self._sd * noise
        if self._family == "binomial":
            return (ndtr(noise) > 1 - mean).astype(float)
        share = np.minimum(ndtr(noise), 1 - 1e-15)
        return np.where(share <= np.exp(-mean), 0, np.ceil(pdtrik(share, mean)))


def with_numbers(table: Table, numbers: Mapping[str, Floats]) -> Table:
    return Table({**table.columns, **{name: Column(name, "numeric", own) for name, own in numbers.items()}}, table.rows)


def _read(text: str, covariates: Table, *, is_rule: bool) -> Node:
    if is_rule:
        covariates = covariates.with_column(Column(EARLY, "numeric", np.zeros(covariates.rows)))
    tree = resolve_names(parse(text), covariates)
    if reads_other_rows(tree):
        raise invalid("A patient's own mean cannot depend on center() or scale(). Subtract a number instead.")
    column = evaluate(tree, covariates)
    if is_rule and column.type != "logical":
        raise invalid("The rule must be a condition, such as EARLY > -5.")
    column.numbers()
    return tree
