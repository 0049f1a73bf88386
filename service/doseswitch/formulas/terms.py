"""A formula's syntax tree to the list of its terms, by R's operators (Wilkinson and Rogers, 1973).

The number of terms is bounded at every step, so a short formula cannot take much memory.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from weakref import WeakKeyDictionary

from doseswitch.arrays import Bools
from doseswitch.columns.table import Table
from doseswitch.errors import Problems
from doseswitch.formulas.arguments import whole_number
from doseswitch.formulas.comparisons import ORDERINGS
from doseswitch.formulas.syntax import Call, Constant, Name, Node, invalid, names_in, parse
from doseswitch.formulas.variables import Variable, read_variable
from doseswitch.settings import limits

MAX_POWER = 10

Term = tuple[Variable, ...]
"""One variable for a main effect, and several for their interaction."""
# While terms are being combined: an ordered set of sets of variables. The empty set is the intercept.
_Terms = dict[frozenset[Variable], None]
_INTERCEPT = frozenset[Variable]()
_NEEDS_INTERCEPT = "The formula removes the intercept, on which double robustness rests. Leave out 0 and - 1."


@dataclass(frozen=True)
class Formula:
    """The right side of a model, which always has an intercept."""

    text: str
    terms: tuple[Term, ...]
    """Besides the intercept. Main effects come first, then interactions by their order."""
    flexible: bool = False
    """Whether the model adds penalised curves and products to these terms: see `flexible.py`."""

    @classmethod
    def of(cls, terms: Iterable[Term]) -> "Formula":
        """The formula that has these terms, with its text written from them."""
        ordered = tuple(sorted(terms, key=len))
        return cls(" + ".join(map(term_name, ordered)) or "1", ordered)

    def with_terms(self, terms: Iterable[Term]) -> "Formula":
        """The formula that has these terms instead, and is flexible if this one is."""
        return replace(Formula.of(terms), flexible=self.flexible)

    def same_model(self, other: "Formula") -> bool:
        """Whether both have the same terms, in whatever order, and both or neither are flexible."""
        same_terms = set(map(frozenset, self.terms)) == set(map(frozenset, other.terms))
        return same_terms and self.flexible == other.flexible

    @cached_property
    def variables(self) -> list[Variable]:
        """The variables of its terms, each once."""
        return list(dict.fromkeys(variable for term in self.terms for variable in term))

    @cached_property
    def columns(self) -> list[str]:
        """The names of the table's columns that it reads, each once."""
        return list(dict.fromkeys(column for variable in self.variables for column in variable.columns))

    def gaps(self, table: Table) -> dict[str, Bools]:
        """For each column that it reads, an (n,) mask of the rows where the model lacks that column's value."""
        gaps: dict[str, Bools] = {}
        for variable in self.variables:
            for name, rows in variable.gaps(table).items():
                gaps[name] = rows | gaps[name] if name in gaps else rows
        return gaps


_MOST_REMEMBERED = 100
_read_before: WeakKeyDictionary[Table, dict[tuple[str, str | None], Formula]] = WeakKeyDictionary()


def term_name(term: Term) -> str:
    """A term as a formula writes it, such as AGE:SEX."""
    return ":".join(variable.text for variable in term)


def read_formula(text: str, table: Table, response: str | None) -> Formula:
    """Check a formula against the table's columns. A left side must be `response`, where that is known."""
    known = _read_before.setdefault(table, {})
    formula = known.get((text, response))
    if formula is None:
        if len(known) >= _MOST_REMEMBERED:
            known.clear()
        formula = _read_formula(text, table, response)
        known[text, response] = formula
    return formula


def _read_formula(text: str, table: Table, response: str | None) -> Formula:
    tree = parse(text)
    problems = Problems()
    if isinstance(tree, Call) and tree.function == "~":
        left, tree = tree.arguments
        named = table.find(left.name) if isinstance(left, Name) else None
        if response is not None and (named is None or named.name != response):
            problems.add("invalid_formula", f"The left side is {left}. It must be {response} itself, or left out.")

    # By the identity of each operand's node. Every faulty operand is reported, not only the first.
    variables: dict[int, Variable] = {}
    with problems.at():
        for node in _operands(tree):
            with problems.at():
                variables[id(node)] = read_variable(node, table)
    problems.raise_any()

    # As in R, an interaction lists its variables in the order in which the formula first names them.
    order = list(dict.fromkeys(variables.values()))
    terms = sorted((term for term in _expand(tree, variables) if term), key=len)
    return Formula(text, tuple(tuple(sorted(term, key=order.index)) for term in terms))


def _operands(tree: Node) -> Iterator[Node]:
    """The variables of a formula, from left to right."""
    pending = [tree]
    while pending:
        node = pending.pop()
        match node:
            case Constant(float(value)) if value in (0, 1):
                if value == 0:
                    raise invalid(_NEEDS_INTERCEPT)
            case Name("."):
                raise invalid("The dot is not supported, as it would take in outcomes. Name each covariate.")
            case Call("(", (inside,)) if _is_condition(inside):
                yield node
            case Call("|", (_, group)) if not _is_condition(node):
                example = Name(next(iter(names_in(group)), "SITE"))
                raise invalid(
                    f"({node}) is a random effect, which the working models do not have. For an intercept in each "
                    f"group, write factor({example}); for a logical or, I({node})."
                )
            case Call("^", (base, _)):
                pending.append(base)
            case Call("+" | "-" | "*" | ":" | "(", arguments):
                pending.extend(reversed(arguments))
            case Call("/" | "%in%" as function):
                raise invalid(f"{function} is not supported. To nest B in A, write A + A:B; to compute, I({node}).")
            case Call(function, (Call("+" | "*" | ":"), _) | (_, Call("+"))) if _is_condition(node):
                raise invalid(
                    f"{function} takes in the terms beside it. Put each condition in parentheses: X + (Z > 5)."
                )
            case Call(function) if node.is_operator:
                raise invalid(f"{function} is not a formula operator. To compute with it, write I({node}).")
            case _:
                yield node


def _is_condition(node: Node) -> bool:
    match node:
        case Call("%in%", (_, right)):
            return not isinstance(right, Name)  # which would be R's nesting
        case Call("|" | "(", sides):
            return any(map(_is_condition, sides))
        case Call(function):
            return function in ("&", "!", "==", "!=", *ORDERINGS, "is.na", "is_missing")
    return False


def _expand(node: Node, variables: dict[int, Variable]) -> _Terms:
    """The terms that a part of the formula stands for. `variables` has its operands, by their nodes' identity."""
    if id(node) in variables:
        return {frozenset([variables[id(node)]]): None}
    if not isinstance(node, Call):
        return {_INTERCEPT: None}
    if node.function == "^":
        return _power(node, _expand(node.arguments[0], variables))
    sides = [_expand(argument, variables) for argument in node.arguments]
    left = sides[0] if len(sides) == 2 else {}  # a sign and parentheses have one side only
    right = sides[-1]
    match node.function:
        case "-":
            if _INTERCEPT in right:
                raise invalid(_NEEDS_INTERCEPT)
            return {term: None for term in left if term not in right}
        case ":":
            if _INTERCEPT in left or _INTERCEPT in right:
                raise invalid(f"{node} crosses a term with 1, which tools read in different ways. Leave the 1 out.")
            return _bounded(_crossed(left, right))
        case "*":
            return _bounded([*left, *right], _crossed(left, right))
    return _bounded(left, right)


def _power(call: Call, base: _Terms) -> _Terms:
    power = whole_number(call.arguments[1], "The power in a formula", 1, MAX_POWER)
    if len(base) == 1 and power > 1:
        # R accepts this and quietly fits the plain term, which is never what was meant.
        raise invalid(f"In a formula, ^ makes interactions, so {call} adds nothing. For a power, write I({call}).")
    terms = base
    for _ in range(power - 1):
        crossed = _bounded(_crossed(base, terms))
        if len(crossed) == len(terms):
            return crossed
        terms = crossed
    return terms


def _crossed(left: _Terms, right: _Terms) -> Iterator[frozenset[Variable]]:
    """The interaction of each term on the left with each on the right."""
    return (first | second for first in left for second in right)


def _bounded(*groups: Iterable[frozenset[Variable]]) -> _Terms:
    """The distinct terms of all the groups. It stops with a refusal as soon as there are too many."""
    limit = limits().max_formula_terms
    terms: _Terms = {}
    for group in groups:
        for term in group:
            terms[term] = None
            if len(terms) > limit:
                raise invalid(f"The formula expands to more than {limit} terms. Use fewer interactions.")
    return terms
