"""Which parts of a design go together. A combination that has no meaning is refused by name."""

from collections.abc import Iterator, Sequence

from doseswitch.errors import Problems, listing
from doseswitch.simulation.design import MAX_ARM_SIZE, ArmSizes, Design, SimulatedVisits
from doseswitch.simulation.expressions import AVERAGE, FLEXIBLE, PREVIOUS, SCORE, SINCE_SWITCH, VISIT

Clashes = Iterator[tuple[str, str]]
"""For each, a pointer into the design and a message."""

_EVENT_FIELDS = ("horizon", "measure", "censoring", "assessments")


def check_clashes(design: Design, sizes: Sequence[ArmSizes], problems: Problems) -> None:
    """Add a problem for each clash. `sizes` are all those that are to be simulated."""
    for find in (_outcome_clashes, _switching_clashes, _site_clashes, _analysis_clashes):
        for pointer, detail in find(design):
            problems.add("unsupported_combination", detail, pointer)
    if max(size for arms in sizes for _, size in arms) > MAX_ARM_SIZE:
        detail = f"In proportion, an arm of the power curve would have over {MAX_ARM_SIZE} patients."
        problems.add("unsupported_combination", detail, "/arm_sizes")
    if design.outcome.family == "time_to_event" and design.outcome.horizon is None:
        problems.add("invalid_request", "A time_to_event outcome needs `horizon`.", "/outcome/horizon")


def _outcome_clashes(design: Design) -> Clashes:
    outcome = design.outcome
    if outcome.sd is not None and outcome.family != "gaussian":
        parameter = "hazard" if outcome.family == "time_to_event" else "mean"
        yield "/outcome/sd", f"A {outcome.family} outcome's noise follows from its {parameter}. Leave out `sd`."
    if outcome.family == "time_to_event":
        yield from _event_clashes(design)
        return

    for field in _EVENT_FIELDS:
        if getattr(outcome, field) is not None:
            detail = f"`{field}` belongs to the time_to_event family, not {outcome.family}. Change one."
            yield f"/outcome/{field}", detail
    if design.visits:
        yield from _visit_clashes(design, design.visits)
    elif design.is_sequential:
        yield "/missing/outcome", "A sequential regression needs `visits`. Add them, or choose drop or weight."
    elif (outcome.dropout is None) != (design.missing is None):
        yield "/missing", "outcome.dropout and missing.outcome go together. Give both, or neither."


def _event_clashes(design: Design) -> Clashes:
    if design.visits:
        yield "/visits", "A time_to_event outcome has no visits. For times that tie, give outcome.assessments."
    if design.outcome.dropout is not None:
        yield "/outcome/dropout", "Patients leave a time_to_event trial by the hazard outcome.censoring. Give that."
    if design.missing:
        yield "/missing", "A time_to_event outcome is always weighted for censoring. Leave out `missing`."
    yield from _name_clashes(design, [FLEXIBLE], "a time to an event")


def _visit_clashes(design: Design, visits: SimulatedVisits) -> Clashes:
    if design.outcome.family != "gaussian":
        cure = "Use outcome.dropout instead, or make a binary outcome from the score with visits.responder."
        yield "/visits", f"Visits are simulated for a gaussian outcome only. {cure}"
    if design.outcome.dropout is not None:
        yield "/outcome/dropout", "With visits, dropout is that of visits.dropout. Leave this one out."
    if design.missing is None:
        yield "/missing", 'With visits, say what the analysis does about dropouts: missing.outcome "sequential", say.'
    if visits.switch_after >= visits.count:
        yield "/visits/switch_after", "Switching after the last visit would change nothing. Choose an earlier one."
    if visits.switch_after == 0 and design.switches_on_scores:
        yield "/visits/switch_after", "A rule on the scores has none to look at before visit 1. Choose 1 or more."

    variables = [PREVIOUS, VISIT, FLEXIBLE]
    if design.switches_on_scores:
        variables += [AVERAGE, SINCE_SWITCH]
    if visits.responder is not None:
        variables.append(SCORE)
    yield from _name_clashes(design, variables, "visits")


def _name_clashes(design: Design, variables: Sequence[str], feature: str) -> Clashes:
    taken = [name for entry in design.covariates for name in entry.names if name in variables]
    if taken:
        yield "/covariates", f"With {feature}, {listing(taken)} has a meaning of its own. Rename that covariate."


def _switching_clashes(design: Design) -> Clashes:
    if design.switching is None:
        return
    given = {field for field, value in design.switching if value is not None}
    ways = [{"probability"}, {"early_response", "rule"}]
    if design.visits:
        ways.append({"rule"})
    if given not in ways:
        yield "/switching", "Give either `probability`, or `early_response` and `rule`; or, with visits, `rule` alone."


def _site_clashes(design: Design) -> Clashes:
    sites = design.sites
    if sites is None:
        if design.inference.cluster:
            yield "/inference/cluster", "The jackknife leaves out each site in turn. Add `sites`, or leave this out."
        return
    if sites.shared and sites.source_count is not None:
        yield "/sites/source_count", "Trials that share their sites have the same number. Leave out source_count."
    if design.randomised and not sites.shared:
        yield "/sites/shared", "Patients who are randomised between the trials are at the same sites. Set it to true."
    for field in ("count", "source_count"):
        if design.inference.cluster and getattr(sites, field) == 1:
            yield f"/sites/{field}", "The jackknife needs two or more sites in each trial. Give more."


def _analysis_clashes(design: Design) -> Clashes:
    if design.randomised and design.source_covariates:
        yield "/source_covariates", "Randomised trials draw on one population. Leave out source_covariates."
    if design.randomised and design.weights.method == "calibrated" and design.models.selection is None:
        yield "/weights/method", "Calibrated weights balance a formula. Give models.selection."
    for name, addon in design.sensitivity:
        obstacle = addon.obstacle(design) if addon else None
        if obstacle:
            yield f"/sensitivity/{name}", obstacle
