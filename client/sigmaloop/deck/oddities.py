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
        # An option gets an `m` like an element, and with that expression it waits for the parameters.
        late = {
            line
            for holder, line in self._lines
            if holder in self.multiplied and isinstance(line, Card) and line.keyword != ".global"
        }
        return [line for _, line in self._lines if isinstance(line, Control) or (is_early(line) and line not in late)]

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

    def implied_m(self, holder: Definition, called: Definition, *, multiplies: bool) -> str | None:
        """For an instance without an `m`, the one that makes its copy take an `m`, as the original does."""
        if called not in self.multiplied:
            return None
        return "{m}" if holder in self.multiplied and not multiplies else "1"

    def drops_m(self, holder: Definition, called: Definition) -> bool:
        """Whether the holder's `m` stops at this subcircuit, as when the holder stands above its instance."""
        return holder in self.multiplied and called not in self.multiplied and "m" not in called.parameters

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


def is_early(line: Card) -> bool:
    # An option with an expression waits for the parameters.
    return line.keyword == ".global" or (line.keyword.startswith(".opt") and not set(line.text) & set("{'"))


def _lines_of(definition: Definition) -> Iterator[tuple[Definition, Card | Control]]:
    for line in definition.lines:
        if isinstance(line, Definition):
            yield from _lines_of(line)
        else:
            yield definition, line
