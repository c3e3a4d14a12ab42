"""What `sigmaloop check --spread` shows."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterator

from sigmaloop.cli.output import note, print_table
from sigmaloop.errors import SigmaloopError
from sigmaloop.points import Point
from sigmaloop.runner.spread import Sampled, measure_spreads
from sigmaloop.runner.variation import IMPORT
from sigmaloop.studyfile import StudyFile
from sigmaloop.studyfile.inputs import Entry, Json, Measured, known_names
from sigmaloop.units import quantity, setting

AGREEMENT = {True: "yes", False: "NO", None: "unclear: a few wild runs decide the std"}


def compare_spreads(file: StudyFile, runs: int, jobs: int, *, show: bool) -> tuple[Json, str | None]:
    """The figures, and the fault if there is one."""
    knobs = {knob.name: (knob.texts or knob.ends)[0] for knob in file.simulator.settings.knobs}
    knobs |= {each["name"]: each["start"] for each in file.settings.get("variables", ()) if "start" in each}
    point = Point(0, {name: value for entry in file.stated for name, value in _typical(entry)} | knobs)
    note(f"simulating your own files and our deck, {runs} times each" + (f", at {setting(knobs)}" if knobs else ""))
    proof = file.proof(jobs=jobs)
    proof.require(point)
    if (verdict := proof.verdict()) and verdict.doubt:
        raise SigmaloopError(f"no spread can be compared: {verdict.doubt}")
    spreads = measure_spreads(file.simulator, point, runs, jobs)
    units = {output["name"]: output.get("unit") for output in file.outputs}

    def cells(name: str, side: Sampled) -> list[str]:
        figures = ["-" if value is None else quantity(value, units[name]) for value in (side.mean, side.std)]
        return [*figures, str(side.failed or "")]

    if show:
        print_table(
            ["output", "our mean", "our std", "failed", "ngspice's mean", "ngspice's std", "failed", "agree"],
            (
                [name, *cells(name, each.ours), *cells(name, each.simulator), AGREEMENT[each.agrees]]
                for name, each in spreads.items()
            ),
        )
    note(f"from {runs} runs, each std is good to about {100 / math.sqrt(2 * runs):.0f}%")
    fault = None
    if differing := [name for name, each in spreads.items() if each.agrees is False]:
        fault = f"{', '.join(differing)} from our deck does not agree with ngspice's own Monte Carlo; {IMPORT}"
    return {name: dataclasses.asdict(each) | {"agrees": each.agrees} for name, each in spreads.items()}, fault


def _typical(entry: Entry) -> Iterator[tuple[str, float]]:
    """A value that each input may well have. Both sides get the same, so any will do."""
    if isinstance(entry, Measured):
        yield from ((name, float(next(filter(None, values), 0))) for name, values in entry.columns.items())
        return
    if not isinstance(entry, dict) or not (names := known_names([entry])):
        raise SigmaloopError("--spread needs the inputs' values, which a published distribution does not show")
    if "marginals" in entry:
        yield from (pair for marginal in entry["marginals"] for pair in _typical(marginal))
        return
    each = entry.get("each", entry)
    if "mean" in each or "means" in each or "value" in each or "values" in each:
        value = each.get("mean", each.get("value", (each.get("means") or each.get("values") or [0])[0]))
    elif "low" in each:
        value = (each["low"] + each["high"]) / 2
    else:
        value = math.exp(each["log_mean"]) if "log_mean" in each else each.get("loc", 0) + each["scale"]
    yield from zip(names, value if isinstance(value, list) else [value] * len(names), strict=True)
