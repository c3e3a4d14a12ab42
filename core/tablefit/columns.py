"""From a table's cells to a matrix of measurements, with a record of all that is left out."""

import math
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from core.arrays import Array, Ints
from core.errors import InputError, LimitError
from core.tablefit.labels import is_label, is_label_name
from core.tablefit.wild import wild_values

MIN_ROWS = 5
MAX_FITTED_COLUMNS = 1000
MAX_CELLS = 5_000_000

# Of a column's largest value. Below these, a narrow component's variance would be lost to rounding or underflow.
_CONSTANT_BELOW, _SMALLEST_RANGE = 1e-10, 1e-100
_LISTED_WILD_VALUES = 200
_NUMBER = re.compile(r"[+-]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][+-]?[0-9]+)?")
# Meant as a number, in a spelling that only a file's context can settle: "0,5", "1.2M", "<0.1". Not a date.
_SPELT_NUMBER = re.compile(r"[<>~ ]*[+-]?(?:[0-9]*[.,][0-9]+(?![0-9]*[./:-][0-9])|[0-9]+(?:[fpnuµmkMGT]|meg)$)")
_NO_VALUE = frozenset({"", "-", "nan", "na", "n/a", "#n/a", "null", "none", "failed", "eval err", "inf", "-inf"})

Cells = Sequence[float | str | None]


@dataclass
class Measurements:
    """values: (rows, columns), NaN where a cell is missing."""

    names: list[str] = field(default_factory=list)
    values: Array = field(default_factory=lambda: np.zeros((0, 0)))
    labels: dict[str, Ints] = field(default_factory=dict)
    """For each column set aside as a label or as text, a number for each row; equal cells have equal numbers."""
    set_aside: list[dict[str, str]] = field(default_factory=list)
    wild: list[dict[str, Any]] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def leave_out(self, name: str, kind: str, reason: str) -> None:
        self.set_aside.append({"name": name, "kind": kind, "reason": reason})
        self.notes.append(f"Set aside {name!r}: {reason}.")


def prepare(columns: Mapping[str, Cells]) -> Measurements:
    _check_shape(columns)
    found = Measurements()
    kept = {
        name: values
        for name, cells in columns.items()
        if (values := _screen(name, cells, found, columns.keys())) is not None
    }
    if not kept:
        reasons = "; ".join(f"{entry['name']!r}: {entry['reason']}" for entry in found.set_aside[:10])
        raise InputError(f"table: no column holds measurements that vary ({reasons})")
    if len(kept) > MAX_FITTED_COLUMNS:
        raise LimitError(f"table: {len(kept):,} columns of measurements; the limit is {MAX_FITTED_COLUMNS:,}")
    values = np.column_stack(list(kept.values()))
    empty = np.isnan(values).all(axis=1)
    if empty.any():
        found.notes.append(f"Rows left out for having no measurement: {empty.sum()}.")
    found.names, found.values = list(kept), values[~empty]
    for entry in found.set_aside:
        if entry["kind"] in ("id", "text"):
            found.labels[entry["name"]] = _numbered(
                [columns[entry["name"]][row] for row in np.flatnonzero(~empty).tolist()]
            )
    return found


def _numbered(cells: Cells) -> Ints:
    """An empty cell belongs with the one above it, as in a sheet whose lot or wafer cells are merged."""
    numbers: dict[object, int] = {}
    rows: list[int] = []
    for cell in cells:
        rows.append(rows[-1] if rows and (cell is None or cell != cell) else numbers.setdefault(cell, len(numbers)))
    return np.array(rows, dtype=np.int64)


def _check_shape(columns: Mapping[str, Cells]) -> None:
    if not columns:
        raise InputError("table: give at least one column")
    first, rows = next((name, len(cells)) for name, cells in columns.items())
    for name, cells in columns.items():
        if len(cells) != rows:
            raise InputError(
                f"table: column {name!r} has {len(cells)} rows and {first!r} has {rows}; write null for a missing cell"
            )
    if rows < MIN_ROWS:
        raise InputError(f"table: {rows} rows are too few to fit a distribution; give at least {MIN_ROWS}")
    if rows * len(columns) > MAX_CELLS:
        raise LimitError(f"table: {rows * len(columns):,} cells; the limit is {MAX_CELLS:,}")


def _screen(name: str, cells: Cells, found: Measurements, table: Collection[str]) -> Array | None:
    """The column's measurements, or None if it is set aside."""
    values, texts = _parse(cells)
    present = np.flatnonzero(np.isfinite(values))
    if texts:
        _leave_out_text(name, texts, values[present], found)
        return None
    wild = present[wild_values(values[present])]
    numbers = np.delete(values, wild)
    numbers = numbers[np.isfinite(numbers)]
    if len(numbers) < MIN_ROWS:
        aside = f", beside {len(wild)} wild values" if len(wild) else ""
        found.leave_out(name, "empty", f"it has {len(numbers)} numbers{aside}, and a fit needs {MIN_ROWS}")
    elif np.ptp(numbers) <= _CONSTANT_BELOW * np.abs(numbers).max():
        aside = f", but for {len(wild)} wild values" if len(wild) else ""
        found.leave_out(name, "constant", f"it is constant at {numbers[0]:g}{aside}")
    elif np.ptp(numbers) < _SMALLEST_RANGE:
        found.leave_out(name, "constant", f"it varies by less than {_SMALLEST_RANGE:g}")
    elif is_label(name, numbers, table):
        found.leave_out(name, "id", "it numbers or places the rows (rename it if it is a parameter)")
    else:
        if len(wild):
            listed = wild[: max(_LISTED_WILD_VALUES - len(found.wild), 1)]
            found.wild += [{"column": name, "row": int(row) + 1, "value": float(values[row])} for row in listed]
            found.warnings.append(
                f"Column {name!r} has wild values, taken as missing: {len(wild)} of {len(present)}, the first "
                f"{values[wild[0]]:g} in data row {wild[0] + 1}. "
                f"The rest lie from {numbers.min():g} to {numbers.max():g}."
            )
            values[wild] = np.nan
        return values
    return None


def _parse(cells: Cells) -> tuple[Array, list[tuple[int, str]]]:
    """The numbers, NaN elsewhere, and each cell of text with its row."""
    values = np.full(len(cells), np.nan)
    texts = []
    for row, cell in enumerate(cells):
        if cell is None:
            continue
        text = str(cell).strip()
        if len(text) < 400 and _NUMBER.fullmatch(text):
            values[row] = value if math.isfinite(value := float(text)) else np.nan
        elif text.lower() not in _NO_VALUE:
            texts.append((row + 1, text[:60]))
    return values, texts


def _leave_out_text(name: str, texts: list[tuple[int, str]], numbers: Array, found: Measurements) -> None:
    if is_label_name(name):
        found.leave_out(name, "id", "it labels the rows")
        return
    spelt = sum(bool(_SPELT_NUMBER.match(text)) for _, text in texts)
    row, text = texts[0]
    # A word or two among many different numbers stands for a failure, however often it comes.
    varied = len(np.unique(numbers)) > max(len({text for _, text in texts}), 2)
    if varied or len(numbers) + spelt >= len(texts) - spelt:
        raise InputError(
            f"table: column {name!r}, data row {row}: {text!r} is not a plain number; "
            "correct it, or leave the cell empty if there is no measurement"
        )
    found.leave_out(name, "text", f"it holds text, such as {text!r}")
    if len(numbers):
        found.warnings.append(f"Column {name!r} was set aside as text, though it has {len(numbers)} numbers.")
