"""What a parsed formula is made of."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

OCCASION = "occasion"
RECAPTURE = "recapture"
BUILT_IN = frozenset({OCCASION, RECAPTURE})

UNIT = "unit"
LATER_PASS = "later_pass"
FISH = "fish"
SUPPLIED = frozenset({UNIT, LATER_PASS, FISH})
"""Variables that the survey's design supplies, unless the user's tables have a column of the name."""

NAME = r"(?:[^\W\d]|\.(?!\d))[\w.]*"
COMPARISONS = ("<=", ">=", "==", "!=", "<", ">")
BINDING = {**dict.fromkeys(COMPARISONS, 0), "+": 1, "-": 1, "*": 2, "/": 2, "^": 3}


def quoted(name: str) -> str:
    return name if re.fullmatch(NAME, name) else f"`{name}`"


@dataclass(frozen=True)
class Variable:
    name: str

    def __str__(self) -> str:
        return quoted(self.name)


@dataclass(frozen=True)
class Number:
    value: float

    def __str__(self) -> str:
        return repr(self.value).removesuffix(".0")


@dataclass(frozen=True)
class Text:
    """A level of a factor, which only `==` and `!=` take."""

    value: str

    def __str__(self) -> str:
        return f"'{self.value}'" if '"' in self.value else f'"{self.value}"'


@dataclass(frozen=True)
class Call:
    function: str
    argument: "Expression"

    def __str__(self) -> str:
        return f"{self.function}({self.argument})"


@dataclass(frozen=True)
class Arithmetic:
    operator: str
    left: "Expression"
    right: "Expression"

    def __str__(self) -> str:
        binding = BINDING[self.operator]
        power = self.operator == "^"
        sign = self.operator if binding > 1 else f" {self.operator} "
        left = _operand(self.left, binding + (power or self.operator in COMPARISONS))
        right = _operand(self.right, binding + (not power))
        return f"{left}{sign}{right}"


Expression = Variable | Number | Text | Call | Arithmetic


def _operand(expression: Expression, least_binding: int) -> str:
    loose = isinstance(expression, Arithmetic) and BINDING[expression.operator] < least_binding
    negative = isinstance(expression, Number) and str(expression).startswith("-")
    return f"({expression})" if loose or negative else str(expression)


def walk(expression: Expression) -> Iterator[Expression]:
    """The expression's parts, innermost first, and then itself."""
    if isinstance(expression, Call):
        yield from walk(expression.argument)
    elif isinstance(expression, Arithmetic):
        yield from walk(expression.left)
        yield from walk(expression.right)
    yield expression


def compared_with_text(expression: Expression) -> set[str]:
    """The variables that the expression takes as labels."""
    comparisons = (part for part in walk(expression) if isinstance(part, Arithmetic) and isinstance(part.right, Text))
    return {name for part in comparisons for name in variables_in(part.left)}


def variables_in(*expressions: Expression) -> tuple[str, ...]:
    found = (part.name for whole in expressions for part in walk(whole) if isinstance(part, Variable))
    return tuple(dict.fromkeys(found))


@dataclass(frozen=True, eq=False)
class Term:
    """A main effect or an interaction. `a:b` and `b:a` are the same term."""

    parts: tuple[Expression, ...]

    @cached_property
    def members(self) -> frozenset[Expression]:
        return frozenset(self.parts)

    @cached_property
    def variables(self) -> tuple[str, ...]:
        return variables_in(*self.parts)

    def is_parent_of(self, other: "Term") -> bool:
        """Whether `other` is an interaction that holds this term, or a power of it."""
        if self.members < other.members:
            return True
        match self.parts, other.parts:
            case (base,), (Call("I", Arithmetic("^", raised, Number(power))),):
                return base == raised and power > 1
        return False

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Term) and self.members == other.members

    def __hash__(self) -> int:
        return hash(self.members)

    def __str__(self) -> str:
        return ":".join(map(str, self.parts))


Grouping = tuple[str, ...]
"""The variables of a random intercept: `(1 | a:b)` is `("a", "b")`."""


def sd_name(grouping: Grouping) -> str:
    return f"sd({':'.join(grouping)})"


@dataclass(frozen=True)
class Formula:
    intercept: bool = True
    terms: tuple[Term, ...] = ()
    offsets: tuple[Expression, ...] = ()
    groupings: tuple[Grouping, ...] = ()

    @cached_property
    def expressions(self) -> tuple[Expression, ...]:
        """Everything that is evaluated for the fixed part."""
        return (*dict.fromkeys(part for term in self.terms for part in term.parts), *self.offsets)

    @cached_property
    def fixed_variables(self) -> tuple[str, ...]:
        return variables_in(*self.expressions)

    @cached_property
    def variables(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys((*self.fixed_variables, *(name for names in self.groupings for name in names))))

    def __str__(self) -> str:
        pieces = [] if self.intercept else ["0"]
        pieces += [str(term) for term in self.terms]
        pieces += [f"offset({offset})" for offset in self.offsets]
        pieces += [f"(1 | {':'.join(map(quoted, names))})" for names in self.groupings]
        return f"~ {' + '.join(pieces) or '1'}"
