"""A fitted study under another distribution of its inputs."""

from dataclasses import replace

import numpy as np

from core.answers.study import FittedStudy
from core.arrays import Array
from core.errors import InputError
from core.events import Embedding
from core.findings import Finding, listed
from core.inputs import Joint
from core.reliability.jackknife import Jackknife

# A share of parts that lies past all runs counts if it is this large, and this many times what chance would leave.
_NOTABLE_SHARE, _CHANCES = 0.02, 5.0


def under(study: FittedStudy, joint: Joint, jackknife: Jackknife) -> tuple[FittedStudy, list[Finding]]:
    """joint: the same inputs and controls, of which the inputs may come in another order, or be held constant."""
    old, new = study.joint.space, joint.space
    for names, fault in ((set(old.names) - set(new.names), "missing"), (set(new.names) - set(old.names), "unknown")):
        if names:
            raise InputError(f"inputs: {fault} {listed(sorted(names))}; give the same inputs as the study has")
    places = {name: place for place, name in enumerate(old.names)}
    order = np.array([places[name] for name in new.names])
    centre = np.empty(old.size)
    centre[order] = [each.centre for each in new.coordinates]
    for place, each in zip(order, new.coordinates, strict=True):
        if old.coordinates[place].role == "constant" and (each.width or old.moved_constants(centre[None])[0, place]):
            raise InputError(f"inputs: {each.name} was a constant in this study, so no run shows what it does")
    own, chips = study.joint.random, joint.random
    columns = np.searchsorted(old.varying, order[new.varying[: chips.size]])
    embedding = Embedding(old.standardise(centre)[None, : own.size], columns, chips.std / own.std[columns])
    beyond = _beyond_runs(study, embedding(chips.sample(4096, np.random.default_rng(0))))
    return replace(study, jackknife=jackknife, other=(chips, embedding)), beyond


def _beyond_runs(study: FittedStudy, z: Array) -> list[Finding]:
    runs = study.joint.random.standardise(study.data.x[~study.data.failed.all(axis=1)])
    outside = np.mean((z < runs.min(axis=0) - 1e-6) | (z > runs.max(axis=0) + 1e-6), axis=0)
    least = max(_NOTABLE_SHARE, _CHANCES * 2 / len(runs))
    names = [study.joint.names[column] for column in np.argsort(-outside) if outside[column] > least]
    own = study.joint.random.sample(len(z), np.random.default_rng(0))
    extents = [each.extent for each in study.datasheet.quantities.values() if each.extent]
    pairs = [(each.excludes_chips(z).mean(), each.excludes_chips(own).mean()) for each in extents]
    shares = [new for new, old in pairs if new > max(_NOTABLE_SHARE, _CHANCES * old)]
    if not (share := float(max([outside.max() * bool(names), *shares]))):
        return []
    where = f"in {listed(names)}" if names else "in how the inputs combine"
    text = (
        f"{share:.0%} of these parts lie beyond all the runs, {where}. There the yield rests on extrapolation of the "
        "model; a study with these inputs would check it"
    )
    return [Finding("beyond_runs", text, None, {"share": share, "inputs": names[:100]})]
