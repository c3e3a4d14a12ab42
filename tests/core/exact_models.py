"""Models whose polynomial is given and not fitted, so that answers can be held against closed forms."""

from dataclasses import dataclass

import numpy as np

from core import answers
from core.data import Data
from core.inputs import build_joint
from core.polynomials.polynomial import Polynomial, Terms
from core.settings import Output
from core.surrogates.models import Link, Regression
from core.surrogates.models.calibration import Calibration
from core.surrogates.surrogate import FitStatistics, HeldOut, Surrogate


@dataclass(frozen=True, eq=False)
class Exact(Regression):
    """Its error has the standard deviation `scatter`, and is the same at every point."""

    def _uncertainty(self, z, predicted):
        return np.full(len(z), self.scatter)

    def covariance(self, z):
        return np.full((len(z), len(z)), self.scatter**2)


def surrogate(function, z, ids, error):
    model, values = Exact(z, function, None, Calibration(error), scatter=error), function(z)
    figures, held_out = FitStatistics(values.mean(), values.std(), values.std()), HeldOut(ids, values, values)
    return Surrogate(model, Link(), "none", figures, ids, z, [], [], held_out, {}, None, {})


def as_json(question):
    return lambda *given: question(*given).as_json()


yield_of, density_of, limits_for = map(as_json, (answers.yield_of, answers.density_of, answers.limits_for))
statistics_of, corners_at = as_json(answers.statistics_of), as_json(answers.corners_at)
sensitivity_of = as_json(answers.sensitivity_of)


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


def study_of(joint, *outputs, z=None, fails=None, error=0.0):
    """Each output is a polynomial or (polynomial, lower, upper). They are named y, y2, y3, ..."""
    outputs = [each if isinstance(each, tuple) else (each, None, None) for each in outputs]
    z = joint.sample(200, np.random.default_rng(1)) if z is None else z
    names = ["y", *(f"y{i + 2}" for i in range(len(outputs) - 1))]
    y = np.column_stack([model(z) for model, _, _ in outputs])
    good = np.flatnonzero(~fails(z)) if fails else np.arange(len(z))
    models = {name: surrogate(model, z[good], good, error) for name, (model, _, _) in zip(names, outputs, strict=True)}
    if fails:
        y[fails(z)] = np.nan
    limits = tuple(Output(name, lower, upper) for name, (_, lower, upper) in zip(names, outputs, strict=True))
    return answers.FittedStudy(joint, limits, models, Data(np.arange(len(z)), joint.unstandardise(z), y))


def log_density(joint, scores, step=3e-3):
    """Of one input's z at these normal scores, from the slope of the map between them."""
    near, far = (joint.from_latent(scores + k * step) - joint.from_latent(scores - k * step) for k in (1, 2))
    return (-(scores**2 + np.log(2 * np.pi)) / 2 - np.log((8 * near - far) / (12 * step)))[:, 0]
