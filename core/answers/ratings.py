"""What a yield answer holds."""

from dataclasses import dataclass

from core.answers.answer import Answer
from core.arrays import Bounds
from core.space import Value


@dataclass(frozen=True)
class FailedRuns:
    """probability: of a part that the model passes, but whose simulation would fail."""

    count: int
    probability: float
    at_most: float


@dataclass(frozen=True, kw_only=True)
class Rating:
    """The figures are None where there is no limit."""

    yield_: float | None = None
    failure_probability: float | None = None
    sigma: float | None = None
    sigma_interval: Bounds | None = None
    extrapolated: bool = False
    failed_runs: FailedRuns | None = None
    worst_condition: dict[str, Value] | None = None


@dataclass(frozen=True, kw_only=True)
class OutputYield(Rating):
    """interval: of the failure probability. below, above: the model's probability past each limit."""

    lower: float | None
    upper: float | None
    interval: Bounds | None = None
    below: float | None = None
    above: float | None = None
    cpk: float | None = None
    sampling_error: float | None = None


@dataclass(frozen=True)
class _AtCondition:
    """runs: those simulated at this condition. rejects: those of them that failed or broke a limit."""

    yield_: float | None = None
    failure_probability: float | None = None
    sigma: float | None = None
    sigma_interval: Bounds | None = None
    runs: int = 0
    rejects: int = 0


@dataclass(frozen=True, kw_only=True)
class OutputAtCondition(_AtCondition):
    mean: float
    std: float


@dataclass(frozen=True, kw_only=True)
class ConditionYield(_AtCondition):
    """At one condition alone."""

    condition: dict[str, Value]
    outputs: dict[str, OutputAtCondition]


@dataclass(frozen=True, kw_only=True)
class Yield(Rating, Answer):
    """Of meeting all limits at once. interval: of the yield. model_yield: if failed runs say nothing of the circuit."""

    outputs: dict[str, OutputYield]
    interval: Bounds | None = None
    failure_interval: Bounds | None = None
    model_yield: float | None = None
    variables: dict[str, Value] | None = None
    conditions: list[ConditionYield] | None = None
