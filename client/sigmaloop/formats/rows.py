"""What one row of a table is, where it is not data: a comment, units, limits, a summary, a caption or a footer."""

from __future__ import annotations

import re

from sigmaloop.formats.grid import Row
from sigmaloop.formats.marks import is_numeral
from sigmaloop.formats.numbers import is_failure, is_missing
from sigmaloop.formats.units import is_unit

_SETUP = (
    r"[lu][sc]l|(?:lo|hi|low|high|lower|upper|min|max|[luh])[ _]?(?:limit|spec)s?"
    r"|(?:limit|spec)[ _]?(?:lo|hi|low|high|min|max|[luh])|bias[ _]?[0-9]"
)
_SUMMARY = re.compile(
    r"(?:mean|average|avg|median|(?:grand |sub)?totals?|sum|summe|mittelwert|count|std|sigma|variance|range"
    rf"|st(?:d|andard)?\.? ?dev(?:iation)?|min|max|minimum|maximum|cpk?|target|{_SETUP})\.?:?",
    re.IGNORECASE,
)
_CAPTION = re.compile(
    r"((?:lot|batch|wafer|slot)(?:[ _]?(?:id|no\.?|nr\.?|number|name|#))?)[ :=]+(?!(?:id|no|number|name)$)([^\s:=]+)",
    re.IGNORECASE,
)


def spelling(row: Row) -> list[str]:
    return [str(cell).lower() for cell in row.filled()]


def label(row: Row) -> str:
    """The first cell that is filled, if it is text."""
    first = next(cell for cell in row.cells if cell != "")
    return "" if is_numeral(first) else str(first)


def caption(row: Row) -> tuple[str, str] | None:
    """The name and value of a row such as `Wafer ID,W3` or `Lot: Q77`."""
    cells = row.filled()
    parts = _CAPTION.fullmatch(" ".join(map(written, cells))[:200]) if len(cells) <= 3 else None
    return (parts[1], parts[2]) if parts else None


def written(cell: str | float) -> str:
    """A cell as text; a worksheet's 3.0 is 3."""
    return f"{cell:.12g}" if isinstance(cell, float) else cell


def is_comment(row: Row) -> bool:
    first = row.cells[0]
    if not isinstance(first, str) or not first.startswith(("#", "//")) or is_failure(first):
        return False
    # "#3" labels a row, "#####" is a number too wide for its column, and "#" alone names a column.
    return len(row.filled()) == 1 or re.match(r"(?:#+|//)\s", first) is not None


def is_unit_row(row: Row) -> bool:
    cells = [str(cell) for cell in row.filled()]
    if any(map(is_numeral, row.cells)) or any(map(is_failure, cells)):
        return False
    stated = [cell for cell in cells if not is_missing(cell)]
    if not stated:
        return all(cell in "-–—" for cell in cells)  # a dash stands for no unit
    units = sum(is_unit(cell) or cell[0] + cell[-1] in ("()", "[]") or not re.search(r"\w", cell) for cell in stated)
    # A lone "A" in the first column is the label of a row with no values.
    return 2 * units >= len(stated) and (stated != row.cells[:1] or len(row.cells) == 1)


def is_setup(row: Row) -> bool:
    """Whether the row's label says that it holds a tester's limits or bias."""
    return re.fullmatch(_SETUP, label(row), re.IGNORECASE) is not None


def is_setting(row: Row) -> bool:
    """Whether it begins as `Operator:` does."""
    return label(row).endswith((":", "="))


def summary_position(row: Row) -> int | None:
    """Where the row says `Mean`, `LSL` or the like, before any number."""
    for index, cell in enumerate(row.cells):
        if isinstance(cell, float) or is_numeral(cell):
            break
        if _SUMMARY.fullmatch(cell):
            return index
    return None


def is_footer(row: Row, header: Row) -> bool:
    cells = row.filled()
    if any(is_numeral(cell) or is_missing(str(cell)) for cell in cells):
        return False
    if " ".join(spelling(row)).startswith("end of "):
        return True
    return len(cells) == 1 < len(header.filled()) and (row.cells[0] != "" or header.cells[0] == "")
