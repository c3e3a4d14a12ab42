"""Sign-off on the simulator. Intervals are 95% `[low, high]`; sigma is one-sided."""

from __future__ import annotations

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from app.schemas.answers import Bounds, Verdict, VerificationBrief
from app.schemas.base import Body, ByName, Limits, Many, Name, Reply, Setting, SigmaOrYield, examples
from app.schemas.controls import NumberOrName
from app.schemas.models import Finding
from app.schemas.stages import MOST_BUDGET, ArchivedStage, Runs

LEAST_BUDGET = 20


class VerificationRequest(SigmaOrYield):
    model_config = examples({"budget": 300, "sigma": 4.5})

    budget: Annotated[int, Field(ge=LEAST_BUDGET, le=MOST_BUDGET)] = 300
    """The most runs to add. A clear verdict ends it sooner."""
    variables: ByName[NumberOrName] | None = None
    """The design to verify. What is not given is taken from the optimum."""


class Search(Reply):
    """What the runs at an inflated spread rule out."""

    hunts: int
    """The search runs."""
    surprises: int
    """Those that failed where no failure was expected."""
    sigma: float
    """A way to fail that is still unknown, and has a flat edge, lies at least this far out, at every condition and in
    every lot. It is 0 or less while the search rules nothing out."""


class Coverage(Reply):
    """Where the search has looked."""

    corners: int
    operating_conditions: int
    """The combinations at each corner."""
    lots: int
    least_runs: int
    """The search runs at the least searched of them."""
    needed_runs: int | None
    """The search runs that each needs for the target."""


class TailPoint(Reply):
    side: Literal["lower", "upper"]
    sigma: float
    simulated: float
    """The value that the output passes this rarely."""
    predicted: float | None
    """The same from the model's predictions of those runs."""


class OutputVerification(Reply):
    failure_probability: float
    interval: Bounds
    """Of the failure probability."""
    sigma: float
    sigma_interval: Bounds
    model_probability: float
    """What the model gave when the runs were drawn."""
    failures: int
    tails: list[TailPoint]


class CornerVerification(Reply):
    condition: Setting
    runs: int
    """All of the verification's runs at this corner."""
    failure_probability: float
    interval: Bounds
    """0 to 1 if no run measured there."""
    sigma: float


class EarlierVerification(Verdict):
    limits: dict[str, dict[str, float | None]]


class Verification(VerificationBrief):
    limits: dict[str, dict[str, float | None]]
    """Those that it was made for."""
    failures: list[int] = Field(default_factory=list)
    """The ids of its runs that broke a limit or failed to simulate, most probable first."""
    missing_runs: list[int] = Field(default_factory=list)
    """The ids of its runs that were excluded or stopped. The next request simulates them again first."""
    measured_interval: Bounds | None = None
    """By the known ways to fail alone. `failure_interval` also holds what the search has not ruled out."""
    search: Search | None = None
    coverage: Coverage | None = None
    more_runs: int | None = None
    """When undecided: about how many more would decide."""
    monte_carlo_runs: int | None = None
    """How many runs plain Monte Carlo needs for as low an upper end of the interval."""
    outputs: dict[str, OutputVerification] = Field(default_factory=dict)
    worst_condition: Setting | None = None
    """The worst corner, which the figures are of."""
    corners: list[CornerVerification] = Field(default_factory=list)
    earlier: list[EarlierVerification] = Field(default_factory=list)
    """The study's verifications for other limits or variables, the last asked for first."""
    warnings: list[str]
    findings: list[Finding]


class ArchivedRange(Body):
    first: Annotated[int, Field(ge=1, le=10**9)]
    measuring: Annotated[int, Field(ge=0, le=MOST_BUDGET)]
    far: Annotated[int, Field(ge=0, le=MOST_BUDGET)]


class ArchivedLimits(Limits):
    name: Name


class ArchivedVerification(Body):
    limits: Annotated[Many[ArchivedLimits], Field(min_length=1)]
    target: Annotated[float, Field(gt=0, lt=1)] | None
    variables: ByName[NumberOrName] | None
    budget: Runs
    runs: Runs
    active: bool
    drawn: Many[ArchivedRange]
    stages: Many[ArchivedStage]

    @model_validator(mode="after")
    def _stages_are_whole(self) -> Self:
        for stage in self.stages:
            if not stage.fits_limits(len(self.limits)):
                raise ValueError(f"the stage from id {stage.first} does not fit its runs and limits")
        if any((each.lower, each.upper) == (None, None) for each in self.limits):
            raise ValueError("each of the limits needs a lower or an upper one")
        return self
