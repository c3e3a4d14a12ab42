"""Subset simulation (Au and Beck, 2001), with the adaptive moves of Papaioannou and others (2015).

It needs no gradient and no guess of a region's shape, but a run of 2,000 is good only to tens of per cent.
"""

from collections import deque
from collections.abc import Callable

import numpy as np

from core.arrays import Array
from core.reliability.sample import Sample
from core.reliability.states import States, StateSpace

# Nothing rarer than this is looked for: about 8 sigma.
RAREST = 1e-15
_CHAIN = 10
_ACCEPTANCE = 0.44
_STIRS, _STIR_ACCEPTANCE = 40, 0.3

Score = Callable[[States], Array]


def population(space: StateSpace) -> int:
    return int(np.clip(100_000 // space.width, 50, 200)) * _CHAIN


def subset_simulation(
    space: StateSpace,
    score: Score,
    rng: np.random.Generator,
    *,
    count: int | None = None,
    threshold: float = np.inf,
    rarest: float = RAREST,
    layers: int | None = 2,
) -> Sample:
    """Follows the top tenth of `count` scores upwards, until it is past `threshold` or as rare as `rarest`.

    Only the last `layers` tenfold steps are returned: the sample says nothing of lower scores.
    """
    count = count or population(space)
    states = space.draw(count, rng)
    values, mass, step = score(states), 1.0, 0.6
    kept: deque[Sample] = deque(maxlen=layers)
    while True:
        order = np.argsort(-values)
        seeds, rest = order[: count // _CHAIN], order[count // _CHAIN :]
        level = values[rest[0]]
        last = level > threshold or mass / _CHAIN < rarest * 1.001 or level == values[order[0]]
        rows = order if last else rest
        kept.append(Sample(states[rows], values[rows], np.full(len(rows), mass / count), np.zeros(len(rows), np.int64)))
        if last:
            return Sample.join(kept)
        links, link_values = [states[seeds]], [values[seeds]]
        for _ in range(_CHAIN - 1):
            moved, moved_values, accepted = _move(space, score, links[-1], link_values[-1], level, step, rng)
            links.append(moved)
            link_values.append(moved_values)
            step = min(1.0, step * np.exp(accepted - _ACCEPTANCE))
        states, values, mass = States.join(links), np.concatenate(link_values), mass / _CHAIN


def stir(space: StateSpace, score: Score, states: States, level: float, rng: np.random.Generator) -> States:
    """Moves states about above `level`, so that those with one ancestor no longer look alike."""
    values, step = score(states), 0.3
    for _ in range(_STIRS):
        states, values, accepted = _move(space, score, states, values, level, step, rng)
        step = min(1.0, step * np.exp(2 * (accepted - _STIR_ACCEPTANCE)))
    return states


def _move(
    space: StateSpace, score: Score, states: States, values: Array, level: float, step: float, rng: np.random.Generator
) -> tuple[States, Array, float]:
    """One step of each chain. The trial leaves the inputs' distribution as it is, so only the level can refuse it."""
    fresh = space.draw(len(states), rng)
    redrawn = rng.random(states.components.shape) < min(0.2, step**2)
    trial = States(
        np.where(redrawn, fresh.components, states.components), np.sqrt(1 - step**2) * states.white + step * fresh.white
    )
    trial_values = score(trial)
    accept = trial_values >= level
    moved = States(
        np.where(accept[:, None], trial.components, states.components),
        np.where(accept[:, None], trial.white, states.white),
    )
    return moved, np.where(accept, trial_values, values), float(accept.mean())
