"""The survey of a deck in SPICE's syntax."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cache
from typing import get_args

from sigmaloop.deck import hspice, switches
from sigmaloop.deck.cards import Card
from sigmaloop.deck.control import Script
from sigmaloop.deck.definitions import Definition, read_definitions
from sigmaloop.deck.draws import Kind
from sigmaloop.deck.elaboration import Circuit, Elaborator
from sigmaloop.deck.expressions import certain, literal
from sigmaloop.deck.holding import held, holdable, random_functions
from sigmaloop.deck.library import Library
from sigmaloop.deck.oddities import Oddities
from sigmaloop.deck.random_calls import ANY_CALL, SIGNED, cannot_take_over
from sigmaloop.deck.scopes import Reading
from sigmaloop.deck.slots import FILE_BEGINS, fill_slots
from sigmaloop.deck.startup import Startup
from sigmaloop.deck.survey import Survey
from sigmaloop.deck.whole import WholeElaborator
from sigmaloop.errors import StudyFileError

MONTE = re.compile(r"\bmonte\s*=", re.IGNORECASE)


def survey_spice(library: Library, startup: Startup) -> Survey:
    restated, script = hspice.restate(library.marked), Script(library.cards)
    top = read_definitions(restated.cards)
    altered = list(script.altered_parameters())
    multiplies = "hs" in startup.modes or startup.dialect not in (None, "spice", "ngspice")
    is_global = startup.dialect == "hspice" and hspice.is_hierarchy_global(restated.cards)
    reading = Reading(startup.clamps, frozenset(name for _, _, name in altered), multiplies, is_global)
    scale = None if script.resizes() or "scale" in startup.text.lower() else _scale(restated.cards)
    oddities = Oddities(top)
    own = [name for name, each in top.parameters.items() if each.card.path == library.path]

    def elaborate(reading: Reading) -> Circuit:
        try:
            return Elaborator(top, reading, scale, oddities).run(own)
        except RecursionError:
            raise StudyFileError(f"{library.path}: its parameters need each other in too long a chain") from None

    circuit = elaborate(reading)

    def at(values: Mapping[str, str]) -> Circuit:
        """The survey kept every bin that an input could choose, and a point needs only its own."""
        if not circuit.sizing & values.keys():
            return circuit
        settled = dict.fromkeys(reading.draws, "0") | dict(values)
        point = {name: number for name, value in settled.items() if (number := literal(value)) is not None}
        return elaborate(replace(reading, point=point, draws={}, obstacles={}))

    def filled(text: str, draws: Iterable[str], values: Mapping[str, str]) -> str:
        settled = dict.fromkeys(draws, "0") | {SIGNED: "1"} | dict(values)
        return fill_slots(f"{library.title}\n{text}", lambda name: settled.get(name, f"{{{{{name}}}}}"))

    @cache
    def whole() -> tuple[str, Iterable[str]]:
        again = replace(reading, draws={}, obstacles={})
        text = WholeElaborator(top, again, None, oddities).run(own).text
        # The calls that are left should be unused ones. If one is not, it must not vary unseen.
        functions = random_functions([text])
        return held(f"\n{holdable(text, functions)}", functions, 0.0, signed="1")[1:], again.draws

    # A translation treats an included file otherwise than the deck, so the files must stay apart.
    has_includes = any(card.raw.startswith(FILE_BEGINS) for card in library.marked)
    is_translated = (startup.translates and has_includes) or any(
        ".incpslt" in card.raw for card in library.marked if card.is_inert
    )
    found = Survey(
        write=lambda values: filled(*(whole() if is_translated else (at(values).text, reading.draws)), values),
        write_whole=lambda values: filled(*whole(), values),
        reloads=script.reloads(),
        reached=circuit.live | circuit.named,
        multipliers=circuit.multipliers,
        doubts_at=lambda values: at(values).doubts,
        draws=[hspice.truncated(draw, restated) for name, draw in reading.draws.items() if name in circuit.live],
        obstacles=[*script.random_calls(), *reading.obstacles, *restated.obstacles, *_in_side_files(library)],
        doubts=circuit.doubts[:3],
        unscaled={path: count for path, (count, draws) in circuit.unscaled.items() if draws & circuit.live},
        dropped=circuit.dropped,
        overruled=circuit.overruled,
        mismatch_block=restated.local,
        own_loop=script.monte_carlo_loop() or _monte_carlo_analysis(restated.cards),
    )
    if found.draws:
        found.obstacles += _bound_to_the_original(restated.cards, altered, circuit)
    _note_switches(found, library, top, reading, circuit)
    return found


def _scale(cards: Sequence[Card]) -> float | None:
    options = [card for card in cards if card.keyword.startswith(".opt")]
    scales = {certain(each.value.split(" ")[0]) for card in options for each in card.fields if each.key == "scale"}
    return None if len(scales) > 1 else next(iter(scales), 1.0)


def _monte_carlo_analysis(cards: Sequence[Card]) -> Card | None:
    return next((card for card in cards if card.keyword in (".tran", ".dc", ".ac") and MONTE.search(card.text)), None)


def _in_side_files(library: Library) -> Iterator[str]:
    for naming, file in library.side_files:
        for card in file.cards:
            if call := ANY_CALL.search(card.text):
                yield cannot_take_over(card, call[1], f"the simulator reads that file by itself ({naming.place()})")


def _bound_to_the_original(
    cards: Sequence[Card], altered: Sequence[tuple[Card, str, str]], circuit: Circuit
) -> Iterator[str]:
    """Lines that would mean something else in the rewritten deck."""
    for card, subcircuit, _ in altered:
        if circuit.copies.get(subcircuit, 0) > 1:
            yield f"{card.place()}: {subcircuit} is copied for each instance; alter a top-level parameter instead"
    for card in cards:
        if card.keyword == ".alter":
            yield f"{card.place()}: the draws of a deck with .alter cannot be taken over; make a deck for each case"


def _note_switches(found: Survey, library: Library, top: Definition, reading: Reading, circuit: Circuit) -> None:
    muted = [(reading.draws[name].kind, zero) for name, zero in circuit.muted if name in reading.draws]
    muted += circuit.skipped
    found.switches = {zero for _, zero in muted}
    kind: Kind
    for kind in get_args(Kind):
        is_on = any(draw.kind == kind for draw in found.draws) or (kind == "mismatch" and found.mismatch_block)
        zeros = (zero for of, zero in muted if of == kind)
        if not is_on and (text := switches.advice(kind, zeros, library, top.parameters, other_is_on=bool(found.draws))):
            found.switched_off[kind] = text
