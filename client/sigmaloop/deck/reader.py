"""From a deck's text to its survey, in whichever syntax it is written."""

from __future__ import annotations

import re
from collections.abc import Mapping
from functools import cached_property
from pathlib import Path

from sigmaloop.deck.library import Library, Shelf
from sigmaloop.deck.random_calls import ANY_CALL
from sigmaloop.deck.spectre import has_statistics, survey_spectre
from sigmaloop.deck.spice import survey_spice
from sigmaloop.deck.startup import Startup
from sigmaloop.deck.survey import Survey
from sigmaloop.errors import StudyFileError

NETLIST = re.compile(
    r"\n[ \t]*(?:\.(?:end|inc\w*|lib|param\w*|model|subckt|control|tran|ac|dc|op)\s|simulator\s+lang|include\s+\""
    r"|parameters\s+\w+\s*=|statistics\s*\{)",
    re.IGNORECASE,
)


def is_netlist(text: str) -> bool:
    return NETLIST.search(f"\n{text}\n") is not None


class Deck:
    """`text` may hold slots. `supplied` and `shelf` are as for `Library`. `folder` is searched after the deck's own."""

    def __init__(
        self,
        path: Path,
        text: str,
        startup: Startup,
        *,
        supplied: Mapping[str, tuple[Path, str]],
        folder: Path,
        shelf: Shelf,
    ) -> None:
        self.path, self._text, self.startup = path, text, startup
        self.library = Library(path, text, startup, supplied=supplied, folder=folder, shelf=shelf)

    @cached_property
    def may_draw(self) -> bool:
        """A quick look, which is wrong only on the safe side."""
        texts = (file.text.lower() for file in self.library.files)
        words = ("trrandom", ".variation", "compose")
        return has_statistics(self.library) or any(
            any(word in text for word in words) or ANY_CALL.search(text) for text in texts
        )

    @cached_property
    def survey(self) -> Survey:
        """Raises StudyFileError if the deck's structure is broken, or beyond a limit."""
        if has_statistics(self.library):
            return survey_spectre(self.library, self._text)
        if not (self.may_draw or self.library.choices):
            return Survey()
        return self._elaborated

    @cached_property
    def reached(self) -> set[str] | None:
        """The slots that reach a device, an analysis or a control line in ngspice. None if that cannot be told."""
        if self.library.unread or self.library.side_files or has_statistics(self.library):
            return None
        try:
            return self._elaborated.reached
        except StudyFileError:
            return None

    @cached_property
    def _elaborated(self) -> Survey:
        return survey_spice(self.library, self.startup)
