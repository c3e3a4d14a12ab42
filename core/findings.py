"""Warnings that programs can read: each has a stable code beside its text."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any, Literal

# Flow scripts test for these, so one is never renamed. docs/answers.md explains each.
Code = Literal[
    "basis",
    "beyond_runs",
    "constant_output",
    "contradicted",
    "counted",
    "excluded_runs",
    "extrapolated",
    "failed_runs",
    "few_results",
    "fitted_inputs",
    "heavy_tails",
    "infeasible",
    "missing_runs",
    "newer_results",
    "no_corner",
    "no_effect",
    "no_limits",
    "no_model",
    "not_computed",
    "outliers",
    "poor_fit",
    "projection",
    "rail",
    "regimes",
    "scattered_failures",
    "search_incomplete",
    "stale",
    "step_or_tail",
    "uncoded",
    "uncontrolled_variation",
    "undecided",
    "undetermined",
    "unexplained",
    "unforeseen_failures",
    "unscaled_mismatch",
    "unusable_results",
    "unused_results",
    "wrapped_phase",
]

_LISTED = 10


@dataclass(frozen=True)
class Finding:
    """output: the one that it is about, or None for the whole study. figures: the numbers and names in the text."""

    code: Code
    text: str
    output: str | None = None
    figures: Mapping[str, Any] = field(default_factory=dict)

    @property
    def warning(self) -> str:
        return self.text if self.output is None else f"{self.output}: {self.text}"


def with_warnings(findings: Sequence[Finding]) -> dict[str, Any]:
    """The two fields in which every reply gives them."""
    return {"warnings": [each.warning for each in findings], "findings": [asdict(each) for each in findings]}


def listed(items: Sequence[object]) -> str:
    """The first few, and how many more there are."""
    more = f" and {len(items) - _LISTED} more" if len(items) > _LISTED else ""
    return ", ".join(map(str, items[:_LISTED])) + more
