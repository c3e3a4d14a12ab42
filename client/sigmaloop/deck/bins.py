"""Binned models: one `.model NAME.k` card for each range of length and width."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Sequence
from functools import lru_cache

from sigmaloop.deck.cards import COMMENT, Card
from sigmaloop.deck.expressions import NUMBER, certain

BOUNDS = ("lmin", "lmax", "wmin", "wmax")
EDGE = 1.001e-9  # in metres: ngspice takes a size this near a bin for inside it
PLAIN_BOUND = re.compile(rf"(?<=[\s+])({'|'.join(BOUNDS)}) *= *({NUMBER}\w*)(?=\s+(?:\+\s*)?[a-z]\w* *=(?!=))")
ANY_BOUND = re.compile(r"m(?<=\W[lw]m)(?:in|ax)")  # led by a plain letter, which is searched for fastest
OPENING = 600  # characters


def model_name(card: Card) -> str:
    """Without reading the rest of the card, as most of a kit's cards are never used."""
    written = re.match(r"\s*\S+[ \t]+([^\s(;]+)", card.raw)
    return written[1].lower() if written else "".join(card.words[1:2])


def family(name: str) -> str:
    return re.sub(r"\.[0-9]+$", "", name)


def index_models(cards: Iterable[Card]) -> dict[str, list[Card]]:
    """By the name that a device gives. A model of that very name hides any bins."""
    exact: dict[str, list[Card]] = {}
    binned: dict[str, list[Card]] = {}
    for card in cards:
        exact.setdefault(name := model_name(card), []).append(card)
        binned.setdefault(family(name), []).append(card)
    return binned | exact


@lru_cache(maxsize=4096)
def written_bounds(card: Card) -> list[float | str | None]:
    """Each of BOUNDS as a number or an expression. Most kits open a card with plain ones, which spares parsing it."""
    raw = card.raw.lower()
    given = dict(PLAIN_BOUND.findall(COMMENT.sub("", raw[:OPENING])))
    if not len(given) == len(ANY_BOUND.findall(raw)) == len(BOUNDS):
        given = {each.key: each.value for each in card.fields}
    texts = [given.get(key) for key in BOUNDS]
    return [text if text is None or (number := certain(text)) is None else number for text in texts]


def candidates(
    bins: Sequence[Card], bounds: Callable[[Card], Sequence[float | None]], length: float, widths: Sequence[float]
) -> Sequence[Card]:
    """Every bin that the simulator might choose, whatever its version and mode. The choice is left to it."""

    def holds(card: Card) -> bool:
        lmin, lmax, wmin, wmax = bounds(card)
        return _within(length, lmin, lmax) and any(_within(width, wmin, wmax) for width in widths)

    return [card for card in bins if holds(card)]


def _within(size: float, low: float | None, high: float | None) -> bool:
    return low is None or high is None or low - EDGE <= size <= high + EDGE
