"""Rewriting each random call as its nominal value plus a multiple of a standard draw.

ngspice turns a parameter that holds a random call into a macro, so every use draws anew. The same is done here.
"""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass

from sigmaloop.deck.cards import Card
from sigmaloop.deck.expressions import ATOM, literal
from sigmaloop.deck.slots import slot
from sigmaloop.errors import StudyFileError

ARGUMENTS = {"agauss": 3, "gauss": 3, "aunif": 2, "unif": 2, "limit": 2}
# ngspice's random source and control functions, then LTspice's, PSpice's and Xyce's, then Verilog-A's.
FOREIGN = (
    *("trrandom", "sgauss", "sunif", "rnd", "poisson", "exponential"),
    *("mc", "flat", "rand", "random", "white", "rndr", "rndc"),
)
OWN_CALL = re.compile(rf"(?<![\w.])({'|'.join(ARGUMENTS)})\s*\(", re.IGNORECASE)
ANY_CALL = re.compile(
    rf"(?<![\w.])({'|'.join([*ARGUMENTS, *FOREIGN])}|(?<=\$)(?:r?dist_\w+|arandom))\s*\(", re.IGNORECASE
)
# The slot for 1 if the simulator draws with a negative spread too, as ngspice did before 42, and else for 0.
SIGNED = "@signed"
DEEPEST_MACRO = 50
LONGEST_EXPANSION = 1_000_000


@dataclass(frozen=True)
class Macro:
    """A `.func`, or with `arguments` None a parameter that is evaluated anew at each use."""

    name: str
    arguments: tuple[str, ...] | None
    body: str
    card: Card
    is_global: bool


@dataclass(frozen=True)
class Call:
    """`source` is the macro in which it is written, if any."""

    function: str
    source: Macro | None


@dataclass(frozen=True)
class Expansion:
    """The draw of the k-th call stands in `text` as `call_slot(k)`."""

    text: str
    calls: tuple[Call, ...]


class UnknownCallError(StudyFileError):
    """A random call in a form that cannot be taken over."""


def call_slot(index: int) -> str:
    return slot(f" {index}")  # no placeholder's name holds a space


def cannot_take_over(card: Card, function: str, reason: str) -> str:
    return f"{card.place(function)}: the random call {function}() cannot be taken over: {reason}"


def expand(text: str, card: Card, macros: Mapping[str, Macro], *, clamps: bool) -> Expansion:
    """clamps: `limit` with three arguments is a clamp, as in PSpice and LTspice."""
    expander = _Expander(card, macros, clamps)
    return Expansion(expander.expand(text, None, 0, {}), tuple(expander.calls))


# The arguments of the functions being written out: each one's text, and the arguments that hold in that text.
_Bound = Mapping[str, tuple[str, "_Bound"]]


class _Expander:
    def __init__(self, card: Card, macros: Mapping[str, Macro], clamps: bool) -> None:
        self._card, self._macros, self._clamps = card, macros, clamps
        self._room = LONGEST_EXPANSION
        self.calls: list[Call] = []

    def expand(self, text: str, source: Macro | None, depth: int, bound: _Bound) -> str:
        if depth > DEEPEST_MACRO:
            raise self._card.error(f"functions or random parameters use each other more than {DEEPEST_MACRO} deep")
        pieces, done, at = [], 0, 0
        while atom := ATOM.search(text, at):
            name, at = (atom["name"] or "").lower(), atom.end()
            macro = self._macros.get(name)
            if not (macro or name in bound or name in ARGUMENTS or name in FOREIGN or name in ("v", "i")):
                continue
            arguments, end = arguments_at(text, at)
            if name in bound and arguments is None:
                replacement = f"({self.expand(bound[name][0], source, depth, bound[name][1])})"
            elif macro and (macro.arguments is None) == (arguments is None):
                replacement = self._inline(macro, arguments or [], source, depth, bound)
            elif arguments is None and OWN_CALL.match(text, atom.start()):
                raise UnknownCallError(
                    cannot_take_over(source.card if source else self._card, name, "it is never closed")
                )
            elif arguments is None or (name == "limit" and len(arguments) == 3 and self._clamps):
                continue
            elif name in ARGUMENTS or name in FOREIGN:
                replacement = self._draw(
                    name, [self.expand(each, source, depth + 1, bound) for each in arguments], source
                )
            else:
                replacement = text[atom.start() : end]
            self._spend(len(replacement))
            pieces += [text[done : atom.start()], replacement]
            done = at = end
        return "".join([*pieces, text[done:]])

    def _spend(self, characters: int) -> None:
        self._room -= characters
        if self._room < 0:
            raise self._card.error(f"with its functions written out, a value is over {LONGEST_EXPANSION:,} characters")

    def _inline(self, macro: Macro, arguments: list[str], source: Macro | None, depth: int, bound: _Bound) -> str:
        names = macro.arguments or ()
        if len(arguments) != len(names):
            raise self._card.error(f"{macro.name}() takes {len(names)} arguments, and gets {len(arguments)}")
        # ngspice writes a function out inside its caller first, so the caller's arguments hide parameters in it too.
        bound = {**bound, **{name: (argument, bound) for name, argument in zip(names, arguments, strict=True)}}
        return f"({self.expand(bare(macro.body), macro if ANY_CALL.search(macro.body) else source, depth + 1, bound)})"

    def _draw(self, function: str, arguments: list[str], source: Macro | None) -> str:
        if len(arguments) == 2 and ARGUMENTS.get(function) == 3:  # ngspice then takes the variation for 0
            arguments = [arguments[0], "0", "1"]
        if len(arguments) != ARGUMENTS.get(function):
            reason = "it is not one of agauss, gauss, aunif, unif and limit"
            if function in ARGUMENTS:
                reason = f"it has {len(arguments)} arguments, where ngspice takes {ARGUMENTS[function]}"
            if (function, len(arguments)) == ("limit", 3):
                reason += ". If it is PSpice's limit, put `set ngbehavior=ps` in a .spiceinit beside the deck"
            raise UnknownCallError(cannot_take_over(source.card if source else self._card, function, reason))
        nominal, spread, *sigmas = (f"({bare(argument)})" for argument in arguments)
        draw = f"({call_slot(len(self.calls))})"
        self.calls.append(Call(function, source))
        if function in ("gauss", "unif"):
            spread = f"{nominal}*{spread}"
        if sigmas:  # 0 sigmas is an off switch in some kits
            scaled = f"{spread}/{sigmas[0]}"
            spread = scaled if literal(arguments[2]) else f"({sigmas[0]}==0?0:{scaled})"
            if not all((literal(each) or 0) > 0 for each in arguments[1:]):
                draw += f"*(min({bare(arguments[1])},{bare(arguments[2])})>0?1:{slot(SIGNED)})"
        return f"({nominal}+{spread}*{draw})"


def bare(value: str) -> str:
    """Without quotes, braces or spaces, so that it can stand inside another expression."""
    value = re.sub(r"[\s'\"]", "", value)
    whole = re.fullmatch(r"\{([^{}]*)\}", value)
    return whole[1] if whole else value.replace("{", "(").replace("}", ")")


def arguments_at(text: str, at: int) -> tuple[list[str] | None, int]:
    """Those in the parentheses that open at `at`, if any do, and where they end."""
    if not (opened := re.compile(r"\s*\(").match(text, at)):
        return None, at
    arguments, depth, start = [], 0, opened.end()
    for mark in re.compile(r"[(),]").finditer(text, start):
        if depth == 0 and mark[0] != "(":
            arguments.append(text[start : mark.start()].strip())
            start = mark.end()
            if mark[0] == ")":
                return [] if arguments == [""] else arguments, start
        else:
            depth += (mark[0] == "(") - (mark[0] == ")")
    return None, at
