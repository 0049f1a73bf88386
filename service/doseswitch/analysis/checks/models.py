"""The working models of a request, read against a table's columns."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import get_args

from doseswitch.analysis.core_request import CoreRequest, GivenModel, StepwiseModel, StepwiseOptions
from doseswitch.arrays import Bools
from doseswitch.columns.table import Table
from doseswitch.errors import Problems, RefusalError, quoted, refusal
from doseswitch.formulas.design import check_least_size
from doseswitch.formulas.syntax import Call, invalid, names_in, parse, walk
from doseswitch.formulas.terms import Formula, Term, read_formula
from doseswitch.formulas.variables import Variable
from doseswitch.settings import limits
from doseswitch.stats.recipes import ModelName
from doseswitch.stats.search.stepwise import Rules


@dataclass(frozen=True)
class Known:
    """Selection probabilities in a column."""

    column: str

    @property
    def text(self) -> str:
        return f"known: {self.column}"

    @property
    def columns(self) -> list[str]:
        return [self.column]

    def gaps(self, table: Table) -> dict[str, Bools]:
        return {self.column: table[self.column].missing}


@dataclass(frozen=True)
class Search:
    keep: tuple[Term, ...]
    candidates: tuple[Variable, ...]
    rules: Rules
    follows_source: bool = False
    """Its candidates are the variables of the source outcome model, whichever that turns out to be."""

    @property
    def text(self) -> str:
        return "stepwise"

    @property
    def widest(self) -> Formula:
        """Every main effect that it may take."""
        variables = [*(variable for term in self.keep for variable in term), *self.candidates]
        return Formula.of((variable,) for variable in dict.fromkeys(variables))

    @property
    def columns(self) -> list[str]:
        return self.widest.columns

    def gaps(self, table: Table) -> dict[str, Bools]:
        return self.widest.gaps(table)


ModelSpec = Formula | Search | Known
ModelSpecs = Mapping[ModelName, ModelSpec]


def following_source(specs: ModelSpecs) -> ModelSpecs:
    """With the selection search's candidates filled in, as far as the source outcome model is settled."""
    selection, source = specs.get("selection"), specs.get("source_outcome")
    if not (isinstance(selection, Search) and selection.follows_source and isinstance(source, Formula | Search)):
        return specs
    variables = (source.widest if isinstance(source, Search) else source).variables
    return {**specs, "selection": replace(selection, candidates=tuple(variables))}


@dataclass(frozen=True)
class ModelReader:
    table: Table
    rows: int
    responses: Mapping[ModelName, str]
    """What may stand on each formula's left side."""
    barred: Mapping[str, str]
    """The columns that are not baseline covariates, and what they are."""

    def read(self, model: ModelName, given: GivenModel) -> ModelSpec:
        if isinstance(given, str):
            return self.formula(model, given)
        problems = Problems()
        if isinstance(given, StepwiseModel):
            with problems.at("/stepwise"):
                return self._search(model, given.stepwise)
        else:
            with problems.at("/known_probability"):
                return self._known(given.known_probability)
        raise RefusalError(*problems.found)

    def formula(self, model: ModelName, text: str) -> Formula:
        if "previous" in text and any(getattr(part, "function", "") == "previous" for part in walk(parse(text))):
            raise invalid("previous() belongs in models.observed, and needs `visits`. Here, leave it out.")
        problems, used = Problems(), list[str]()
        with problems.at():
            formula = read_formula(text, self.table, self.responses.get(model))
            used = formula.columns
            check_least_size(formula, self.rows)
        if problems.found:
            with suppress(RefusalError):  # reported above
                tree = parse(text)
                used = names_in(tree.arguments[1] if isinstance(tree, Call) and tree.function == "~" else tree)
        with problems.at():
            self.check_baseline(used, model)
        problems.raise_any()
        return formula

    def check_baseline(self, used: Sequence[str], field: str) -> None:
        """`field` is where the request has these columns."""
        problems = Problems()
        for name in (column.name for column in map(self.table.find, used) if column and column.name in self.barred):
            cure = f"Remove it from {field}."
            if field == "observed" and "the visit" in self.barred.values() and name == self.responses.get("observed"):
                cure = f"For its value at the visit before, write previous({name})."
            problems.add("not_baseline", f"{name} is {self.barred[name]}, not a baseline covariate. {cure}")
        problems.raise_any()

    def _known(self, name: str) -> Known:
        column = self.table[name]
        if column.name in self.barred:
            detail = f"{column.name} cannot be both {self.barred[column.name]} and the known probability."
            raise refusal("invalid_request", f"{detail} Name another column.")
        if column.has_no_numbers:
            raise refusal("not_numeric", f"{column.name} is text, but the known probability must be a number.")
        return Known(column.name)

    def _search(self, model: ModelName, options: StepwiseOptions) -> Search:
        problems, keep, candidates = Problems(), list[Term](), list[Variable]()
        follows = isinstance(options.candidates, str)
        if follows and model != "selection":
            detail = f"Only selection can take its candidates from source_outcome. List those of {model}."
            problems.add("unsupported_combination", detail, "/candidates")
        for place, text in enumerate([] if follows else options.candidates):
            with problems.at(f"/candidates/{place}"):
                formula = self.formula(model, text)
                if any(len(term) > 1 for term in formula.terms):
                    raise invalid(f"{quoted(text)} is no main effect. Put it in `keep`, or use `interactions`.")
                candidates += formula.variables
        for place, text in enumerate(options.keep):
            with problems.at(f"/keep/{place}"):
                keep += self.formula(model, text).terms
        problems.raise_any()

        interactions = options.interactions
        rules = Rules(options.alpha, 1, "backward", options.alpha)
        if interactions:
            rules = Rules(
                options.alpha, interactions.order, interactions.direction, interactions.alpha or options.alpha
            )
        if sum(2 ** len(term) - 1 for term in set(keep)) > 4 * limits().max_formula_terms:
            raise refusal("too_large", "With their margins, the kept terms are too many. Keep fewer.", "/keep")
        return Search(tuple(dict.fromkeys(keep)), tuple(dict.fromkeys(candidates)), rules, follows)


def read_models(request: CoreRequest, reader: ModelReader, problems: Problems, already_read: ModelSpecs) -> ModelSpecs:
    models: dict[ModelName, ModelSpec] = {}
    for name in get_args(ModelName):
        if (given := getattr(request.models, name)) is not None:
            with problems.at(f"/models/{name}"):
                models[name] = already_read.get(name) or reader.read(name, given)
    return following_source(models)
