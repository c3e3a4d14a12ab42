"""What a deck's `.control` lines do: which results they print, and whether they draw, loop or alter."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence

from sigmaloop.deck.cards import Card
from sigmaloop.deck.expressions import names_in
from sigmaloop.deck.random_calls import ANY_CALL, cannot_take_over

LOOPS = ("while", "dowhile", "repeat", "foreach")
RELOADS = ("reset", "mc_source")
ONE_VALUE = ("op", "tf", "sens")
SWEEPS = ("tran", "ac", "dc", "noise", "sp", "disto", "pz", "run")
REDUCTION = re.compile(r"\b(?:mean|vecmax|vecmin|maximum|minimum|length|stddev)\(|\[[^\]]*\]")
RANDOM_VECTOR = re.compile(r"compose\s.*\b(gauss|random|unif)\w*\s*=")
ECHOED = re.compile(r"echo\s+\"?([a-z_]\w*)\"?\s*=\s*\"?\s*\$&")
RESIZING = re.compile(r"alter(?= ).*[\[ ](?:w|l|nf)\b|(?:pre_)?(?:set|options?) .*\bscale\b")
PRINTABLE = re.compile(r"[a-z_@][^\s=;\"'$]*")
PROBE = re.compile(r"\b(?:v|i|vdb|vp|vm|vr|vi)\([^()]*\)|@\S+?\]")


class Script:
    """The control lines of a deck."""

    def __init__(self, cards: Sequence[Card]) -> None:
        self._lines: list[tuple[Card, str, str]] = []
        for card in _control_cards(cards):
            text = re.sub(r"^[ \t]*\*.*|(?:;|\$\s|\s//).*", "", card.raw.strip().removeprefix("*#"), flags=re.M)
            if words := re.sub(r"\n\s*\+", " ", text).lower().split():
                self._lines.append((card, words[0], " ".join(words)))

    def random_calls(self) -> Iterator[str]:
        for card, command, text in self._lines:
            if command != "echo" and (call := ANY_CALL.search(text) or RANDOM_VECTOR.match(text)):
                advice = "it stands in .control; move it to a .param line of the circuit"
                yield cannot_take_over(card, call[1], advice)

    def monte_carlo_loop(self) -> Card | None:
        """The first line of a loop that reloads the circuit with nothing changed but its draws."""
        blocks: list[tuple[Card, set[str]]] = []
        for card, command, _ in self._lines:
            if command in (*LOOPS, "if"):
                blocks.append((card, set()))
            elif command == "end" and blocks:
                opening, commands = blocks.pop()
                if opening.keyword != "if" and commands.intersection(RELOADS) and "alterparam" not in commands:
                    return opening
            else:
                for _, commands in blocks:
                    commands.add(command)
        return None

    def altered_parameters(self) -> Iterator[tuple[Card, str, str]]:
        """Each `alterparam` with its subcircuit, if it names one, and its parameter."""
        for card, command, text in self._lines:
            if command == "alterparam" and (names := text.partition("=")[0].split()[1:]):
                yield card, "".join(names[-2:-1]), names[-1]

    def reloads(self) -> bool:
        return any(command in RELOADS for _, command, _ in self._lines)

    def resizes(self) -> bool:
        return any(RESIZING.match(text) for _, _, text in self._lines)

    def printed(self) -> Iterator[str]:
        """The names under which single values reach the log."""
        single, vectors, scalars = True, set[str](), set[str]()

        def is_scalar(expression: str) -> bool:
            if REDUCTION.search(expression):
                return True
            names = names_in(re.sub(r"\w+\(", "(", PROBE.sub("", expression)))
            return not names & vectors and (single or (not PROBE.search(expression) and names <= scalars))

        for _, command, text in self._lines:
            if command in ONE_VALUE or command in SWEEPS:
                single = command in ONE_VALUE
            elif named := re.match(r"meas\w* \w+ (\S+)", text):
                scalars.add(named[1])
            elif named := re.match(r"let ([^\s=]+) ?= ?(.*)", text):
                (scalars if is_scalar(named[2]) else vectors).add(named[1])
            elif named := ECHOED.match(text):
                yield named[1]
            elif command == "print" and ">" not in text:
                words = [word for word in text.split()[1:] if word not in ("all", "allv", "alli", "col", "line")]
                if not any(word in "+-*/" for word in words):
                    yield from (word for word in words if PRINTABLE.fullmatch(word) and is_scalar(word))


def _control_cards(cards: Sequence[Card]) -> Iterator[Card]:
    inside = False
    for card in cards:
        if card.keyword in (".control", ".endc"):
            inside = card.keyword == ".control"
        elif inside or card.keyword == "*#":
            yield card
