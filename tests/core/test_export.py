import json
import re
import subprocess
import sys

import numpy as np
import pytest

from core import loop
from core.data import Data
from core.errors import InputError
from core.export import export_model
from core.export.document import build_document, describe_output
from core.export.files import export_document
from core.inputs import build_joint
from core.polynomials.polynomial import Polynomial, Terms
from core.settings import Output, Settings
from core.surrogates.models import Link, Regression
from tests.support.programs import require_program
from tests.support.tiers import slow

HOSTILE = [
    "0",
    "gnd",
    "module",
    "Vth",
    "vth",
    "a.b",
    "a b",
    "宽度",
    "x\n.control\nshell touch owned\n.endc",
    "'''\"\"\"); import os; os.mkdir('owned') #\\",
    '*/ `include "owned" `define V {1} $ ;',
]


def mixed_joint(names):
    """Inputs of every size, far from zero, negative, and not normal."""
    kinds = [
        {"type": "normal", "mean": -0.45, "std": 0.03},
        {"type": "uniform", "low": -3e-15, "high": 2e-15},
        {"type": "normal", "mean": 193.41448903225e12, "std": 2e5},
        {"type": "gamma", "shape": 4, "scale": 4e-6, "loc": -2.977e-3},
    ]
    return build_joint([kinds[index % 4] | {"name": name} for index, name in enumerate(names)])


def random_polynomial(joint, rng, *, ridges, terms, order):
    size = joint.size
    factors = {
        tuple((int(i), int(rng.integers(1, order + 1))) for i in np.sort(rng.choice(size, count, replace=False)))
        for count in rng.integers(1, min(size, 3) + 1, terms)
    }
    return Polynomial(
        0.3,
        rng.standard_normal(size) / np.sqrt(size),
        rng.standard_normal((ridges, size)) / np.sqrt(size),
        rng.standard_normal((ridges, order - 1)) / max(ridges, 1) / 2.0 ** np.arange(2, order + 1),
        Terms.of(sorted(factors)),
        0.2 * rng.standard_normal(len(factors)) / np.sqrt(max(terms, 1)),
        joint.recurrence(order),
    )


class Case:
    """Three outputs (tiny, logarithmic, constant), with the truth at a few points."""

    def __init__(self, names, *, ridges, terms, order, study="ring", outputs=("delay", "leakage", "fixed")):
        rng = np.random.default_rng(0)
        joint = mixed_joint(names)
        first = random_polynomial(joint, rng, ridges=ridges, terms=terms, order=order)
        second = random_polynomial(joint, rng, ridges=min(ridges, 3), terms=min(terms, 5), order=3)
        parts = [(first.scaled(1e-12, -4e-11), "none"), (second.scaled(1, -20), "log"), (first.scaled(0, -0.1), "none")]
        figures = {"error": 0.01}
        responses = [
            describe_output(name, Regression(None, poly, None, None), Link(kind == "log"), figures)
            for name, (poly, kind) in zip(outputs, parts, strict=True)
        ]
        self.document = build_document(study, joint.space, responses, samples=300, warnings=[study])
        self.names, self.outputs = names, outputs
        self.x = joint.unstandardise(joint.sample(3, rng))
        z = joint.standardise(self.x)
        self.truth = np.array([np.exp(poly(z)) if kind == "log" else poly(z) for poly, kind in parts])

    def text(self, format):
        return export_document(self.document, format).text


def numbered(count):
    return [f"x{index}" for index in range(count)]


CASES = {
    "small": lambda: Case(numbered(5), ridges=20, terms=30, order=4),
    "high order": lambda: Case(numbered(3), ridges=0, terms=60, order=12),
    "hostile": lambda: Case(HOSTILE, ridges=2, terms=4, order=2, study=HOSTILE[-3], outputs=HOSTILE[-3:]),
    "real size": lambda: Case(numbered(57), ridges=300, terms=2000, order=3),
    "more inputs than pins": lambda: Case(numbered(1010), ridges=3, terms=50, order=2),
}


def run_python(text, inputs, folder):
    """In an interpreter that can import only the standard library."""
    (folder / "exported.py").write_text(text)
    script = (
        "import json, runpy, sys; print(json.dumps(runpy.run_path('exported.py')['predict'](json.load(sys.stdin))))"
    )
    command = [sys.executable, "-I", "-S", "-c", script]
    done = subprocess.run(command, input=json.dumps(inputs), cwd=folder, capture_output=True, text=True, check=True)
    return json.loads(done.stdout)


def run_ngspice(text, point, folder):
    """The outputs at one point, wired up by the names in the file's heading."""
    inputs, outputs = (re.findall(rf"^\* {kind} +(\w+) = ", text, re.MULTILINE) for kind in ("input", "output"))
    deck = ["export", ".include model.inc"]
    deck += [f"V{node} {node} 0 {value!r}" for node, value in zip(inputs, point.tolist(), strict=True)]
    if subcircuit := re.search(r"^\.subckt (\w+)", text, re.MULTILINE):
        deck.append("\n+ ".join(["X1", *inputs, *outputs, subcircuit[1]]))
    deck += [".control", "set numdgt=15", "op", *(f"print v({node})" for node in outputs), "quit", ".endc", ".end"]
    (folder / "model.inc").write_text(text)
    (folder / "deck.cir").write_text("\n".join(deck) + "\n")
    done = subprocess.run(
        [require_program("ngspice"), "-b", "deck.cir"], cwd=folder, capture_output=True, text=True, check=True
    )
    assert not re.search("error|warning|gmin", done.stderr, re.IGNORECASE)
    return [float(re.search(rf"^v\({node}\) = (\S+)", done.stdout, re.MULTILINE)[1]) for node in outputs]


@pytest.mark.parametrize("kind", CASES)
def test_python_module_gives_the_model(kind, tmp_path):
    case = CASES[kind]()
    results = run_python(case.text("python"), dict(zip(case.names, case.x.T.tolist(), strict=True)), tmp_path)
    assert list(results) == list(case.outputs)
    np.testing.assert_allclose(list(results.values()), case.truth, rtol=1e-11)
    assert not (tmp_path / "owned").exists()


def test_python_module_takes_numbers_lists_and_arrays_and_refuses_the_rest():
    case = CASES["small"]()
    module = {}
    exec(case.text("python"), module)
    predict, point = module["predict"], dict(zip(case.names, case.x[0], strict=True))
    assert predict(point)["delay"] == pytest.approx(case.truth[0, 0], rel=1e-11, abs=0)
    assert predict(point | {"x0": np.full(2, point["x0"])})["delay"] == [predict(point)["delay"]] * 2
    assert module["MODEL"] == json.loads(case.text("json"))
    for wrong, message in [
        ({"x1": 0.0}, "missing inputs: .*x0"),
        (point | {"temp": 27}, "unknown inputs: .*temp"),
        (point | {"x0": [1, 2], "x1": [1]}, "differ in length"),
        (point | {"x0": float("nan")}, "'x0' must be a finite number"),
    ]:
        with pytest.raises(ValueError, match=message):
            predict(wrong)


@pytest.mark.parametrize("kind", CASES)
def test_spice_include_gives_the_model_in_ngspice(kind, tmp_path):
    case = CASES[kind]()
    text = case.text("spice")
    for row in range(3 if len(case.names) < 50 else 1):
        np.testing.assert_allclose(run_ngspice(text, case.x[row], tmp_path), case.truth[:, row], rtol=1e-6)
    assert max(map(len, text.splitlines())) < 1000
    assert not (tmp_path / "owned").exists()


def run_veriloga(text, x, folder, monkeypatch):
    verilogae = pytest.importorskip("verilogae", reason="pip install verilogae (Linux and Windows on x86-64)")
    monkeypatch.setenv("XDG_CACHE_HOME", str(folder))
    # The attribute asks this compiler for a callable function of the variable; it changes no value.
    (folder / "model.va").write_text(re.sub(r"^  real y_", "  (*retrieve*) real y_", text, flags=re.MULTILINE))
    module = verilogae.load(str(folder / "model.va"))
    inputs, outputs = (re.findall(rf"^// {word} +(\w+) = ", text, re.MULTILINE) for word in ("input", "output"))
    voltages = {f"br_{port}": column.copy() for port, column in zip(inputs, x.T, strict=True)}
    return [module.functions[f"y_{port}"].eval(temperature=300.0, voltages=voltages) for port in outputs]


@pytest.mark.parametrize("kind", ["small", "high order", "hostile"])
def test_veriloga_module_compiles_and_gives_the_model(kind, tmp_path, monkeypatch):
    case = CASES[kind]()
    for values, truth in zip(
        run_veriloga(case.text("veriloga"), case.x, tmp_path, monkeypatch), case.truth, strict=True
    ):
        np.testing.assert_allclose(values, truth, rtol=1e-9)


@pytest.mark.parametrize("format", ["spice", "veriloga"])
def test_the_heading_maps_each_port_back_to_its_name(format):
    text = CASES["hostile"]().text(format)
    mapping = dict(re.findall(r'^(?:\*|//) input +(\w+) = ("[^"]*")', text, re.MULTILINE))
    assert [json.loads(name) for name in mapping.values()] == HOSTILE
    assert text.isascii()


@pytest.mark.parametrize("solver", [slow("auto"), "kernel"])
def test_a_fitted_model_exports_its_own_predictions(solver, tmp_path):
    rng = np.random.default_rng(1)
    joint = mixed_joint(numbered(4))
    z = joint.sample(63, rng)
    delay = 1e-10 * (3 + np.sin(z[:, 0]) + 0.3 * z[:, 1] * z[:, 2])
    y = np.column_stack([delay, np.exp(z[:, 3] - z[:, 0] - 20), np.full(63, np.nan)])
    x = joint.unstandardise(z)
    settings = Settings((Output("delay"), Output("leakage", transform="log"), Output("broken")), 60, solver=solver)
    model = loop.fit(joint, settings, Data(np.arange(60), x[:60], y[:60]), basis=None, previous=None, final=True)
    predicted = model.predict(x[60:])["outputs"]
    expected = np.array([predicted["delay"], predicted["leakage"]])

    python, spice, data = (export_model(model, format, name="rc").text for format in ("python", "spice", "json"))
    results = run_python(python, dict(zip(joint.names, x[60:].T.tolist(), strict=True)), tmp_path)
    np.testing.assert_allclose(list(results.values()), expected, rtol=1e-7)
    np.testing.assert_allclose(run_ngspice(spice, x[60], tmp_path), expected[:, 0], rtol=1e-6)
    assert "broken: left out, as it has no model yet" in json.loads(data)["warnings"]


def test_an_unknown_format_is_refused():
    with pytest.raises(InputError, match="python, spice, veriloga, json"):
        CASES["small"]().text("matlab")


@pytest.fixture(scope="module")
def rough():
    """A model of each form that is no polynomial, and points with its predictions."""
    inputs = [
        {"type": "normal", "name": "a", "mean": 0, "std": 1},
        {"type": "constant", "name": "vdd", "value": 1.8},
        {"type": "lognormal", "name": "r", "log_mean": 7, "log_std": 0.5},
        {"type": "gamma", "name": "g", "shape": 2, "scale": 1e-9},
    ]
    joint = build_joint(inputs)
    x = joint.unstandardise(joint.sample(56, np.random.default_rng(0)))
    a, _, r, g = x.T
    outputs = {
        "kink": 1e-9 * np.abs(a),
        "skewed": r / (1000 + r) + 0.01 * np.cbrt(1e9 * g),
        "rails": np.clip(a + r / 1e4, -0.5, 0.9),
        "jump": np.where(a > 0.3, 0, 40 + a),
    }
    settings = Settings(tuple(map(Output, outputs)), 50)
    data = Data(np.arange(50), x[:50], np.column_stack(list(outputs.values()))[:50])
    model = loop.fit(joint, settings, data, basis=None, previous=None, final=False)
    return model, x[50:], np.array(list(model.predict(x[50:])["outputs"].values()))


def test_a_model_that_is_no_polynomial_is_described_as_such(rough):
    document = json.loads(export_model(rough[0], "json", name="rough").text)
    assert (document["format_version"], document["constants"]) == (2, {"vdd": 1.8})
    assert all(
        key in output for key, output in zip(("matern", "warps", "rails", "gate"), document["outputs"], strict=True)
    )
    assert json.loads(CASES["small"]().text("json"))["format_version"] == 1


def test_every_export_gives_a_model_that_is_no_polynomial(rough, tmp_path, monkeypatch):
    model, x, expected = rough
    python, spice, veriloga = (export_model(model, kind, name="rough").text for kind in ("python", "spice", "veriloga"))
    results = run_python(python, dict(zip(model.joint.space.names, x.T.tolist(), strict=True)), tmp_path)
    np.testing.assert_allclose(list(results.values()), expected, rtol=1e-7)
    varying = x[:, model.joint.space.varying]
    np.testing.assert_allclose(
        np.transpose([run_ngspice(spice, row, tmp_path) for row in varying]), expected, rtol=1e-4
    )
    np.testing.assert_allclose(run_veriloga(veriloga, varying, tmp_path, monkeypatch), expected, rtol=1e-7)
