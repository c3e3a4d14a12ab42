"""One instance's view of the deck: the values of its parameters, and the draws that its expressions make."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

from sigmaloop.deck.cards import Card
from sigmaloop.deck.definitions import Definition
from sigmaloop.deck.draws import STANDARD_DRAWS, Draw, Names
from sigmaloop.deck.expressions import Value, certain, combined, evaluate, literal
from sigmaloop.deck.random_calls import Call, Expansion, UnknownCallError, expand
from sigmaloop.deck.slots import OPEN, SLOT, slot, slot_name

MOST_DRAWS = 200_000


@dataclass
class Reading:
    """What all scopes of one pass over the deck share. Without a `point`, inputs have no values."""

    clamps: bool
    altered: frozenset[str]  # parameters that the control lines change
    multiplies: bool = False  # whether an instance's `m` multiplies that of its elements, and does not replace it
    is_global: bool = False  # whether a parameter overrules those of its name in the subcircuits below it
    point: Mapping[str, float] | None = None
    names: Names = field(default_factory=Names)
    expansions: dict[tuple[Definition, str], Expansion] = field(default_factory=dict)
    draws: dict[str, Draw] = field(default_factory=dict)
    obstacles: dict[str, None] = field(default_factory=dict)


@dataclass(frozen=True)
class Site:
    """Where a value stands, as far as the names of its draws go. Cards that exclude each other share a site."""

    card: Card
    owner: str  # the element or model; empty for a parameter
    key: str
    instance: tuple[str, ...]  # empty if the whole circuit shares its draws
    prefix: str = ""


class Scope:
    """`caller` holds the card that made this instance. ngspice looks there for a parameter that is not here."""

    def __init__(self, reading: Reading, definition: Definition, path: tuple[str, ...], caller: Scope | None) -> None:
        self.definition, self.path = definition, path
        self._reading, self._caller = reading, caller
        self._values: dict[str, Value] = {}
        self._texts: dict[str, tuple[str, str]] = {}

    def assign(self, given: Mapping[str, str]) -> None:
        """A subcircuit's parameters, in ngspice's order: numbers first, and then as the defaults need each other."""
        ranks = self.definition.ranks
        texts = {name: given[name] if name in given else self.parameter(name)[1] for name in ranks}
        if "m" in given:  # ngspice declares it
            texts["m"] = given["m"]
        for name in sorted(texts, key=lambda name: -1 if literal(texts[name]) is not None else ranks.get(name, 0)):
            above = self._caller if self._reading.is_global and name != "m" else None
            self._values[name] = above.lookup(name) if above and above._has(name) else self._named(name, texts[name])

    def value(self, text: str) -> Value:
        number = certain(text)
        return evaluate(text, self.lookup) if number is None else Value(number)

    def lookup(self, name: str) -> Value:
        if OPEN in name and not SLOT.fullmatch(name):  # with a suffix, as in {{r}}k
            return combined(None, (self.lookup(mark[0]) for mark in SLOT.finditer(name)))
        if name.startswith(OPEN):
            name, point = slot_name(name), self._reading.point
            return Value(inputs=frozenset([name])) if point is None else Value(point.get(name))
        if name not in self._values:
            if self._caller:
                return self._caller.lookup(name)
            self._values[name] = Value()  # until it is known, in case it needs itself
            if name in self.definition.parameters:
                self._values[name] = self._named(name, self.parameter(name)[1])
        return self._values[name]

    def take_over(self, value: str, site: Site) -> tuple[str, str]:
        """The value as it goes into the deck, with a slot for each draw, and as it is evaluated here."""
        if literal(value) is not None:
            return value, value
        expansion = self._expansion(value, site.card)
        if not expansion.calls:
            return value, expansion.text
        names = [
            self._draw(call, site, *label)
            for call, label in zip(expansion.calls, _labels(expansion, site), strict=True)
        ]

        def named(mark: str) -> str:
            return slot(names[int(name)]) if (name := slot_name(mark)).startswith(" ") else mark

        text = SLOT.sub(lambda mark: named(mark[0]), expansion.text)
        needs_quotes = not set(text) & set("{' ") and not site.card.keyword.startswith("b")
        return f"'{text}'" if needs_quotes else text, text

    def declaration(self, name: str) -> str | None:
        """The card that defines a parameter or function here. None for a random one, which its uses spell out."""
        if macro := self.definition.own_macros.get(name):
            try:
                if expand(macro.body, macro.card, self.definition.macros, clamps=self._reading.clamps).calls:
                    return None
            except UnknownCallError:
                return None
            if macro.arguments is not None:
                return f".param {name}({','.join(macro.arguments)})={_quoted(macro.body)}"
            return f".param {name}={macro.body}"
        return f".param {name}={self.parameter(name)[0]}" if name in self.definition.parameters else None

    def parameter(self, name: str) -> tuple[str, str]:
        """A default, as `take_over` gives it."""
        if name not in self._texts:
            parameter = self.definition.parameters[name]
            self._texts[name] = self.take_over(parameter.value, Site(parameter.card, "", name, self.path))
        return self._texts[name]

    def _has(self, name: str) -> bool:
        return name in self.definition.parameters or bool(self._caller and self._caller._has(name))

    def _named(self, name: str, text: str) -> Value:
        value = self.value(text)
        if name in self._reading.altered:
            return value._replace(number=None)
        return value._replace(zeros=(value.zeros or frozenset([name])) if value.number == 0 else frozenset())

    def _expansion(self, value: str, card: Card) -> Expansion:
        reading, key = self._reading, (self.definition, value)
        if key not in reading.expansions:
            try:
                reading.expansions[key] = expand(value, card, self.definition.macros, clamps=reading.clamps)
            except UnknownCallError as error:
                reading.obstacles[str(error)] = None
                return Expansion(value, ())
        return reading.expansions[key]

    def _draw(self, call: Call, site: Site, label: str, repeat: int) -> str:
        reading, source = self._reading, call.source
        path = [part.replace(".", "_") for part in (*site.instance, label)]
        name = reading.names.of((site.instance, site.owner, site.key, call.function, label, repeat), ".".join(path))
        if name not in reading.draws:
            if len(reading.draws) >= MOST_DRAWS:
                raise site.card.error(f"the circuit makes more than {MOST_DRAWS:,} random draws")
            is_process = not site.instance or bool(source and source.is_global and source.arguments is None)
            reading.draws[name] = Draw(
                name,
                "process" if is_process else "mismatch",
                ".".join(path[:-1]),
                STANDARD_DRAWS[call.function],
                source.card if source else site.card,
                call.function,
                source.name if source else "",
            )
        return name


def _labels(expansion: Expansion, site: Site) -> Iterator[tuple[str, int]]:
    """The last part of each draw's name, and how many of this value's draws had it before."""
    seen = Counter[str]()
    for call in expansion.calls:
        macro = call.source.name if call.source and call.source.arguments is None else ""
        if not site.owner:  # a parameter's name is unique, and a macro's is not
            label = f"{site.key}_{macro}" if macro and len(expansion.calls) > 1 else site.key
        elif macro and site.instance:
            label = macro
        else:
            label = site.prefix + (macro or site.key or "value")
        yield label, seen[label]
        seen[label] += 1


def _quoted(body: str) -> str:
    return body if body[:1] in "{'" else f"'{body}'"
