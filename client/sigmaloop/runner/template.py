"""Text with places for a point's values: `{{name}}` placeholders, and a netlist's own top-level parameters."""

from __future__ import annotations

import copy
import os
import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from pathlib import Path

from sigmaloop.deck.slots import substituted
from sigmaloop.document import read_text
from sigmaloop.errors import StudyFileError
from sigmaloop.runner import netlist, sources

PLACEHOLDER = re.compile(r"\{\{[ \t]*([^{}\s]+)[ \t]*\}\}")


def placeholder(name: str) -> str:
    return f"{{{{{name}}}}}"


def fill(text: str, values: Mapping[str, str]) -> str:
    return substituted(
        text, PLACEHOLDER, lambda match: values.get(match[1], match[0].removesuffix(match["suffix"] or ""))
    )


class Template:
    """A file written afresh for each point.

    `folder` is the study file's, and `beside` names the other files that will be in the point's folder.
    """

    def __init__(
        self, path: Path, *, folder: Path | None = None, beside: Collection[str] = (), encoding: str | None = None
    ) -> None:
        self.path, self._folder, self._beside = path, folder, beside
        self._take(read_text(path, encoding=encoding).text)

    def edited(self, source: str) -> Template:
        """As if the file held `source`."""
        if source == self.source:
            return self
        other = copy.copy(self)
        other._take(source)
        return other

    def _take(self, source: str) -> None:
        path, folder, beside = self.path, self._folder, self._beside
        self.source = self.text = source
        # The deck runs in another folder, where a relative path would find nothing.
        for found in reversed([*netlist.includes(self.source, path.parent)]):
            whole = found.path or path.parent / fill(found.written, {"@folder": str(folder or path.parent)})
            if os.path.isfile(whole) and found.written not in beside and not os.path.isabs(found.written):
                quote = self.source[found.start] if self.source[found.start] in "\"'" else '"' * (" " in str(whole))
                self.text = f"{self.text[: found.start]}{quote}{whole}{quote}{self.text[found.end :]}"
        self.includes = [found for found in netlist.includes(self.text, path.parent) if found.written not in beside]
        self.live_text = netlist.without_comments(self.text)
        self.parameters = list(netlist.parameters(self.text))

    def placeholders(self) -> Iterator[tuple[str, str]]:
        """Each placeholder outside a comment line, with where it stands."""
        for number, line in enumerate(self.text.split("\n"), start=1):
            if not line.lstrip().startswith(("*", "//", "#", ";")):
                yield from ((name, f"{self.path}, line {number}") for name in PLACEHOLDER.findall(line))

    def redefined_later(self, names: Collection[str]) -> Iterator[tuple[str, str]]:
        """Parameters among `names` that a file included further down defines again, each with that file."""
        wanted = {name.lower() for name in names}
        last = {found.name.lower(): found.end for found in self.parameters if found.name.lower() in wanted}
        for include in self.includes:
            above = {name for name, end in last.items() if end < include.start}
            for source in sources.walk([include.path] if include.path and above else []):
                text = source.text.lower()
                if any(name in text for name in above):
                    yield from ((name, include.written) for name in above & {p.name for p in netlist.parameters(text)})

    def render(self, values: Mapping[str, str], overrides: Mapping[str, str]) -> str:
        """`values` fill the placeholders; `overrides` replace parameters' values."""
        return fill(netlist.replaced(self.text, netlist.overriding(self.parameters, overrides)), values)


def never_used(names: Collection[str], templates: Collection[Template], others: Sequence[Path]) -> list[str]:
    """Those of the parameters `names` that no line but their own mentions. others: the simulator's further files."""
    included = [found.path for template in templates for found in template.includes]
    if not all(included):
        return []
    texts = [template.live_text for template in templates]
    return sources.mentioned_once(sorted(names), texts, [*filter(None, included), *others])


def overridable(names: Collection[str], templates: Collection[Template]) -> set[str]:
    """Those of `names` that some template defines as a parameter."""
    defined = {parameter.name.lower() for template in templates for parameter in template.parameters}
    found: dict[str, str] = {}
    for name in names:
        if name.lower() in defined and found.setdefault(name.lower(), name) != name:
            raise StudyFileError(
                f"inputs {found[name.lower()]} and {name} are one parameter to the netlist, which ignores case; "
                "rename one, or place each with {{name}}"
            )
    return set(found.values())
