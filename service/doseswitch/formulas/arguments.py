"""Read the arguments of a call, as R matches them: by name first, then by position."""

import math
from collections.abc import Sequence

from doseswitch.columns.levels import Level
from doseswitch.errors import listing, suggestion
from doseswitch.formulas.python_habits import python_cure
from doseswitch.formulas.syntax import Call, Constant, Name, Node, invalid

# The functions that make a list of constants.
LISTS = ("c", "seq")
MOST_LISTED = 1000
_PATSY_ARGUMENTS = {
    **dict.fromkeys(("lower_bound", "upper_bound"), " Write Boundary.knots = c(lower, upper)."),
    **dict.fromkeys(("include_intercept", "ddof"), " Leave it out, since it would change no estimate."),
    "rescale": " Write scale in its place.",
}


def bind(call: Call, parameters: Sequence[str], by_name_only: Sequence[str] = ()) -> dict[str, Node]:
    """A call's arguments, by the name of their parameter. The first parameter is required, and the rest optional."""
    known = [*parameters, *by_name_only]
    bound = dict(call.keywords)
    takes = f"It takes {listing(known)}."
    for name in bound:
        if name not in known:
            cure = _PATSY_ARGUMENTS.get(name) or suggestion(name, known)
            raise invalid(f"{call.function}() has no argument {name}.{cure} {takes}")
    free = [name for name in parameters if name not in bound]
    repeats_a_name = len(bound) < len(call.keywords)
    if len(call.arguments) > len(free) or repeats_a_name:
        raise invalid(f"{call} has too many arguments. {takes}")
    bound.update(zip(free, call.arguments, strict=False))
    if parameters[0] not in bound:
        raise invalid(f"{call} lacks its first argument. {takes}")
    return bound


def constant(node: Node) -> Level:
    """The value of an argument that must be one number or one quoted level."""
    match node:
        case Constant(value):
            return value
        case Call("-", (Constant(float(value)),)):
            return -value
        case Call("(", (inside,)):
            return constant(inside)
    raise invalid(python_cure(node) or f"{node} stands where a number or a quoted level belongs.")


def constants(node: Node) -> list[Level]:
    """The values of an argument that lists constants: c(1, 2), [1, 2], (1, 2), 1:2, seq(1, 2, by = 1), or just 1."""
    match node:
        case Call("c", items, ()) if items:
            return [value for item in items for value in constants(item)]
        case Call(":", (first, last)):
            return _sequence(node, first, last, Constant(1.0))
        case Call("seq"):
            given = bind(node, ["from", "to", "by"])
            if "to" in given:
                return _sequence(node, given["from"], given["to"], given.get("by", Constant(1.0)))
    return [constant(node)]


def _sequence(node: Node, *parts: Node) -> list[Level]:
    first, last, step = (numbers(Constant(constant(part)))[0] for part in parts)
    if not (0 < step < math.inf and 0 <= (last - first) / step < MOST_LISTED):
        raise invalid(f"{node} must rise, in fewer than {MOST_LISTED} steps.")
    steps = int((last - first) / step + 1e-10)  # as in R, rounding must not cost the last value
    return [first + place * step for place in range(steps + 1)]


def numbers(node: Node) -> list[float]:
    """The values of an argument that must list numbers, in any of the forms that `constants` reads."""
    values = constants(node)
    if not all(isinstance(value, float) for value in values):
        raise invalid(f"{node} must hold numbers only.")
    return [float(value) for value in values]


def whole_number(node: Node, what: str, least: int, most: int) -> int:
    """The value of an argument that must be a whole number within limits. `what` names it in the refusal."""
    value = constant(node)
    if not isinstance(value, float) or not value.is_integer() or not least <= value <= most:
        raise invalid(f"{what} must be a whole number from {least} to {most}, not {node}.")
    return int(value)


def truth(node: Node, what: str) -> bool:
    """The value of an argument that must be TRUE or FALSE. `what` names it in the refusal."""
    match node:
        case Constant(bool(value)):
            return value
        case Name("T" | "F" as letter):
            return letter == "T"
    raise invalid(f"{what} must be TRUE or FALSE, not {node}.")
