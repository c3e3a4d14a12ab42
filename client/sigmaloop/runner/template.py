"""Text with places for a point's values: `{{name}}` placeholders, and a netlist's own top-level parameters."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterator, Mapping
from pathlib import Path

from sigmaloop.document import read_text
from sigmaloop.errors import StudyFileError
from sigmaloop.runner import netlist

PLACEHOLDER = re.compile(r"\{\{[ \t]*([^{}\s]+)[ \t]*\}\}")


def fill(text: str, values: Mapping[str, str]) -> str:
    return PLACEHOLDER.sub(lambda match: values.get(match[1], match[0]), text)


class Template:
    """A file written afresh for each point. `beside` names the other files that will be in the point's folder."""

    def __init__(self, path: Path, *, beside: Collection[str] = (), encoding: str | None = None) -> None:
        self.path = path
        self.source = read_text(path, encoding=encoding).text
        self.includes = [found for found in netlist.includes(self.source, path.parent) if found.written not in beside]
        self.text = self.source
        # The deck runs in another folder, where a relative path would find nothing.
        for found in reversed(self.includes):
            if found.path and not Path(found.written).is_absolute():
                quote = (
                    self.source[found.start] if self.source[found.start] in "\"'" else '"' * (" " in str(found.path))
                )
                self.text = f"{self.text[: found.start]}{quote}{found.path}{quote}{self.text[found.end :]}"
        self.live_text = netlist.without_comments(self.text)
        self.parameters = list(netlist.parameters(self.text))

    def placeholders(self) -> Iterator[tuple[str, str]]:
        """Each placeholder outside a comment line, with where it stands."""
        for number, line in enumerate(self.text.split("\n"), start=1):
            if not line.lstrip().startswith(("*", "//", "#", ";")):
                yield from ((name, f"{self.path}, line {number}") for name in PLACEHOLDER.findall(line))

    def render(self, values: Mapping[str, str], overrides: Mapping[str, str]) -> str:
        """`values` fill the placeholders; `overrides`, keyed in lower case, replace parameters' values."""
        pieces, done = [], 0
        for parameter in self.parameters:
            if (value := overrides.get(parameter.name.lower())) is not None:
                pieces += [self.text[done : parameter.start], value]
                done = parameter.end
        return fill("".join([*pieces, self.text[done:]]), values)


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
