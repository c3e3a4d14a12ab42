"""A whole study as one document."""

from __future__ import annotations

from typing import Annotated, Any, Literal

from pydantic import Field

from app.schemas.base import Body, Id, Many, Name, Value
from app.schemas.loop import ErrorText
from app.schemas.studies import Spec
from app.schemas.verification import ArchivedVerification
from store.tables import Origin

Serial = Annotated[int, Field(ge=1, le=10**9)]


class ArchivedCheck(Body):
    """The statistical corner that a sample checks."""

    corner: Literal["low", "high", "lower_limit", "upper_limit"]
    output: Annotated[int, Field(ge=0, le=10**9)]
    """Its place, from 0."""
    target: float
    """The limit, or the sigma."""
    predicted: float
    setting: Id | None = None
    asked: Id | None = None


class ArchivedSample(Body):
    id: Serial
    origin: Origin
    label: Name | None = None
    inputs: Many[Value]
    """In the order of `input_names`. A name is its place in its list, from 0."""
    outputs: Many[Value | None] | None = None
    """Null while there is no result. It lacks those outputs that were added after the run."""
    error: ErrorText | None = None
    excluded: bool = False
    check: ArchivedCheck | None = None


class ArchivedVersion(Body):
    version: Serial
    final: bool
    created_at: Annotated[float, Field(ge=0, le=1e11)]
    """Seconds since 1970."""
    summary: dict[str, Any]


class Archive(Body):
    format: Literal[1]
    spec: Spec
    """With shared distributions written out."""
    stopped: bool = False
    history: Many[ArchivedVersion] = Field(default_factory=list)
    samples: Many[ArchivedSample]
    verification: ArchivedVerification | None = None
    """The current one."""
    earlier_verifications: Many[ArchivedVerification] = Field(default_factory=list)
    """Those for other limits or variables, the last asked for first."""
    inherited: Many[Many[Value | None]] | None = None
    """The runs taken over through `based_on`: the inputs, and then the outputs."""

    @property
    def verifications(self) -> list[ArchivedVerification]:
        return [*filter(None, [self.verification]), *self.earlier_verifications]
