"""Models of a simulator: functions of a point, with their uncertainty. None of them knows how points are drawn."""

from core.surrogates.models.interface import Prediction
from core.surrogates.models.link import Link
from core.surrogates.models.regimes import Model, Regimes
from core.surrogates.models.regression import Regression

__all__ = ["Link", "Model", "Prediction", "Regimes", "Regression"]
