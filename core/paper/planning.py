"""The paper's Algorithm 2 as a planner: pivoted QR first, then one of its rules, on fresh pools of candidates."""

from collections.abc import Sequence
from itertools import count as counter

import numpy as np

from core.arrays import Array
from core.errors import LimitError
from core.inputs import Joint
from core.paper.basis import Basis
from core.paper.criteria import OutputFit
from core.paper.design import initial_points, next_points
from core.settings import Settings

POOL = 1000
# No more than this share of one pool is taken, so that the last picks still have a choice.
POOL_SHARE = 0.25
INITIAL_SHARE = 1 / 3
MAX_INITIAL = 128
# In standard deviations. An imported point may lie anywhere, and its powers must not overflow.
FAR = 1e3
# Of Φ at the results and the candidates together: 320 MB.
MAX_CELLS = 40_000_000


def _pool_size(settings: Settings, functions: int) -> int:
    return settings.candidates or min(POOL, MAX_CELLS // (2 * functions))


def check_design_size(settings: Settings, functions: int) -> None:
    """Raises LimitError if the values of a basis of this size, at all points and candidates, would not fit."""
    points = settings.budget + _pool_size(settings, functions)
    if points * functions > MAX_CELLS:
        raise LimitError(
            f"budget: with the candidates there are {points:,} points, and with {functions:,} basis functions the "
            f"limit is {MAX_CELLS // functions:,}; lower the budget, candidates or order"
        )


def plan_paper(
    joint: Joint, settings: Settings, basis: Basis, taken: Array, fits: Sequence[OutputFit], count: int, issued: int
) -> Array:
    """z of the next points, best first, (count, d). The first n do not depend on `count`.

    taken: z of all points simulated or out. fits: empty before the first model. issued: planned points handed out
    so far, which picks the random stream, so that no pool is met twice.
    """
    initial = min(int(INITIAL_SHARE * settings.budget), MAX_INITIAL, basis.size)
    taken = np.clip(taken, -FAR, FAR)
    size, start = _pool_size(settings, basis.size), len(taken)
    fits = [fit for fit in fits if len(fit.support) > 1] or fits  # a constant output would waste its turns
    for draw in counter():
        wanted = min(start + count - len(taken), max(int(POOL_SHARE * size), 1))
        if wanted <= 0:
            break
        rng = np.random.default_rng([settings.seed, issued, draw])
        pool = joint.sample(size, rng)
        if fits and len(taken) >= initial:
            chosen = next_points(settings.design, basis, pool, taken, fits, wanted, rng)
        else:
            chosen = initial_points(basis, pool, taken, min(wanted, initial - len(taken)) if fits else wanted)
        taken = np.vstack([taken, pool[chosen]])
    return taken[start:]
