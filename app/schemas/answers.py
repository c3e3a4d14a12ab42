"""The questions that a model answers, and its answers. Intervals are 95% `[low, high]`; sigma is one-sided."""

from __future__ import annotations

from typing import Annotated, Literal

from pydantic import Field

from app.schemas.base import MOST_SIGMAS, Body, ByName, Limits, Many, Name, Reply, Setting, examples
from app.schemas.inputs import Inputs
from app.schemas.models import Answer, Finding
from store.tables import SampleState

Bounds = tuple[float, float]
Shares = dict[str, float]
ExportFormat = Literal["python", "spice", "veriloga", "json"]


class YieldQuestion(Body):
    model_config = examples({"limits": {"frequency": {"lower": 8.5e7, "upper": 1.05e8}}})

    limits: ByName[Limits] = Field(default_factory=dict)
    """By output. These replace both of its limits; other outputs keep theirs."""
    inputs: Inputs | None = None
    """Another distribution of the same inputs."""


class SensitivityQuestion(Body):
    model_config = examples({"sets": {"transistor": ["vth", "tox"]}})

    sets: Annotated[dict[Name, Many[Name]], Field(fail_fast=True)]
    """Inputs by label. No input may be in two sets."""


class CornersQuestion(Body):
    model_config = examples({"sigma": 3})

    sigma: Annotated[float, Field(gt=0, le=MOST_SIGMAS)] = 3.0


class Findings(Answer):
    samples: int
    warnings: list[str]
    """Read these before signing off. An output with too few results is named here, and left out of `outputs`."""
    findings: list[Finding]
    """The same, each with a code."""
    variables: Setting | None = None
    """The values at which the answer holds."""


class OutputAt(Reply):
    condition: Setting | None = None
    """The one at which this output's figures hold."""


class OutputDensity(OutputAt):
    x: list[float]
    """Empty for a constant output, as are `density` and `cdf`."""
    density: list[float | None]
    cdf: list[float]
    median: float
    quantiles: dict[str, float]
    """By probability."""
    quantile_intervals: dict[str, Bounds]
    extrapolated_quantiles: list[str]
    """Those that lie beyond the simulations."""
    mean: float | None
    std: float | None
    lower: float | None
    upper: float | None


class Density(Findings):
    outputs: dict[str, OutputDensity]


class FailedRuns(Reply):
    count: int
    probability: float
    """Of a part that the model passes, but whose simulation would fail."""
    at_most: float


class AtCondition(Reply):
    """The figures are null where there is no limit."""

    yield_: float | None = Field(alias="yield")
    """Counting parts whose simulation would fail as rejects."""
    failure_probability: float | None
    sigma: float | None
    """3 is a yield of 99.865%. Never beyond ±8."""
    sigma_interval: Bounds | None


class CountedAtCondition(AtCondition):
    runs: int | None = None
    """The study's runs at this condition."""
    rejects: int | None = None
    """Those of them that broke a limit or failed to simulate."""


class OutputAtCondition(CountedAtCondition):
    mean: float | None
    std: float | None


class ConditionYield(CountedAtCondition):
    """At one condition alone. It is sampled more roughly than the worst."""

    condition: Setting
    outputs: dict[str, OutputAtCondition]


class Rating(AtCondition):
    """With conditions: of passing at every operating condition, at the worst corner."""

    worst_condition: Setting | None = None
    extrapolated: bool
    """A limit that matters lies beyond the simulations."""
    failed_runs: FailedRuns | None


class OutputYield(Rating):
    interval: Bounds | None
    """Of the failure probability: the model's error, sampling error, failed runs and outliers."""
    lower: float | None
    upper: float | None
    below: float | None
    """The model's probability of a value under the lower limit."""
    above: float | None
    cpk: float | None
    """From the mean to the nearer limit, over three standard deviations. It tells the yield only if normal."""
    sampling_error: float | None
    """The standard error of integrating the model."""


class Target(Reply):
    failure_probability: float
    sigma: float


class Verdict(Reply):
    """The figures are the simulator's, and null until the first stage is complete."""

    runs: int
    """Drawn so far, counting those still being simulated."""
    budget: int
    target: Target | None
    verdict: Literal["pass", "fail", "undecided"] | None
    """Null with no target, and when stale."""
    variables: Setting | None = None
    """The design that it is of."""
    yield_: float | None = Field(default=None, alias="yield")
    interval: Bounds | None = None
    """Of the yield."""
    failure_probability: float | None = None
    failure_interval: Bounds | None = None
    sigma: float | None = None
    sigma_interval: Bounds | None = None


class VerificationBrief(Verdict):
    """The study's current verification. The figures are null until the first stage is complete."""

    state: Literal["running", "finished", "stale"]
    """`stale`: the limits have changed, and the figures are of the earlier ones."""
    newer_results: int = 0
    """The study's results that came after its last run."""


class Yield(Rating, Findings):
    """Of meeting all limits at once."""

    interval: Bounds | None
    """Of the yield."""
    failure_interval: Bounds | None
    model_yield: float | None
    """The yield if failed runs say nothing about the circuit."""
    outputs: dict[str, OutputYield]
    conditions: list[ConditionYield] | None = None
    """Every combination, or of more than 256 the worst."""
    verified: bool = False
    """A finished verification of these limits, with no run missing or against it, holds this yield in its interval."""
    verification: VerificationBrief | None = None


class WantedLimit(Reply):
    value: float
    interval: Bounds
    extrapolated: bool


class LimitPair(Reply):
    lower: WantedLimit
    upper: WantedLimit


class OutputWantedLimits(LimitPair, OutputAt):
    """`lower` and `upper` each give the yield alone."""

    two_sided: LimitPair
    """These give it together, with equal tails."""


class WantedLimits(Findings):
    yield_: float = Field(alias="yield")
    sigma: float
    outputs: dict[str, OutputWantedLimits]


class OutputStatistics(OutputAt):
    mean: float | None
    std: float | None
    model_std: float | None = None
    """Without the noise and whatever else the model misses."""
    mean_interval: tuple[float | None, float | None]
    std_interval: tuple[float | None, float | None]
    skewness: float | None
    kurtosis: float | None
    """3 for a normal distribution."""
    excess_kurtosis: float | None


class Statistics(Findings):
    outputs: dict[str, OutputStatistics]
    correlation: dict[str, dict[str, float | None]]
    """Pearson's, between outputs."""


class SobolIndices(Reply):
    inputs: list[str]
    """A cluster of inputs that is independent of all the others."""
    first: float
    total: float
    first_error: float
    total_error: float


class OutputSensitivity(OutputAt):
    """Shares of the variance by input or set. Empty for a constant output."""

    shapley: Shares
    """Never negative, and with `unexplained` adding up to 1."""
    unexplained: float | None = None
    """The share that the model does not trace to any input."""
    shapley_error: Shares
    """Standard errors of sampling; the model's own error is not in them."""
    devices: Shares = Field(default_factory=dict)
    """The Shapley shares added up by device, where inputs are named as paths: `xdut.xm1` for `xdut.xm1.vth0`."""
    subcircuits: Shares = Field(default_factory=dict)
    """The same for each subcircuit instance, with all that is inside it."""
    ancova: Shares
    """The covariance of each main effect with the output. It can be negative."""
    ancova_uncorrelated: Shares
    """The part of that which is the effect's own variance."""
    ancova_interactions: float | None
    """What the main effects leave over."""
    sobol: list[SobolIndices]
    variance: float | None
    scale: Literal["linear", "log"]
    note: str | None


class Sensitivity(Findings):
    outputs: dict[str, OutputSensitivity]


class CornerCheck(Reply):
    """The corner as it was last queued for simulation."""

    id: int
    state: SampleState
    inputs: Setting
    predicted: float
    """By the model that had not yet seen this run."""
    simulated: float | None


class Corner(Reply):
    inputs: Setting
    offsets: dict[str, float]
    """From each input's mean, in its standard deviations."""
    predicted: float
    interval: Bounds
    extrapolated: bool
    check: CornerCheck | None = None


class OutputCorners(OutputAt):
    """Null where there is no such limit, or the model never gets there."""

    low: Corner | None
    high: Corner | None
    lower_limit: Corner | None
    upper_limit: Corner | None


class Corners(Findings):
    sigma: float
    outputs: dict[str, OutputCorners]
