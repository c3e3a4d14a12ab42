"""What a deck draws, and how to write it with those draws set."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

from sigmaloop.deck.cards import Card
from sigmaloop.deck.draws import Draw, Kind


@dataclass
class Survey:
    """`write` takes values by input or placeholder, as text, and holds every other draw at its nominal value."""

    write: Callable[[Mapping[str, str]], str] | None = None  # None if the deck has nothing to set
    write_whole: Callable[[Mapping[str, str]], str] | None = None  # the careful rewrite, with its files marked
    reloads: bool = False  # whether its commands load the circuit again, at which ngspice draws anew
    draws: list[Draw] = field(default_factory=list)  # the live ones
    correlations: dict[frozenset[str], float] = field(default_factory=dict)
    obstacles: list[str] = field(default_factory=list)  # each random call that cannot be taken over, with its place
    mismatch_block: Card | None = None  # mismatch that only the simulator's own Monte Carlo can draw
    left_behind: str | None = None  # a random call that the simulator is left to draw, with its place
    own_loop: Card | None = None
    switched_off: dict[Kind, str] = field(default_factory=dict)  # each with how to switch it on
    doubts: list[str] = field(default_factory=list)  # why the simulator may refuse the deck
    unscaled: dict[str, float] = field(default_factory=dict)  # instances whose mismatch ignores their `m`, with it
    dropped: list[str] = field(default_factory=list)  # the instances that the `m` of one around them does not reach
    overruled: list[str] = field(default_factory=list)  # each place where an element's `m` gives way to an instance's
    switches: set[str] = field(default_factory=set)
    reached: set[str] = field(default_factory=set)  # the slots that the circuit or its analyses use
    multipliers: dict[str, str] = field(default_factory=dict)  # slots that set only an instance's `m`, each with it
    doubts_at: Callable[[Mapping[str, str]], list[str]] = lambda _: []  # `doubts` where the slots have these values

    @property
    def is_random(self) -> bool:
        return bool(self.draws or self.obstacles or self.mismatch_block or self.left_behind)
