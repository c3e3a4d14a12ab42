"""The netlists that one run gives the simulator, each read with its includes."""

from __future__ import annotations

import contextlib
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

from sigmaloop.deck.library import Shelf, read_netlist
from sigmaloop.deck.reader import Deck, is_netlist
from sigmaloop.deck.slots import slot, without_marks
from sigmaloop.deck.startup import Startup
from sigmaloop.deck.survey import Survey
from sigmaloop.errors import FormatError, StudyFileError
from sigmaloop.runner import sources
from sigmaloop.runner.template import PLACEHOLDER, Template, placeholder


@dataclass(frozen=True)
class Surroundings:
    """What all benches of a study share. `others` are the further files that the simulator is given."""

    others: Sequence[Path]
    startup: Startup
    folder: Path
    shelf: Shelf = field(default_factory=dict)


class Bench:
    """parameters: those that the study's inputs replace."""

    def __init__(self, templates: Sequence[Template], around: Surroundings, parameters: Collection[str] = ()) -> None:
        self._around = around
        self.templates = [template.path for template in templates]
        overrides = {name: placeholder(name) for name in parameters}
        self.texts = {
            template.path: PLACEHOLDER.sub(lambda mark: slot(mark[1]), without_marks(template.render({}, overrides)))
            for template in templates
        }
        for path in around.others:
            with contextlib.suppress(FormatError):  # such as a program
                if path.stat().st_size <= sources.LARGEST_TEXT:
                    self.texts[path] = read_netlist(path)

    @cached_property
    def decks(self) -> list[Deck]:
        """The netlists that none of the others includes."""
        around, supplied = self._around, {path.name: (path, text) for path, text in self.texts.items()}
        decks = [
            Deck(path, text, around.startup, supplied=supplied, folder=around.folder, shelf=around.shelf)
            for path, text in self.texts.items()
            if is_netlist(text)
        ]
        included = {file.path.resolve() for deck in decks for file in deck.library.files[1:]}
        return [deck for deck in decks if deck.path.resolve() not in included] or decks

    def readable(self) -> list[Deck]:
        """A study with no `variation` runs whether or not its deck can be read here."""
        try:
            return self.decks
        except StudyFileError:
            return []

    def surveys(self) -> Iterator[Survey]:
        for deck in self.readable():
            with contextlib.suppress(StudyFileError):
                yield deck.survey
