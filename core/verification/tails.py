"""An output's tail as simulated, beside what the model had predicted for the same runs."""

import numpy as np

from core.answers.answer import Result
from core.arrays import Array, Mask
from core.reliability.index import sigmas
from core.verification.estimate import WeightedRuns

_POINTS = 25
# A point needs this many runs beyond it, none of which holds more than this share of their weight.
_LEAST_RUNS, _HEAVIEST = 5, 0.25


def tail_points(runs: WeightedRuns, column: int) -> list[Result]:
    """From each chip's first run, which is at the condition where the models put it worst."""
    first = runs.turns == 0
    weights, simulated, predicted = runs.weights[first], runs.simulated[first, column], runs.predicted[first, column]
    points = []
    for side, (sign, _) in runs.outputs[column].limits.items():
        values, masses, steady = _tail(sign * simulated, weights)
        modelled, model_masses, _ = _tail(sign * predicted, weights)
        rows = np.flatnonzero(steady)
        for row in rows[np.unique(np.linspace(0, len(rows) - 1, _POINTS).astype(int))] if len(rows) else ():
            beside = sign * float(np.interp(masses[row], model_masses, modelled)) if len(modelled) else None
            value = sign * float(values[row])
            points.append(Result(side=side, sigma=sigmas(masses[row]), simulated=value, predicted=beside))
    return points


def _tail(values: Array, weights: Array) -> tuple[Array, Array, Mask]:
    """The values from the highest down, the probability of passing each, and whether the runs pin that down."""
    order = np.argsort(-values)[: np.isfinite(values).sum()]
    masses = np.cumsum(weights[order])
    steady = (np.maximum.accumulate(weights[order]) <= _HEAVIEST * masses) & (np.arange(len(order)) >= _LEAST_RUNS)
    return values[order], masses - weights[order] / 2, steady & (masses < 0.5)
