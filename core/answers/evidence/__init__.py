"""No answer may contradict the study's own runs: each is checked against a count that uses no model."""

from core.answers.evidence.outputs import checked
from core.answers.evidence.yields import checked_yield

__all__ = ["checked", "checked_yield"]
