"""What all answers share. Intervals are 95%, as (low, high), and sigma is one-sided."""

from dataclasses import asdict, dataclass
from typing import Any

from core.findings import Finding, with_warnings


@dataclass(frozen=True, kw_only=True)
class Answer:
    findings: list[Finding]

    def as_json(self) -> dict[str, Any]:
        """A field that would be a keyword of Python, such as `yield_`, loses its underscore."""
        plain = asdict(self, dict_factory=lambda pairs: {name.removesuffix("_"): value for name, value in pairs})
        return plain | with_warnings(self.findings)
