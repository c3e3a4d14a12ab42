"""The little that the runner reads in a SPICE or Spectre netlist: parameters, measures and included files."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

FLAGS = re.IGNORECASE | re.MULTILINE
COMMENT = re.compile(r"^[ \t]*\*.*|(?:^|(?<=\s))(?://|\$(?![\w{])).*|;.*", FLAGS)
STATEMENT = re.compile(r"^[ \t]*(\S+)((?:.*\\\n|.*\n(?=\s*\+)\s*)*.*)", FLAGS)
GROUP = re.compile(r"'[^']*'|\"[^\"]*\"|\{[^{}]*\}|\([^()]*\)")
ASSIGNMENT = re.compile(r"(?<![\w.])([a-z_][\w.]*)(?:\0+)?\s*=(?!=)", FLAGS)
MEASURE = re.compile(r"^[ \t]*\.?meas(?:ure)?[ \t]+(?:(?:tran|ac|dc|op|noise|sp|tf)[ \t]+)?([a-z_][\w.]*)", FLAGS)
INCLUDE = re.compile(
    r"^[ \t]*(\.include|\.inc|\.lib|\.hdl|include|ahdl_include|source|pre_osdi|osdi)[ \t]+"
    r"(\"[^\"\n]+\"|'[^'\n]+'|[^\s\"']+)",
    FLAGS,
)
OPENS_SCOPE = {".subckt", ".macro", "subckt", "inline", ".control"}
CLOSES_SCOPE = {".ends", ".eom", "ends", ".endc"}
DEFINES = {".param", ".params", ".parameter", ".parameters", ".global_param", "parameters"}


@dataclass(frozen=True)
class Parameter:
    """One top-level definition; its value is `text[start:end]`."""

    name: str
    start: int
    end: int
    is_spectre: bool = False  # where case tells names apart


@dataclass(frozen=True)
class Include:
    """A file that a netlist names at `text[start:end]`; `path` is None when there is none on this machine."""

    written: str
    path: Path | None
    start: int
    end: int


def without_comments(text: str) -> str:
    """The same text with comments blanked, so that positions still hold."""
    return COMMENT.sub(lambda match: " " * len(match[0]), text)


def statements(text: str) -> Iterator[re.Match[str]]:
    """For those that define a value. Unlike in a path or a command, `$word` opens a comment in them."""
    return STATEMENT.finditer(re.sub(r"(?<=[\s,])\$.*", lambda match: " " * len(match[0]), without_comments(text)))


def replaced(text: str, changes: Mapping[tuple[int, int], str]) -> str:
    """With each span of `changes` replaced."""
    pieces, done = [], 0
    for start, end in sorted(changes):
        pieces += [text[done:start], changes[start, end]]
        done = end
    return "".join([*pieces, text[done:]])


def parameters(text: str) -> Iterator[Parameter]:
    depth = 0
    for statement in statements(text):
        keyword = statement[1].lower()
        depth = max(0, depth + (keyword in OPENS_SCOPE) - (keyword in CLOSES_SCOPE))
        if keyword in DEFINES and depth == 0:
            found = _assignments(statement[2], statement.start(2))
            yield from (replace(each, is_spectre=keyword == "parameters") for each in found)


def overriding(defined: Sequence[Parameter], values: Mapping[str, str]) -> dict[tuple[int, int], str]:
    """The changes that give parameters these values. Case is ignored, unless it picks one of Spectre's."""
    exact = {each.name for each in defined if each.is_spectre}
    loose = {name.lower(): value for name, value in values.items() if name not in exact}
    given = ((each, values.get(each.name, loose.get(each.name.lower()))) for each in defined)
    return {(each.start, each.end): value for each, value in given if value is not None}


def _assignments(body: str, offset: int) -> Iterator[Parameter]:
    body = re.sub(r"\n\s*\+|\\\n", lambda match: " " * len(match[0]), body)
    hidden = 1
    while hidden:  # from the innermost brackets out, so that no `=` or comma inside them counts
        body, hidden = GROUP.subn(lambda match: "\0" * len(match[0]), body)
    names = list(ASSIGNMENT.finditer(body))
    for name, limit in zip(names, [*(other.start() for other in names[1:]), len(body)], strict=False):
        value = body[name.end() : limit]
        if "\0" not in name[0] and value.strip(" \t,"):  # `f(x)=...` defines a function
            start = limit - len(value.lstrip())
            yield Parameter(name[1], offset + start, offset + name.end() + len(value.rstrip(" \t\n,")))


def measures(text: str) -> list[str]:
    return list({name.lower(): name for name in MEASURE.findall(without_comments(text))}.values())


def includes(text: str, folder: Path) -> Iterator[Include]:
    for match in INCLUDE.finditer(text):
        written = match[2].strip("\"'")
        path = folder / os.path.expanduser(os.path.expandvars(written))
        if os.path.isfile(path):
            yield Include(written, path, *match.span(2))
        elif match[1].lower() != ".lib" or re.search(r"[./\\]", written):  # `.lib tt` opens a section
            yield Include(written, None, *match.span(2))
