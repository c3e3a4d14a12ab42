"""One round of verification runs: all that must be remembered of how they were drawn, and what came of them."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from core.arrays import Array, Ints, Mask
from core.data import Data
from core.settings import Output
from core.surrogates.phase import unwrapped

STAGES = 6
LEAST_STAGE = 20


@dataclass(frozen=True)
class Question:
    """target: the failure probability to stay under, if any. budget: of all stages together, the earlier ones too."""

    target: float | None
    budget: int
    seed: int = 0


@dataclass(frozen=True)
class Expected:
    """What the model made of one event when a stage was drawn. The events are each output's failure, and last any.

    probability, variance: its integral over the pool. trust: the control variate's coefficient.
    missed, false: the weight of one typical run that would fail against the model's word, or pass against it.
    input_error: how far the fit of the inputs' distribution may move the event, in sigmas, at 95%.
    """

    probability: float
    variance: float
    trust: float
    missed: float
    false: float
    input_error: float = 0.0


@dataclass(frozen=True)
class Stage:
    """Plain values, to be stored. Its runs have the ids from `first` on: those that measure, the hunts, the probes.

    For each run that measures: its weight; the model's value of each limited output; whether the model put it in
    each event; and whether it put it well clear of every limit. spread: the hunts' multiple of the inputs' own.
    Where there are several corners: the one of each run that measures, and `expected` at each of them alone.
    """

    first: int
    weights: list[float]
    predicted: list[list[float | None]]
    flagged: list[list[bool]]
    clear: list[bool]
    expected: list[Expected]
    hunts: int
    probes: int
    spread: float
    corners: list[int] = field(default_factory=list)
    by_corner: list[list[Expected]] = field(default_factory=list)

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "Stage":
        tables = [[Expected(**each) for each in table] for table in (stored["expected"], *stored["by_corner"])]
        fields: dict[str, Any] = stored | {"expected": tables[0], "by_corner": tables[1:]}
        return cls(**fields)

    def __len__(self) -> int:
        return len(self.weights) + self.hunts + self.probes

    @property
    def ids(self) -> range:
        return range(self.first, self.first + len(self))

    @property
    def measuring_ids(self) -> Ints:
        return self.first + np.arange(len(self.weights))

    @property
    def hunt_ids(self) -> Ints:
        return self.first + len(self.weights) + np.arange(self.hunts)

    @property
    def far_ids(self) -> range:
        """The hunts and the probes, which the models are not fitted to."""
        return self.ids[len(self.weights) :]


@dataclass(frozen=True)
class Outcomes:
    """The runs of `data`, judged by the limits. An excluded run is not in `data`.

    values: (m, limited outputs), NaN for a failed simulation. events: (m, limited outputs + 1), as in `Expected`.
    """

    data: Data
    outputs: tuple[Output, ...]
    values: Array
    events: Mask
    crashed: Mask

    @classmethod
    def of(cls, data: Data, outputs: Sequence[Output]) -> "Outcomes":
        columns = [column for column, output in enumerate(outputs) if output.limits]
        limited = tuple(outputs[column] for column in columns)
        values = np.column_stack([unwrapped(outputs[column], data.y[:, column]) for column in columns])
        events = data.failed[:, columns].copy()
        for column, output in enumerate(limited):
            for sign, limit in output.limits.values():
                events[:, column] |= sign * values[:, column] > sign * limit
        return cls(data, limited, values, np.c_[events, events.any(axis=1)], np.any(data.failed[:, columns], axis=1))

    def rows(self, ids: Ints) -> tuple[Ints, Ints]:
        """The places among `ids` of those that have a result, and their rows here."""
        _, places, rows = np.intersect1d(ids, self.data.ids, return_indices=True)
        return places, rows


def counted(stages: Sequence[Stage]) -> Sequence[Stage]:
    """All but those in the first third of the runs, which only teach. No result decides this, so it adds no bias."""
    ends = np.cumsum([len(stage) for stage in stages])
    return stages[int(np.sum(3 * ends <= ends[-1] + 2)) :] if stages else stages


def stage_size(budget: int, spent: int) -> int:
    """A sixth of the budget. A large budget starts with less, as its verdict may come early."""
    size, left = max(LEAST_STAGE, min(-(-budget // STAGES), max(80, spent // 3))), budget - spent
    return left if left < size + LEAST_STAGE // 2 else size


def looks(budget: int) -> int:
    """How many times the verdict is tried on the way through the budget."""
    spent = count = 0
    while spent < budget:
        spent, count = spent + stage_size(budget, spent), count + 1
    return count


def scatter_of(misses: Array) -> float:
    """A standard deviation from the median size, as a few runs that jump must not pass for a scatter of all."""
    return float(1.4826 * np.median(np.abs(misses - np.median(misses))))
