"""Hundreds of inputs and fewer results, where the inputs' names say how a circuit is built."""

import numpy as np
import pytest

from core import loop
from core.data import Data
from core.inputs import build_joint
from core.settings import Output, Settings
from core.surrogates.solvers.hierarchy import HierarchySolver, has_hierarchy

RATIOS = {"toxe": 0.3, "vth0": 1.0, "voff": -0.7}


def error(names, response, results):
    """On new points, over the response's standard deviation."""
    joint = build_joint([{"type": "array", "names": names, "each": {"type": "normal", "mean": 0, "std": 1}}])
    z = np.random.default_rng(1).standard_normal((results + 2000, len(names)))
    y, solver = response(z), HierarchySolver(joint, 3)
    y = (y - y.mean()) / y.std()
    model = solver.fit(solver.learn(z[:results], y[:results]), z[:results], y[:results])
    return float(np.sqrt(np.mean((model(z[results:]) - y[results:]) ** 2)))


def test_like_devices_are_learned_together():
    cells = [(row, cell) for row in range(6) for cell in range(10)]
    parts = [(row, cell, device, key) for row, cell in cells for device in ("xsource", "xswitch") for key in RATIOS]
    names = [f"xrow{row}.xcell{cell}.{device}.{key}" for row, cell, device, key in parts]
    slopes = np.array([(row - 2.5) * (device == "xsource") * RATIOS[key] for row, _, device, key in parts])
    assert error(names, lambda z: z @ slopes, 50) < 0.01
    assert error([f"x{index}.p" for index in range(len(names))], lambda z: z @ slopes, 50) > 0.8


@pytest.mark.parametrize("bend", [lambda s: s, lambda s: s + 0.2 * s**2])
def test_a_devices_parameters_count_as_one_even_behind_a_bend(bend):
    sizes = np.random.default_rng(2).standard_normal(70)
    names = [f"xm{device}.{key}" for device in range(70) for key in RATIOS]
    slopes = np.outer(sizes, list(RATIOS.values())).ravel()
    # 210 inputs that all matter: no linear fit to 160 results that ignores the ratio comes below 0.48.
    assert error(names, lambda z: bend(z @ slopes / np.linalg.norm(slopes)), 160) < 0.15


def test_a_bent_model_predicts_the_same_once_stored():
    names = [f"xcell{cell}.xm.{key}" for cell in range(40) for key in RATIOS]
    joint = build_joint([{"type": "array", "names": names, "each": {"type": "normal", "mean": 0, "std": 1}}])
    x = np.random.default_rng(0).standard_normal((100, len(names)))
    y = np.exp(0.03 * x @ np.tile(list(RATIOS.values()), 40))
    data = Data(np.arange(1, 51), x[:50], y[:50, None])
    model = loop.fit(joint, Settings((Output("y"),), 50), data, basis=None, previous=None, final=False)
    assert model.summary()["outputs"]["y"]["solver"] == "hierarchy"
    stored = type(model).from_bytes(model.to_bytes(), joint)
    assert stored.predict(x[50:]) == model.predict(x[50:])
    assert stored.predict(x[50:])["outputs"]["y"] == pytest.approx(y[50:], rel=0.02)


def test_names_without_devices_are_no_hierarchy():
    assert not has_hierarchy(["vth", "tox", "xm1.vth0", "xm1.toxe"])
    assert has_hierarchy(["vth", "xm1.vth0", "xm2.vth0"])
