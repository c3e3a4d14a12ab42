"""Walking the hierarchy: which cards the circuit uses, and which draws reach them.

Each instance that draws gets its own copy of its subcircuit. Instance, node and model names stay as they were.
"""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cache, lru_cache
from itertools import islice

from sigmaloop.deck import bins
from sigmaloop.deck.cards import Card, Field
from sigmaloop.deck.definitions import Conditional, Control, Definition, Item
from sigmaloop.deck.draws import Kind
from sigmaloop.deck.expressions import Value, literal, names_in
from sigmaloop.deck.oddities import Oddities
from sigmaloop.deck.random_calls import ANY_CALL, OWN_CALL, bare, cannot_take_over
from sigmaloop.deck.scopes import Reading, Scope, Site

LONGEST_DECK = 256 * 2**20
LONG_LINE = re.compile(r"(.{100}\S*) ")
BRANCHES = (".if", ".elseif")
CIRCUIT_VALUE = re.compile(r"(?<![\w.])[vi]\(", re.IGNORECASE)
SIZES = ("l", "w", "nf")

Line = Card | Definition | Control


@dataclass
class Circuit:
    """`text` has a slot for each draw and each placeholder."""

    text: str = ""
    live: set[str] = field(default_factory=set)  # the inputs that reach a card
    named: set[str] = field(default_factory=set)  # those that a command may use, by a parameter's bare name
    multipliers: dict[str, str] = field(default_factory=dict)  # those that set only an instance's `m`, each with it
    muted: set[tuple[str, str]] = field(default_factory=set)  # a draw, and a parameter whose 0 wipes it out
    skipped: set[tuple[Kind, str]] = field(default_factory=set)  # the same for draws in a false branch
    sizing: set[str] = field(default_factory=set)  # the inputs on which a choice of bins depends
    doubts: list[str] = field(default_factory=list)  # on each device that has no bin or no subcircuit
    copies: dict[str, int] = field(default_factory=dict)  # by subcircuit
    unscaled: dict[str, tuple[float, set[str]]] = field(default_factory=dict)  # by instance: its `m`, and its mismatch
    dropped: list[str] = field(default_factory=list)  # the instances that the `m` of one around them does not reach
    overruled: list[str] = field(default_factory=list)  # the elements whose own `m` gives way to the instance's


@dataclass
class Frame:
    """An instance being written. `outer` is the instance in whose definition this one's stands."""

    scope: Scope
    outer: Frame | None
    lines: list[Line] = field(default_factory=list)
    models: dict[str, list[Card]] = field(default_factory=dict)
    written: dict[Card, str] = field(default_factory=dict)
    lifted: dict[Card, list[str]] = field(default_factory=dict)  # `.param` lines that hold a card's expressions
    copies: dict[Definition, dict[str, str]] = field(default_factory=dict)  # each copy's name by its text

    def outward(self) -> Iterator[Frame]:
        frame: Frame | None = self
        while frame:
            yield frame
            frame = frame.outer


class Elaborator:
    """scale: that of lengths and widths, or None to keep every bin."""

    def __init__(self, top: Definition, reading: Reading, scale: float | None, oddities: Oddities) -> None:
        self._top, self._reading, self._scale, self._oddities = top, reading, scale, oddities
        self._early = {line for line in oddities.early if isinstance(line, Card)}
        self._circuit = Circuit()
        self._characters = 0
        self._index = cache(bins.index_models)
        self._is_device = cache(self._is_one_device)

    def run(self, own: Iterable[str]) -> Circuit:
        """own: the parameters and functions to keep even if nothing uses them."""
        self._circuit.text = self._deck(Frame(Scope(self._reading, self._top, (), None), None), own)
        return self._circuit

    def _deck(self, frame: Frame, own: Iterable[str]) -> str:
        scope, body = frame.scope, self._write(frame)
        body = "\n".join([body, *(_verbatim(line) for line in self._oddities.early)])
        declared: dict[str, str | None] = {}
        wanted = names_in(body) | set(own)
        while wanted:
            found = {name: scope.declaration(name) for name in wanted}
            declared |= found
            wanted = names_in(" ".join(filter(None, found.values()))) - declared.keys()
        for name in names_in(" ".join(card.raw for card in _commands(self._top.body))) & declared.keys():
            self._circuit.named |= scope.lookup(name).inputs
        in_order = dict.fromkeys([*self._top.own_macros, *self._top.parameters])
        return "\n".join([*filter(None, map(declared.get, in_order)), body, ".end\n"])

    def _subcircuit(self, frame: Frame) -> str:
        """An instance's copy, from its nodes up to `.ends`."""
        scope, called = frame.scope, frame.scope.definition
        declared = {each: scope.declaration(each) for each in (*called.own_macros, *called.parameters)}
        assert called.header
        on_header = [declared.pop(each.key, None) for each in called.header.fields]
        header = " ".join([*called.header.words[2:], *(each.removeprefix(".param ") for each in on_header if each)])
        return "\n".join([header, *filter(None, declared.values()), self._write(frame)])

    def _instance_line(self, card: Card, copy: str, texts: dict[str, str], called: Definition) -> str:
        # ngspice ignores a value given for a random parameter, and the copy has no such parameter.
        passed = [f"{key}={text}" for key, text in texts.items() if key not in called.own_macros]
        return " ".join([card.keyword, *card.words[1:-1], copy, *passed])

    def _walk(self, frame: Frame) -> None:
        frame.lines = list(self._active(frame, frame.scope.definition.body))
        cards = [line for line in frame.lines if isinstance(line, Card)]
        frame.models = self._index(tuple(card for card in cards if card.keyword == ".model"))
        for card in cards:
            if card.keyword != ".model" and card not in frame.written:
                frame.written[card] = self._card(frame, card)

    def _write(self, frame: Frame) -> str:
        self._walk(frame)
        pieces: list[str] = []
        for line in frame.lines:
            if isinstance(line, Definition):
                pieces += [f".subckt {name} {text}\n.ends" for text, name in frame.copies.get(line, {}).items()]
            elif isinstance(line, Card) and line in frame.written and line not in self._early:
                self._refuse_calls_left(line, frame.written[line])
                pieces += frame.lifted.get(line, ())
                pieces.append(LONG_LINE.sub("\\1\n+ ", frame.written[line]))
        return "\n".join(pieces)

    def _refuse_calls_left(self, card: Card, written: str) -> None:
        """However the card was read, a call in the deck that we write would be drawn by the simulator."""
        reading = self._reading
        for call in OWN_CALL.finditer(written) if reading.point is None and not reading.obstacles else ():
            name = call[1].lower()
            if name not in self._top.own_macros and not (name == "limit" and reading.clamps):
                reading.obstacles[cannot_take_over(card, name, "write it in braces, as name={...}")] = None

    def _active(self, frame: Frame, body: Sequence[Item]) -> Iterator[Line]:
        for item in body:
            if isinstance(item, Conditional):
                yield from self._branches(frame, item)
            else:
                yield item

    def _branches(self, frame: Frame, conditional: Conditional) -> Iterator[Line]:
        """The true branch. If that is not known here, all of them, for the simulator to choose from."""
        scope, conditions = frame.scope, []
        for index, (card, _) in enumerate(conditional.branches):
            written = card.text[len(card.keyword) :].strip() if card.keyword in BRANCHES else "1"
            text, evaluated = scope.take_over(written, Site(card, f"if{index}", f"if{card.line}", scope.path))
            conditions.append((text.strip("'"), scope.value(evaluated)))
        deciding = next((index for index, (_, value) in enumerate(conditions) if value.number != 0), len(conditions))
        if deciding < len(conditions) and conditions[deciding][1].number is None:
            for (card, body), (text, value) in zip(conditional.branches, conditions, strict=True):
                frame.written[card] = f"{card.keyword} {text}" if card.keyword in BRANCHES else card.keyword
                self._use(value)
                yield from (card, *self._active(frame, body))
            yield conditional.branches[0][0].rewritten(".endif")
            return
        for index, (_, body) in enumerate(conditional.branches):
            if index == deciding:
                yield from self._active(frame, body)
            elif any(isinstance(item, Card) and OWN_CALL.search(item.text) for item in body):
                kind: Kind = "mismatch" if scope.path else "process"
                self._circuit.skipped |= {(kind, zero) for zero in conditions[min(index, deciding)][1].zeros}

    def _card(self, frame: Frame, card: Card) -> str:
        scope, name = frame.scope, card.keyword
        if name.startswith("."):
            texts, values = self._take_over(scope, card, Site(card, name, "", scope.path, f"{name[1:]}_"))
        elif self._is_device(scope.definition) and not name.startswith("x"):
            several = len({each.keyword for each in scope.definition.elements}) > 1
            texts, values = self._take_over(scope, card, Site(card, name, "", scope.path, f"{name}_" * several))
        else:
            texts, values = self._take_over(scope, card, Site(card, name, "", (*scope.path, name)))
        self._refuse_stray_calls(card)
        if called := scope.definition.called_by(card):
            given = {each.key: values.get(each, each.value) for each in card.fields if each.key}
            passed = {each.key: texts.get(each, each.value) for each in card.fields if each.key}
            if count := self._oddities.implied_m(scope.definition, called, multiplies=self._reading.multiplies):
                passed.setdefault("m", count)
            return self._instance_line(card, self._instance(frame, called, name, given), passed, called)
        if name.startswith("x") and card.words:
            self._circuit.doubts.append(f"{card.place(name)}: there is no subcircuit {card.words[-1]}")
        for text in values.values():
            self._use(scope.value(text))
        if not name.startswith("."):
            if (count := next((each.value for each in card.fields if each.key == "m"), None)) and literal(count):
                drawn = (each for text in values.values() for each in scope.value(text).inputs)
                self._note_unscaled((*scope.path, name), literal(count), drawn if not scope.path else ())
            # The first two words are nodes, but a code model may have only one.
            for word in card.words[1 if name.startswith("a") else 3 :]:
                if not self._use_model(frame, card, word, values):
                    self._use(scope.lookup(word))
        if name.startswith("q"):  # ngspice 39 would count each bracket's content as a node
            for each in [each for each in texts if texts[each] != each.value and not CIRCUIT_VALUE.search(texts[each])]:
                parameter = re.sub(r"\W", "_", f"sigmaloop_{card.line}_{name}_{each.key or each.start}")
                frame.lifted.setdefault(card, []).append(f".param {parameter}={{{bare(texts[each])}}}")
                texts[each] = f"{{{parameter}}}"
        return card.with_values(texts)

    def _take_over(self, scope: Scope, card: Card, site: Site) -> tuple[dict[Field, str], dict[Field, str]]:
        """For each value that is no plain number: its text in the deck, and the text to evaluate."""
        texts, values = {}, {}
        for each, key in _formulas(card):
            here = Site(card, site.owner, key, site.instance, site.prefix)
            texts[each], values[each] = scope.take_over(each.value, here)
        self._characters += len(card.text) + sum(map(len, texts.values()))
        if self._characters > LONGEST_DECK:
            raise card.error(f"written out for each instance, the circuit is larger than {LONGEST_DECK // 2**20} MiB")
        return texts, values

    def _refuse_stray_calls(self, card: Card) -> None:
        outside = card.with_values(dict.fromkeys(card.fields, ""))
        if call := ANY_CALL.search(outside) or re.search(r"\s(trrandom)\s", card.text, re.IGNORECASE):
            reason = "it stands outside braces" if OWN_CALL.match(call[0]) else "it draws during the simulation"
            self._reading.obstacles[cannot_take_over(card, call[1].lower(), reason)] = None

    def _use(self, value: Value) -> None:
        self._circuit.live |= value.inputs
        self._circuit.muted |= value.muted

    def _instance(self, frame: Frame, called: Definition, name: str, given: dict[str, str]) -> str:
        """Writes the instance's copy of its subcircuit, and returns the copy's name."""
        scope = Scope(self._reading, called, (*frame.scope.path, name), frame.scope)
        scope.assign(given)
        if "m" in given and "m" not in called.parameters:
            self._use(count := scope.lookup("m"))
            others = [scope.lookup(key).inputs for key in given if key != "m" and count.inputs]
            self._circuit.multipliers |= dict.fromkeys(count.inputs.difference(*others), ".".join(scope.path))
        holder = next(each for each in frame.outward() if each.scope.definition is called.outer)
        before = len(self._reading.draws)
        text = self._subcircuit(Frame(scope, holder))
        if self._oddities.drops_m(frame.scope.definition, called):
            text = text.replace("\n", " m=1\n", 1)  # one that it declares is not handed on
            if frame.scope.lookup("m").number not in (None, 1):
                self._circuit.dropped.append(".".join(scope.path))
        if "m" in given and not _scales_by_count(scope, given):
            self._note_unscaled(scope.path, scope.lookup("m").number, islice(self._reading.draws, before, None))
        if called in self._oddities.multiplied and not self._reading.multiplies:
            own = (card for card in called.elements if any(f.key == "m" and literal(f.value) != 1 for f in card.fields))
            self._circuit.overruled += [place for card in own if (place := card.place()) not in self._circuit.overruled]
        copies = holder.copies.setdefault(called, {})
        if text not in copies:
            copies[text] = f"{called.name}__copy{len(copies) + 1}" if copies else called.name
            self._circuit.copies[called.name] = len(copies)
        return copies[text]

    def _note_unscaled(self, path: Sequence[str], count: float | None, names: Iterable[str]) -> None:
        if count is not None and count > 1:
            draws = self._reading.draws
            mismatch = {name for name in names if name in draws and draws[name].kind == "mismatch"}
            self._circuit.unscaled[".".join(path)] = count, mismatch

    def _use_model(self, frame: Frame, device: Card, name: str, values: dict[Field, str]) -> bool:
        holder = next((each for each in frame.outward() if name in each.models), None)
        if holder is None:
            return False
        cards: Sequence[Card] = holder.models[name]
        if bins.model_name(cards[0]) != name:
            cards = self._bins(frame.scope, holder.scope, device, cards, values)
        scope, definition = holder.scope, holder.scope.definition
        users = {each.keyword for each in definition.elements if name in each.words} if scope.path else set()
        for card in cards:
            if card in holder.written:
                continue
            # A device uses one bin, so its bins can share their draws.
            owner = name if len(users) == 1 else bins.model_name(card)
            prefix = "" if len(users) == 1 and self._is_device(definition) else f"{owner}_"
            texts, evaluated = self._take_over(scope, card, Site(card, owner, "", scope.path, prefix))
            holder.written[card] = card.with_values(texts)
            for text in evaluated.values():
                self._use(scope.value(text))
            for word in card.words[2:]:  # one that is a kind of another
                self._use_model(holder, device, word.removeprefix("ako:"), values)
        return True

    def _bins(
        self, scope: Scope, holder: Scope, device: Card, cards: Sequence[Card], values: dict[Field, str]
    ) -> Sequence[Card]:
        given = {each.key: scope.value(values.get(each, each.value)) for each in device.fields if each.key in SIZES}
        sizes = [given.get("l", Value()), given.get("w", Value()), given.get("nf", Value(1.0))]
        self._circuit.sizing.update(*(size.inputs for size in sizes))
        length, width, fingers = (size.number for size in sizes)
        if self._scale is None or length is None or width is None or not fingers:
            return cards

        def bounds(card: Card) -> list[float | None]:
            return [holder.value(each).number if isinstance(each, str) else each for each in bins.written_bounds(card)]

        length, width = length * self._scale, width * self._scale
        if not (fitting := bins.candidates(cards, bounds, length, [width, width / fingers])):
            name, model = ".".join(scope.path) or device.keyword, bins.family(bins.model_name(cards[0]))
            self._circuit.doubts.append(f"{name} is {width:g} m wide and {length:g} m long, and no bin of {model} is")
        return fitting or cards

    def _is_one_device(self, definition: Definition) -> bool:
        """Whether it is a kit's wrapper of a device, whose inside the designer does not know by name."""
        if (header := definition.header) is None:
            return False
        return header.in_library or (
            len({card.keyword for card in definition.elements}) == 1 and _has_model(definition)
        )


def _commands(body: Sequence[Item]) -> Iterator[Card]:
    for item in body:
        if isinstance(item, Control):
            yield from item.cards
        elif isinstance(item, Card) and item.keyword.startswith(".") and item.keyword != ".model":
            yield item


def _scales_by_count(scope: Scope, given: Iterable[str]) -> bool:
    """Whether the subcircuit is told how many devices it stands for, by a multiplier of the kit's own or by `m`."""
    count, defaults = scope.lookup("m").number, scope.definition.parameters
    own = (key for key in given if key in defaults and key not in (*SIZES, "m") and literal(defaults[key].value) == 1)
    if any(scope.lookup(key).number == count for key in own):
        return True
    cards = (line for line in scope.definition.lines if isinstance(line, Card))
    return any("m" in names_in(each.value) for card in cards for each, key in _formulas(card) if key != "m")


def _verbatim(line: Card | Control) -> str:
    if isinstance(line, Card):
        return line.text
    return "\n".join(card.raw.strip() for card in line.cards if not card.is_inert)


def _has_model(definition: Definition) -> bool:
    return any(isinstance(item, Card) and item.keyword == ".model" for item in definition.body)


@lru_cache(maxsize=4096)  # a point that sizes a device walks the circuit again
def _formulas(card: Card) -> list[tuple[Field, str]]:
    """The values that are no plain numbers, each with a key that tells it from the others."""
    keyed = [(each, each.key or f"value{index + 1 if index else ''}") for index, each in enumerate(card.fields)]
    return [(each, key) for each, key in keyed if literal(each.value) is None]
