"""Every warning of a model and its answers, each said once."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

_FIGURES = re.compile(r"\d[\d.,e+ -]*")


@dataclass(frozen=True)
class Caution:
    text: str
    outputs: list[str]  # empty if it is about the whole study


def gather(warnings: Iterable[str], output_names: Sequence[str]) -> list[Caution]:
    """A warning about an output starts with its name. Outputs with the same warning share one line."""
    longest_first = sorted(output_names, key=len, reverse=True)  # a name may itself hold ": "
    about: dict[str, list[str]] = {}
    for warning in dict.fromkeys(warnings):
        name = next((name for name in longest_first if warning.startswith(f"{name}: ")), None)
        names = about.setdefault(_sentence(warning if name is None else warning[len(name) + 2 :]), [])
        if name is not None and name not in names:
            names.append(name)
    # One of each kind comes first, so that a folded list hides only repeats with other figures.
    repeats, rank = Counter[str](), {}
    for text, names in about.items():
        repeats[kind := _FIGURES.sub("", text)] += 1
        rank[text] = (repeats[kind] > 1, bool(names))
    return [Caution(text, about[text]) for text in sorted(about, key=rank.__getitem__)]


def _sentence(text: str) -> str:
    return f"{text[:1].upper()}{text[1:].removesuffix('.')}."
