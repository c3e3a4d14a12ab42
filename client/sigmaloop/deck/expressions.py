"""An expression's value, and the inputs that it depends on."""

from __future__ import annotations

import math
import operator
import re
from collections.abc import Callable, Iterable, Sequence
from functools import lru_cache
from typing import NamedTuple

from sigmaloop.deck.slots import CLOSE, OPEN

NUMBER = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:e[-+]?[0-9]+)?"
NAME = r"[a-z_][\w.]*"
ATOM = re.compile(rf"{OPEN}\w*{CLOSE}|{NUMBER}\w*|(?P<name>{NAME})", re.IGNORECASE | re.ASCII)
TOKEN = re.compile(rf"{ATOM.pattern}|\*\*|&&|\|\||[=!<>]=|<>|[^\s'\"]", ATOM.flags)
LITERAL = re.compile(rf"([-+]?{NUMBER})(\w*)", ATOM.flags)
SUFFIXES = {"t": 1e12, "g": 1e9, "meg": 1e6, "k": 1e3, "m": 1e-3, "u": 1e-6, "n": 1e-9, "p": 1e-12, "f": 1e-15}
DEEPEST = 60

# From the weakest binding to the strongest. All group from the left, powers too.
LEVELS: list[dict[str, Callable[[float, float], float]]] = [
    {"||": lambda a, b: bool(a or b)},
    {"&&": lambda a, b: bool(a and b)},
    {"==": operator.eq, "!=": operator.ne, "<>": operator.ne, "<": operator.lt, ">": operator.gt}
    | {"<=": operator.le, ">=": operator.ge},
    {"+": operator.add, "-": operator.sub},
    {
        "*": operator.mul,
        "/": operator.truediv,
        "%": lambda a, b: a - b * math.trunc(a / b),
        "\\": lambda a, b: math.trunc(abs(a / b)),
    },
    # What a negative base gives depends on the compatibility mode.
    dict.fromkeys(("^", "**"), lambda a, b: math.pow(a, b) if a >= 0 or b % 2 == 0 else math.nan),
]
OPERATORS = {sign: function for level in LEVELS for sign, function in level.items()}
LEVEL_OF = {sign: index for index, level in enumerate(LEVELS) for sign in level}
FUNCTIONS: dict[str, Callable[..., float]] = {
    name: getattr(math, name)
    for name in (
        *("sqrt", "exp", "log10", "pow", "floor", "ceil", "sin", "cos", "tan", "sinh", "cosh", "tanh"),
        *("asin", "acos", "atan", "asinh", "acosh", "atanh"),
    )
} | {
    **dict.fromkeys(("ln", "log"), lambda x: math.log(x)),
    "abs": abs,
    "min": min,
    "max": max,
    "int": math.trunc,
    "nint": round,
    "arctan": math.atan,
    "sqr": lambda x: x * x,
    "sgn": lambda x: (x > 0) - (x < 0),
    "pwr": lambda x, y: math.pow(abs(x), y),
    "!": operator.not_,
}


class Value(NamedTuple):
    """`number` is None where it cannot be known here, as when it depends on `inputs`.

    `zeros` names the parameters that made it 0. `muted` pairs each input that a 0 has wiped out with such a parameter.
    """

    number: float | None = None
    inputs: frozenset[str] = frozenset()
    zeros: frozenset[str] = frozenset()
    muted: frozenset[tuple[str, str]] = frozenset()


class Node(NamedTuple):
    """`kind` is number, name, call, chain (with a sign between each two operands), choice or opaque."""

    kind: str
    text: str = ""
    operands: tuple[Node, ...] = ()
    signs: tuple[str, ...] = ()


Lookup = Callable[[str], Value]


def literal(text: str) -> float | None:
    """The value of a bare number with its suffix."""
    if not (parts := LITERAL.fullmatch(text.strip("{}' ").lower())):
        return None
    return float(parts[1]) * SUFFIXES.get(parts[2][:3], SUFFIXES.get(parts[2][:1], 1.0))


def certain(text: str) -> float | None:
    """As `literal`, but None for the suffixes `a` and `mil`, which ngspice reads by its version and their place."""
    return None if re.search(r"[\d.](?:a|mil)", text, re.IGNORECASE) else literal(text)


def names_in(text: str) -> set[str]:
    return set(ATOM.findall(text.lower())) - {""}


def evaluate(text: str, lookup: Lookup) -> Value:
    """`lookup` takes a lower-case name or a slot. What cannot be parsed depends on all that it names."""
    return _value(_parse(text), lookup)


def combined(number: float | None, values: Iterable[Value]) -> Value:
    result = Value(number)
    for value in values:
        if value.inputs or value.zeros or value.muted:
            result = Value(number, result.inputs | value.inputs, result.zeros | value.zeros, result.muted | value.muted)
    return result


def _value(node: Node, lookup: Lookup) -> Value:
    if node.kind == "number":
        return Value(certain(node.text))
    if node.kind == "name":
        return lookup(node.text)
    values = [_value(operand, lookup) for operand in node.operands]
    if node.kind == "call":
        return _applied(FUNCTIONS.get(node.text), values)
    if node.kind == "chain":
        total = values[0]
        for sign, value in zip(node.signs, values[1:], strict=True):
            total = _operate(sign, total, value)
        return total
    if node.kind == "choice" and (condition := values[0]).number is not None:
        taken, left = values[1:] if condition.number else values[:0:-1]
        return combined(taken.number, [taken, _wiped(condition, left)])
    return combined(None, values)


def _operate(sign: str, left: Value, right: Value) -> Value:
    if left.number == 0 and sign in ("*", "/") and (sign == "*" or right.number != 0):
        return _wiped(left, right)
    if right.number == 0 and sign == "*":
        return _wiped(right, left)
    return _applied(OPERATORS[sign], [left, right])


def _wiped(cause: Value, other: Value) -> Value:
    muted = {(name, zero) for name in other.inputs for zero in cause.zeros}
    return Value(0.0, zeros=cause.zeros | other.zeros, muted=cause.muted | other.muted | muted)


def _applied(function: Callable[..., float] | None, values: Sequence[Value]) -> Value:
    numbers = [value.number for value in values]
    try:
        number = math.nan if function is None or None in numbers else float(function(*numbers))
    except (ArithmeticError, ValueError, TypeError):
        number = math.nan
    return combined(number if math.isfinite(number) else None, values)


@lru_cache(maxsize=50_000)
def _parse(text: str) -> Node:
    tokens = [{"{": "(", "}": ")"}.get(token[0], token[0]) for token in TOKEN.finditer(text.lower())]
    parser = _Parser(tokens)
    try:
        tree = parser.expression(0)
        parser.expect("")
    except SyntaxError:
        return Node("opaque", operands=tuple(Node("name", token) for token in tokens if _is_name(token)))
    return tree


def _is_name(token: str) -> bool:
    return token[:1].isalpha() or token[:1] in ("_", OPEN)


class _Parser:
    """Precedence climbing."""

    def __init__(self, tokens: list[str]) -> None:
        self._ahead = ["", *reversed(tokens)]

    def expect(self, token: str) -> None:
        if not self._take(token):
            raise SyntaxError

    def expression(self, depth: int) -> Node:
        if depth > DEEPEST:
            raise SyntaxError
        condition = self._binary(0, depth)
        if not self._take("?"):
            return condition
        taken = self.expression(depth + 1)
        self.expect(":")
        return Node("choice", operands=(condition, taken, self.expression(depth + 1)))

    def _take(self, token: str) -> bool:
        found = self._ahead[-1] == token
        if found and token:
            self._ahead.pop()
        return found

    def _binary(self, weakest: int, depth: int) -> Node:
        leads_with_sign = weakest == 0 and self._ahead[-1] in ("+", "-")
        operands, signs = [Node("number", "0") if leads_with_sign else self._atom(depth)], []
        while (level := LEVEL_OF.get(self._ahead[-1], -1)) >= weakest:
            signs.append(self._ahead.pop())
            operands.append(self._binary(level + 1, depth))
        return Node("chain", operands=tuple(operands), signs=tuple(signs)) if signs else operands[0]

    def _atom(self, depth: int) -> Node:
        token = self._ahead.pop() if self._ahead[-1] else ""
        if token == "!" and depth <= DEEPEST:
            return Node("call", token, (self._atom(depth + 1),))
        if token == "-" and literal(self._ahead[-1]) is not None:
            return Node("number", token + self._ahead.pop())
        if token == "-" and depth <= DEEPEST:  # after an operator ngspice gives it to the next number, however far off
            return Node("opaque", operands=(self._atom(depth + 1),))
        if token == "(":
            inner = self.expression(depth + 1)
            self.expect(")")
            return inner
        if literal(token) is not None:
            return Node("number", token)
        if not _is_name(token):
            raise SyntaxError
        return self._call(token, depth) if self._take("(") else Node("name", token)

    def _call(self, name: str, depth: int) -> Node:
        if name in ("v", "i"):  # of nodes and devices, whatever parameters share their names
            while self._ahead[-1] not in (")", ""):
                self._ahead.pop()
            self.expect(")")
            return Node("opaque")
        arguments = [self.expression(depth + 1)]
        while self._take(","):
            arguments.append(self.expression(depth + 1))
        self.expect(")")
        is_choice = name == "ternary_fcn" and len(arguments) == 3
        return Node("choice" if is_choice else "call", name, tuple(arguments))
