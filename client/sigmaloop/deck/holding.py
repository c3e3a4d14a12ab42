"""Holding a deck's draws still without reading it: in ngspice, a function of a random call's name takes its place."""

from __future__ import annotations

import re
from collections.abc import Iterable

from sigmaloop.deck.random_calls import ARGUMENTS, OWN_CALL, arguments_at

# ngspice takes these signs for part of a function's name, and so would pass over ours.
_AFTER_SIGN = re.compile(r"[?&](?:\s|\n\s*\+)*$")
_DEFINED = re.compile(r"^[ \t]*\.(?:func|param)[ \t]+$", re.IGNORECASE)
_SPREAD = "(sl_s==0?0:sl_a/sl_s)*(min(sl_a,sl_s)>0?1:{signed})"
_BODIES = {
    "agauss": f"(sl_n,sl_a,sl_s) {{{{sl_n+{_SPREAD}*{{level}}}}}}",
    "gauss": f"(sl_n,sl_a,sl_s) {{{{sl_n+sl_n*{_SPREAD}*{{level}}}}}}",
    "aunif": "(sl_n,sl_a) {{sl_n+sl_a*{level}}}",
    "unif": "(sl_n,sl_a) {{sl_n+sl_n*sl_a*{level}}}",
    "limit": "(sl_n,sl_a) {{sl_n+sl_a*{level}}}",
}


def random_functions(texts: Iterable[str]) -> list[str]:
    """Those that the texts call, but for any that they define themselves, and for a `limit` that clamps."""
    called, other = set[str](), set[str]()
    for text in texts:
        for call in OWN_CALL.finditer(text):
            name, before = call[1].lower(), text[text.rfind("\n", 0, call.start()) + 1 : call.start()]
            if not before.lstrip().startswith("*"):
                clamps = name == "limit" and len(arguments_at(text, call.end(1))[0] or ()) == 3
                (other if clamps or _DEFINED.match(before) else called).add(name)
    return sorted(called - other)


def holdable(text: str, functions: Iterable[str]) -> str:
    """With each call of these functions in the one form that `held` reaches."""
    wanted, changes = set(functions), []
    for call in OWN_CALL.finditer(text):
        given, end = arguments_at(text, call.end(1))
        if (name := call[1].lower()) not in wanted or given is None:
            continue
        if _AFTER_SIGN.search(text, max(0, call.start() - 40), call.start()):
            changes.append((call.start(), "1*"))
        if len(given) == 2 and ARGUMENTS[name] == 3:  # no variation, as in ngspice
            changes.append((end - 1, "*0,1"))
        elif len(given) != ARGUMENTS[name]:  # must stay harmless while it is unused
            changes.append((call.end(1), f"({','.join('1' * ARGUMENTS[name])})*sl_unknown"))
    pieces, done = [], 0
    for at, added in sorted(changes):
        pieces += [text[done:at], added]
        done = at
    return "".join([*pieces, text[done:]])


def held(deck: str, functions: Iterable[str], level: float, *, signed: str) -> str:
    """Every draw is `level`. signed: 1 if the simulator draws with a negative spread too, and else 0."""
    lines = [f".func {name}{_BODIES[name].format(level=repr(level), signed=signed)}" for name in functions]
    return below_title(deck, lines)


def below_title(deck: str, lines: Iterable[str]) -> str:
    title, _, rest = deck.partition("\n")
    return "\n".join([title, *lines, rest])
