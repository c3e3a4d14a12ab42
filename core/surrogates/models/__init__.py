"""Models of a simulator: functions of a point, with their uncertainty. None of them knows how points are drawn."""

from core.surrogates.models.interface import Function, Model
from core.surrogates.models.link import Link
from core.surrogates.models.regimes import Regimes
from core.surrogates.models.regression import Regression
from core.surrogates.models.section import Embedding, Section

__all__ = ["Embedding", "Function", "Link", "Model", "Regimes", "Regression", "Section"]
