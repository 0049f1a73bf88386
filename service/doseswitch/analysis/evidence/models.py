"""The checks of the working models, the weights and the computation."""

from doseswitch.analysis.describe.balance_advice import gap_in_words
from doseswitch.analysis.evidence.base import Evidence, Verdict
from doseswitch.analysis.thresholds import EXTREME_PROBABILITY, HARDLY_CUT, IMBALANCE, SUGGESTIVE_LEVEL

_ADD_SELECTION = "To run it, give a selection model with the baseline covariates (`models.selection`)."


def curvature(evidence: Evidence) -> Verdict:
    """The test of m against the squares and products of its covariates."""
    test = evidence.curvature
    model = evidence.result.models.source_outcome
    if test is None and model is not None and model.flexible:
        return "not_run", (
            "The model is flexible, so it holds such terms already. To test a plain model, give it a formula "
            "(`models.source_outcome`)."
        )
    if test is None:
        return "not_run", (
            "There is no square or product to test, or the arm is too small for one. To run it, give the model a "
            "numeric covariate or two covariates (`models.source_outcome`)."
        )
    figures = f"p = {test.p_value:.2g} on {test.df} df"
    if evidence.warns("curved_outcome"):
        detail = (
            f"Squares and products of its covariates improve its fit ({figures}), and {test.strongest} most of all."
        )
        return "failed", detail + evidence.of_one_copy
    if test.p_value < SUGGESTIVE_LEVEL:
        return "inconclusive", (
            f"Squares and products of its covariates may improve its fit ({figures}), and {test.strongest} most of "
            f"all.{evidence.of_one_copy} Compare an analysis with flexible models."
        )
    detail = f"Squares and products of its covariates do not clearly improve its fit ({figures})."
    return "passed", detail + evidence.of_one_copy


def overlap(evidence: Evidence) -> Verdict:
    """The effective sample size, and the largest probability of being in the target trial."""
    diagnostics = evidence.result.diagnostics
    weights = diagnostics.weights
    selection = evidence.result.models.selection
    if evidence.warns("skipped_for_positivity"):
        return "failed", "The model search had to skip a covariate in which the trials do not overlap."
    if weights is None:
        return "not_run", f"The source arm has no weights. {_ADD_SELECTION}"
    if selection is not None and len(selection.coefficients) == 1:
        return "not_run", f"The selection model has no covariate. {_ADD_SELECTION}"

    patients = weights.patients
    detail = f"After weighting, {patients:,} patients of the source arm are worth {weights.effective_sample_size:,.1f}."
    if diagnostics.overlap:
        trials = [trial for trial in (diagnostics.overlap.target, diagnostics.overlap.source) if trial]
        largest = max((trial.quantiles.max for trial in trials), default=0)
        comparison = "above" if evidence.warns("extreme_probabilities") else "within"
        detail += (
            f" The largest probability of being in the target trial is {largest:.2f}, {comparison} the limit of "
            f"{EXTREME_PROBABILITY}."
        )
    detail += evidence.of_one_copy
    if evidence.warns("extreme_probabilities"):
        return "failed", detail
    if not evidence.warns("thin_effective_sample"):
        return "passed", detail
    if weights.effective_sample_size >= HARDLY_CUT * patients:
        return "inconclusive", f"{detail} The arm is too small to show whether the trials overlap."
    return "failed", f"{detail} The estimate leans on few outcomes."


def balance(evidence: Evidence) -> Verdict:
    """The largest standardised difference that the weights leave."""
    is_weighted = evidence.result.diagnostics.weights is not None
    if not evidence.imbalances:
        if is_weighted:
            return (
                "not_run",
                "No covariate was compared. To run it, name some in the models or to describe (`describe`).",
            )
        return "not_run", f"The source arm has no weights. {_ADD_SELECTION}"
    row, gap = max(evidence.imbalances, key=lambda imbalance: abs(imbalance[1]))
    finding = f"The largest standardised difference is in {gap_in_words(row, gap)}"
    if evidence.warns("residual_imbalance"):
        return "failed", f"{finding}, beyond the limit of {IMBALANCE}.{evidence.of_one_copy}"
    if not is_weighted:
        return "not_run", f"The source arm has no weights. {_ADD_SELECTION}"
    detail = f"{finding}, within the limit of {IMBALANCE}.{evidence.of_one_copy}"
    if evidence.request.weights.method == "calibrated":
        detail += " Calibrated weights balance their own terms by construction."
    return "passed", f"{detail} It covers only the covariates that were named."


def second_program(evidence: Evidence) -> Verdict:
    """Whether the second program gave the same figures."""
    verification = evidence.result.verification
    if verification is None:
        return "not_run", "To run it, ask to verify the result with a second program (`verify`)."
    difference = verification.largest_relative_difference
    if difference is None:
        return "failed", verification.absent["largest_relative_difference"]
    closeness = f"the largest relative difference is {difference:.1e}"
    if not verification.agrees:
        return "failed", f"A second program does not agree: {closeness}."
    if verification.unchecked:
        return "inconclusive", f"A second program agrees, and {closeness}. But it did not check the interval's error."
    return "passed", f"A second program, which shares no code with the first, agrees: {closeness}."
