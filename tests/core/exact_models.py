"""Models whose polynomial is given and not fitted, so that answers can be held against closed forms."""

from dataclasses import dataclass
from types import SimpleNamespace

import numpy as np

from core.analysis import Evidence
from core.basis.polynomial import Polynomial, Terms
from core.data import Data
from core.distributions import build_joint
from core.settings import Output


@dataclass(frozen=True)
class Exact:
    """Stands in for a Surrogate. `doubt` is an error of that standard deviation, the same at every point."""

    polynomial: Polynomial
    mean: float
    std: float
    ids: np.ndarray
    posterior: SimpleNamespace
    doubt: float = 0.0
    transform = "none"
    noise = error = mean_uncertainty = std_uncertainty = 0.0
    outliers = ()

    def forward(self, values):
        return values

    backward = forward

    def uncertainty(self, z):
        return np.full(len(z), self.doubt)

    def covariance(self, a, b):
        return np.full((len(a), len(b)), self.doubt**2)

    def extrapolated(self, z):
        return np.zeros(len(z), dtype=bool)


def polynomial(joint, linear=None, *, constant=0.0, terms=None, directions=None, ridges=None):
    terms, size = terms or {}, joint.size
    return Polynomial(
        constant,
        np.zeros(size) if linear is None else np.array(linear, dtype=float),
        np.zeros((0, size)) if directions is None else np.array(directions, dtype=float),
        np.zeros((0, 0)) if ridges is None else np.array(ridges, dtype=float),
        Terms.of(list(terms)),
        np.array(list(terms.values()), dtype=float),
        joint.recurrence(6),
    )


def weighted_sum(joint, weights=1.0):
    """Of the inputs in the user's units."""
    return polynomial(joint, joint.std * weights, constant=float(np.sum(joint.mean * weights)))


def sum_of_squares(joint):
    return polynomial(joint, directions=np.eye(joint.size), ridges=np.ones((joint.size, 1)))


def alike(count, kind="normal", **fields):
    each = {"type": kind} | (fields or {"mean": 0, "std": 1})
    return build_joint([{"type": "array", "name": "x{i}", "count": count, "each": each}])


def correlated(covariance):
    names = [f"x{i + 1}" for i in range(len(covariance))]
    group = {"names": names, "mean": [0] * len(names), "covariance": np.array(covariance, dtype=float).tolist()}
    return build_joint([{"type": "multivariate_normal", **group}])


def peaks(name, weights, means, stds):
    """A mixture of one input."""
    parts = {"means": [[mean] for mean in means], "covariances": [[[std**2]] for std in stds]}
    return {"type": "gaussian_mixture", "names": [name], "weights": weights, **parts}


def evidence(joint, *outputs, z=None, fails=None, doubt=0.0):
    """Each output is a polynomial or (polynomial, lower, upper). They are named y, y2, y3, ..."""
    outputs = [each if isinstance(each, tuple) else (each, None, None) for each in outputs]
    z = joint.sample(200, np.random.default_rng(1)) if z is None else z
    names = ["y", *(f"y{i + 2}" for i in range(len(outputs) - 1))]
    y = np.column_stack([model(z) for model, _, _ in outputs])
    good = np.flatnonzero(~fails(z)) if fails else np.arange(len(z))
    models = {
        name: Exact(model, float(values.mean()), float(values.std()), good, SimpleNamespace(z=z[good]), doubt)
        for name, (model, _, _), values in zip(names, outputs, y.T, strict=True)
    }
    if fails:
        y[fails(z)] = np.nan
    limits = tuple(Output(name, lower, upper) for name, (_, lower, upper) in zip(names, outputs, strict=True))
    return Evidence(joint, limits, models, Data(np.arange(len(z)), joint.unstandardise(z), y))
