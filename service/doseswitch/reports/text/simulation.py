"""A simulation's result in words: the sentences of its report, and its text for a terminal."""

from collections.abc import Iterator

from doseswitch.reports.text import words
from doseswitch.simulation.design import Design
from doseswitch.simulation.result import Characteristics, Figures, PowerCurve, SimulationResult
from doseswitch.stats.recipes import Estimator

_MISSING_OUTCOMES = {
    "drop": "dropped",
    "weight": "handled by inverse probability weighting",
    "sequential": "handled by sequential regression over the visits",
}
# Coverage is called too low once it is this many Monte Carlo errors below the confidence level.
_ERRORS_BELOW = 3


def simulation_answer(result: SimulationResult) -> str:
    """How the first estimator did, in one sentence."""
    name, figures = next(iter(result.estimators.items()))
    start = (
        f"With {result.arm_sizes.flexible:,} patients in the flexible arm and a true effect of "
        f"{words.number(result.truth)}{_scale(result.design)}, the {words.ESTIMATORS[name].lower()} estimator"
    )
    if figures.bias is None:
        return f"{start} could hardly ever be computed."
    bias = words.number(figures.bias, 10 * (figures.monte_carlo_error.bias or 0))
    coverage = words.percent(_coverage(figures, result.design))
    power = words.percent(figures.power)
    return f"{start} has a bias of {bias}, {coverage} coverage and {power} power{_size_needed(result.power_curve)}."


def _scale(design: Design) -> str:
    """What the effect is on, where that is not simply the outcome's mean."""
    outcome = design.outcome
    if outcome.measure == "restricted_mean":
        return f" on the mean time free of the event up to time {outcome.horizon:g}"
    if outcome.family == "time_to_event":
        return f" on the risk of the event by time {outcome.horizon:g}"
    if design.visits and design.visits.responder is not None:
        return " on the share of responders at the last visit"
    return ""


def _size_needed(curve: PowerCurve | None) -> str:
    if curve is None:
        return ""
    wanted = words.level(curve.wanted_power)
    if curve.smallest_arm_size is None:
        return f"; no size tried reaches {wanted}"
    return f"; the smallest size tried that reaches {wanted} is {curve.smallest_arm_size:,}"


def sizes_needed(curve: PowerCurve) -> str:
    """The size that each estimator needs. Empty if there is only one, of which the answer has told."""
    estimators = curve.points[0].estimators
    if len(estimators) == 1 or not curve.smallest_arm_sizes:
        return ""
    sizes = []
    for name in estimators:
        size = f"{curve.smallest_arm_sizes[name]:,}" if name in curve.smallest_arm_sizes else "none"
        sizes.append(f"{words.ESTIMATORS[name].lower()} {size}")
    return f"The smallest flexible arm tried that reaches {words.level(curve.wanted_power)}: {'; '.join(sizes)}."


def simulation_warnings(result: SimulationResult) -> Iterator[str]:
    """Runs that failed, intervals that cover too seldom, and estimators that were ruled out."""
    design = result.design
    for estimator, figures in result.estimators.items():
        name = words.ESTIMATORS[estimator]
        if figures.failed:
            reasons = ", ".join(f"{reason.replace('_', ' ')}: {runs:,}" for reason, runs in figures.failed.items())
            yield f"{name}: some runs gave no estimate ({reasons}). {_cure_for_failures(design)}"
        if _covers_too_seldom(figures, design):
            yield (
                f"{name}: the interval covers the truth in only {words.percent(_coverage(figures, design))} of runs, "
                f"so its power misleads. {_cure_for_coverage(design)}"
            )
        yield from _about_other_sizes(result, estimator)
    for estimator, problem in result.unavailable.items():
        yield f"{words.ESTIMATORS[estimator]} was not simulated. {problem.detail}"


def _about_other_sizes(result: SimulationResult, estimator: Estimator) -> Iterator[str]:
    """The same doubts at the sizes of the power curve, where the arms may be smaller."""
    points = result.power_curve.points if result.power_curve else []
    by_size = {
        f"{point.arm_sizes.flexible:,}": point.estimators[estimator]
        for point in points
        if point.arm_sizes != result.arm_sizes and estimator in point.estimators
    }
    doubts = {
        "some runs gave no estimate": [size for size, figures in by_size.items() if figures.failed],
        "the interval covers the truth too seldom, so its power misleads": [
            size for size, figures in by_size.items() if _covers_too_seldom(figures, result.design)
        ],
    }
    for doubt, sizes in doubts.items():
        if sizes:
            yield f"{words.ESTIMATORS[estimator]}: with {' or '.join(sizes)} patients in the flexible arm, {doubt}."


def _covers_too_seldom(figures: Characteristics, design: Design) -> bool:
    coverage = _coverage(figures, design)
    error = _coverage(figures.monte_carlo_error, design)
    return coverage is not None and error is not None and coverage + _ERRORS_BELOW * error < design.inference.level


def _coverage(figures: Figures, design: Design) -> float | None:
    """Under the variance that the design chose."""
    coverage: float | None = getattr(figures.coverage, design.inference.method)
    return coverage


def _cure_for_failures(design: Design) -> str:
    cures = ["larger arms", "more overlap"]
    if design.inference.cluster:
        cures.append("more sites")
    if design.outcome.family == "time_to_event":
        cures.append("an earlier horizon")
    return f"Plan {', '.join(cures)} or smaller models."


def _cure_for_coverage(design: Design) -> str:
    if design.sites and design.sites.noise_share > 0 and not design.inference.cluster:
        return "The analysis ignores the sites: set inference.cluster to true."
    if design.inference.method in ("sandwich", "paper"):
        return "Use hc3, mend the working models, or plan more overlap."
    return "Mend the working models, or plan more overlap."


def estimand(result: SimulationResult) -> str:
    """What the true effect is of, and in whom."""
    start = f"The estimand is the mean effect of switching{_scale(result.design)}"
    share = words.percent(result.switch_probability)
    sentence = f"{start} in the target trial's switchers, who are {share} of its flexible arm."
    if result.design.switches_on_scores:
        return f"{sentence} They are those whom the rule would switch by the last visit, had nobody left."
    return sentence


def design_fields(design: Design) -> Iterator[tuple[str, object]]:
    """A label and a value for each field that says how outcomes, visits, sites and switches arise."""
    is_hazard = design.outcome.family == "time_to_event"
    parts = {"Outcome": design.outcome, "Visits": design.visits, "Sites": design.sites, "Switching": design.switching}
    for heading, part in parts.items():
        for field, value in part or ():
            if value is None:
                continue
            label = f"{heading}: {field.replace('_', ' ')}"
            if is_hazard and field in ("low_dose", "switched", "placebo", "censoring"):
                label += " (hazard)"
            yield label, value


def model_name(design: Design, model: str) -> str:
    """The heading of one working model."""
    if model == "observed" and design.outcome.family == "time_to_event":
        return "Censoring (Cox model)"
    return words.MODELS[model]


def variance_name(design: Design) -> str:
    """The variance behind the power, as it stands after "under"."""
    if design.inference.cluster:
        return "the jackknife over the sites, with Student's t"
    return f"the {design.inference.variance} variance"


def methods(design: Design) -> Iterator[str]:
    """Sentences on how each run's analysis dealt with dropouts, censoring and sites."""
    if design.missing:
        yield f"Missing outcomes were {_MISSING_OUTCOMES[design.missing.outcome]}."
    if design.outcome.family == "time_to_event":
        source = "Kaplan and Meier's estimate" if design.models.observed is None else "a Cox model"
        yield f"Event times were exponential. Censoring was allowed for by weights from {source} in each arm."
    if design.sites and not design.inference.cluster:
        yield "Patients were drawn at sites, which the analysis ignored."


def summarise_simulation(result: SimulationResult) -> str:
    """The whole result as text for a terminal."""
    design = result.design
    rows = [_figures_row(name, figures, design) for name, figures in result.estimators.items()]
    for addon, _ in design.sensitivity:
        for name, figures in getattr(result, addon) or ():
            rows.append(_figures_row(f"{addon} {name}", figures, design))

    notes = [f"{result.replicates:,} runs, seed {result.provenance.seeds['simulation']}"]
    if design.sites:
        notes.append(f"{design.sites.total:,} sites; coverage and power are under {variance_name(design)}")
    if result.power_curve:
        first = next(iter(result.estimators))
        for point in result.power_curve.points:
            rows.append(_figures_row(f"at {point.arm_sizes.flexible} an arm", point.estimators[first], design))
        needed = sizes_needed(result.power_curve)
        if needed:
            notes.append(words.paragraph(needed))

    warnings = [words.paragraph(f"Warning: {text}") for text in simulation_warnings(result)]
    head = _row("Estimator", ["Bias", "Variance", "MSE", "Coverage", "Power"])
    answer = words.paragraph(simulation_answer(result))
    return "\n".join([answer, "", head, *rows, "", *notes, *(warnings or ["Warnings: none"])])


def _figures_row(name: str, figures: Characteristics, design: Design) -> str:
    numbers = [words.number(value) for value in (figures.bias, figures.variance, figures.mse)]
    shares = [words.percent(value) for value in (_coverage(figures, design), figures.power)]
    return _row(name, numbers + shares)


def _row(name: str, cells: list[str]) -> str:
    return f"{name:<18}" + "".join(f"{cell:>11}" for cell in cells)
