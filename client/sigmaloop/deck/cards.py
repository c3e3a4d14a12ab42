"""A file as cards: logical lines, with their continuations joined and their values located."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from sigmaloop.errors import StudyFileError

# A line that opens with `;` is a card to ngspice, and takes the continuations below it.
CARD_START = re.compile(r"\n[ \t]*(?:;|(\*#|(?!//)[^\s*+#$][^\s(]*))")
COMMENT = re.compile(r"^[ \t]*[*#].*|;.*|//.*|(?<![^\s,])\$.*", re.MULTILINE)
PSPICE_COMMENT = re.compile(r"^[ \t]*[*#$].*|;.*|//.*", re.MULTILINE)
CONTINUATION = re.compile(r"\n\s*\+")
BACKSLASHES = re.compile(r"^(.*?)(\\+)[ \t]*\n(?=([ \t]*\+)?)", re.MULTILINE)
PARAMS = re.compile(r"(?<= params:)(?=\S)", re.IGNORECASE)
PUNCTUATION = re.compile(r"[(){}'\"]|(?<![=<>!])=(?!=)")
KEY = re.compile(r"(?<![^\s,])[^\s,=(){}'\"]+(?:\([^()]*\))?\s*$")
LONGEST_KEY = 400
INERT = ";"


@dataclass(frozen=True)
class Field:
    """A value at `start:end` of a card's text. `key` is in lower case, and empty for one that goes by position."""

    key: str
    value: str
    start: int
    end: int


@dataclass(frozen=True, eq=False)
class Card:
    raw: str
    keyword: str  # the first word, in lower case
    path: Path
    line: int
    in_library: bool = False  # whether a library section brought it in
    comment: re.Pattern[str] = COMMENT

    @property
    def is_inert(self) -> bool:
        """A comment, or the mark of an included file."""
        return self.keyword == INERT

    @cached_property
    def text(self) -> str:
        text = " ".join(CONTINUATION.sub(" ", self.comment.sub("", self.raw)).split())
        return PARAMS.sub(" ", text) if ":" in text else text

    @cached_property
    def head(self) -> str:
        """The text before the first assignment."""
        return self.text[: self._split[0]].rstrip()

    @cached_property
    def words(self) -> list[str]:
        """Those of the head, in lower case."""
        return [word for word in re.split(r"[\s(),]+", self.head.lower()) if word not in ("", "params:", "param:")]

    @property
    def fields(self) -> list[Field]:
        return self._split[1]

    def place(self, word: str = "") -> str:
        """The file and the line; that of `word`, if it stands on a continuation."""
        live = self.comment.sub("", self.raw).lower()
        below = live.count("\n", 0, max(0, live.find(word.lower())))
        return f"{self.path}, line {self.line + below}"

    def error(self, message: str) -> StudyFileError:
        return StudyFileError(f"{self.place()}: {message}")

    def rewritten(self, text: str) -> Card:
        return Card(text, text.split(maxsplit=1)[0].lower(), self.path, self.line, self.in_library, self.comment)

    def with_values(self, values: dict[Field, str]) -> str:
        pieces, done = [], 0
        for field in sorted(values, key=lambda field: field.start):
            pieces += [self.text[done : field.start], values[field]]
            done = field.end
        return "".join([*pieces, self.text[done:]])

    @cached_property
    def _split(self) -> tuple[int, list[Field]]:
        text = self.text
        if self.keyword == ".model" and (opened := re.match(r"\S+ \S+ \w+ ?\(", text)) and text.endswith(")"):
            text = f"{text[: opened.end() - 1]} {text[opened.end() : -1]} "
        keys, groups = _scan(text)
        head = keys[0][0] if keys else len(text)
        fields = [Field("", text[start:end], start, end) for start, end in groups if end <= head]
        for (start, equals), limit in zip(keys, [*(key[0] for key in keys[1:]), len(text)], strict=False):
            value = text[equals + 1 : limit]
            begin, value = limit - len(value.lstrip()), value.strip().rstrip(", ")
            fields.append(Field(text[start:equals].strip().lower(), value, begin, begin + len(value)))
        return head, fields


def split_cards(text: str, path: Path, *, in_library: bool, is_pspice: bool = False) -> Iterator[Card]:
    """is_pspice: `$` may begin a name."""
    comment = PSPICE_COMMENT if is_pspice else COMMENT

    def continued(line: re.Match[str]) -> str:
        """ngspice goes on after two backslashes, even behind a comment. Spectre and HSPICE do after one."""
        goes_on = not line[1].startswith(("*", "$")) if line[2][1:] else not comment.search(line[1])
        return f"{line[1]}\n{'' if line[3] else '+'}" if goes_on else line[0]

    text = "\n" + (BACKSLASHES.sub(continued, text) if "\\" in text else text)
    starts, line, counted = list(CARD_START.finditer(text)), 0, 0
    for start, end in zip(starts, [*(later.start() for later in starts[1:]), len(text)], strict=False):
        line += text.count("\n", counted, start.start() + 1)
        counted = start.start() + 1
        yield Card(text[counted:end], (start[1] or INERT).lower(), path, line, in_library, comment)


def first_word(value: str) -> str:
    """Up to the first space outside brackets and quotes."""
    depth, quote = 0, ""
    for mark in re.finditer(r"[(){}'\" ]", value):
        sign = mark[0]
        if quote or sign in "'\"":
            quote = "" if sign == quote else quote or sign
        elif sign == " " and depth <= 0:
            return value[: mark.start()]
        else:
            depth += (sign in "({") - (sign in ")}")
    return value


def _scan(text: str) -> tuple[list[tuple[int, int]], list[tuple[int, int]]]:
    """Where each key starts and its `=` stands, and the spans of the outermost braces and single quotes."""
    keys: list[tuple[int, int]] = []
    groups, parentheses, braces, quote, opened = [], 0, 0, "", 0
    for mark in PUNCTUATION.finditer(text):
        sign, at = mark[0], mark.start()
        if quote:
            if sign == quote:
                quote = ""
                if sign == "'" and not braces:
                    groups.append((opened, at + 1))
        elif sign in "{'\"":
            opened = opened if braces else at
            braces, quote = (braces + 1, "") if sign == "{" else (braces, sign)
        elif sign == "}" and braces:
            if not (braces := braces - 1):
                groups.append((opened, at + 1))
        elif sign in "()":
            parentheses = max(0, parentheses + (1 if sign == "(" else -1))
        elif sign == "=" and not (braces or parentheses):
            after = max(keys[-1][1] + 1 if keys else 1, at - LONGEST_KEY)
            if key := KEY.search(text, after, at):
                keys.append((key.start(), at))
    return keys, groups
