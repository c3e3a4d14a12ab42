"""Every run that the study holds of the design, whatever asked for it, and those that it lacks."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from core.arrays import Array, Ints, Mask
from core.data import Data
from core.surrogates.phase import unwrapped
from core.verification.scope import Scope
from core.verification.stage import Stage

# In standard deviations. A point further out is a mistake in an imported table, and no chip.
_ABSURD = 1e3


@dataclass(frozen=True)
class Runs:
    """unfinished: points with no result, as of a stopped stage. far: the ids of all runs at a wider spread."""

    results: Data
    excluded: Data
    unfinished: Data
    far: Collection[int] = ()


class Evidence:
    """A later run at the same point stands in for one that was excluded, or never finished.

    For each of the results: z, its stratum, whether it shows each event, and whether it is one of the stages'.
    """

    def __init__(self, scope: Scope, runs: Runs, stages: Sequence[Stage]) -> None:
        self.scope, self.runs, self.stages = scope, runs, stages
        self.data = data = self._of_design(runs.results)
        self.z, self.strata = scope.study.joint.standardise(data.x), scope.stratum_of(data.x)
        self.corners = self.strata // scope.conditions
        self.crashed = np.asarray(data.failed[:, scope.columns].any(axis=1))
        self.values = self._values(data)
        self.events = self._shown(data)
        self.failing = self.events[:, -1]
        self._rows = dict(zip(data.ids.tolist(), range(len(data)), strict=True))
        self._absent = {
            id: x for each in (runs.excluded, runs.unfinished) for id, x in zip(each.ids.tolist(), each.x, strict=True)
        }
        at_point = {x.tobytes(): row for row, x in enumerate(data.x)} if self._absent else {}
        self._rows |= {id: at_point[x.tobytes()] for id, x in self._absent.items() if x.tobytes() in at_point}
        self.drawn = np.concatenate([np.zeros(0, dtype=np.int64), *(stage.ids for stage in stages)])
        self.is_far = np.isin(data.ids, list(runs.far))
        self.own = self.among(self.drawn)

    def _of_design(self, data: Data) -> Data:
        with np.errstate(over="ignore"):
            is_chip = np.all(np.abs(self.scope.study.joint.standardise(data.x)) < _ABSURD, axis=1)
        return data[self.scope.holds(data.x) & is_chip]

    def _values(self, data: Data) -> Array:
        return np.column_stack([unwrapped(*each) for each in zip(self.scope.study.outputs, data.y.T, strict=True)])

    def _shown(self, data: Data) -> Mask:
        values, crashed = self._values(data)[:, None], data.failed[:, None]
        return np.hstack([event.outcome(values, crashed) for event in self.scope.events])

    def rows(self, ids: Ints) -> Ints:
        """−1 for a run that has no result."""
        return np.array([self._rows.get(id, -1) for id in ids.tolist()], dtype=np.int64)

    def among(self, *ids: Ints) -> Mask:
        return np.isin(np.arange(len(self.data)), np.concatenate([np.zeros(0), *map(self.rows, ids)]))

    def is_complete(self, stage: Stage) -> bool:
        """It was not stopped half way. The quickest runs of one that was need not be like the others."""
        return not np.isin(stage.ids[self.rows(stage.ids) < 0], self.runs.unfinished.ids).any()

    @cached_property
    def missing(self) -> dict[int, Array]:
        """The points to simulate again, by id: the stages' own, and any whose failure was excluded."""
        excluded = self._of_design(self.runs.excluded)
        wanted = np.union1d(self.drawn, excluded.ids[self._shown(excluded)[:, -1]])
        lacking = [id for id in wanted[self.rows(wanted) < 0].tolist() if id in self._absent]
        firsts = {self._absent[id].tobytes(): id for id in reversed(lacking)}
        return {id: self._absent[id] for id in sorted(firsts.values())}
