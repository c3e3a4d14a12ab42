"""Setting the temperature of a netlist, whether or not it states one."""

from __future__ import annotations

import re
from collections.abc import Iterator

from sigmaloop.deck.cards import Card
from sigmaloop.deck.expressions import names_in
from sigmaloop.runner import netlist

NAMES = ("temp", "temperature")

_VALUE = r"\{\{[^{}]*\}\}|\{[^{}]*\}|'[^']*'|[^\s,]+"
_OPTION = re.compile(rf"(?<![\w.])temp\s*=\s*({_VALUE})", re.IGNORECASE)
_OWN_LINE = re.compile(r"[\s=]*(\S(?:.*\S)?)", re.DOTALL)
_END = re.compile(r"^[ \t]*\.end[ \t]*$", netlist.FLAGS)
_OPENS = re.compile(r"^[ \t]*\.(?:if|subckt|macro)\b", netlist.FLAGS)
_CLOSES = re.compile(r"^[ \t]*\.(?:endif|ends|eom)\b", netlist.FLAGS)
_OVERRULING = re.compile(r"(?:\*#\s*)?(?:set|options?)\s.*(?<![\w.])temp\s*=|.*\balter\b.*\bparam\s*=\s*temp\b")
_SWEEP = re.compile(r"\.?(?:dc|step)\s(?:.*\s)?temp\s|.*\s(?:sweep\s+|param\s*=\s*)temp\b")


def with_temperature(text: str, value: str) -> str:
    """Each temperature that the netlist states is replaced."""
    return netlist.replaced(text, dict.fromkeys(_stated(text), value))


def with_temperature_line(text: str, value: str, *, dialect: str | None) -> str:
    """For a netlist that states none. The line goes last, so that the others keep their numbers."""
    line = {"spectre": f"sigmaloop_temp options temp={value}", "xyce": f".options device temp={value}"}.get(
        dialect or "", f".temp {value}"
    )
    if dialect == "spectre":
        line = f"simulator lang=spectre\n{line}"
    end = _END.search(netlist.without_comments(text))
    return f"{text[: end.start()]}{line}\n{text[end.start() :]}" if end else f"{text.rstrip()}\n{line}\n"


def states_temperature(text: str) -> bool:
    """Outside every branch and subcircuit, as those may be unused."""
    return any(
        len(_OPENS.findall(text, 0, start)) == len(_CLOSES.findall(text, 0, start)) for start, _ in _stated(text)
    )


def follows(text: str, parameter: str) -> bool:
    """Whether each temperature that the netlist states is computed from this parameter, as in `.temp {temp+10}`."""
    definitions = {each.name.lower(): text[each.start : each.end] for each in netlist.parameters(text)}

    def needs(expression: str) -> set[str]:
        found, waiting = set[str](), names_in(expression)
        while waiting:
            found |= waiting
            waiting = {name for each in waiting for name in names_in(definitions.get(each, ""))} - found
        return found

    # ngspice takes a bare name on a .temp line for no temperature at all.
    values = [text[start:end] for start, end in _stated(text)]
    return bool(values) and all(not value.isidentifier() and parameter.lower() in needs(value) for value in values)


def is_stated_by(card: Card) -> bool:
    return "temp" in card.raw.lower() and states_temperature("*\n" + card.raw)


def is_overruled_by(card: Card) -> bool:
    """A command that sets the temperature anew once the deck is read."""
    return "temp" in card.raw.lower() and _OVERRULING.match(card.raw.strip().lower()) is not None


def is_swept_by(card: Card) -> bool:
    return "temp" in card.raw.lower() and _SWEEP.match(card.text.lower()) is not None


def _stated(text: str) -> Iterator[tuple[int, int]]:
    """Where the values of `.temp`, `.option temp=` and Spectre's `options temp=` stand."""
    for statement in netlist.statements(text):
        keyword, start, end = statement[1].lower(), statement.start(1), statement.end()
        if own := re.match(r"\.temp(?:erature)?(?![\w.])", keyword):
            if value := _OWN_LINE.match(statement.string, start + own.end(), end):
                yield value.span(1)
        elif keyword.startswith(".opt") or statement[2].split()[:1] == ["options"]:
            yield from (option.span(1) for option in _OPTION.finditer(statement.string, start, end))
