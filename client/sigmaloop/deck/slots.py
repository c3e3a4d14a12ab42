"""Places in a deck's text that a point fills. Their marks are characters that no netlist uses."""

from __future__ import annotations

import re
from collections.abc import Callable

OPEN, CLOSE = "\ue000", "\ue001"
# Lines of their own, around the text of an included file. The first is followed by the keyword that includes it.
FILE_BEGINS, FILE_ENDS = "\ue002", "\ue003"
SLOT = re.compile(f"{OPEN}([0-9a-f]*){CLOSE}")


def slot(name: str) -> str:
    """In hexadecimal, so that no sign in a name can pass for the netlist's own, and letter case survives."""
    return f"{OPEN}{name.encode().hex()}{CLOSE}"


def slot_name(mark: str) -> str:
    return bytes.fromhex(mark[1:-1]).decode()


def fill_slots(text: str, value: Callable[[str], str]) -> str:
    return substituted(text, SLOT, lambda mark: value(bytes.fromhex(mark[1]).decode()))


def substituted(text: str, places: re.Pattern[str], value: Callable[[re.Match[str]], str]) -> str:
    """A negative value under a power goes in brackets, with its suffix, or its sign would be applied last."""

    def one(place: re.Match[str]) -> str:
        given, suffix = value(place), place["suffix"]
        return f"({given}{suffix})" if suffix is not None and given.startswith("-") else given + (suffix or "")

    return re.sub(rf"{places.pattern}(?:(?P<suffix>\w*)(?=[ \t]*(?:\*\*|\^)))?", one, text)


def without_marks(text: str) -> str:
    return re.sub(f"[{OPEN}-{FILE_ENDS}]", " ", text)
