"""The files that make up a circuit: those a study names, and those they include or import."""

from __future__ import annotations

import hashlib
import re
from collections import Counter, deque
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

from sigmaloop.errors import StudyFileError
from sigmaloop.runner import netlist

LARGEST_TEXT = 64 * 2**20
IMPORT = re.compile(r"^[ \t]*(?:from[ \t]+\.*([\w.]*)[ \t]+)?import[ \t]+\(?([\w., \t]+)", re.MULTILINE)


@dataclass(frozen=True)
class Source:
    """One file. Its digest is the same on any host and with any line ends."""

    digest: str
    text: str
    complete: bool  # whether all that it includes was found


def walk(roots: Iterable[Path]) -> Iterator[Source]:
    waiting, seen = deque(roots), set()
    while waiting:
        path = waiting.popleft()
        if (real := path.resolve()) in seen:
            continue
        seen.add(real)
        digest, text = _read(path)
        if path.suffix == ".py":
            needed: list[Path | None] = [*_imports(text, path.parent)]
        else:
            needed = [found.path for found in netlist.includes(text, path.parent)]
        waiting += filter(None, needed)
        yield Source(digest, text, complete=all(needed))


def mentioned_once(names: Collection[str], live_texts: Iterable[str], included: Iterable[Path]) -> list[str]:
    """Parameters that are defined and then never used, as far as can be known."""
    words = Counter(word for text in live_texts for word in re.findall(r"\w+", text.lower()))
    # A simulator may read `temp` without any line naming it.
    lonely = [name for name in names if words[name.lower()] == 1 and name.lower() != "temp"]
    for source in walk(included if lonely else ()):
        if not source.complete:
            return []
        text = source.text.lower()
        lonely = [name for name in lonely if name.lower() not in text]
    return lonely


def _read(path: Path) -> tuple[str, str]:
    try:
        with path.open("rb") as file:
            if path.stat().st_size > LARGEST_TEXT:
                return hashlib.file_digest(file, "sha256").hexdigest(), ""
            data = file.read().replace(b"\r\n", b"\n")
    except OSError as error:
        raise StudyFileError(f"cannot read {path}: {error.strerror}") from None
    return hashlib.sha256(data).hexdigest(), "" if b"\0" in data else data.decode(errors="replace")


def _imports(text: str, folder: Path) -> Iterator[Path]:
    """The modules beside a script that it imports."""
    for package, names in IMPORT.findall(text):
        for name in ["", *re.findall(r"[\w.]+", names)]:
            stem = folder.joinpath(*package.split("."), *name.split("."))
            if stem != folder:
                yield from (path for path in (stem.with_suffix(".py"), stem / "__init__.py") if path.is_file())
