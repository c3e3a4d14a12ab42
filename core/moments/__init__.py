"""The mean and variance of a polynomial of the inputs, with no basis and no n × n matrix."""

from core.moments.exact import polynomial_moments
from core.moments.sampled import Moments, exponential_moments

__all__ = ["Moments", "exponential_moments", "polynomial_moments"]
