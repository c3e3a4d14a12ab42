"""The stages of a verification, as an archive holds them."""

from __future__ import annotations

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


class ArchivedStage(Body):
    first: Annotated[int, Field(ge=1, le=10**9)]
    weights: Many[Size]
    predicted: Many[Many[float | None]]
    flagged: Many[Many[bool]]
    clear: Many[bool]
    expected: Many[ArchivedExpected]
    hunts: Annotated[int, Field(ge=0, le=MOST_BUDGET)]
    probes: Annotated[int, Field(ge=0, le=MOST_BUDGET)]
    spread: Annotated[Value, Field(ge=1, le=100)]
    corners: Many[Runs]
    by_corner: Many[Many[ArchivedExpected]]

    @property
    def last_id(self) -> int:
        return self.first + len(self.weights) + self.hunts + self.probes - 1

    def fits_limits(self, count: int) -> bool:
        """It has a row for each run that measures, and a column for each of `count` limited outputs."""
        lengths = {len(rows) for rows in (self.weights, self.predicted, self.flagged, self.clear)}
        widths = {len(self.expected), *map(len, self.flagged), *(len(row) + 1 for row in self.predicted)}
        widths |= set(map(len, self.by_corner))
        lengths |= {len(self.corners)} if self.by_corner else set()
        return len(lengths) == 1 and widths == {count + 1}

    def fits_corners(self, count: int) -> bool:
        return len(self.by_corner) in (0, count)
