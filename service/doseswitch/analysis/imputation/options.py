"""What a request for multiple imputation must have, and the options that have no sound pooling."""

from collections.abc import Iterator, Sequence

from doseswitch.analysis.core_request import CoreRequest, GivenModel, StepwiseModel
from doseswitch.errors import Problems
from doseswitch.settings import limits


def check_imputation(request: CoreRequest, other_models: Sequence[GivenModel], rows: int, problems: Problems) -> None:
    """Report what is wrong with the request's imputation. `other_models` are those that add-ons give."""
    options = request.imputation
    if options is None:
        return
    for pointer, detail in _clashes(request, other_models):
        problems.add("unsupported_combination", detail, pointer)
    limit = limits().max_replicate_rows
    if options.count and options.count * rows > limit:
        detail = f"Copies times rows is over the limit of {limit}. Ask for fewer copies."
        problems.add("too_large", detail, "/imputation/count")


def _clashes(request: CoreRequest, other_models: Sequence[GivenModel]) -> Iterator[tuple[str, str]]:
    options = request.imputation
    assert options is not None
    makes_copies = request.missing.covariates == "impute"
    if options.column and makes_copies:
        yield (
            "/imputation/column",
            'imputation.column pools copies that are in the data, and missing.covariates "impute" makes copies. '
            "Choose one.",
        )
    elif options.column and (options.count is not None or options.seed is not None):
        yield "/imputation", "With imputation.column the copies are in the data. Leave out `count` and `seed`."
    elif not options.column and not makes_copies:
        yield (
            "/imputation",
            'To have copies made, set missing.covariates to "impute". To pool copies that are in the data, name '
            "their column in imputation.column.",
        )

    asked_by = "imputation.column" if options.column else 'imputation (missing.covariates "impute")'
    if request.inference.bootstrap:
        yield (
            "/inference/bootstrap",
            f"The bootstrap cannot go with {asked_by}: Rubin's rules do not pool its intervals, and those of one copy "
            "would be too narrow. Leave out inference.bootstrap.",
        )
    if any(isinstance(model, StepwiseModel) for model in (*dict(request.models).values(), *other_models)):
        yield (
            "/models",
            f"A stepwise search cannot go with {asked_by}, with or without `reselect`, since each copy would choose "
            "other terms. Give a formula, or a flexible model.",
        )
