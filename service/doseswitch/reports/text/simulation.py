"""A simulation's result in words, and as text for a terminal."""

from collections.abc import Iterator

from doseswitch.reports.text import words
from doseswitch.simulation.result import Characteristics, SimulationResult


def simulation_answer(result: SimulationResult) -> str:
    name, own = next(iter(result.estimators.items()))
    coverage, curve = getattr(own.coverage, result.design.inference.variance), result.power_curve
    arm = f"{result.arm_sizes.flexible:,} patients in the flexible arm"
    start = f"With {arm} and a true effect of {words.number(result.truth)},"
    if own.bias is None:
        return f"{start} the {words.ESTIMATORS[name].lower()} estimator could hardly ever be computed."
    size = ""
    if curve:
        wanted, smallest = words.level(curve.wanted_power), curve.smallest_arm_size
        size = f"; no size tried reaches {wanted}"
        if smallest:
            size = f"; the smallest size tried that reaches {wanted} is {smallest:,}"
    return (
        f"{start} the {words.ESTIMATORS[name].lower()} estimator has a bias of "
        f"{words.number(own.bias, 10 * (own.monte_carlo_error.bias or 0))}, {words.percent(coverage)} coverage and "
        f"{words.percent(own.power)} power{size}."
    )


def simulation_warnings(result: SimulationResult) -> Iterator[str]:
    inference = result.design.inference
    for key, own in result.estimators.items():
        name, errors = words.ESTIMATORS[key], own.monte_carlo_error
        if own.failed:
            reasons = ", ".join(f"{reason.replace('_', ' ')}: {runs:,}" for reason, runs in own.failed.items())
            yield f"{name}: some runs gave no estimate ({reasons}). Plan larger arms, more overlap or smaller models."
        covered, error = (getattr(part.coverage, inference.variance) for part in (own, errors))
        if covered is not None and covered + 3 * error < inference.level:
            yield (
                f"{name}: the interval covers the truth in only {words.percent(covered)} of runs, so its power "
                f"misleads. {'Mend' if inference.variance == 'hc3' else 'Use hc3, mend'} the working models, or plan "
                "more overlap."
            )
    for key, problem in result.unavailable.items():
        yield f"{words.ESTIMATORS[key]} was not simulated. {problem.detail}"


def summarise_simulation(result: SimulationResult) -> str:
    def row(name: str, own: Characteristics) -> str:
        coverage = getattr(own.coverage, result.design.inference.variance)
        figures = [*map(words.number, (own.bias, own.variance, own.mse)), *map(words.percent, (coverage, own.power))]
        return _columns(name, figures)

    rows = [row(name, own) for name, own in result.estimators.items()]
    for addon, _ in result.design.sensitivity:
        rows += [row(f"{addon} {name}", own) for name, own in getattr(result, addon) or ()]
    first = next(iter(result.estimators))
    for point in result.power_curve.points if result.power_curve else ():
        rows.append(row(f"at {point.arm_sizes.flexible} an arm", point.estimators[first]))
    warnings = [words.paragraph(f"Warning: {text}") for text in simulation_warnings(result)] or ["Warnings: none"]
    head = _columns("Estimator", ["Bias", "Variance", "MSE", "Coverage", "Power"])
    runs = f"{result.replicates:,} runs, seed {result.provenance.seeds['simulation']}"
    return "\n".join([words.paragraph(simulation_answer(result)), "", head, *rows, "", runs, *warnings])


def _columns(name: str, figures: list[str]) -> str:
    return f"{name:<18}" + "".join(f"{figure:>11}" for figure in figures)
