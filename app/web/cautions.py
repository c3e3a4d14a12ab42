"""Every warning of a model and its answers, each said once."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass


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
    return sorted((Caution(text, names) for text, names in about.items()), key=lambda caution: bool(caution.outputs))


def _sentence(text: str) -> str:
    return f"{text[:1].upper()}{text[1:].removesuffix('.')}."
