"""The checks of how the trials were run: their sites, their dropouts, and how switches were decided."""

from doseswitch.analysis.describe.departures import losses_in_words
from doseswitch.analysis.evidence.base import NEEDS_VISITS, Evidence, Verdict
from doseswitch.analysis.result.amounts import difference_in_words, incomplete_share_in_words
from doseswitch.analysis.thresholds import FEW_SWITCHERS, SELDOM_OBSERVED
from doseswitch.errors import count

_NAME_THE_SITES = "To run it, name the column of sites as the cluster (`inference.cluster`)."


def sites(evidence: Evidence) -> Verdict:
    """Whether the interval is the jackknife's, over enough clusters."""
    clusters = evidence.result.diagnostics.counts.clusters
    if clusters is None:
        there = " But the data have a column of sites." if evidence.warns("unused_sites") else ""
        return "not_run", f"The patients were taken to be independent.{there} {_NAME_THE_SITES}"
    finding = f"The interval is the jackknife's, over {count(clusters.total, 'cluster')} of {clusters.column}."
    if evidence.warns("few_clusters"):
        return "inconclusive", f"{finding} They are too few, or too unequal, for it to be reliable."
    return "passed", finding


def dropouts(evidence: Evidence) -> Verdict:
    """Whether the conclusion holds if the patients with no outcome differ from their predictions."""
    counts = evidence.result.diagnostics.counts
    lacking = counts.without_outcome + counts.left_out_for("missing_outcome")
    finding = f"In the two compared arms, the outcome is not known for {count(lacking, 'patient')}."
    if lacking and evidence.warns("short_follow_up"):
        return "failed", f"{finding} For some kinds of patient, nobody was followed to the horizon."
    if lacking and evidence.warns("extreme_dropout_weights"):
        return "failed", f"{finding} Some of the others had a chance below {SELDOM_OBSERVED} of having one."
    if evidence.warns("imputed_rows"):
        return "inconclusive", "Some outcomes in the data are imputed, which hides who left. Filter those rows out."
    absent = losses_in_words(evidence.departures, counts, "rows", "either")
    if absent:
        others = f" The outcome is not known for {count(lacking, 'other')}." if lacking else ""
        return "inconclusive", (
            f"The steps that made the dataset kept no row for {absent}. If they lacked the outcome, nothing allows "
            f"for them.{others}"
        )
    if not lacking:
        return "passed", "Every analysed patient of the two compared arms has an outcome."
    if counts.left_out_for("missing_outcome"):
        return "not_run", (
            f"{finding} They were left out. To run it, weight for them (`missing.outcome`), and ask for the dropout "
            "shift (`sensitivity.dropout_shift`)."
        )
    shift = evidence.result.sensitivity.dropout_shift
    if shift is None:
        return "not_run", f"{finding} To run it, ask for the dropout shift (`sensitivity.dropout_shift`)."
    changed = sum(cell.ci.side_of_zero != evidence.primary.ci.side_of_zero for cell in shift.grid)
    reach = max(max(abs(cell.target), abs(cell.source)) for cell in shift.grid)
    shifts = f"shifts of up to {difference_in_words(evidence.request.outcome, reach)} from their predictions"
    if changed:
        return (
            "inconclusive",
            f"{finding} The conclusion changes under {changed} of {len(shift.grid)} pairs of {shifts}.",
        )
    sides = ([cell.target for cell in shift.grid], [cell.source for cell in shift.grid])
    is_two_sided = all(min(side) < 0 < max(side) for side in sides)
    if reach < abs(evidence.primary.components.difference.estimate) or not is_two_sided:
        return "inconclusive", (
            f"{finding} The conclusion holds under {shifts}, but those are one-sided or smaller than the difference "
            "between the arms. Try wider ones (`sensitivity.dropout_shift`)."
        )
    return "passed", f"{finding} The conclusion holds under {shifts}."


def switching_rule(evidence: Evidence) -> Verdict:
    """Whether baseline and the history reproduce every decision to switch, as a fixed rule would."""
    diagnostics = evidence.result.diagnostics
    record = diagnostics.switching
    if record is None and not evidence.can_have_visits:
        return "not_run", NEEDS_VISITS
    if record is None:
        by_visit = "" if evidence.request.visits else "analyse the data by visit, and "
        return "not_run", f"To run it, {by_visit}add the history-adjusted estimator (`estimators`)."
    if record.reproduced_share is None:
        return "not_run", f"{record.absent['reproduced_share']} To run it, list a later visit (`visits.order`)."
    if record.reproduced_share < 1:
        share = incomplete_share_in_words(record.reproduced_share)
        return "inconclusive", (
            f"Baseline and the history reproduce {share} of the decisions to switch or stay. The rest may be "
            "chance, or may follow something that was not recorded."
        )
    finding = "Baseline and the history reproduce every decision to switch or stay."
    if (diagnostics.counts.switchers or 0) < FEW_SWITCHERS:
        return "inconclusive", f"{finding} But with so few switchers, almost any decisions would fit."
    if record.filled_before_switch:
        return "inconclusive", f"{finding} But some switchers have no record at the visit before their switch."
    return "passed", finding
