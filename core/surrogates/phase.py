"""Outputs that are angles, which a simulator prints within one turn."""

import math

import numpy as np

from core.arrays import Array
from core.settings import Output

TURNS = {"degrees": 360.0, "radians": 2 * math.pi}


def unwrapped(output: Output, y: Array) -> Array:
    """Within half a turn of the results' circular mean, taken in the turn that is nearest the output's limits."""
    turn, finite = TURNS.get(output.transform.removeprefix("unwrap_")), y[np.isfinite(y)]
    if turn is None or not len(finite):
        return y
    centre = float(np.angle(np.exp(2j * np.pi * (finite % turn) / turn).sum())) * turn / (2 * np.pi)
    if limits := [limit for _, limit in output.limits.values()]:
        centre += turn * round((float(np.mean(limits)) - centre) / turn)
    return np.asarray(y + turn * np.round((centre - y) / turn))


def wrapped_unit(y: Array) -> str | None:
    """The unit in which the results reach both ends of one turn, and leave a third of it empty in between."""
    for unit, turn in TURNS.items():
        for start in (-turn / 2, 0.0):
            places = np.sort(y - start) / turn
            at_both_ends = -1e-4 <= places[0] < 0.05 and 0.95 < places[-1] <= 1 + 1e-4
            if at_both_ends and np.diff(places).max() > 1 / 3 and len(np.unique(y)) > 2:
                return unit
    return None
