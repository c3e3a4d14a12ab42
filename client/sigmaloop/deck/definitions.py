"""The cards sorted into subcircuits, with the parameters, macros and `.if` branches of each."""

from __future__ import annotations

import re
from collections import ChainMap
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from functools import cached_property

from sigmaloop.deck.cards import Card, first_word
from sigmaloop.deck.expressions import names_in
from sigmaloop.deck.random_calls import OWN_CALL, Macro

DEEPEST = 40
MOST_ELEMENTS = 1_000_000

FUNCTION = re.compile(r"\S+ ([^\s(]+) ?\(([^()]*)\) ?=? ?(.*)")
TEMPERATURE = re.compile(r"\btemper\b", re.IGNORECASE)


@dataclass(frozen=True)
class Parameter:
    name: str
    value: str
    card: Card


@dataclass(frozen=True)
class Conditional:
    """Each branch is its `.if`, `.elseif` or `.else` card with what follows."""

    branches: list[tuple[Card, list[Item]]]


@dataclass(eq=False)
class Definition:
    """A subcircuit, or with no `header` the deck itself. `outer` is the one in whose text it stands."""

    header: Card | None = None
    outer: Definition | None = None
    body: list[Item] = field(default_factory=list)
    parameters: dict[str, Parameter] = field(default_factory=dict)
    own_macros: dict[str, Macro] = field(default_factory=dict)
    subcircuits: dict[str, Definition] = field(default_factory=dict)
    elements: list[Card] = field(default_factory=list)  # of every branch
    lines: list[Card | Definition | Control] = field(default_factory=list)  # all that it holds, as it is written

    @property
    def name(self) -> str:
        return self.header.words[1] if self.header else ""

    @cached_property
    def macros(self) -> ChainMap[str, Macro]:
        return self.outer.macros.new_child(self.own_macros) if self.outer else ChainMap(self.own_macros)

    @cached_property
    def ranks(self) -> dict[str, int]:
        """For each parameter, the length of the longest chain of others that its default needs."""
        needs = {name: names_in(each.value) & self.parameters.keys() - {name} for name, each in self.parameters.items()}
        ranks: dict[str, int] = {}
        for rank in range(len(needs)):
            if not (ready := [name for name in needs if name not in ranks and needs[name] <= ranks.keys()]):
                break
            ranks |= dict.fromkeys(ready, rank)
        return dict.fromkeys(needs, len(needs)) | ranks

    def called_by(self, card: Card) -> Definition | None:
        """The subcircuit that one of this definition's cards is an instance of."""
        holder: Definition | None = self
        while holder and card.keyword.startswith("x") and card.words:
            if found := holder.subcircuits.get(card.words[-1]):
                return found
            holder = holder.outer
        return None

    def define(self, card: Card) -> None:
        """Parameters count wherever they stand, in a false branch too. The last wins, and a macro over any."""
        if card.keyword == ".func" or re.match(r"\.\w+ [^\s=(]+\(", card.text):
            if not (parts := FUNCTION.fullmatch(card.text)):
                raise card.error("a function is written .func name(a, b) {expression}")
            arguments = tuple(parts[2].lower().replace(",", " ").split())
            self._add_macro(parts[1].lower(), arguments, parts[3], card)
            return
        assigned = [each for each in card.fields if each.key]
        for each in assigned:
            value = first_word(each.value) if len(assigned) > 1 else each.value
            if OWN_CALL.search(value) or TEMPERATURE.search(value):
                self._add_macro(each.key, None, value, card)
            else:
                self.parameters.pop(each.key, None)
                self.parameters[each.key] = Parameter(each.key, value, card)

    def follow_temperature(self) -> None:
        """A parameter that needs `temper` is evaluated at each use, and so is any here that needs such a one."""
        fresh = {
            name
            for name, macro in self.own_macros.items()
            if macro.arguments is None and not OWN_CALL.search(macro.body)
        }
        while fresh:
            needing = [each for each in self.parameters.values() if fresh & names_in(each.value)]
            for each in needing:
                self._add_macro(self.parameters.pop(each.name).name, None, each.value, each.card)
            fresh = {each.name for each in needing}

    def _add_macro(self, name: str, arguments: tuple[str, ...] | None, body: str, card: Card) -> None:
        self.own_macros[name] = Macro(name, arguments, body, card, is_global=self.outer is None)


@dataclass(frozen=True)
class Control:
    """The lines from `.control` to `.endc`, or one `*#` line."""

    cards: list[Card]


Item = Card | Conditional | Definition | Control


def read_definitions(cards: Iterable[Card]) -> Definition:
    top = Definition()
    if stray := _fill(top, top.body, iter(cards), 0):
        raise stray.error(f"{stray.keyword} closes nothing")
    top.follow_temperature()
    _count_elements(top, (), {})
    return top


def _fill(definition: Definition, body: list[Item], cards: Iterator[Card], depth: int) -> Card | None:
    """Reads up to a card that ends this block, and returns it."""
    for card in cards:
        keyword = card.keyword
        if keyword not in (".ends", ".eom", ".subckt", ".macro", ".control", "*#"):
            definition.lines.append(card)
        if keyword in (".ends", ".eom", ".elseif", ".else", ".endif"):
            return card
        if keyword in (".subckt", ".macro", ".if") and depth >= DEEPEST:
            raise card.error(f"subcircuits and branches are written more than {DEEPEST} deep")
        if keyword in (".subckt", ".macro"):
            _read_subcircuit(card, definition, cards, depth + 1)
        elif keyword == ".if":
            body.append(_read_conditional(card, definition, cards, depth + 1))
        elif keyword in (".control", "*#"):
            body.append(control := _read_control(card, cards))
            definition.lines.append(control)
        elif keyword.startswith(".para") or keyword == ".func":
            definition.define(card)
        elif keyword != ".end" and not card.is_inert:  # ngspice reads on after .end
            body.append(card)
            if not keyword.startswith("."):
                definition.elements.append(card)
    return None


def _read_subcircuit(header: Card, outer: Definition, cards: Iterator[Card], depth: int) -> None:
    if len(header.words) < 2:
        raise header.error("the subcircuit has no name")
    definition = Definition(header, outer)
    if header.fields:
        definition.define(header.rewritten(f".param {header.text[len(header.head) :]}"))
    end = _fill(definition, definition.body, cards, depth)
    if end is None or end.keyword not in (".ends", ".eom"):
        raise header.error(f"subcircuit {definition.name} has no .ends")
    definition.follow_temperature()
    outer.lines.append(definition)
    if outer.subcircuits.setdefault(definition.name, definition) is definition:  # ngspice keeps the first
        outer.body.append(definition)


def _read_conditional(opening: Card, definition: Definition, cards: Iterator[Card], depth: int) -> Conditional:
    conditional = Conditional([(opening, [])])
    while (card := _fill(definition, conditional.branches[-1][1], cards, depth)) and card.keyword.startswith(".else"):
        conditional.branches.append((card, []))
    if card is None or card.keyword != ".endif":
        raise opening.error(".if has no .endif")
    return conditional


def _read_control(opening: Card, cards: Iterator[Card]) -> Control:
    lines = [opening]
    while opening.keyword == ".control" and (card := next(cards, None)):
        lines.append(card)
        if card.keyword == ".endc":
            break
    return Control(lines)


def _count_elements(
    definition: Definition, callers: tuple[Definition, ...], known: dict[Definition, tuple[int, int]]
) -> tuple[int, int]:
    """The elements and the levels of the flat circuit, found without flattening it."""
    if definition not in known:
        elements, levels, callers = len(definition.elements), 0, (*callers, definition)
        for card in definition.elements:
            if (called := definition.called_by(card)) is None:
                continue
            if called in callers:
                circle = [each.name for each in (*callers[callers.index(called) :], called)]
                raise card.error(f"subcircuits contain each other: {', '.join(circle)}")
            inside, below = _count_elements(called, callers, known) if len(callers) <= DEEPEST else (0, 0)
            elements, levels = elements + inside, max(levels, below + 1)
            if len(callers) + below > DEEPEST:
                raise card.error(f"subcircuits are nested more than {DEEPEST} deep")
            if elements > MOST_ELEMENTS:
                raise card.error(f"the circuit has more than {MOST_ELEMENTS:,} elements")
        known[definition] = elements, levels
    return known[definition]
