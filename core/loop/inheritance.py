"""What a new study takes over from an earlier one: its runs, told in the new study's terms.

Runs are plain numbers, so they outlive the earlier study and travel in an archive. A fit to them gives its model back.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from core.arrays import Array, Mask
from core.data import Data
from core.errors import InputError
from core.events import Controls
from core.inputs import Joint
from core.loop.study_model import MAX_DISTANCE, StudyModel
from core.settings import LEAST_RESULTS, Output
from core.space import Coordinate, InputSpace
from core.surrogates.fitting.contest import Task
from core.surrogates.fitting.forms import best_form
from core.surrogates.fitting.results import Results
from core.surrogates.models import Link
from core.surrogates.models.gaps import Gaps
from core.surrogates.phase import unwrapped
from core.surrogates.solvers.interface import MAX_LEARNING_RESULTS, Entrant
from core.surrogates.solvers.selection import evenly
from core.surrogates.solvers.skew import straightened
from core.surrogates.solvers.transfer import TransferSolver

MOST_VALUES = 2_000_000


def inherit(
    model: StudyModel,
    outputs: Sequence[Output],
    data: Data,
    own: Array | None,
    joint: Joint,
    wanted: Sequence[Output],
) -> Array:
    """(runs, inputs + outputs) of the new study, with NaN for an added input and for a missing value.

    The first four arguments are the earlier study's; `own` is what that inherited in its turn. An input that is gone
    goes to its nominal value, and the result moves by what the model says of that.
    """
    old, new = model.joint.space, joint.space
    x, y = data.x, np.column_stack([unwrapped(each, data.y[:, k]) for k, each in enumerate(outputs)])
    for k, output in enumerate(outputs):
        y[~np.isin(data.ids, fit.ids if (fit := model.surrogates.get(output.name)) else ()), k] = np.nan
    is_own = np.ones(len(x), dtype=bool)
    if own is not None:
        x = np.vstack([x, completed(model.joint, own[:, : old.size])[0]])
        y, is_own = np.pad(y, ((0, len(own)), (0, 0))), np.r_[is_own, np.zeros(len(own), dtype=bool)]
    points, moved, usable = _matched(model.joint, x, new)
    table = np.hstack([points, np.full((len(x), len(wanted)), np.nan)])
    for column, output in enumerate(wanted, new.size):
        if fit := model.surrogates.get(output.name):
            values = y[:, model.names.index(output.name)]
            with np.errstate(all="ignore"):
                here, there = (fit.model(old.standardise(each)) for each in (x, moved))
                misses = np.where(is_own, fit.link.forward(values) - fit.link.clip(here), 0.0)
                told = fit.link.backward(fit.link.clip(there) + misses)
            table[:, column] = np.where(is_own & np.all(x == moved, axis=1), values, told)
    table = table[usable & np.isfinite(table[:, new.size :]).any(axis=1)]
    if len(table) < LEAST_RESULTS:
        raise InputError("based_on: that study has no model of an output with the same name as one of these")
    rows = evenly(len(table), min(MAX_LEARNING_RESULTS, max(MOST_VALUES // table.shape[1], LEAST_RESULTS)))
    return np.where(np.isfinite(table[rows]), table[rows], np.nan)


def _matched(earlier: Joint, x: Array, new: InputSpace) -> tuple[Array, Array, Mask]:
    """The points x in the new space, the earlier points that those amount to, and which of them the new space has."""
    old, points = earlier.space, np.full((len(x), new.size), np.nan)
    places = {name: place for place, name in enumerate(old.names)}
    moved, usable = np.tile(_nominal(earlier), (len(x), 1)), np.ones(len(x), dtype=bool)
    for column, each in enumerate(new.coordinates):
        if (place := places.get(each.name)) is None or bool(each.labels) != bool(old.coordinates[place].labels):
            continue
        before = old.coordinates[place]
        if each.is_constant and not each.labels:
            moved[:, place] = before.centre if before.is_constant else np.clip(each.centre, before.low, before.high)
        elif before.width or each.labels:
            moved[:, place], points[:, column] = x[:, place], _translated(x[:, place], before, each)
            usable &= ~np.isnan(points[:, column])
    if np.isnan(points).all():
        raise InputError("based_on: that study has no input of the same name as one of these")
    return points, moved, usable


def _nominal(joint: Joint) -> Array:
    x, controls = np.array([each.centre for each in joint.space.coordinates]), Controls(joint)
    controls.of(x)[:] = controls.setting({})
    return x


def _translated(values: Array, before: Coordinate, now: Coordinate) -> Array:
    """NaN for a name that is gone."""
    if not now.labels:
        return values
    numbers = [now.labels.index(label) if label in now.labels else np.nan for label in before.labels]
    return np.array(numbers, dtype=np.float64)[values.astype(np.int64)]


def completed(joint: Joint, x: Array) -> tuple[Array, Mask]:
    """Inherited points with random values for the added inputs, which then prove to have no effect; and which of the
    columns of z those are.
    """
    drawn = joint.unstandardise(joint.sample(len(x), np.random.default_rng([0, 0, 0, 0, 2])))
    return np.where(np.isnan(x), drawn, x), np.asarray(np.isnan(x[:, joint.space.varying]).all(axis=0))


def transfers(task: Task, inherited: Array, column: int) -> list[Entrant]:
    """An entrant for the earlier model of one output, or for each of its regimes."""
    joint, output = task.joint, task.settings.outputs[column]
    if joint.space.size + column >= inherited.shape[1]:  # the output was added later
        return []
    x, added = completed(joint, inherited[:, : joint.space.size])
    with np.errstate(all="ignore"):
        z = joint.standardise(x)
        y = Link(log=output.transform == "log").forward(inherited[:, joint.space.size + column])
    rows = np.flatnonzero(np.isfinite(y) & np.all(np.abs(z) <= MAX_DISTANCE, axis=1))
    if len(rows) < LEAST_RESULTS:
        return []
    model = best_form(replace(task, gaps=Gaps(), final=True), Results(-1 - rows, z[rows], y[rows])).model
    return [
        Entrant(
            TransferSolver(piece, added, straightened(joint, piece.warp).recurrence(2)),
            piece.warp,
            challenges=True,
            inherited=piece.z,
            kernel=piece.posterior.kernel,
        )
        for piece in model.pieces[-2:]
        if piece.spread
    ]
