"""The readers of `sigmaloop.formats`, applied to paths. `-` is standard input."""

from __future__ import annotations

import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from sigmaloop.errors import FormatError
from sigmaloop.formats import Results, Table, read_file, read_result_files, read_results, read_table

Columns = dict[str, list[float | str | None]]


def load_table(path: Path, **options: Any) -> Table:
    return read_table(sys.stdin.buffer.read() if str(path) == "-" else read_file(path), source=str(path), **options)


def load_results(paths: Sequence[Path], **options: Any) -> Results:
    if list(map(str, paths)) == ["-"]:
        return read_results(sys.stdin.buffer.read(), source="standard input", **options)
    return read_result_files(paths, **options)


def input_columns(table: Results, names: Sequence[str]) -> dict[str, list[float | None]]:
    if len({name.lower() for name in names}) < len(names):
        raise FormatError("two inputs differ only in case, which a file's columns cannot tell apart")
    columns = {name: table.outputs[name.lower()] for name in names}
    for name, values in columns.items():
        if None in values:
            raise FormatError(f"run {values.index(None) + 1} has no value for the input {name}")
    return columns
