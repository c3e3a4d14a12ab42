"""One round of verification runs: all that must be remembered of how they were drawn."""

from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from core.arrays import Ints


@dataclass(frozen=True)
class Question:
    """target: the failure probability to stay under, if any. budget, spent: runs, those of earlier requests too."""

    target: float | None
    budget: int
    spent: int = 0
    seed: int = 0


@dataclass(frozen=True)
class Expected:
    """What the models made of one event at one corner. The events are each output's failure, and last any.

    probability, variance: their integral over the pool. trust: the control variate's coefficient.
    missed, false: the weight of one typical run that would fail against their word, or pass against it.
    heaviest: of any run that could fail so. input_error: the 95% margin from the inputs' fit, in sigmas.
    """

    probability: float
    variance: float
    trust: float
    missed: float
    false: float
    input_error: float = 0.0
    heaviest: float = 1.0


@dataclass(frozen=True)
class Stage:
    """Plain values, to be stored. Its runs have the ids from `first` on: those that measure, search, and probe.

    For each run that measures: its corner, chip and weight; the model's value of each limited output; whether the
    models made it the chip's first failure in each event; and whether they put it clear of every limit.
    by_corner: empty for a corner that it does not measure. lots: the mixtures' components of each search run.
    """

    first: int
    corners: list[int]
    chips: list[int] | None
    weights: list[float]
    predicted: list[list[float | None]]
    flagged: list[list[bool]]
    clear: list[bool]
    by_corner: list[list[Expected]]
    searches: int
    lots: list[list[int]] | None
    spread: float
    probes: int

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "Stage":
        """One with no `chips` drew the corner like an input, and simulated each chip at one condition."""
        fields = {name: stored.get(name) for name in cls.__dataclass_fields__} | {"searches": stored["hunts"]}
        tables = stored["by_corner"] or [stored["expected"]]
        fields["by_corner"] = [[Expected(**each) for each in table] for table in tables]
        if fields["chips"] is None:
            fields["corners"] = stored["corners"] or [0] * len(stored["weights"])
            fields["weights"] = [weight * len(tables) for weight in stored["weights"]]
        return cls(**fields)  # type: ignore[arg-type]

    def as_json(self) -> dict[str, Any]:
        return {"hunts" if name == "searches" else name: value for name, value in asdict(self).items()}

    @property
    def ids(self) -> Ints:
        return self.first + np.arange(len(self.weights) + self.searches + self.probes)

    @property
    def measuring_ids(self) -> Ints:
        return self.ids[: len(self.weights)]

    @property
    def search_ids(self) -> Ints:
        return self.far_ids[: self.searches]

    @property
    def far_ids(self) -> Ints:
        """The runs at a wider spread, which the models are not fitted to."""
        return self.ids[len(self.weights) :]
