"""A long table, with a row for each quantity or sweep step of a part, made wide, with a row for each part."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import replace
from itertools import pairwise

from sigmaloop.errors import FormatError
from sigmaloop.formats.column import Column, Columns
from sigmaloop.formats.grid import check_shape
from sigmaloop.formats.rows import written
from sigmaloop.formats.text import shown
from sigmaloop.formats.units import split_unit
from sigmaloop.formats.vocabulary import (
    ANNOTATIONS,
    COUNTERS,
    GROUPS,
    OUTCOMES,
    PARTS,
    PERHAPS_QUANTITIES,
    QUANTITIES,
    SPECIMENS,
    UNITS,
    VALUES,
)

_NUMBERED_PART = re.compile(r"(site|die|wafer|chip|dut|part|sample|run|[sdw])[ _#-]{0,2}([0-9]{1,9})", re.IGNORECASE)
# Gaps make a true label give a few more rows than the most frequent key has; anything else gives many more.
_ROWS_GAINED_BY_A_LABEL = 1.25


def numbered(items: Iterable[Hashable]) -> list[int]:
    """Equal items get equal numbers, from 0 in the order of their first appearance."""
    seen: dict[Hashable, int] = {}
    return [seen.setdefault(item, len(seen)) for item in items]


def levels_of(column: Column) -> list[int]:
    return numbered(value.lower() if isinstance(value, str) else value for value in column.values)


def value_column(columns: Columns, key: str) -> str | None:
    """The one column that is named as a long table's values."""
    found = [name for name, column in columns.items() if name != key and name in VALUES and column.has_numbers]
    return found[0] if len(found) == 1 else None


def part_columns(columns: Columns) -> list[str]:
    """Columns such as `site1` and `site2`, which hold the same quantity for one part each."""
    found = [name for name in columns if _NUMBERED_PART.fullmatch(name)]
    return found if len(found) > 1 else []


def is_label(name: str, column: Column) -> bool:
    """Whether a column places, numbers or annotates the rows. `Id` is a current unless its values are whole."""
    if name in PARTS:
        return not _is_measured(column)
    if name in OUTCOMES or name in ANNOTATIONS or name in UNITS:
        return True
    return name in COUNTERS and all(value.is_integer() for value in column.values if isinstance(value, float))


def identify_parts(columns: Columns, key: str) -> tuple[list[str], list[int]]:
    """The columns that say which part a row belongs to, and a number for each row's part."""
    levels = levels_of(columns[key])
    parts, names = [0] * len(levels), []
    values = value_column(columns, key)
    for name in sorted(columns, key=lambda name: name not in PARTS):
        column = columns[name]
        if name in (key, values) or name in OUTCOMES or name in ANNOTATIONS or name in UNITS:
            continue
        if name not in PARTS and len(set(zip(parts, levels, strict=True))) == len(levels):
            break
        if _follows(column, levels) and name not in GROUPS and name not in SPECIMENS:
            continue
        finer = numbered(zip(parts, column.values, strict=True))
        slack = _ROWS_GAINED_BY_A_LABEL if is_label(name, column) or not column.has_numbers else 1
        if (name in PARTS and not _is_measured(column)) or _height(finer, levels) <= slack * _height(parts, levels):
            parts = finer
            names.append(name)
    return names, parts


def pivot(columns: Columns, key: str, notes: list[str]) -> Columns:
    """A column for each value of `key`."""
    if None in columns[key].values:
        line = columns[key].lines[columns[key].values.index(None)]
        raise FormatError(
            f"line {line} has no {shown(key)}; fill it in, or choose rows with the where option ({key}!=)"
        )
    if not value_column(columns, key) and part_columns(columns):
        columns = _stacked(columns, part_columns(columns))
    levels = levels_of(columns[key])
    labels, parts = identify_parts(columns, key)
    places = _places(parts, levels, notes)
    height, width = max(places) + 1, max(levels) + 1
    stated = value_column(columns, key)
    others = [name for name in columns if name not in (key, stated)]
    kept = [name for name in others if name in labels or (width > 1 and _follows(columns[name], places))]
    spread = [stated] if stated else [n for n in others if n not in kept and _holds_values(n, columns[n], levels)]
    if not spread:
        raise FormatError(
            f"no column holds values that differ with {shown(key)}; set the pivot option to another, or none"
        )
    check_shape(height * (len(kept) + width * len(spread)), len(kept) + width * len(spread))

    sources: list[list[int | None]] = [[None] * height for _ in range(width)]
    firsts: dict[int, int] = {}
    for row, (place, level) in enumerate(zip(places, levels, strict=True)):
        sources[level][place] = row
        firsts.setdefault(place, row)
    wide = {name: columns[name].take(list(firsts.values())) for name in kept}
    names_quantities = (
        key in QUANTITIES or key in PERHAPS_QUANTITIES or not (stated is None or columns[key].has_numbers)
    )
    taken = {name.lower() for name in wide}
    for name in spread:
        for rows in sources:
            present = [row for row in rows if row is not None]
            step, unit = split_unit(written(columns[key].values[present[0]] or 0.0)[:1000])
            title = step if names_quantities and len(spread) == 1 else f"{name}@{key}={step}"
            if title.lower() in taken:
                raise FormatError(f"after the pivot on {shown(key)}, two columns are named {shown(title)}; rename one")
            taken.add(title.lower())
            unit = _stated_unit(columns, present, title) or unit or columns[name].unit
            wide[title] = replace(columns[name].take(rows), unit=unit)
    dropped = [name for name in others if name not in (*kept, *spread) and name not in UNITS]
    notes.append(
        f"The table has a row for each {shown(key)}. Its {len(levels)} rows became {height}, "
        + (f"one for each {', '.join(labels[:8])}, " if labels else "paired in their order, " * (height > 1))
        + f"with a column for each of the {width} values of {shown(key)}"
        + (f"; left out {', '.join(map(shown, dropped[:8]))}" if dropped else "")
        + ". To keep the rows as they are, set the pivot option to none."
    )
    return wide


def _follows(column: Column, groups: Sequence[int]) -> bool:
    """Whether the column has one value in each group."""
    seen: dict[int, object] = {}
    return all(seen.setdefault(group, value) == value for group, value in zip(groups, column.values, strict=True))


def _is_measured(column: Column) -> bool:
    """For a name such as `y`: fractions that hardly ever repeat are not places."""
    fractions = [value for value in column.values if isinstance(value, float) and not value.is_integer()]
    return len(set(fractions)) > 0.75 * len(column.values)


def _holds_values(name: str, column: Column, levels: list[int]) -> bool:
    if not column.has_numbers or is_label(name, column) or _counts_rows(column):
        return False
    return len(levels) == max(levels) + 1 or not _follows(column, levels)


def _counts_rows(column: Column) -> bool:
    """Whatever its name: whole numbers that nearly always go up, most often by one. It may skip, or start again."""
    numbers = [value for value in column.values if isinstance(value, float) and value.is_integer()]
    steps = [after - before for before, after in pairwise(numbers)]
    if len(numbers) < max(len(column.values), 6):
        return False
    return sum(step > 0 for step in steps) >= 0.85 * len(steps) and 2 * steps.count(1) > len(steps)


def _height(parts: Sequence[int], levels: Sequence[int]) -> int:
    """How many rows the wide table needs at least."""
    most: dict[int, int] = {}
    for (part, _), count in Counter(zip(parts, levels, strict=True)).items():
        most[part] = max(most.get(part, 0), count)
    return sum(most.values())


def _places(parts: list[int], levels: list[int], notes: list[str]) -> list[int]:
    """Each row's place in the wide table.

    Where a part has a key several times, the order pairs it only with keys that come equally often.
    """
    counts = Counter(zip(parts, levels, strict=True))
    visits: Counter[tuple[int, int]] = Counter()
    places = []
    for cell in zip(parts, levels, strict=True):
        places.append((cell[0], counts[cell], visits[cell]))
        visits[cell] += 1
    if len({place[:2] for place in places}) > len(set(parts)):
        notes.append(
            "Some parts have one quantity more often than another, as after a retest. Those values cannot be paired, "
            "and stand in rows of their own."
        )
    elif max(counts.values()) > 1:
        notes.append("The labels do not tell all parts apart, so values were paired in the order of the rows.")
    return numbered(places)


def _stated_unit(columns: Columns, rows: list[int], title: str) -> str:
    units = {written(column.cells[row]) for name, column in columns.items() if name in UNITS for row in rows}
    units -= {"", "-"}
    if len(units) > 1:
        raise FormatError(
            f"{shown(title)} comes in the units {', '.join(map(shown, sorted(units)[:5]))}; "
            "write it in one, or choose rows with the where option"
        )
    return "".join(units)


def _stacked(columns: Columns, names: list[str]) -> Columns:
    """The columns of single parts under one another, with their names as a label."""
    first = columns[names[0]]
    count = len(first.cells)
    check_shape(count * len(names) * (len(columns) - len(names) + 2), 0)
    rows = list(range(count)) * len(names)
    long = {name: column.take(rows) for name, column in columns.items() if name not in names}
    labels = [name for name in names for _ in range(count)]
    lines = first.lines * len(names)
    long["site" if "site" not in map(str.lower, long) else "part"] = Column([*labels], lines, values=[*labels])
    long["value"] = Column(
        [cell for name in names for cell in columns[name].cells],
        lines,
        unit=first.unit,
        values=[value for name in names for value in columns[name].values],
        doubts={text: doubt for name in names for text, doubt in columns[name].doubts.items()},
    )
    return long
