"""Results go to standard output; notes, warnings and progress go to standard error."""

from __future__ import annotations

import json
import logging
import os
import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence
from datetime import datetime
from pathlib import Path
from typing import Any

from sigmaloop.errors import SigmaloopError


def harmless(text: object) -> str:
    """Other users' text must not reach the terminal as control sequences."""
    return "".join(c if c.isprintable() or c == "\n" else " " if c.isspace() else ascii(c)[1:-1] for c in str(text))


def say(text: str = "") -> None:
    print(harmless(text))


def note(text: str) -> None:
    print(harmless(text), file=sys.stderr)


class MessageHandler(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        note(("warning: " if record.levelno >= logging.WARNING else "") + record.getMessage())


def print_json(answer: object) -> None:
    print(json.dumps(answer, indent=2))


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Never wrapped or cut, so that grep and copying work. Columns that are empty throughout are left out."""
    body = [["" if cell is None else harmless(cell).replace("\n", " ") for cell in row] for row in rows]
    columns = [column for column in zip(map(harmless, header), *body, strict=True) if any(column[1:]) or not body]
    widths = [max(map(len, column)) for column in columns]
    for row in zip(*columns, strict=True):
        print("  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip())


def show_warnings(answer: Mapping[str, Any]) -> None:
    for warning in dict.fromkeys(_warnings(answer, "")):
        note(f"warning: {warning}")


def _warnings(answer: Mapping[str, Any], subject: str) -> Iterator[str]:
    for warning in answer.get("warnings") or ():
        yield warning if not subject or warning.startswith(subject) else f"{subject}: {warning}"
    outputs = answer.get("outputs")
    for name, part in outputs.items() if isinstance(outputs, dict) else ():
        if isinstance(part, dict):
            yield from _warnings(part, name)


def printed_as_json(answer: Any, as_json: bool) -> bool:
    """Print the answer if JSON is wanted. Its warnings are shown either way."""
    if isinstance(answer, dict):
        show_warnings(answer)
    if as_json:
        print_json(answer)
    return as_json


def write_out(content: str | bytes, path: Path | None) -> None:
    """To standard output, or to a file that is whole or absent: make must not take half a file for up to date."""
    data = content.encode() if isinstance(content, str) else content
    if path is None or str(path) == "-":
        sys.stdout.buffer.write(data)
        sys.stdout.buffer.flush()
        return
    partial = path.with_name(f".{path.name}.{os.getpid()}")
    try:
        if path.is_symlink() or (path.exists() and not path.is_file()):
            path.write_bytes(data)
        else:
            partial.write_bytes(data)
            partial.replace(path)
    except OSError as error:
        if os.path.exists(partial):
            partial.unlink()
        raise SigmaloopError(f"cannot write {path}: {error.strerror}") from None


def local_time(stamp: str | None) -> str:
    return datetime.fromisoformat(stamp).astimezone().strftime("%Y-%m-%d %H:%M") if stamp else ""
