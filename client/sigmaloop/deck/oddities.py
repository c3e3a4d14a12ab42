"""What ngspice takes from parts of a deck that the circuit does not use. Our deck leaves those parts out."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property

from sigmaloop.deck.cards import Card
from sigmaloop.deck.definitions import Control, Definition


class Oddities:
    def __init__(self, top: Definition) -> None:
        self._top = top

    @cached_property
    def early(self) -> list[Card | Control]:
        """Options, global nodes and commands count wherever they stand, as they are read before any branch."""
        return [line for _, line in self._lines if is_early(line)]

    @cached_property
    def multiplied(self) -> set[Definition]:
        """Once one instance has an `m`, the subcircuit hands an `m` to its elements in all instances."""
        found: set[Definition] = set()
        for holder, line in self._lines:
            if isinstance(line, Control) or not (called := holder.called_by(line)) or "m" in called.parameters:
                continue
            if holder in found or any(each.key == "m" for each in line.fields):
                found.add(called)
        return found

    @cached_property
    def _lines(self) -> list[tuple[Definition, Card | Control]]:
        """In their order. ngspice first drops the unused subcircuits, unless the deck has an `.if` anywhere."""
        every = list(_lines_of(self._top))
        if any(isinstance(line, Card) and line.keyword == ".if" for _, line in every):
            return every
        used, waiting = {self._top}, [self._top]
        while waiting:
            holder = waiting.pop()
            called = set(filter(None, map(holder.called_by, holder.elements))) - used
            used |= called
            waiting += called
        return [(holder, line) for holder, line in every if holder in used]


def is_early(line: Card | Control) -> bool:
    if isinstance(line, Control):
        return True
    # An option with an expression waits for the parameters.
    return line.keyword == ".global" or (line.keyword.startswith(".opt") and not set(line.text) & set("{'"))


def _lines_of(definition: Definition) -> Iterator[tuple[Definition, Card | Control]]:
    for line in definition.lines:
        if isinstance(line, Definition):
            yield from _lines_of(line)
        else:
            yield definition, line
