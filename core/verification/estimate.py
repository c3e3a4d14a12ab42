"""The failure probability from the stages' runs, and its interval.

Each stage gives the difference estimator (Särndal, Swensson and Wretman, 1992, chapter 6)

    P = γ·C + Σⱼ wⱼ (fⱼ − γ·cⱼ),

where fⱼ says whether run j failed, cⱼ whether the model said so, C is the model's own probability, and wⱼ the run's
weight. Its mean is the true probability whatever the model and γ are.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from core.arrays import Array, Bounds, Mask
from core.reliability.jackknife import widened
from core.reliability.subset import RAREST
from core.settings import Output
from core.verification.stage import Outcomes, Stage, counted, scatter_of

_LEAST_FOR_A_LINE = 8
_NEAREST = 0.7


@dataclass(frozen=True)
class WeightedRuns:
    """The runs that measure, of all counted stages. In a stage, those that remain stand in for the excluded ones.

    stages: each with its share of the estimate, and its number of runs. trust, flagged, events: (runs, events).
    """

    outputs: tuple[Output, ...]
    stages: list[tuple[Stage, float, int]]
    weights: Array
    trust: Array
    flagged: Mask
    events: Mask
    predicted: Array
    simulated: Array
    corners: Array

    @classmethod
    def of(cls, stages: Sequence[Stage], outcomes: Outcomes) -> "WeightedRuns":
        found = [(stage, *outcomes.rows(stage.measuring_ids)) for stage in counted(stages)]
        rows = np.concatenate([rows for _, _, rows in found])

        def gathered(tables: Sequence[object], kind: type) -> Array:
            return np.concatenate(
                [np.array(table, kind)[places] for table, (_, places, _) in zip(tables, found, strict=True)]
            )

        listed = [stage for stage, _, _ in found]
        return cls(
            outcomes.outputs,
            [(stage, len(own) / len(rows), len(own)) for stage, _, own in found if len(own)],
            gathered([np.array(stage.weights) * len(stage.weights) / max(len(rows), 1) for stage in listed], float),
            gathered([[[each.trust for each in stage.expected]] * len(stage.weights) for stage in listed], float),
            gathered([stage.flagged for stage in listed], bool) > 0,
            outcomes.events[rows],
            gathered([stage.predicted for stage in listed], float),
            outcomes.values[rows],
            gathered([stage.corners or [0] * len(stage.weights) for stage in listed], float),
        )

    def at_corner(self, corner: int, corners: int) -> "WeightedRuns":
        """All corners were equally likely, so at one of them each weight is that many times greater."""
        if corners == 1:
            return self
        stages = [(replace(stage, expected=stage.by_corner[corner]), *rest) for stage, *rest in self.stages]
        tables = corners * self.weights, self.trust, self.flagged, self.events, self.predicted, self.simulated
        own = [table[self.corners == corner] for table in (*tables, self.corners)]
        return WeightedRuns(self.outputs, stages, *own)  # type: ignore[arg-type]

    @cached_property
    def risks(self) -> Array:
        """(runs, events): each run's chance to fail, by how the simulated values scatter about the predicted ones."""
        risks = np.zeros(self.simulated.shape)
        for column, output in enumerate(self.outputs):
            for sign, limit in output.limits.values():
                risks[:, column] += _risk(
                    *(sign * (each[:, column] - limit) for each in (self.predicted, self.simulated))
                )
        return np.minimum(np.column_stack([risks, risks.sum(axis=1)]), 1.0)


def _risk(predicted: Array, simulated: Array) -> Array:
    """Of a value above 0, from a line through the runs that are predicted nearest to it."""
    known = np.flatnonzero(np.isfinite(predicted) & np.isfinite(simulated))
    near = known[np.argsort(np.abs(predicted[known]))[: int(_NEAREST * len(known))]]
    if len(near) < _LEAST_FOR_A_LINE or not (spread := np.ptp(predicted[near])):
        return np.zeros(len(predicted))
    line = np.polyval(np.polyfit(predicted[near] / spread, simulated[near], 1), predicted / spread)
    if not (scatter := scatter_of((simulated - line)[near])) > 0:
        return np.zeros(len(predicted))
    # A run that came nowhere near the limit is taken at its own value, whatever the line says of it.
    return np.asarray(np.nan_to_num(special.ndtr(np.minimum(line, simulated + 2 * scatter) / scatter)))


@dataclass(frozen=True)
class Measured:
    """modelled: the model's own probability. input_error: as in `Expected`."""

    value: float
    low: float
    high: float
    modelled: float
    input_error: float

    def interval(self, unseen: float) -> Bounds:
        return widened(self.value, (self.low, min(self.high + unseen, 1.0)), self.input_error)


def measure(runs: WeightedRuns, event: int, reach: float) -> Measured:
    """The interval reaches this many standard errors.

    As for a weighted Poisson count (Fay and Feuer, 1997), each end allows for one more run against the model, so it has
    a width even if no run disagreed. The upper end also allows for the heavy runs that only just passed.
    """
    if not runs.stages:
        return Measured(0.0, 0.0, 1.0, 0.0, 0.0)
    weights, failing, flagged = runs.weights, runs.events[:, event], runs.flagged[:, event]
    terms = weights * (failing - runs.trust[:, event] * flagged)
    value, variance = float(terms.sum()), float(terms @ terms)
    modelled = missed = false = input_error = 0.0
    for stage, share, count in runs.stages:
        expected, one_run = stage.expected[event], share * share * len(stage.weights) / count
        value += share * expected.trust * expected.probability
        variance += (share * expected.trust) ** 2 * expected.variance
        missed, false = missed + one_run * expected.missed, false + one_run * expected.trust * expected.false
        modelled, input_error = modelled + share * expected.probability, input_error + share * expected.input_error
    if not 0 < value < 1:  # a poor control variate can overshoot, where the runs' own weights cannot
        value = min(float(weights @ failing), 1.0)
    unforeseen = weights * (failing & ~flagged)
    if unforeseen.any():  # where a few heavy runs carry the estimate, the one more is as heavy as they
        missed = max(missed, float(unforeseen @ unforeseen / unforeseen.sum()))
    near_misses = float(weights**2 @ (runs.risks[:, event] * ~flagged) - unforeseen @ unforeseen)
    high = value + missed + reach * math.sqrt(variance + max(near_misses, 0.0) + missed**2)
    margin = false + reach * math.sqrt(variance + false**2)
    # The gamma law keeps the lower end above 0 where the normal law would not.
    shape = (reach * value / margin) ** 2 if margin else math.inf
    low = value * special.gammaincinv(shape, special.ndtr(-reach)) / shape if 0 < shape < math.inf else value
    return Measured(value, float(low) * (low > RAREST), high, modelled, input_error)
