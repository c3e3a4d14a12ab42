"""The designer's own files as a run, with nothing of our reading in them. They are what our deck is judged by."""

from __future__ import annotations

import re
from collections.abc import Mapping
from functools import cached_property
from pathlib import Path

from sigmaloop.deck.holding import below_title, held, holdable, random_functions
from sigmaloop.deck.reader import Deck
from sigmaloop.deck.slots import fill_slots
from sigmaloop.deck.startup import startup_file
from sigmaloop.deck.whole import in_files
from sigmaloop.runner.template import Template

# Characters in a kit beyond which ngspice takes long to read its other sections too.
LARGE_KIT = 4 * 2**20
_SEEDING = re.compile(r"^[ \t]*(?:\*#[ \t]*)?(?:setseed|set[ \t]+rndseed)\b.*", re.IGNORECASE | re.MULTILINE)
_ENDING_OR_SEED = re.compile(r"^[ \t]*(?:quit|exit)\b.*|[ \t]seed[ \t]*=[ \t]*\w+", re.IGNORECASE | re.MULTILINE)


class Originals:
    """given: the names of the templates."""

    def __init__(self, deck: Deck, given: set[str], study_folder: str) -> None:
        self.deck, self._given, self._study_folder = deck, given, study_folder

    @cached_property
    def functions(self) -> list[str]:
        return random_functions(file.text for file in self.deck.library.files)

    @cached_property
    def is_large(self) -> bool:
        library = self.deck.library
        return bool(library.choices) and sum(len(file.text) for file in library.files) > LARGE_KIT

    @cached_property
    def can_be_held_in_place(self) -> bool:
        others = (file for file in self.deck.library.files if file.path.name not in self._given)
        return all(holdable(file.text, self.functions) == file.text for file in others)

    def in_place(self, templates: Mapping[str, str]) -> dict[str, str]:
        """The simulator finds and reads the included files by itself."""
        return {**templates, ".spiceinit": self._startup(templates)}

    def copied(self, templates: Mapping[str, str], values: Mapping[str, str]) -> dict[str, str]:
        """The same lines, but only of the files, sections and subcircuits in use."""
        deck, files = in_files(fill_slots(self._lines_in_use, lambda name: values.get(name, "0")))
        return self.in_place(templates) | {self.deck.path.name: deck} | files

    def still(self, texts: dict[str, str], level: float, signed: str) -> dict[str, str]:
        texts = {name: holdable(text, self.functions) for name, text in texts.items()}
        return texts | {self.deck.path.name: held(texts[self.deck.path.name], self.functions, level, signed=signed)}

    def seeded(self, texts: dict[str, str], seed: int) -> dict[str, str]:
        """Of several seeds, ngspice takes the first."""
        texts = {name: _SEEDING.sub("", text) for name, text in texts.items()}
        return texts | {self.deck.path.name: below_title(texts[self.deck.path.name], [f".option seed={seed}"])}

    def looped(self, texts: dict[str, str], count: int) -> dict[str, str]:
        """The deck's commands `count` times, with new draws but without reading the kit again."""
        texts = {name: _ENDING_OR_SEED.sub("", _SEEDING.sub("", text)) for name, text in texts.items()}
        deck = below_title(texts[self.deck.path.name], [".control", "setseed 1", f"repeat {count}", "reset", ".endc"])
        return texts | {self.deck.path.name: f"{deck}\n.control\ndestroy all\nend\nquit\n.endc\n"}

    def at_temperature(self, texts: dict[str, str], value: str | None) -> dict[str, str]:
        """The last `.temp` overrules all else, so this holds even if ours was written where it does nothing."""
        name = self.deck.path.name
        return texts if value is None else texts | {name: f"{texts[name].rstrip()}\n.temp {value}\n"}

    @cached_property
    def _lines_in_use(self) -> str:
        library, depth = self.deck.library, 0
        owners: list[str] = []  # for each card, the outermost subcircuit that holds it
        for card in library.marked:
            opens = card.keyword == ".subckt" and not depth
            owners.append("".join(card.words[1:2]) if opens else owners[-1] if depth else "")
            depth = max(0, depth + (card.keyword == ".subckt") - (card.keyword == ".ends"))
        cards = list(zip(owners, library.marked, strict=True))
        used = {"", *(owner for owner, card in cards if card.keyword.startswith((".opt", ".global", ".control")))}
        while (
            new := {word for owner, card in cards if owner in used and card.keyword[0] == "x" for word in card.words}
            - used
        ):
            used |= new
        return "\n".join([library.title, *(card.raw for owner, card in cards if owner in used or card.is_inert), ""])

    def _startup(self, templates: Mapping[str, str]) -> str:
        """The run is in another folder, lest it write over the designer's files, and must search as if it were not."""
        home, startup = self.deck.path.parent, self.deck.startup
        path = startup.path if startup.is_listed else startup_file(home) or startup.path
        text = templates.get(path.name) or Template(path).text if path else "*"
        first = " ".join(f'"{home / each}"' for each in [Path(), *startup.folders] if not each.is_absolute())
        last = f'"{self._study_folder}"' * (self._study_folder != str(home))
        return f"{text}\nsetcs sourcepath = ( {first} $sourcepath {last} )\n"
