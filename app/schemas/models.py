"""Models and what is read off them."""

from __future__ import annotations

from pydantic import Field

from app.schemas.base import OpenReply, Reply, Time


class OutputFigures(Reply):
    """All null for an output that has too few good results."""

    mean: float | None
    std: float | None
    error: float | None
    """The estimated RMS error of a prediction at a new point, over the output's standard deviation."""


class OutputModel(OutputFigures, OpenReply):
    solver: str | None = None
    order: int | None = None
    warnings: list[str] = Field(default_factory=list)
    outliers: list[int] = Field(default_factory=list)
    """The ids of results that look wrong."""


class Summary(OpenReply):
    samples: int
    outputs: dict[str, OutputModel]
    warnings: list[str] = Field(default_factory=list)


class Model(Summary):
    version: int
    final: bool
    """It was fitted when no more results were expected."""
    current: bool
    """It has taken in every result. False for an earlier version, or while results arrive faster than fits."""
    created_at: Time


class HistoryRow(Reply):
    version: int
    samples: int
    final: bool
    created_at: Time
    outputs: dict[str, OutputFigures]


class Interval(Reply):
    low: list[float | None]
    high: list[float | None]


class Prediction(OpenReply):
    version: int
    outputs: dict[str, list[float | None]]
    intervals: dict[str, Interval] | None = None
    """95% intervals."""
    extrapolated: list[bool]
    """Whether each point lies far outside the results."""


class Answer(OpenReply):
    version: int
    """The model that it comes from."""


class HeldOutOutput(OpenReply):
    ids: list[int]
    predicted: list[float | None]
    simulated: list[float | None]


class HeldOut(Answer):
    outputs: dict[str, HeldOutOutput]
