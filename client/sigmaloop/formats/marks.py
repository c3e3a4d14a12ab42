"""Decimal marks and digit grouping: whether `1,234` is about one or about a thousand."""

from __future__ import annotations

import re
from collections.abc import Iterable
from dataclasses import dataclass

from sigmaloop.formats.numbers import AmbiguousNumberError, is_number, plain_characters
from sigmaloop.formats.text import shown

_OTHER = {".": ",", ",": "."}
_TAIL = r"(?:[eE][+-]?[0-9]+)? ?[^\d.,]{0,8}"
_EITHER_WAY = re.compile(r"[+-]?[1-9][0-9]{0,2}([.,])[0-9]{3}(?: ?[^\d.,]{1,8})?")
_GROUPED = re.compile(rf"[+-]?[1-9][0-9]{{0,2}}([., '])[0-9]{{3}}(?:\1[0-9]{{3}})*(?:(?!\1)([.,])[0-9]+)?{_TAIL}")
_DECIMAL = re.compile(rf"[+-]?[0-9]*([.,])[0-9]+{_TAIL}")

# A finite number that reads the same under any marks and dialect.
BEYOND_DOUBT = re.compile(r"(?!-?[1-9][0-9]{0,2}\.[0-9]{3}$)-?[0-9]{1,30}(?:\.[0-9]{1,30})?(?:[eE][+-]?[0-9]{1,2})?")


@dataclass(frozen=True)
class Evidence:
    """The marks that some cells prove to be decimal, and those that they prove to group digits."""

    decimal: frozenset[str] = frozenset()
    grouping: frozenset[str] = frozenset()

    @classmethod
    def of(cls, cells: Iterable[str]) -> Evidence:
        decimal, grouping = set(), set()
        for cell in map(plain_characters, cells):
            if "." in decimal and "," not in cell and cell.count(".") < 2:
                continue  # nothing more to learn, as from nearly every cell of a clean file
            if _EITHER_WAY.fullmatch(cell):
                continue
            if simple := _DECIMAL.fullmatch(cell):
                decimal.add(simple[1])
            elif grouped := _GROUPED.fullmatch(cell):
                grouping.add(grouped[1])
                decimal.add(grouped[2])
        return cls(frozenset(decimal - {None}), frozenset(grouping))

    def __or__(self, other: Evidence) -> Evidence:
        return Evidence(self.decimal | other.decimal, self.grouping | other.grouping)


@dataclass(frozen=True)
class Marks:
    """All that bears on the marks in one column."""

    column: Evidence
    table: Evidence
    separator: str | None
    stated: str | None

    def with_point(self, cell: str) -> str:
        """The cell with a decimal point and no grouping, if it is a number; else as it is."""
        text = plain_characters(cell)
        if either := _EITHER_WAY.fullmatch(text):
            mark = either[1]
            return text.replace(mark, "." if self._is_decimal(mark, cell) else "")
        return _unambiguous(text)

    def _is_decimal(self, mark: str, cell: str) -> bool:
        if self.stated:
            return mark == self.stated
        for evidence in (self.column, self.table):
            if (mark in evidence.grouping) != (mark in evidence.decimal):
                # One column's decimal commas do not outvote the points of a file that mixes the two.
                if mark in evidence.decimal and evidence is self.table and _OTHER[mark] in evidence.decimal:
                    break
                return mark in evidence.decimal
        if not self.table.decimal and mark == ("," if self.separator == ";" else "."):
            return True
        if self.separator == "," and mark == "," and self.table.decimal == {"."} and not self.column.decimal:
            return False
        raise AmbiguousNumberError(
            f"{shown(cell)} is ambiguous: {mark!r} may be the decimal mark or may group thousands; "
            "set the decimal option to '.' or ','"
        )


def _unambiguous(text: str) -> str:
    if _DECIMAL.fullmatch(text):
        return text.replace(",", ".")
    if grouped := _GROUPED.fullmatch(text):
        return text.replace(grouped[1], "").replace(",", ".")
    return text


def is_numeral(cell: str | float) -> bool:
    """Whether a cell is a number under some choice of marks and dialect."""
    return isinstance(cell, float) or (bool(cell) and is_number(_unambiguous(plain_characters(cell))))
