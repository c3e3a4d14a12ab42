"""A study's simulation results."""

from dataclasses import dataclass

from core.arrays import Array, Ints


@dataclass(frozen=True)
class Data:
    """Results in the order of their ids, in the user's units.

    ids: (m,). x: (m, d). y: (m, outputs), NaN where the run or that one output failed.
    """

    ids: Ints
    x: Array
    y: Array

    def __len__(self) -> int:
        return len(self.ids)
