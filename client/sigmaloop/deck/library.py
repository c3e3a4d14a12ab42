"""A deck's cards, with every included file and library section put in its place."""

from __future__ import annotations

import hashlib
import os
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from sigmaloop.deck.cards import INERT, Card, split_cards
from sigmaloop.deck.slots import FILE_BEGINS, FILE_ENDS, without_marks
from sigmaloop.deck.startup import Startup
from sigmaloop.document import suggestion
from sigmaloop.errors import FormatError
from sigmaloop.formats.text import decode_noting_guess

DEEPEST_INCLUDE = 40
MOST_INCLUDES = 20_000
MOST_CARDS = 2_000_000
MOST_BYTES = 512 * 2**20

WORD = re.compile(r"\"([^\"\n]*)\"|'([^'\n]*)'|([^\s\"'=;]+)")
ENCRYPTED = re.compile(
    r"\n[ \t]*(?:(?://|`|\*)[ \t]*pragma[ \t]+protect|\.prot(?:ect)?[ \t]+(?:freelib|custom|ddl)|\$CDNENCSTART"
    r"|\* LTspice Encrypted)",
    re.IGNORECASE,
)
ENDS_SECTION = (".endl", "endsection")
NAMES_A_FILE = (".hdl", "ahdl_include", "source", "osdi", "pre_osdi", "codemodel")


@dataclass(frozen=True, eq=False)
class File:
    path: Path
    text: str
    in_library: bool
    is_pspice: bool = False

    @cached_property
    def cards(self) -> list[Card]:
        return list(split_cards(self.text, self.path, in_library=self.in_library, is_pspice=self.is_pspice))

    @cached_property
    def sections(self) -> dict[str, list[Card]]:
        """By lower-case name. The cards outside any section are under the empty name."""
        found: dict[str, list[Card]] = {"": []}
        current = found[""]
        for card in self.cards:
            if name := _section_opened(card):
                found.setdefault(name, current := [])
            elif card.keyword in ENDS_SECTION:
                current = found[""]
            else:
                current.append(card)
        return found


# The files read so far, by their real path and whether a section brought them in. A kit's sections share many.
Shelf = dict[tuple[Path, bool], File]


@dataclass(frozen=True)
class Choice:
    """A line that picks one section of a library."""

    card: Card
    file: File
    section: str


class Library:
    """`supplied` holds the text of files that will lie beside the deck, by name. `folder` is searched last."""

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
        self.path = path
        self.marked: list[Card] = []  # with the inert ones
        self.unread: list[str] = []  # why each file that is missing or unreadable is so
        self.choices: list[Choice] = []
        self.side_files: list[tuple[Card, File]] = []  # scripts and Verilog-A, which the simulator reads by itself
        self._supplied, self._startup, self._folder, self._shelf = supplied, startup, folder, shelf
        self._files: Shelf = {}
        self._includes = self._bytes = 0
        first, _, rest = text.partition("\n")
        # The title is no card, but ngspice follows an include there.
        is_card = re.match(r"\.(?:inc|lib)|simulator\s+lang", first, re.IGNORECASE) is not None
        self.title = "*" if is_card else first
        root = self._files[path.resolve(), False] = File(
            path, text if is_card else "\n" + rest, False, startup.is_pspice
        )
        self._insert(root, "", ())
        self.cards = [card for card in self.marked if not card.is_inert]

    @property
    def files(self) -> list[File]:
        return list(self._files.values())

    def digests(self) -> list[str]:
        """Of every file but the deck itself."""
        return [hashlib.sha256(file.text.encode()).hexdigest() for file in self.files[1:]]

    def _insert(self, file: File, section: str, within: tuple[tuple[File, str], ...]) -> None:
        within = (*within, (file, section))
        for card in file.sections[section]:
            if _includes(card):
                self._follow(card, within)
            elif card.keyword in NAMES_A_FILE:
                self.marked.append(self._with_whole_path(card))
            elif card.keyword not in ("library", "endlibrary"):
                self.marked.append(card)
        if len(self.marked) > MOST_CARDS:
            raise self.marked[-1].error(f"the deck and its includes have more than {MOST_CARDS:,} lines")

    def _follow(self, card: Card, within: tuple[tuple[File, str], ...]) -> None:
        self._includes += 1
        if self._includes > MOST_INCLUDES:
            raise card.error(f"the deck includes files more than {MOST_INCLUDES:,} times")
        if len(within) > DEEPEST_INCLUDE:
            raise card.error(f"includes are nested more than {DEEPEST_INCLUDE} deep")
        name, section = _target(card)
        if (file := self._open(card, name, card.in_library or bool(section))) is None:
            return
        if section:
            holder = next((each for each in self._with_includes(file) if section in each.sections), None)
            if holder is None:
                known = [name for name in file.sections if name]
                hint = suggestion(section, known) if known else "it has none, so use .include"
                raise card.error(f"{file.path.name} has no section {section}; {hint}")
            self.choices.append(Choice(card, file := holder, section))
        if (file, section) in within:
            circle = [f"{each.path.name} {name}".strip() for each, name in within[within.index((file, section)) :]]
            raise card.error(f"the includes go in a circle: {', '.join([*circle, circle[0]])}")
        # A section's lines count as the including file's own.
        keyword = card.keyword if card.keyword.startswith(".inc") else ".include"
        self.marked += [Card(FILE_BEGINS + keyword, INERT, card.path, card.line)] * (not section)
        self._insert(file, section, within)
        self.marked += [Card(FILE_ENDS, INERT, card.path, card.line)] * (not section)

    def _with_includes(self, file: File) -> Iterator[File]:
        """A library may keep its sections in files that it includes."""
        yield file
        for card in file.sections[""]:
            if _includes(card) and not _target(card)[1] and (other := self._open(card, _target(card)[0], True)):
                yield other

    def _with_whole_path(self, card: Card) -> Card:
        name = _target(card)[0]
        if (path := self._find(name, card.path.parent)) is None:
            return card
        if "osdi" not in card.keyword and card.keyword != "codemodel" and (file := self._open(card, name, False)):
            self.side_files.append((card, file))
        if name in self._supplied or os.path.isabs(name):
            return card
        return card.rewritten(card.raw.replace(name, str(path.absolute()), 1))

    def _find(self, name: str, folder: Path) -> Path | None:
        if supplied := self._supplied.get(os.path.normpath(name)):
            return supplied[0]
        whole = os.path.expanduser(os.path.expandvars(name)) if "\0" not in name else ""
        home = self.path.parent
        places = (
            base / whole for base in (home, *(home / each for each in self._startup.folders), folder, self._folder)
        )
        return next((path for path in places if os.path.isfile(path)), None)

    def _open(self, card: Card, name: str, in_library: bool) -> File | None:
        if (path := self._find(name, card.path.parent)) is None:
            unset = re.search(r"\$\{?(\w+)", os.path.expandvars(name))
            hint = f" (${unset[1]} is not set)" if unset else ""
            self.unread.append(f"{card.place()}: there is no file {name}{hint}")
            return None
        if (key := (path.resolve(), in_library)) not in self._files:
            self._bytes += path.stat().st_size
            if self._bytes > MOST_BYTES:
                raise card.error(f"the deck's files are larger than {MOST_BYTES // 2**20} MiB together")
            shown = key[0] if ".." in path.parts else path
            if supplied := self._supplied.get(os.path.normpath(name)):
                self._files[key] = File(shown, supplied[1], in_library, self._startup.is_pspice)
                return self._files[key]
            try:
                self._files[key] = self._shelf[key] = self._shelf.get(key) or File(
                    shown, read_netlist(path), in_library, self._startup.is_pspice
                )
            except FormatError as error:
                self.unread.append(f"{card.place()}: {name} {error}")
                return None
        return self._files[key]


def read_netlist(path: Path) -> str:
    """Raises FormatError, whose text follows the file's name."""
    try:
        data = path.read_bytes()
    except OSError as error:
        raise FormatError(f"cannot be read ({error.strerror})") from None
    try:
        plain = data.isascii() and b"\0" not in data and b"\r" not in data
        text = data.decode() if plain else without_marks(decode_noting_guess(data, None).text)
    except FormatError:
        raise FormatError("is encrypted or binary") from None
    if ENCRYPTED.search("\n" + text):
        raise FormatError("is encrypted")
    return text


def _words(card: Card) -> list[str]:
    """Read from the raw line, since a path may hold `$` or `//`."""
    line = re.sub(r"\s(?:\$\s|//\s|;).*", "", re.sub(r"\n\s*\+", " ", card.raw).split("\n")[0])
    return ["".join(groups) for groups in WORD.findall(line)][1:]


def _includes(card: Card) -> bool:
    return card.keyword.startswith((".inc", ".lib")) or card.keyword == "include"


def _target(card: Card) -> tuple[str, str]:
    """The file that a card names, and the section in lower case."""
    words = [*_words(card), "", "", ""]
    if card.keyword.startswith(".lib"):
        return words[0], words[1].lower()
    return words[0], words[2].lower() if words[1].lower() == "section" else ""


def _section_opened(card: Card) -> str | None:
    if card.keyword == "section" or card.keyword.startswith(".lib"):
        words = card.text.split()
        # PSpice and LTspice include a whole file with `.lib FILE`.
        if len(words) == 2 and not re.search(r"[/\\]|\.[a-z]", words[1], re.IGNORECASE):
            return words[1].strip("'\"").lower()
    return None
