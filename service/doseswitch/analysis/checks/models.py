"""The working models of a request, read against a table's columns."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import get_args

from doseswitch.analysis.core_request import CoreRequest, FlexibleModel, GivenModel, StepwiseModel, StepwiseOptions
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
    """Selection probabilities that are known by design, and stand in a column. It has a Formula's interface."""

    column: str

    @property
    def text(self) -> str:
        """What a result shows in place of a formula."""
        return f"known: {self.column}"

    @property
    def columns(self) -> list[str]:
        """The dataset's columns that it reads."""
        return [self.column]

    def gaps(self, table: Table) -> dict[str, Bools]:
        """The rows that lack a probability, under the column's name."""
        return {self.column: table[self.column].missing}


@dataclass(frozen=True)
class Search:
    """A working model that a stepwise search is to choose. The terms in `keep` are in it in any case."""

    keep: tuple[Term, ...]
    candidates: tuple[Variable, ...]
    rules: Rules
    follows_source: bool = False
    """Its candidates are the variables of the source outcome model, whichever that turns out to be."""

    @property
    def text(self) -> str:
        """What a result shows in place of a formula, until one is chosen."""
        return "stepwise"

    @property
    def widest(self) -> Formula:
        """The formula of every main effect that the search may take."""
        variables = [*(variable for term in self.keep for variable in term), *self.candidates]
        return Formula.of((variable,) for variable in dict.fromkeys(variables))

    @property
    def columns(self) -> list[str]:
        """The dataset's columns that the search may use."""
        return self.widest.columns

    def gaps(self, table: Table) -> dict[str, Bools]:
        """The rows that lack a value, for each variable that the search may use."""
        return self.widest.gaps(table)


ModelSpec = Formula | Search | Known
ModelSpecs = Mapping[ModelName, ModelSpec]


def following_source(specs: ModelSpecs) -> ModelSpecs:
    """The same models, with a selection search's candidates taken from the source outcome model if it asks so."""
    selection = specs.get("selection")
    source = specs.get("source_outcome")
    if not isinstance(selection, Search) or not selection.follows_source:
        return specs
    if not isinstance(source, Formula | Search):
        return specs
    variables = (source.widest if isinstance(source, Search) else source).variables
    return {**specs, "selection": replace(selection, candidates=tuple(variables))}


@dataclass(frozen=True)
class ModelReader:
    """Reads a request's working models against a table. Each method raises RefusalError with all that is wrong."""

    table: Table
    rows: int
    responses: Mapping[ModelName, str]
    """What may stand on each formula's left side."""
    barred: Mapping[str, str]
    """The columns that are not baseline covariates, and what they are."""

    def read(self, model: ModelName, given: GivenModel) -> ModelSpec:
        """Read what the request gives for one working model: a formula, flexible or not, a search or a known π."""
        if isinstance(given, str):
            return self.formula(model, given)
        problems = Problems()
        if isinstance(given, FlexibleModel):
            with problems.at("/flexible"):
                return replace(self.formula(model, given.flexible), flexible=True)
        elif isinstance(given, StepwiseModel):
            with problems.at("/stepwise"):
                return self._search(model, given.stepwise)
        else:
            with problems.at("/known_probability"):
                return self._known(given.known_probability)
        raise RefusalError(*problems.found)

    def formula(self, model: ModelName, text: str) -> Formula:
        """Read the formula `text` of one working model, which may use baseline columns only."""
        if "previous" in text and any(getattr(part, "function", "") == "previous" for part in walk(parse(text))):
            raise invalid("previous() belongs in models.observed, and needs `visits`. Here, leave it out.")
        problems = Problems()
        used: list[str] = []
        with problems.at():
            formula = read_formula(text, self.table, self.responses.get(model))
            used = formula.columns
            check_least_size(formula, self.rows)
        if problems.found:
            with suppress(RefusalError):  # a formula that cannot be parsed was reported above
                tree = parse(text)
                used = names_in(tree.arguments[1] if isinstance(tree, Call) and tree.function == "~" else tree)
        with problems.at():
            self.check_baseline(used, model)
        problems.raise_any()
        return formula

    def check_baseline(self, used: Sequence[str], field: str) -> None:
        """Refuse any of the `used` columns that is no baseline covariate. `field` is where the request has them."""
        problems = Problems()
        for column in map(self.table.find, used):
            if column is None or column.name not in self.barred:
                continue
            name = column.name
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
        problems = Problems()
        keep: list[Term] = []
        candidates: list[Variable] = []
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
        # A term of k variables brings its margins with it, which makes 2^k − 1 terms.
        terms_with_margins = sum(2 ** len(term) - 1 for term in set(keep))
        if terms_with_margins > 4 * limits().max_formula_terms:
            raise refusal("too_large", "With their margins, the kept terms are too many. Keep fewer.", "/keep")
        return Search(tuple(dict.fromkeys(keep)), tuple(dict.fromkeys(candidates)), rules, follows)


def read_models(request: CoreRequest, reader: ModelReader, problems: Problems, already_read: ModelSpecs) -> ModelSpecs:
    """Read each working model that the request gives, but for those `already_read`.

    A model that cannot be read is left out, and its faults are added to `problems`.
    """
    models: dict[ModelName, ModelSpec] = {}
    for name in get_args(ModelName):
        given = getattr(request.models, name)
        if given is not None:
            with problems.at(f"/models/{name}"):
                models[name] = already_read.get(name) or reader.read(name, given)
    return following_source(models)
