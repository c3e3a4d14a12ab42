"""Shorthand for fitting a function through core.loop, as a worker does."""

import numpy as np

from benchmarks.high_sigma import run_study
from core import loop
from core.data import Data
from core.inputs import build_joint
from core.settings import Output, Settings


def normals(count, mean=0, std=1):
    return [{"type": "array", "name": "x{i}", "count": count, "each": {"type": "normal", "mean": mean, "std": std}}]


def points(joint, count, seed):
    return joint.unstandardise(joint.sample(count, np.random.default_rng(seed)))


def fit_data(joint, x, y, *, transform="none", previous=None, final=True, **options):
    settings = Settings((Output("y", transform=transform),), budget=len(y), **options)
    order = loop.basis_order(joint, settings)
    basis = loop.build_basis(joint, order) if order else None
    data = Data(np.arange(1, len(y) + 1), x, y[:, None])
    return loop.fit(joint, settings, data, basis=basis, previous=previous, final=final)


def fit_function(inputs, function, count, *, seed=0, **options):
    joint = build_joint(inputs)
    x = points(joint, count, seed)
    return fit_data(joint, x, function(x), **options).surrogates["y"]


def whole_study(inputs, function, budget, *, batch=20, given=None, output=None, **options):
    """Plans and fits in turn, after importing the `given` points. `output` holds the limits and transform of y."""
    settings = Settings((Output("y", **(output or {})),), budget, **options)
    return run_study(build_joint(inputs), settings, function, batch, given)


def codes(answer):
    return {finding.code for finding in answer.findings}


def measured(joint, fit, function, count=4000):
    """The true error on fresh points, and the share of them inside the 95% intervals."""
    x = points(joint, count, 999)
    z, y = joint.standardise(x), function(x)
    low, high = fit.interval(z)
    return np.sqrt(np.mean((fit.predict(z) - y) ** 2)) / y.std(), np.mean((low <= y) & (y <= high))
