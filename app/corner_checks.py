"""Corners queued for real simulation. A sample's mark says which corner it was, and what was predicted for it."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import asdict

from app.columns import input_columns, input_names, named_point
from app.runtime import Runtime
from app.schemas.answers import Corner, CornerCheck, Corners
from app.schemas.base import Setting
from store import corner_checks, samples
from store.corner_checks import Mark
from store.encoding import digest, unpack_outputs
from store.tables import Study


def _marked(study: Study, corners: Corners, at: Setting) -> Iterator[tuple[Mark, Corner]]:
    for place, output in enumerate(study.outputs):
        for key, corner in corners.outputs.get(output["name"]) or ():
            if isinstance(corner, Corner):
                target = output[key.removesuffix("_limit")] if "_limit" in key else corners.sigma
                setting = [corners.outputs[output["name"]].condition, corners.variables]
                where = digest(setting)[:8] if any(setting) else None
                yield Mark(key, place, target, corner.predicted, where, digest(at)[:8]), corner


def _is_same_corner(one: Mark, other: Mark) -> bool:
    """The optimum and the worst condition move with every fit, also with the one that takes in the check's result."""
    is_same_place = one.setting == other.setting or one.asked == other.asked
    return (one.corner, one.output, one.target) == (other.corner, other.output, other.target) and is_same_place


def _label(mark: Mark) -> str:
    target = repr(mark.target) if "_limit" in mark.corner else f"{mark.target!r} sigma"
    where = f" in setting {mark.setting}" if mark.setting else ""
    return f"{mark.corner} corner of output {mark.output + 1} at {target}{where}, predicted {mark.predicted!r}"


def with_checks(runtime: Runtime, study: Study, corners: Corners, at: Setting) -> Corners:
    """at: the conditions and variables that the asker chose."""
    queued = corner_checks.newest_first(runtime.db, study.id)
    for wanted, corner in _marked(study, corners, at):
        if last := next((each for each in queued if _is_same_corner(each[1], wanted)), None):
            sample, mark = last
            corner.check = CornerCheck(
                id=sample.number,
                state=samples.state_of(sample),
                inputs=named_point(runtime.db, study.id, sample.x),
                predicted=mark.predicted,
                simulated=None if sample.y is None else dict(enumerate(unpack_outputs(sample.y))).get(mark.output),
            )
    return corners


def queue(runtime: Runtime, study: Study, corners: Corners, at: Setting) -> Corners:
    """Each corner once for each model version, and not while its last check is still to be simulated."""
    names = input_names(runtime.db, study.id)
    most = runtime.config.sample_limit(len(names), len(study.outputs))
    for mark, corner in _marked(study, with_checks(runtime, study, corners, at), at):
        if corner.check is None or corner.check.state not in ("queued", "leased"):
            columns = input_columns(runtime, study.id, {name: [value] for name, value in corner.inputs.items()})
            point = [column[0] for column in columns]
            key = digest([asdict(mark), corners.version, point, corner.check and corner.check.id])
            samples.queue_points(
                runtime.db, study.id, [point], label=_label(mark), key=key, most=most, corner_check=asdict(mark)
            )
    return with_checks(runtime, study, corners, at)
