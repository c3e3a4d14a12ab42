"""Answers from fitted models: density, yield, limits, statistics, causes, corners and the optimum."""

from core.answers.answer import Result
from core.answers.corners import corners_at
from core.answers.optimum import optimum_of
from core.answers.other_inputs import under
from core.answers.quantiles import density_of, limits_for
from core.answers.sensitivity import sensitivity_of
from core.answers.statistics import statistics_of
from core.answers.study import FittedStudy
from core.answers.yields import settings_for, yield_of
from core.reliability.jackknife import Jackknife

__all__ = [
    "FittedStudy",
    "Jackknife",
    "Result",
    "corners_at",
    "density_of",
    "limits_for",
    "optimum_of",
    "sensitivity_of",
    "settings_for",
    "statistics_of",
    "under",
    "yield_of",
]
