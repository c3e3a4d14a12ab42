"""The stages of a verification, as an archive holds them."""

from __future__ import annotations

import operator
from collections.abc import Sized
from typing import Annotated

from pydantic import Field

from app.schemas.base import Body, Many, Value

MOST_BUDGET = 20_000

Probability = Annotated[float, Field(ge=0, le=1)]
Size = Annotated[float, Field(ge=0, le=1e30)]
Runs = Annotated[int, Field(ge=0, le=10**9)]


class ArchivedExpected(Body):
    probability: Size
    variance: Size
    trust: Probability
    missed: Size
    false: Size
    input_error: Size
    heaviest: Size = 1.0


class ArchivedStage(Body):
    first: Annotated[int, Field(ge=1, le=10**9)]
    weights: Many[Size]
    predicted: Many[Many[float | None]]
    flagged: Many[Many[bool]]
    clear: Many[bool]
    expected: Many[ArchivedExpected] = Field(default_factory=list)
    """In place of `by_corner`, in a stage with no `chips`."""
    hunts: Annotated[int, Field(ge=0, le=MOST_BUDGET)]
    probes: Annotated[int, Field(ge=0, le=MOST_BUDGET)]
    spread: Annotated[Value, Field(ge=1, le=100)]
    corners: Many[Runs]
    by_corner: Many[Many[ArchivedExpected]]
    chips: Many[Runs] | None = None
    lots: Many[Many[Runs]] | None = None

    @property
    def last_id(self) -> int:
        return self.first + len(self.weights) + self.hunts + self.probes - 1

    def fits_limits(self, count: int) -> bool:
        """It has a row for each run that measures, and a column for each of `count` limited outputs."""
        rows: list[Sized] = [
            self.weights,
            self.predicted,
            self.flagged,
            self.clear,
            *([self.corners] if self.by_corner else []),
        ]
        tables = self.by_corner or [self.expected]
        widths = {*map(len, filter(None, tables)), *map(len, self.flagged), *(len(row) + 1 for row in self.predicted)}
        measured = {corner for corner, table in enumerate(tables) if table}
        chips = list(range(len(self.weights))) if self.chips is None else self.chips
        return (
            {len(each) for each in rows} == {len(chips)}
            and chips == sorted(chips)
            and widths <= {count + 1}
            and (set(self.corners) == measured if self.chips is not None else len(measured) == len(tables))
            and set(self.corners) <= measured
        )

    def fits_spec(self, corners: int, lots: list[int]) -> bool:
        """lots: how many each mixture has."""
        return (len(self.by_corner) or 1) == corners and (
            self.lots is None
            or (
                len(self.lots) == self.hunts
                and all(len(row) == len(lots) and all(map(operator.lt, row, lots)) for row in self.lots)
            )
        )
