"""HSPICE's `.variation` block. Its global part is restated as random parameters, which the reader then takes over."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from sigmaloop.deck import bins
from sigmaloop.deck.cards import Card, Field
from sigmaloop.deck.draws import Draw
from sigmaloop.deck.expressions import ATOM, literal
from sigmaloop.deck.random_calls import bare

MODEL_TYPES = ("nmos", "pmos", "npn", "pnp", "njf", "pjf", "d", "r", "c")
INDEPENDENT = {"n()": "agauss(0,1,1)", "u()": "aunif(0,0.5)"}


@dataclass
class Restated:
    cards: list[Card] = field(default_factory=list)
    local: Card | None = None  # variation that only HSPICE's own Monte Carlo draws
    obstacles: list[str] = field(default_factory=list)
    normal_limit: float | None = None  # in standard deviations, for the block's own draws
    drawn: set[Card] = field(default_factory=set)  # the cards that make those


def restate(cards: Sequence[Card]) -> Restated:
    restated, rows, part, options = Restated(), [], "", dict[str, str]()
    for card in cards:
        if card.keyword == ".variation" or (part and card.keyword.startswith(".")):
            part = "" if card.keyword == ".end_variation" else card.keyword
        elif not part or card.is_inert:
            restated.cards.append(card)
        elif card.keyword == "option":
            options |= {each.key: each.value.lower() for each in card.fields}
        elif part == ".global_variation":
            rows.append(card)
        else:
            restated.local = restated.local or card
    ignored = {key for key, value in options.items() if value in ("yes", "1")}
    rows = [] if ignored & {"ignore_variation_block", "ignore_global_variation"} else rows
    restated.local = None if ignored & {"ignore_variation_block", "ignore_local_variation"} else restated.local
    restated.normal_limit = literal(options.get("normal_limit", ""))
    variables = {each.key for row in rows if row.keyword == "parameter" for each in row.fields}
    for row in rows:
        if row.keyword == "parameter" and not re.search(r"cdf\s*\(", row.text, re.IGNORECASE):
            for each in row.fields:
                name, value = f"variation_{each.key}", _own(each.value, variables)
                call = INDEPENDENT.get(bare(each.value).lower())
                restated.cards += _drawn_once(restated, row, name, call) if call else [_parameter(row, name, value)]
        elif row.keyword in MODEL_TYPES and len(row.words) == 2:
            for each in row.fields:
                _vary_model(restated, row, each, variables)
        else:
            restated.obstacles.append(f"{row.place()}: this row of .global_variation cannot be taken over")
    return restated


def _vary_model(restated: Restated, row: Card, given: Field, variables: set[str]) -> None:
    """The value is a standard deviation, or with `perturb` the change itself. `%` makes either relative."""
    model, amount = row.words[1], bare(given.value).lower()
    amount, relative = amount.removesuffix("%"), amount.endswith("%")
    if amount.startswith("perturb("):
        change = _own(amount.removeprefix("perturb"), variables)
    else:
        name = re.sub(r"\W", "_", f"{model}_{given.key}")
        restated.cards += _drawn_once(restated, row, name, INDEPENDENT["n()"])
        change = f"({amount})*{name}"
    for index, card in enumerate(restated.cards):
        if card.keyword == ".model" and model in (name := bins.model_name(card), bins.family(name)):
            if (old := next((each for each in card.fields if each.key == given.key), None)) is None:
                restated.obstacles.append(f"{row.place(given.key)}: model {name} gives no {given.key} to vary")
                continue
            new = f"'({bare(old.value)})*(1+{change}/100)'" if relative else f"'({bare(old.value)})+{change}'"
            restated.cards[index] = card.rewritten(card.with_values({old: new}))


def _own(expression: str, variables: set[str]) -> str:
    """The block's variables are not the netlist's parameters."""
    return ATOM.sub(lambda atom: f"variation_{atom[0]}" if atom[0] in variables else atom[0], bare(expression).lower())


def truncated(draw: Draw, restated: Restated) -> Draw:
    limit = restated.normal_limit
    if not (limit and limit > 0 and draw.card in restated.drawn and draw.distribution["type"] == "normal"):
        return draw
    return replace(draw, distribution=draw.distribution | {"type": "truncated_normal", "low": -limit, "high": limit})


def is_hierarchy_global(cards: Sequence[Card]) -> bool:
    """Whether a parameter overrules those of its name in the subcircuits below it, as it does by default."""
    options = (each for card in cards if card.keyword.startswith(".opt") for each in card.fields)
    return not "".join([each.value.lower() for each in options if each.key == "parhier"][-1:]).startswith("local")


def _drawn_once(restated: Restated, row: Card, name: str, call: str) -> list[Card]:
    restated.drawn.add(drawing := _parameter(row, f"{name}_draw", call))
    return [drawing, _parameter(row, name, f"{name}_draw")]


def _parameter(row: Card, name: str, value: str) -> Card:
    return row.rewritten(f".param {name}='{value}'")
