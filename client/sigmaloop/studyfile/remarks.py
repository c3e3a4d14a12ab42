"""What the runner finds out about a circuit, and leaves with the study for every answer to warn of."""

from __future__ import annotations

import logging
import math
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

from sigmaloop.errors import ApiError, SigmaloopError, SimulatorError
from sigmaloop.points import Point
from sigmaloop.runner.checks import Sample
from sigmaloop.runner.command import CommandSimulator
from sigmaloop.runner.knobs import Knob
from sigmaloop.runner.variation import LONGEST_TEXT
from sigmaloop.study import Study
from sigmaloop.studyfile.inputs import Json, known_names
from sigmaloop.studyfile.load import StudyFile

CHIPS = 2  # at one alone, an output may sit on a rail
PREDICTED = 8
MOST_GROUPS = 100
SHARE_OF_BUDGET = 0.2
CLEAR_EFFECT = 2.0  # times the model's error

Inputs = Mapping[str, float | str]

log = logging.getLogger("sigmaloop")


@dataclass(frozen=True)
class _Group:
    """A knob, or inputs that the study file gives together."""

    title: str
    names: Sequence[str]
    knob: Knob | None = None

    def changes(self, inputs: Inputs, other: Inputs) -> list[Inputs]:
        """The point with this group alone at other values."""
        if self.knob is None:
            settings = [{name: other[name] for name in self.names}]
        else:
            settings = [{self.knob.name: value} for value in self.knob.texts or self.knob.ends]
        return [changed for each in settings if (changed := {**inputs, **each}) != inputs]


def leave_remarks(study: Study, file: StudyFile, simulator: CommandSimulator, *, jobs: int, check: bool) -> None:
    """Once for a study. check: a few more runs may be made, which are not stored."""
    if study.spec.get("remarks") is not None:
        return
    unscaled = simulator.variation(study.input_names).unscaled()
    found = [("unscaled_mismatch", unscaled)] if unscaled else []
    try:
        if check:
            found += [("no_effect", text) for text in _idle(study, _groups(file, study, simulator), simulator, jobs)]
        if check or found:
            study.update(remarks=[{"code": code, "text": text[:LONGEST_TEXT]} for code, text in found])
    except (ApiError, SimulatorError):  # such as an older server, or a token that may only simulate
        for code, text in found:
            if code == "no_effect":
                log.warning("%s", text)


def _groups(file: StudyFile, study: Study, simulator: CommandSimulator) -> list[_Group]:
    groups = [_Group(f"the {knob.role} {knob.name}", [knob.name], knob) for knob in simulator.settings.knobs]
    draws = simulator.variation(study.input_names).draws
    for kind in sorted({draw.kind for draw in draws}):
        groups.append(_Group(f"the deck's {kind} variation", [draw.name for draw in draws if draw.kind == kind]))
    unnamed = [name for name in study.input_names if name not in {each for group in groups for each in group.names}]
    entries = [names for entry in file.stated if (names := known_names([entry]))]
    # What is left is from tables and published distributions.
    for names in [*entries, [name for name in unnamed if not any(name in names for names in entries)]]:
        if names:
            groups.append(
                _Group(f"the input {names[0]}" if len(names) == 1 else f"the group {names[0]} to {names[-1]}", names)
            )
    return groups[:MOST_GROUPS]


def _idle(study: Study, groups: Sequence[_Group], simulator: CommandSimulator, jobs: int) -> Iterator[str]:
    """The model picks the suspects, and the simulator decides: no printed digit may change."""
    runs = [each for each in study.samples(state="done", origin="planned", limit=PREDICTED) if not each["excluded"]]
    if len(groups) < 2 or len(runs) <= CHIPS:
        return

    def is_idle(group: _Group) -> bool:
        tried = [(run, point) for run in runs[:CHIPS] for point in _changed(group, run, runs)]
        return bool(tried) and all(simulator.run(Point(r["id"], dict(p))).outputs == r["outputs"] for r, p in tried)

    suspects = _without_clear_effect(study, groups, runs)[: math.ceil(SHARE_OF_BUDGET * study.spec["budget"])]
    with ThreadPoolExecutor(jobs) as pool:
        try:
            verdicts = list(pool.map(is_idle, suspects))
        except BaseException:
            simulator.cancel()
            raise
    for group, verdict in zip(suspects, verdicts, strict=True):
        if verdict:
            yield (
                f"{group.title} changes no output at all: with other values for it, {CHIPS} runs gave the same "
                "digits again. Check that it reaches the circuit, and that an output measures what it does"
            )


def _changed(group: _Group, run: Sample, runs: Sequence[Sample]) -> list[Inputs]:
    return next(filter(None, (group.changes(run["inputs"], other["inputs"]) for other in reversed(runs))), [])


def _without_clear_effect(study: Study, groups: Sequence[_Group], runs: Sequence[Sample]) -> list[_Group]:
    try:
        model = study.model()["outputs"]
    except SigmaloopError:
        return list(groups)
    points = [(_changed(group, run, runs) or [run["inputs"]])[0] for group in groups for run in runs]
    points = [*(run["inputs"] for run in runs), *points]
    predicted = study.predict({name: [point[name] for point in points] for name in study.input_names})["outputs"]

    def moves(name: str, part: Json, start: int) -> bool:
        values = predicted[name]
        before, after = values[: len(runs)], values[start : start + len(runs)]
        if None in (*before, *after, part["error"], part["std"]):
            return False
        blur = max(part["error"], 1e-3) * max(part["std"], part.get("least_std") or 0)
        return bool(0 < CLEAR_EFFECT * blur < math.dist(before, after) / math.sqrt(len(runs)))

    return [
        group
        for number, group in enumerate(groups, start=1)
        if not any(moves(name, part, number * len(runs)) for name, part in model.items() if name in predicted)
    ]
