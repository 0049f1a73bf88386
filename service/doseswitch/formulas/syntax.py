"""Text to a syntax tree. One grammar, with R's precedence, serves formulas and expressions."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cache

from lark import Lark, Token, Transformer, UnexpectedInput, v_args

from doseswitch.columns.levels import Level, spell
from doseswitch.errors import RefusalError, quoted, refusal
from doseswitch.settings import limits

# Room for the longest sum of terms, yet well inside Python's recursion limit.
MAX_DEPTH = 220

_NAME = r"(?:[^\W\d]|\.(?![0-9]))[\w.]*"
_GRAMMAR = rf"""
    ?start: either | "~" either | either "~" either -> two_sided
    !?either: both | either ("|" | "||" | "or") both -> binary
    !?both: negation | both ("&" | "&&" | "and") negation -> binary
    !?negation: comparison | ("!" | "not") negation -> unary
    !?comparison: sum | sum ("==" | "!=" | "<" | "<=" | ">" | ">=" | "in") sum -> binary
        | sum "not" "in" sum -> not_in
    !?sum: product | sum ("+" | "-") product -> binary
    !?product: member | product ("*" | "/") member -> binary
    !?member: interaction | member "%in%" interaction -> binary
    !?interaction: signed | interaction ":" signed -> binary
    !?signed: power | ("+" | "-") signed -> unary
    !?power: atom | atom ("^" | "**") signed -> binary
    ?atom: NUMBER -> number | STRING -> string | NAME -> name | BACKTICKED -> backticked
        | NAME "(" [argument ("," argument)*] ")" -> call
        | NAME "::" NAME "(" [argument ("," argument)*] ")" -> prefixed_call
        | "[" either ("," either)* "]" -> vector
        | "(" either ("," either)+ ")" -> vector
        | "(" either ")" -> group
    ?argument: either | NAME "=" either -> keyword

    NAME: /{_NAME}/
    NUMBER: /(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?L?/
    STRING: /"(?:[^"\\]|\\.)*"/s | /'(?:[^'\\]|\\.)*'/s
    BACKTICKED: /`(?:[^`\\]|\\.)+`/s
    %ignore /\s+/
"""
_SYNONYMS = {"or": "|", "||": "|", "and": "&", "&&": "&", "not": "!", "**": "^", "in": "%in%"}
_TRUTHS = {"TRUE": True, "True": True, "FALSE": False, "False": False}
_RESERVED = {"and", "or", "not", "in", *_TRUTHS}
_ANY_CURE = (
    "Look for a missing operator or quote, compare with ==, and put names with spaces or symbols in `backticks`."
)
# Python's syntax, by how the text goes on from the place where it cannot be read.
_PYTHON_CURES = {
    r"\{": "Write I(AGE^2) in place of {AGE**2}.",
    r"""\[\s*["']""": 'Name a column alone: AGE in place of df["AGE"].',
    r"\.[a-z]": "Python's methods cannot be used. Write a function around the value, such as abs(x).",
    "~": "For not, write ! in place of ~.",
    r"if\b": "Write ifelse(test, yes, no) in place of Python's if and else.",
    r"is\b": "To test for a missing value, write is.na(x).",
    r"%(?!\w+%)": "For the remainder of x over y, write x - y * floor(x / y).",
}


@dataclass(frozen=True)
class Name:
    """A column's name. As text, it has backticks if it needs them."""

    name: str

    def __str__(self) -> str:
        plain = re.fullmatch(_NAME, self.name) and self.name not in _RESERVED
        return self.name if plain else _quote(self.name, "`")


@dataclass(frozen=True)
class Constant:
    """A number, a quoted text, TRUE or FALSE."""

    value: Level

    def __str__(self) -> str:
        return _quote(self.value, '"') if isinstance(self.value, str) else spell(self.value).replace("inf", "Inf")


@dataclass(frozen=True)
class Call:
    """A function or an operator. As in R, parentheses are the function "("."""

    function: str
    arguments: tuple["Node", ...]
    keywords: tuple[tuple[str, "Node"], ...] = ()
    depth: int = field(init=False, compare=False)

    def __post_init__(self) -> None:
        depth = 1 + max((child.depth for child in self.children if isinstance(child, Call)), default=0)
        if depth > MAX_DEPTH:
            raise invalid(f"More than {MAX_DEPTH} operations are chained or nested. Use fewer.")
        object.__setattr__(self, "depth", depth)

    @property
    def children(self) -> tuple["Node", ...]:
        """All the arguments: those by position, and then those by name."""
        return (*self.arguments, *(value for _, value in self.keywords))

    @property
    def is_operator(self) -> bool:
        """Whether it is written as a symbol, such as + or %in%, rather than as a function's name."""
        return not re.fullmatch(_NAME, self.function)

    def __str__(self) -> str:
        # A direct call takes fewer levels of Python's recursion limit than str() does.
        parts = [child.__str__() for child in self.children]
        if self.function == "(":
            return f"({parts[0]})"
        if self.is_operator:
            joint = self.function if self.function in "^:" else f" {self.function} "
            return joint.join(parts) if len(parts) == 2 else self.function + parts[0]
        by_position = parts[: len(self.arguments)]
        values = parts[len(self.arguments) :]
        by_name = [f"{name} = {value}" for (name, _), value in zip(self.keywords, values, strict=True)]
        return f"{self.function}({', '.join(by_position + by_name)})"


Node = Name | Constant | Call


def invalid(detail: str) -> RefusalError:
    """The refusal of a formula or an expression, for the caller to raise."""
    return refusal("invalid_formula", detail)


def parse(text: str) -> Node:
    """The syntax tree of a formula or an expression. A left side comes back as the first argument of "~"."""
    limit = limits().max_formula_length
    if len(text) > limit:
        raise invalid(f"The text has {len(text)} characters, and the limit is {limit}. Shorten it.")
    try:
        tree: Node = _parser().parse(text)  # type: ignore[assignment]  # the transformer builds our nodes
    except UnexpectedInput as error:
        raise invalid(_explain(text, error)) from None
    return tree


def walk(node: Node) -> Iterator[Node]:
    """Every node of a tree, from left to right."""
    pending = [node]
    while pending:
        node = pending.pop()
        yield node
        if isinstance(node, Call):
            pending.extend(reversed(node.children))


def names_in(node: Node) -> list[str]:
    """The names that a tree uses, each once, from left to right. Functions' names are not among them."""
    return list(dict.fromkeys(part.name for part in walk(node) if isinstance(part, Name)))


def _explain(text: str, error: UnexpectedInput) -> str:
    token = getattr(error, "token", None)
    if token is not None and token.type == "$END":
        return f"{quoted(text)} ends too soon. Look for an open bracket or a last operator; 1 is the empty model."
    position = error.pos_in_stream or 0
    cures = [_ANY_CURE]
    cures += [cure for start, cure in _PYTHON_CURES.items() if re.match(start, text[position:])]
    if position and text[position - 1 : position + 1] == "//":
        cures.append("For whole division, write floor(x / y).")
    return f"Cannot read {quoted(text[position : position + 20])} at character {position + 1}. {' '.join(cures)}"


def _quote(text: str, mark: str) -> str:
    return mark + text.replace("\\", "\\\\").replace(mark, "\\" + mark) + mark


def _unquote(token: Token) -> str:
    return re.sub(r"""\\([\\"'`])""", r"\1", token[1:-1])


@v_args(inline=True)
class _Builder(Transformer[Token, Node]):
    """Lark calls the method that has the name of each rule's alias, the word after -> in the grammar."""

    def number(self, token: Token) -> Node:
        value = float(token.removesuffix("L"))  # R marks an integer with L
        if value == float("inf"):
            raise invalid(f"The number {quoted(token)} is too large.")
        return Constant(value)

    def string(self, token: Token) -> Node:
        return Constant(_unquote(token))

    def name(self, token: Token) -> Node:
        return Constant(_TRUTHS[token]) if token in _TRUTHS else Name(str(token))

    def backticked(self, token: Token) -> Node:
        return Name(_unquote(token))

    def binary(self, left: Node, operator: Token, right: Node) -> Node:
        return Call(_SYNONYMS.get(operator, str(operator)), (left, right))

    def unary(self, operator: Token, operand: Node) -> Node:
        return Call(_SYNONYMS.get(operator, str(operator)), (operand,))

    def not_in(self, left: Node, _not: Token, _in: Token, right: Node) -> Node:
        return Call("!", (self.binary(left, _in, right),))

    def two_sided(self, left: Node, right: Node) -> Node:
        return Call("~", (left, right))

    def group(self, inside: Node) -> Node:
        return Call("(", (inside,))

    def vector(self, *items: Node) -> Node:
        return Call("c", items)

    def keyword(self, name: Token, value: Node) -> tuple[str, Node]:
        return str(name), value

    def call(self, function: Token, *given: Node | tuple[str, Node] | None) -> Node:
        arguments = tuple(item for item in given if isinstance(item, Node))
        keywords = tuple(item for item in given if isinstance(item, tuple))
        return Call(str(function), arguments, keywords)

    def prefixed_call(self, _package: Token, function: Token, *given: Node | tuple[str, Node] | None) -> Node:
        return self.call(function, *given)


@cache
def _parser() -> Lark:
    return Lark(_GRAMMAR, parser="lalr", lexer="basic", transformer=_Builder())
