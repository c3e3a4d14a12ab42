"""An output as the simulator names it, with the range in which its values are believed."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class Measure:
    output: str
    name: str
    low: float | None = None
    high: float | None = None

    def fault(self, value: float | None) -> str | None:
        """Why this value makes the output a failed one, if it does."""
        if value is None or not math.isfinite(value):
            return f"{self.name} is missing or failed"
        if self.low is not None and value < self.low:
            return f"{self.name} = {value!r} is below its valid range, which starts at {self.low!r}"
        if self.high is not None and value > self.high:
            return f"{self.name} = {value!r} is above its valid range, which ends at {self.high!r}"
        return None


def judge(measures: Sequence[Measure], found: Mapping[str, float | None]) -> tuple[dict[str, float | None], str]:
    """From values by lower-case measure name: the outputs, None where one failed, and the causes."""
    outputs, faults = {}, []
    for measure in measures:
        value = found.get(measure.name.lower())
        faults.append(measure.fault(value))
        outputs[measure.output] = None if faults[-1] else value
    return outputs, "; ".join(filter(None, faults))
