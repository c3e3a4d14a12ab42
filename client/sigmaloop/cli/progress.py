"""A bar with the falling error on a terminal, and a line every tenth of the way in a log."""

from __future__ import annotations

import contextlib
import sys
from collections.abc import Callable, Iterator
from typing import Any

from sigmaloop.cli.output import harmless, note
from sigmaloop.units import percent

Status = dict[str, Any]


def worst_error(status: Status) -> float | None:
    errors = (status["model"] or {}).get("errors", {})
    return max((error for error in errors.values() if error is not None), default=None)


def _done(status: Status) -> int:
    return int(status["progress"]["results"] + status["progress"].get("undelivered", 0))


def _remarks(status: Status) -> str:
    error, failed = worst_error(status), status["progress"]["failed"]
    remarks = [f"error {percent(error)}"] if error is not None else []
    remarks += [f"{failed} failed"] if failed else []
    fitting = status["state"] != "finished" and _done(status) >= status["budget"]
    return ", ".join([*remarks, *["fitting the final model"] * fitting])


@contextlib.contextmanager
def progress_display(name: str, *, quiet: bool) -> Iterator[Callable[[Status], None] | None]:
    if quiet:
        yield None
    elif sys.stderr.isatty():
        with _bar(name) as update:
            yield update
    else:
        yield _lines(name)


def _lines(name: str) -> Callable[[Status], None]:
    shown = {0}

    def update(status: Status) -> None:
        if (tenth := 10 * _done(status) // status["budget"]) not in shown:
            shown.add(tenth)
            note(f"{name}: {_done(status)}/{status['budget']} simulations, {_remarks(status)}".removesuffix(", "))

    return update


@contextlib.contextmanager
def _bar(name: str) -> Iterator[Callable[[Status], None]]:
    from rich import progress
    from rich.console import Console

    columns = (
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.MofNCompleteColumn(),
        progress.TimeRemainingColumn(elapsed_when_finished=True),
        progress.TextColumn("{task.fields[remarks]}", markup=False),
    )
    with progress.Progress(*columns, console=Console(stderr=True), redirect_stdout=False, refresh_per_second=4) as bar:
        task = bar.add_task(harmless(name), total=None, remarks="preparing")
        yield lambda status: bar.update(task, completed=_done(status), total=status["budget"], remarks=_remarks(status))
