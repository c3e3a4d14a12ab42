"""Counting runs that are no random sample.

Planned runs lie far out, or are aimed at a limit. Wherever the runs crowd, in how rare their inputs are or in what
is predicted for them, they are weighted down to the share that random chips have there: raking (Deming and Stephan,
1940). A run's own result plays no part in its weight. Shares then get Clopper and Pearson's bounds, at Kish's
effective number of runs (Korn and Graubard, 1998).
"""

from collections.abc import Callable, Mapping, Sequence

import numpy as np
from scipy import special

from core.answers.study import FittedStudy
from core.arrays import Array, Bounds, Mask, fresh_rng
from core.space import Value

# The runs overrule a model only if they would be this unlikely under it.
UNLIKELY = 0.01
ADVICE = "More runs would help, and so may a transform, or measuring a quantity that varies more smoothly"
_MOST_RUNS, _LEAST_CHIPS, _CHIPS_A_RUN = 4096, 1024, 8
_EDGES = special.ndtr(np.arange(-3, 3.1, 0.5))
# Runs crowd where they have this many times their share, and chance would give that less often than this.
_CROWDED, _CHANCE = 2.0, 0.05
# Weights are needless if they move a share by under this many standard errors, with this many runs of each kind.
_NOISE, _MANY = 1.5, 5


def runs_at(study: FittedStudy, settings: Mapping[str, Value]) -> Mask:
    """Those at these values of some conditions and variables, to the digits that simulators print."""
    controls, wanted = study.controls, study.controls.setting(settings)
    slack = [1e-5 * (each.high - each.low) if each.name in settings else np.inf for each in controls.space.coordinates]
    return np.asarray(np.all(np.abs(controls.of(study.data.x) - wanted) <= slack, axis=1))


def at_least(found: Array | float, runs: float, share: Array | float) -> Array:
    """The binomial probability of this many or more, for counts that need not be whole."""
    return np.where(found > 0, special.betainc(np.maximum(found, 1e-9), np.maximum(runs - found, 0) + 1, share), 1.0)


def _size(weights: Array) -> float:
    return float(weights.sum() ** 2 / (weights @ weights or 1.0))


def _raked(runs: Array, chips: Array) -> Array:
    """A weight for each run, from some measures (rows) of the runs and of random chips."""
    edges = np.quantile(chips, _EDGES, axis=1, method="lower").T
    bins, chip_bins = (np.sum(each[:, :, None] > edges[:, None], axis=2) for each in (runs, chips))
    first, last = np.triu_indices(len(_EDGES) + 2, 1)

    def in_ranges(table: Array, weights: Array) -> Array:
        below = np.cumsum([np.bincount(row + 1, weights, len(_EDGES) + 2) for row in table], axis=1)
        return np.asarray((below[:, last] - below[:, first]) / weights.sum())

    due = np.maximum(in_ranges(chip_bins, np.ones(chips.shape[1])), 0.5 / chips.shape[1])
    weights = np.ones(runs.shape[1])
    for _ in range(len(first)):
        if not (size := _size(weights)):
            break
        held = in_ranges(bins, weights)
        chances = np.where(held > _CROWDED * due, at_least(held * size, size, np.minimum(due, 1)), 1.0)
        chances[due > _CHANCE] /= _CHANCE  # wide ranges are many, and no one run stands out in them
        measure, span = worst = np.unravel_index(np.argmin(chances), chances.shape)
        if chances[worst] > _CHANCE / len(runs):
            break
        inside = (first[span] <= bins[measure]) & (bins[measure] < last[span])
        weights[inside] *= due[worst] / (1 - due[worst]) * weights[~inside].sum() / weights[inside].sum()
    return weights


class Count:
    """Some runs of some outputs. rows: their places in the data. weights: add up to 1. size: their effective number.

    foreseen: by output, each run's prediction by a fit that had not seen it. predicted: that of each of the `chips`,
    which are random ones at the runs' settings.
    """

    def __init__(self, study: FittedStudy, names: Sequence[str], at: Mapping[str, Value]) -> None:
        joint, rng, fits = study.joint, fresh_rng(), {name: study.surrogates[name] for name in names}
        # A grid or a sweep is no sample, however it is weighted.
        usable = [study.measured(name) & (not fit.is_undetermined) for name, fit in fits.items()]
        self.rows = np.flatnonzero(np.all([runs_at(study, at), *usable], axis=0))[:_MOST_RUNS]
        self.foreseen: dict[str, Array] = {}
        self.predicted: dict[str, Array] = {}
        self.weights, self.size = np.zeros(len(self.rows)), 0.0
        if not len(self.rows):
            return
        size, count = joint.random_size, max(_CHIPS_A_RUN * len(self.rows), _LEAST_CHIPS)
        with np.errstate(all="ignore"):
            z = joint.standardise(study.data.x[self.rows])
            chips = joint.random.standardise(joint.random.unstandardise(joint.random.sample(count, rng)))
            self.chips = np.hstack([chips, z[np.arange(count) % len(z), size:]])
            latent = joint.random.to_latent(np.vstack([z[:, :size], chips]))
            measures = [joint.random.latent_logpdf(latent), np.abs(latent).max(axis=1)]
            for name, fit in fits.items():
                self.foreseen[name], self.predicted[name] = fit.predict(z), fit.predict(self.chips)
                _, own, places = np.intersect1d(fit.held_out.ids, study.data.ids[self.rows], return_indices=True)
                changes = fit.link.forward(fit.held_out.predicted[own]) - fit.link.forward(self.foreseen[name][places])
                self.foreseen[name][places] = fit.held_out.predicted[own]
                # Held-out fits differ from the final one, so the chips get the changes of the earliest, unaimed runs.
                blur = np.r_[np.zeros(len(z)), rng.choice(np.r_[0, changes[: max(len(changes) // 3, 10)]], count)]
                measures.append(fit.link.forward(np.r_[self.foreseen[name], self.predicted[name]]) + blur)
        weights = _raked(*np.hsplit(np.nan_to_num(measures), [len(z)]))
        self.weights, self.size = weights / (weights.sum() or 1.0), _size(weights)

    def unweight_unless_needed(self, marked: Mask) -> None:
        """Weights cost precision, so they go if the runs show that they change nothing (DuMouchel and Duncan, 1983)."""
        plain, excess = marked.mean(), self.weights - 1 / len(marked)
        change, noise = abs(excess @ (marked - plain)), np.sqrt(plain * (1 - plain) * (excess @ excess))
        is_telling = min(marked.sum(), (~marked).sum()) >= _MANY and 2 * self.size >= len(marked)
        if plain in (0, 1) or (is_telling and change <= _NOISE * noise):
            self.weights, self.size = self.weights - excess, float(len(marked))

    def share(self, marked: Mask) -> float:
        return float(np.clip(1 - self.weights @ ~marked, 0, 1)) if marked.any() else 0.0

    def bounds(self, surely: Mask, possibly: Mask) -> Bounds:
        """The 95% interval of the share of chips like the marked runs."""
        counts = (self.size * self.share(marked) for marked in (surely, ~possibly))
        low, high = (float(special.betaincinv(k, self.size - k + 1, 0.025)) if k else 0.0 for k in counts)
        return low, 1 - high

    def luck(self, measure: Callable[[Mapping[str, Array]], Array | Mask]) -> float:
        """How much more of it the models foresaw among these runs than among all chips."""
        return float(self.weights @ measure(self.foreseen) - np.mean(measure(self.predicted)))


def refutes(share: float, size: float, claimed: float, luck: float, tests: int = 1) -> bool:
    """Whether the share of the runs is too high for the claim. What the model foresaw does not speak against it."""
    return share - claimed > max(2 * luck, 0) and bool(at_least(share * size, size, claimed) < UNLIKELY / tests)
