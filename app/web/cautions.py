"""Every warning of a model and its answers, each said once."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass

from app.web.numbers import sentence
from core.findings import Code, Finding

# The runs have overruled the model, which matters more than any other warning.
OVERRULED: tuple[str, ...] = ("contradicted", "counted")


@dataclass(frozen=True)
class Caution:
    text: str
    outputs: list[str]  # empty if it is about the whole study


def gather(findings: Iterable[Finding]) -> list[Caution]:
    """Outputs with the same finding share one line."""
    about: dict[tuple[Code, str], list[str]] = {}
    for finding in findings:
        names = about.setdefault((finding.code, sentence(finding.text)), [])
        if finding.output is not None and finding.output not in names:
            names.append(finding.output)
    # One of each code comes first, so that a folded list hides only repeats with other figures.
    repeats, rank = Counter[Code](), {}
    for (code, text), names in about.items():
        repeats[code] += 1
        rank[code, text] = (repeats[code] > 1, code not in OVERRULED, bool(names))
    return [Caution(text, about[code, text]) for code, text in sorted(about, key=rank.__getitem__)]
