"""The mean and variance of a model: exact for a polynomial, with no basis and no n × n matrix."""

from core.surrogates.moments.exact import polynomial_moments
from core.surrogates.moments.sampled import Moments, exponential_moments, noisy_moments

__all__ = ["Moments", "exponential_moments", "noisy_moments", "polynomial_moments"]
