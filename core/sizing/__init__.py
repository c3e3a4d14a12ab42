"""The variables' best values under limits that must hold at a stated sigma: reliability-based design."""

from core.sizing.assessment import Assessment, Problem
from core.sizing.search import best_design, most_within_reach

__all__ = ["Assessment", "Problem", "best_design", "most_within_reach"]
