"""R's formula operators: a syntax tree to the list of a model's terms, with a bound on every step."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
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
# While terms are being combined: an ordered set of sets of variables. The empty set is the intercept.
_Terms = dict[frozenset[Variable], None]
_INTERCEPT = frozenset[Variable]()
_NEEDS_INTERCEPT = "The formula removes the intercept, on which double robustness rests. Leave out 0 and - 1."


@dataclass(frozen=True)
class Formula:
    text: str
    terms: tuple[Term, ...]
    """Besides the intercept. Main effects come first, then interactions by their order."""

    @classmethod
    def of(cls, terms: Iterable[Term]) -> "Formula":
        ordered = tuple(sorted(terms, key=len))
        return cls(" + ".join(map(term_name, ordered)) or "1", ordered)

    def same_model(self, other: "Formula") -> bool:
        return set(map(frozenset, self.terms)) == set(map(frozenset, other.terms))

    @cached_property
    def variables(self) -> list[Variable]:
        return list(dict.fromkeys(variable for term in self.terms for variable in term))

    @cached_property
    def columns(self) -> list[str]:
        return list(dict.fromkeys(column for variable in self.variables for column in variable.columns))

    def gaps(self, table: Table) -> dict[str, Bools]:
        """For each column, the rows where the model lacks its value."""
        gaps: dict[str, Bools] = {}
        for variable in self.variables:
            gaps |= {name: rows | gaps[name] if name in gaps else rows for name, rows in variable.gaps(table).items()}
        return gaps


_MOST_REMEMBERED = 100
_read_before: WeakKeyDictionary[Table, dict[tuple[str, str | None], Formula]] = WeakKeyDictionary()


def term_name(term: Term) -> str:
    return ":".join(variable.text for variable in term)


def read_formula(text: str, table: Table, response: str | None) -> Formula:
    """Check a formula against the table's columns. A left side must be `response`, where that is known."""
    known = _read_before.setdefault(table, {})
    if (formula := known.get((text, response))) is None:
        if len(known) >= _MOST_REMEMBERED:
            known.clear()
        formula = known[text, response] = _read_formula(text, table, response)
    return formula


def _read_formula(text: str, table: Table, response: str | None) -> Formula:
    tree, problems = parse(text), Problems()
    if isinstance(tree, Call) and tree.function == "~":
        left, tree = tree.arguments
        named = table.find(left.name) if isinstance(left, Name) else None
        if response is not None and (named is None or named.name != response):
            problems.add("invalid_formula", f"The left side is {left}. It must be {response} itself, or left out.")

    variables: dict[int, Variable] = {}
    with problems.at():
        for node in _operands(tree):
            with problems.at():
                variables[id(node)] = read_variable(node, table)
    problems.raise_any()

    order = list(dict.fromkeys(variables.values()))
    terms = sorted((term for term in _expand(tree, variables) if term), key=len)
    return Formula(text, tuple(tuple(sorted(term, key=order.index)) for term in terms))


def _operands(tree: Node) -> Iterator[Node]:
    """The variables of a formula, from left to right."""
    pending = [tree]
    while pending:
        match node := pending.pop():
            case Constant(float(value)) if value in (0, 1):
                if value == 0:
                    raise invalid(_NEEDS_INTERCEPT)
            case Name("."):
                raise invalid("The dot is not supported, as it would take in outcomes. Name each covariate.")
            case Call("(", (inside,)) if _is_condition(inside):
                yield node
            case Call("|", (_, group)) if not _is_condition(node):
                raise invalid(
                    f"({node}) is a random effect, which the working models do not have. For an intercept in each "
                    f"group, write factor({Name(next(iter(names_in(group)), 'SITE'))}); for a logical or, I({node})."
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
    if id(node) in variables:
        return {frozenset([variables[id(node)]]): None}
    if not isinstance(node, Call):
        return {_INTERCEPT: None}
    if node.function == "^":
        return _power(node, _expand(node.arguments[0], variables))
    *first, right = [_expand(argument, variables) for argument in node.arguments]
    left = first[0] if first else {}
    match node.function:
        case "-":
            if _INTERCEPT in right:
                raise invalid(_NEEDS_INTERCEPT)
            return {term: None for term in left if term not in right}
        case ":":
            if _INTERCEPT in left or _INTERCEPT in right:
                raise invalid(f"{node} crosses a term with 1, which tools read in different ways. Leave the 1 out.")
            return _bounded(a | b for a in left for b in right)
        case "*":
            return _bounded([*left, *right], (a | b for a in left for b in right))
    return _bounded(left, right)


def _power(call: Call, base: _Terms) -> _Terms:
    power = whole_number(call.arguments[1], "The power in a formula", 1, MAX_POWER)
    if len(base) == 1 and power > 1:
        # R accepts this and quietly fits the plain term, which is never what was meant.
        raise invalid(f"In a formula, ^ makes interactions, so {call} adds nothing. For a power, write I({call}).")
    terms = base
    for _ in range(power - 1):
        terms, before = _bounded(a | b for a in base for b in terms), terms
        if len(terms) == len(before):
            break
    return terms


def _bounded(*groups: Iterable[frozenset[Variable]]) -> _Terms:
    terms: _Terms = {}
    for group in groups:
        for term in group:
            terms[term] = None
            if len(terms) > (limit := limits().max_formula_terms):
                raise invalid(f"The formula expands to more than {limit} terms. Use fewer interactions.")
    return terms
