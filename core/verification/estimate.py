"""One corner's failure probability from the stages' runs, and its interval.

Each stage gives the difference estimator (Särndal, Swensson and Wretman, 1992, chapter 6)

    P = γ·C + Σⱼ wⱼ (fⱼ − γ·cⱼ),

where fⱼ is what run j changed of its chip's outcome, cⱼ what the models said it would, C is their own probability, and
wⱼ the run's weight. Its mean is the true probability whatever the models and γ are.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from core.arrays import Array
from core.reliability.subset import RAREST
from core.verification.evidence import Evidence
from core.verification.regions import scatter_of
from core.verification.stage import Stage

_LEAST_FOR_A_LINE, _MOST_FOR_A_LINE = 8, 500
_NEAREST = 0.7


@dataclass(frozen=True)
class Measured:
    """high: by the known ways to fail. direct_high: by the weighted runs alone, for any way to fail.

    modelled: the models' own probability. input_error: as in `Expected`.
    """

    value: float = 0.0
    low: float = 0.0
    high: float = 1.0
    direct_high: float = 1.0
    modelled: float = 0.0
    input_error: float = 0.0


class WeightedRuns:
    """The runs that measure a corner, in these stages. Each stage has a share of the estimate by its number of runs.

    changes, flagged, trust: f, c and γ, (runs, events). is_open: the chip had not failed before this run.
    """

    def __init__(self, evidence: Evidence, stages: Sequence[Stage], corner: int) -> None:
        scope, own = evidence.scope, [np.array(stage.corners, dtype=np.int64) == corner for stage in stages]
        self.outputs, self._expected = scope.outputs, [stage.by_corner[corner] for stage in stages]
        sizes = np.array([each.sum() for each in own])
        self._shares = np.maximum(sizes, 1) / np.maximum(sizes, 1).sum()

        def gathered(tables: Sequence[object], kind: type = float) -> Array:
            return np.concatenate([np.array(table, kind)[rows] for table, rows in zip(tables, own, strict=True)])

        self.weights = gathered([stage.weights for stage in stages]) * np.repeat(self._shares, sizes)
        self.flagged = gathered([stage.flagged for stage in stages]) > 0
        self.predicted = gathered([stage.predicted for stage in stages])
        self.trust = np.repeat([[each.trust for each in table] for table in self._expected], sizes, axis=0)
        numbers = gathered([stage.first + np.array(stage.chips or range(len(stage.weights))) for stage in stages])
        _, starts, self.chips = np.unique(numbers, return_index=True, return_inverse=True)
        self.turns = np.arange(len(numbers)) - starts[self.chips]
        rows = evidence.rows(gathered([stage.measuring_ids for stage in stages], int).astype(np.int64))
        self.is_there = rows >= 0
        shape = len(starts), self.turns.max(initial=0) + 1, evidence.values.shape[1]
        values, crashed = np.full(shape, np.nan), np.zeros(shape, dtype=bool)
        there, rows = (self.chips[self.is_there], self.turns[self.is_there]), rows[self.is_there]
        values[there], crashed[there] = evidence.values[rows], evidence.data.failed[rows]
        outcomes = np.stack([event.outcome(values, crashed) for event in scope.events], axis=-1).astype(np.float64)
        self.changes = np.diff(outcomes, axis=1, prepend=0)[self.chips, self.turns]
        self.is_open = outcomes[self.chips, self.turns] - self.changes == 0
        self.simulated = values[self.chips, self.turns][:, scope.columns]

    @cached_property
    def _risks(self) -> Array:
        """(runs, events): each run's chance to fail, by how the simulated values scatter about the predicted ones."""
        risks = np.zeros(self.simulated.shape)
        for column, output in enumerate(self.outputs):
            for sign, limit in output.limits.values():
                pair = (sign * (each[:, column] - limit) for each in (self.predicted, self.simulated))
                risks[:, column] += _risk(*pair)
        return np.asarray(np.minimum(np.column_stack([risks, risks.sum(axis=1)]), 1.0) * self.is_open)

    def measure(self, event: int, down: float, up: float) -> Measured:
        """The interval reaches this many standard errors each way.

        As for a weighted Poisson count (Fay and Feuer, 1997), each end allows for one more run against the models, so
        it has a width even if no run disagreed. The upper end also allows for the heavy runs that only just passed,
        and for every run that lacks a result.
        """
        weights, changes, flagged = self.weights * self.is_there, self.changes[:, event], self.flagged[:, event]
        terms = np.bincount(self.chips, weights * (changes - self.trust[:, event] * flagged))
        table = np.array([list(vars(each[event]).values()) for each in self._expected]).T
        probability, variances, trust, missed, false, input_error, heaviest = table
        shares, one_run = self._shares, self._shares**2
        value = float(terms.sum() + shares @ (trust * probability))
        variance = float(terms @ terms + one_run @ (trust**2 * variances))
        if not 0 < value < 1:  # a poor control variate can overshoot, where the runs' own weights cannot
            value = float(np.clip(weights @ changes, 0, 1))
        unforeseen, missed = weights * (changes > 0) * ~flagged, float(one_run @ missed)
        if unforeseen.any():  # where a few heavy runs carry the estimate, the one more is as heavy as they
            missed = max(missed, float(unforeseen @ unforeseen / unforeseen.sum()))
        near_misses = max(float(weights**2 @ (self._risks[:, event] * ~flagged) - unforeseen @ unforeseen), 0.0)
        most = value + float(self.weights @ (~self.is_there & ~flagged))
        high, direct_high = (
            min(most + one + up * math.sqrt(variance + near_misses + one**2), 1.0)
            for one in (missed, max(missed, float(np.max(shares * heaviest))))
        )
        false = float(one_run @ (trust * false))
        margin = false + down * math.sqrt(variance + false**2) + float(self.weights @ (~self.is_there & flagged))
        # The gamma law keeps the lower end above 0 where the normal law would not.
        shape = (down * value / margin) ** 2 if margin else math.inf
        low = value * special.gammaincinv(shape, special.ndtr(-down)) / shape if 0 < shape < math.inf else value
        low = float(low) * (low > RAREST)
        return Measured(value, low, high, direct_high, float(shares @ probability), float(shares @ input_error))

    def agreement(self) -> Array:
        """For each event, the share of the flagged probability that really failed. It is the best γ."""
        flagged = (self.weights * self.is_there)[:, None] * self.flagged
        failed = np.sum(flagged * (~self.is_open | (self.changes > 0)), axis=0)
        return np.asarray(np.where(failed >= 0.7 * flagged.sum(axis=0), 1.0, failed / (flagged.sum(axis=0) + 1e-300)))


def _risk(predicted: Array, simulated: Array) -> Array:
    """Of a value above 0, from a line through the runs that are predicted nearest to it."""
    known = np.flatnonzero(np.isfinite(predicted) & np.isfinite(simulated))
    near = known[np.argsort(np.abs(predicted[known]))[: int(_NEAREST * len(known))]]
    if len(near) < _LEAST_FOR_A_LINE or not (spread := np.ptp(predicted[near])) > 1e-9 * np.abs(predicted[near]).max():
        return np.zeros(len(predicted))
    # Siegel's repeated medians (1982), as runs that jump must not tilt the line.
    x, y = predicted[near[:_MOST_FOR_A_LINE]] / spread, simulated[near[:_MOST_FOR_A_LINE]]
    steps = np.subtract.outer(x, x)
    slope = float(np.median(np.nanmedian(np.subtract.outer(y, y) / np.where(steps, steps, np.nan), axis=1)))
    line = slope * predicted / spread + np.median(y - slope * x)
    if not (scatter := scatter_of((simulated - line)[near])) > 0:
        return np.zeros(len(predicted))
    # A run that came nowhere near the limit is taken at its own value, whatever the line says of it.
    return np.asarray(np.nan_to_num(special.ndtr(np.minimum(line, simulated + 2 * scatter) / scatter)))
