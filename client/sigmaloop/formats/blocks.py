"""The rows under a table's names, as blocks of data. Many tools write a block for each wafer, with a heading each."""

from __future__ import annotations

import re
from collections import Counter
from dataclasses import dataclass, field

from sigmaloop.formats import rows
from sigmaloop.formats.grid import Row
from sigmaloop.formats.marks import is_numeral
from sigmaloop.formats.vocabulary import COUNTERS, GROUPS, OUTCOMES, PARTS, QUANTITIES, SWEEPS, UNITS, letters


@dataclass
class Block:
    heading: list[Row]
    body: list[Row] = field(default_factory=list)

    def facts(self) -> dict[str, str]:
        """What the heading says about all the block's rows: their lot or wafer, a condition, or a text."""
        found = {}
        for row in self.heading:
            cells = [rows.written(cell) for cell in row.filled()]
            if pair := rows.caption(row):
                found[pair[0]] = pair[1]
            elif len(cells) == 2 and rows.label(row) and rows.summary_position(row) is None:
                name, value = cells[0].rstrip(":= "), cells[1]
                if name in GROUPS or name in SWEEPS or value[0].isalpha():
                    found[name] = value
        return found


@dataclass
class Body:
    blocks: list[Block]
    units: Row | None
    skipped: dict[str, list[Row]]
    """By the reason."""


def split_body(above: list[Row], header: Row, below: list[Row]) -> Body:
    units = _unit_row(below)
    names, unit_names = rows.spelling(header), rows.spelling(units) if units else None
    has_captions = len(names) > 1 and not any(str(name) in GROUPS for name in header.cells[:1])
    shapes = {_shape(row): len(row.filled()) for row in above}
    is_numbered = _numbers_rows(header.at(0)) and all(is_numeral(row.at(0)) for row in below[:2])
    blocks, comments, repeats = [Block(list(above))], [], []

    def open_block(*first: Row) -> None:
        body, heading = blocks[-1].body, list(first)
        while body and len(heading) <= len(above) + 1 and _is_heading(body[-1], shapes, header, is_numbered):
            heading.insert(0, body.pop())
        if body:
            blocks.append(Block([]))
        blocks[-1].heading += heading

    for row in below:
        if row is units:
            continue
        if rows.is_comment(row):
            comments.append(row)
        elif not rows.label(row):
            blocks[-1].body.append(row)
        elif (spelt := rows.spelling(row)) in (names, unit_names):
            repeats.append(row)
            if spelt == names:
                open_block()
        elif has_captions and rows.caption(row):
            open_block(row)
        else:
            blocks[-1].body.append(row)

    headings = [row for block in blocks for row in block.heading][len(above) :]
    blocks = [block for block in blocks if block.body]
    skipped = {
        "above the names": above,
        "as a comment": comments,
        "as a repeated header": repeats,
        "as the heading of a block": headings,
        "as limits, bias, a summary or a footer": _remove_remarks(blocks, header),
    }
    return Body([block for block in blocks if block.body], units, skipped)


def _unit_row(below: list[Row]) -> Row | None:
    """Right under the names, or under a tester's limits."""
    for row in below[:20]:
        if rows.is_unit_row(row) and (row is below[0] or row.cells[0] == "" or rows.label(row) in UNITS):
            return row
        if rows.summary_position(row) is None:
            break
    return None


def _shape(row: Row) -> str:
    return re.sub("[0-9]+", "0", letters(rows.label(row)))


def _is_heading(row: Row, shapes: dict[str, int], header: Row, is_numbered: bool) -> bool:
    """Whether a row before the names come again is like one that stood above them the first time."""
    if not shapes or not rows.label(row):
        return False
    filled = len(row.filled())
    return filled <= shapes.get(_shape(row), 0) or (filled <= 2 < len(header.filled()) and is_numbered)


def _numbers_rows(name: str | float) -> bool:
    return bool(name) and (str(name) in PARTS or str(name) in COUNTERS or str(name) in OUTCOMES)


def _remove_remarks(blocks: list[Block], header: Row) -> list[Row]:
    """Take out the rows at either end of each block that are not data, and summaries among numbered rows."""
    labelled = {
        row.number: at for block in blocks for row in block.body if (at := rows.summary_position(row)) is not None
    }
    body = [row for block in blocks for row in block.body]
    uses = Counter(str(row.cells[labelled[row.number]]) for row in body if row.number in labelled)
    plain = [row for row in body if not rows.is_setting(row) and any(map(is_numeral, row.cells))]
    sample = plain[len(plain) // 2 :][:50]
    has_bare_rows = any(not rows.label(row) for row in sample)
    numbered = {
        index
        for index, name in enumerate(header.cells)
        if _numbers_rows(name) and 2 * sum(is_numeral(row.at(index)) for row in sample) > len(sample)
    }

    def is_summary(row: Row) -> bool:
        if (at := labelled.get(row.number)) is None:
            return False
        name = str(header.at(at))
        is_quantity = name in QUANTITIES and uses[str(row.cells[at])] > len(blocks)
        return not is_quantity and not re.search("corner|case|model", name, re.IGNORECASE)

    def is_setup(row: Row) -> bool:
        """A tester's own word for a limit or a condition: text for the die's number, and no place or bin."""
        cells = [row.at(index) for index in numbered if row.at(index) != ""]
        return len(numbered) > 1 and len(cells) == 1 and not is_numeral(cells[0])

    def is_footer(row: Row) -> bool:
        """A tester may list its settings there, in rows of any width."""
        is_word = (
            0 in numbered and not re.search("[0-9]", rows.label(row) or "0") and not any(map(is_numeral, row.cells))
        )
        return rows.is_footer(row, header) or (has_bare_rows and (rows.is_setting(row) or is_word))

    removed: list[Row] = []
    for block in blocks:
        start, end = 0, len(block.body)
        has_footer = block is blocks[-1] or 0 in numbered
        while end and (is_summary(last := block.body[end - 1]) or (has_footer and is_footer(last))):
            end -= 1
        while start < end and (is_summary(block.body[start]) or is_setup(block.body[start])):
            start += 1
        kept: list[Row] = []
        for index, row in enumerate(block.body):
            is_data = start <= index < end and labelled.get(row.number) not in numbered
            (kept if is_data else removed).append(row)
        block.body = kept
    return removed
