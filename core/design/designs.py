"""Which designs the runs of a study with variables try: ever closer to the optimum, and rivals elsewhere."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from core.arrays import Array
from core.events import Controls
from core.sizing import Assessment

_POOL = 128
# Designs lie about this share of each range from the optimum: once the study has explored, and at its end.
_FIRST_RADIUS, _LAST_RADIUS = 0.12, 0.01
_LEAST_CHANCE = 0.02
# In sigmas: a design this near the target counts as reaching it, so that a rival must be cheaper.
_NEARLY = 0.2


@dataclass(frozen=True)
class Neighbourhood:
    """Designs about `radius` from this one, or with none anywhere."""

    controls: Controls
    design: Array
    radius: float | None = None

    @classmethod
    def of(cls, best: Assessment, progress: float) -> "Neighbourhood":
        """progress: from 0, when the study stops exploring, to 1 at its end."""
        return cls(best.problem.controls, best.design, _FIRST_RADIUS * (_LAST_RADIUS / _FIRST_RADIUS) ** progress)

    def __call__(self, z: Array, rng: np.random.Generator) -> Array:
        """These runs, each at one of the designs."""
        controls, shape = self.controls, (len(z), len(self.design))
        unit = rng.random(shape)
        if self.radius:
            # A listed variable moves by whole values, so it needs a radius that reaches the next one.
            steps = [0.35 / max(len(each.levels) - 1, 1) * bool(each.levels) for each in controls.space.coordinates]
            unit = controls.to_unit(self.design) + np.maximum(self.radius, steps) * rng.standard_normal(shape)
        return controls.at_designs(z, controls.space.snapped(controls.from_unit(np.clip(unit, 0, 1))))

    def ordinary(self, first: int, seed: int, rng: np.random.Generator) -> Iterator[Array]:
        """Ordinary chips at any condition, and at designs twice as far away."""
        wider, controls = replace(self, radius=self.radius and 2 * self.radius), self.controls
        while True:
            chips = controls.joint.random.sample(_POOL, rng)
            yield from wider(controls.whole(chips, controls.even(first, _POOL, seed)), rng)
            first += _POOL


def rivals(best: Assessment, rng: np.random.Generator) -> Iterator[Array]:
    """Designs elsewhere, by the chance that they are better and feasible too (Schonlau, Welch and Jones, 1998)."""
    problem, controls = best.problem, best.problem.controls
    designs = controls.even(0, 2 * _POOL, int(rng.integers(2**31)))
    room = best.sigmas(designs, rough=True) - min(best.wanted, best.sigma)
    logs = special.log_ndtr(room / np.maximum(best.errors(designs), 1e-3))
    chances = np.exp(logs.sum(axis=1)) * (1 - problem.breakdowns.excess(designs))
    if problem.objective and best.sigma > best.wanted - _NEARLY:
        low, high = problem.objective.interval(controls.whole(problem.ordinary_chips[[0] * len(designs)], designs))
        chances *= special.ndtr(
            (best.cost - best.costs(designs)) / np.maximum((high - low) / 4, 1e-6 * problem.cost_unit)
        )
    for row in np.argsort(-chances)[: np.sum(chances > _LEAST_CHANCE) * bool(best.constraints)]:
        weakest = best.constraints[int(np.argmin(logs[row]))]
        yield controls.at_designs(weakest.event.at_worst(weakest.tail.surface(best.wanted, 1, rng))[0], designs[row])
