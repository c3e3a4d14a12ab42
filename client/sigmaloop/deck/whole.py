"""The careful rewrite: every line stays as it is written, in a file like its own, unless it draws.

It is slower to load than the usual deck, but leaves it to the simulator what is used and how it is read.
"""

from __future__ import annotations

import hashlib
from collections.abc import Iterable

from sigmaloop.deck.cards import Card
from sigmaloop.deck.definitions import Control, Definition
from sigmaloop.deck.elaboration import Elaborator, Frame
from sigmaloop.deck.scopes import Scope
from sigmaloop.deck.slots import FILE_BEGINS, FILE_ENDS


class WholeElaborator(Elaborator):
    def _deck(self, frame: Frame, own: Iterable[str]) -> str:
        return self._body(frame) + "\n"

    def _subcircuit(self, frame: Frame) -> str:
        header = frame.scope.definition.header
        assert header
        return f"{' '.join(_declaring(header, frame.scope).split(' ', 2)[2:])}\n{self._body(frame)}"

    def _instance_line(self, card: Card, copy: str, texts: dict[str, str], called: Definition) -> str:
        given = {each.key: each.value for each in card.fields if each.key}
        if (copy, texts) == (called.name, given):
            return card.text
        return " ".join([*card.words[:-1], copy, *(f"{key}={text}" for key, text in texts.items())])

    def _body(self, frame: Frame) -> str:
        self._walk(frame)
        pieces = []
        for line in frame.scope.definition.lines:
            if isinstance(line, Definition) and (copies := frame.copies.get(line)):
                pieces += [f".subckt {name} {text}\n.ends" for text, name in copies.items()]
            elif isinstance(line, Card):
                text = _declaring(line, frame.scope) if line.keyword.startswith(".para") else frame.written.get(line)
                pieces += frame.lifted.get(line, ())
                pieces.append(line.raw if text in (None, line.text) else str(text))
            else:
                pieces.append(_as_written(line))
        return "\n".join(pieces)


def in_files(text: str) -> tuple[str, dict[str, str]]:
    """A text in which the included files are marked: the deck, and those files by name."""
    files: dict[str, str] = {}
    if FILE_BEGINS not in text:
        return text, files
    levels: list[list[str]] = [[]]
    for line in text.split("\n"):
        if line.startswith(FILE_BEGINS):
            levels[-1].append(line[1:])
            levels.append([])
        elif line == FILE_ENDS and levels[1:]:
            content = "\n".join(["*", *levels.pop(), ""])
            # Named by its content, so that the decks of several runs can share a folder.
            files[name := f"sigmaloop-{hashlib.sha256(content.encode()).hexdigest()[:12]}.inc"] = content
            levels[-1][-1] += f" {name}"
        else:
            levels[-1].append(line)
    return "\n".join(line for level in levels for line in level), files


def _declaring(card: Card, scope: Scope) -> str:
    """A `.param` or `.subckt` card with the draws of its parameters set. A random one is spelt out at its uses."""
    values = {}
    for each in card.fields:
        if (parameter := scope.definition.parameters.get(each.key)) and each.value.startswith(parameter.value):
            values[each] = scope.parameter(each.key)[0] + each.value[len(parameter.value) :]
    return card.with_values(values)


def _as_written(line: Card | Definition | Control) -> str:
    if isinstance(line, Definition):
        return "\n".join([*(each.raw for each in [line.header] if each), *map(_as_written, line.lines), ".ends"])
    return line.raw if isinstance(line, Card) else "\n".join(card.raw for card in line.cards)
