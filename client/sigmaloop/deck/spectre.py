"""The survey of a Spectre deck: its `statistics` blocks. The process part is set with `alter` statements."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from itertools import combinations

from sigmaloop.deck.cards import Card
from sigmaloop.deck.draws import Draw, Json
from sigmaloop.deck.expressions import ATOM, Value, evaluate
from sigmaloop.deck.library import Library
from sigmaloop.deck.random_calls import OWN_CALL, cannot_take_over
from sigmaloop.deck.slots import OPEN, SLOT, fill_slots, slot, slot_name
from sigmaloop.deck.survey import Survey
from sigmaloop.errors import FormatError, StudyFileError
from sigmaloop.formats import parse_number

STATISTICS = re.compile(r"\n[ \t]*statistics\s*(?://.*\s*)*\{")
STATEMENT = re.compile(
    r"[{}]|\b(?:statistics|process|mismatch|vary|correlate|truncate)\b(?:(?![{}]|\b(?:process|mismatch|vary|correlate|truncate)\b).)*"
)
BESIDE = "beside a statistics block, only that is read; restate it there"
DEFAULT_TRUNCATION = 4.0
DEEPEST = 100


def has_statistics(library: Library) -> bool:
    return any("statistics" in file.text and STATISTICS.search("\n" + file.text) for file in library.files)


def survey_spectre(library: Library, text: str) -> Survey:
    found, parameters = Survey(), _Parameters(library.cards)
    rows = list(_statements(library.cards))
    for row, block, part in rows:
        try:
            if row.keyword == "vary" and part == "mismatch":
                found.mismatch_block = found.mismatch_block or row
            elif row.keyword == "vary" and not parameters.is_an_input("".join(row.head.split()[1:2])):
                cuts = [
                    each
                    for each, *where in rows
                    if each.keyword == "truncate" and where in ([block, ""], [block, part])
                ]
                own = [each for each, *where in rows if each in cuts and where[1]] or cuts
                cut = parameters.number(own[-1], "tr") if own else DEFAULT_TRUNCATION
                found.draws += _draw(row, parameters, cut)
            elif row.keyword == "correlate" and not re.search(r"\bdev ?=", row.text):
                named = re.findall(r"\w+", next((each.value for each in row.fields if each.key == "param"), ""))
                pairs = map(frozenset, combinations(named, 2))
                found.correlations |= dict.fromkeys(pairs, parameters.number(row, "cc"))
        except StudyFileError as error:
            found.obstacles.append(str(error))
    found.draws = list({draw.name: draw for draw in found.draws}.values())
    calls = ((card, OWN_CALL.search(card.text)) for card in library.cards if OWN_CALL.search(card.raw))
    found.left_behind = next((cannot_take_over(card, call[1].lower(), BESIDE) for card, call in calls if call), None)
    found.own_loop = next((card for card in library.cards if re.match(r"\s*\S+\s+montecarlo\b", card.raw)), None)

    def write(values: Mapping[str, str]) -> str:
        chosen = [draw.name for draw in found.draws if draw.name in values]
        lines = [f"sigmaloop_{name} alter param={name} value={values[name]}" for name in chosen]
        first, _, rest = text.partition("\n")
        is_spectre = library.path.suffix.lower() == ".scs" or re.match(r"simulator\s+lang\s*=\s*spectre", first)
        lines = lines if is_spectre else ["simulator lang=spectre", *lines, "simulator lang=spice"]
        return fill_slots("\n".join([first, *lines, rest]), lambda name: values.get(name, f"{{{{{name}}}}}"))

    found.write = write
    return found


def _statements(cards: Sequence[Card]) -> Iterator[tuple[Card, int, str]]:
    """Each `vary`, `correlate` and `truncate`, with the number of its block and the part of it that holds it."""
    block, named, within = 0, "", list[str]()
    for card in cards:
        if not (within or named or card.keyword.startswith("statistics")):
            continue
        for statement in STATEMENT.findall(card.text):
            word = statement.split()[0]
            if word == "{":
                within.append(named)
                block, named = block + (named == "statistics"), ""
            elif word == "}":
                del within[-1:]
            elif word in ("statistics", "process", "mismatch"):
                named = word
            elif within:
                yield card.rewritten(statement), block, "".join(within[1:2])


def _draw(row: Card, parameters: _Parameters, cut: float) -> list[Draw]:
    """None for a spread of 0. A lognormal is left untruncated."""
    name = "".join(row.head.split()[1:2])
    given = {each.key: each.value for each in row.fields}
    nominal, shape = parameters.number(row, "", name), given.get("dist", "gauss")
    if shape not in ("gauss", "unif", "lnorm") or (shape == "lnorm" and nominal <= 0):
        raise row.error(f"dist={shape} around {nominal:g} cannot be taken over; known are gauss, unif and lnorm")
    spread = abs(parameters.number(row, "n" if shape == "unif" else "std"))
    if given.get("percent") == "yes":
        spread *= abs(math.log(nominal) if shape == "lnorm" else nominal) / 100
    distribution: Json = {"type": "normal", "mean": nominal, "std": spread}
    if shape == "unif":
        distribution = {"type": "uniform", "low": nominal - spread, "high": nominal + spread}
    elif shape == "lnorm":
        distribution = {"type": "lognormal", "log_mean": math.log(nominal), "log_std": spread}
    elif cut > 0:
        distribution |= {"type": "truncated_normal", "low": nominal - cut * spread, "high": nominal + cut * spread}
    return [Draw(name, "process", "", distribution, row, "vary")] if spread else []


class _Parameters:
    """The top-level ones. Case tells Spectre's own apart, and those in SPICE's syntax are in lower case."""

    def __init__(self, cards: Sequence[Card]) -> None:
        self._texts: dict[str, str] = {}
        self._values: dict[str, Value] = {}
        depth = 0
        for card in cards:
            word = card.keyword.removeprefix(".")
            depth += (word in ("subckt", "inline")) - (word == "ends")
            if word in ("parameters", "param") and depth <= 0:
                for each in card.fields:
                    written = card.text[: each.start].rstrip("= ")[-len(each.key) :]
                    self._texts[written if word == "parameters" else each.key] = each.value

    def is_an_input(self, name: str) -> bool:
        return SLOT.fullmatch(self._texts.get(self._key(name), "")) is not None

    def number(self, row: Card, key: str, text: str = "") -> float:
        """Of the row's field `key`, or of `text`."""
        text = text or next((each.value for each in row.fields if each.key == key), "")
        if (number := self._evaluate(text, 0).number) is None:
            raise row.error(f"{key or text} has no value that is known before the simulation")
        return number

    def _key(self, name: str) -> str:
        return name if name in self._texts else name.lower()

    def _evaluate(self, text: str, depth: int) -> Value:
        def lookup(name: str) -> Value:
            name = slot_name(name).removeprefix(" ") if SLOT.fullmatch(name) and slot_name(name)[:1] == " " else name
            if name not in self._values:
                self._values[name] = Value()
                if name in self._texts and depth < DEEPEST:
                    self._values[name] = self._evaluate(self._texts[name], depth + 1)
            return self._values[name]

        def plain(atom: re.Match[str]) -> str:
            if (key := self._key(atom[0])) in self._texts:
                return slot(f" {key}")  # which keeps its case, and is no placeholder's name
            return atom[0] if atom["name"] or atom[0][0] == OPEN else repr(parse_number(atom[0], dialect="spectre"))

        try:
            return evaluate(ATOM.sub(plain, text), lookup)
        except (FormatError, RecursionError):
            return Value()
