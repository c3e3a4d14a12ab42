"""Responses with closed forms, on which the solvers are checked apart from the example circuits."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from core.arrays import Array
from core.inputs import Joint, build_joint


@dataclass(frozen=True)
class Response:
    inputs: list[dict[str, Any]]
    budget: int
    simulate: Callable[[Array], Array]

    @cached_property
    def joint(self) -> Joint:
        return build_joint(self.inputs)

    def sample(self, count: int, seed: int) -> Array:
        return self.joint.unstandardise(self.joint.sample(count, np.random.default_rng(seed)))


def uniforms(*ranges: tuple[float, float]) -> list[dict[str, Any]]:
    return [{"type": "uniform", "name": f"x{i}", "low": low, "high": high} for i, (low, high) in enumerate(ranges)]


def normals(count: int, std: float = 1.0, name: str = "x{i}") -> dict[str, Any]:
    return {"type": "array", "name": name, "count": count, "each": {"type": "normal", "mean": 0, "std": std}}


def factor_mixture(nominal: Array, sigma: Array, *, components: int, seed: int, name: str = "p") -> dict[str, Any]:
    """Fabs or lots: each has its own offset, and correlations from three hidden process factors."""
    rng, size = np.random.default_rng(seed), len(nominal)
    covariances = []
    for _ in range(components):
        loadings = 0.6 * rng.standard_normal((size, 3))
        shape = loadings @ loadings.T + np.eye(size)
        scale = sigma / np.sqrt(np.diag(shape))
        covariances.append((shape * np.outer(scale, scale)).tolist())
    return {
        "type": "gaussian_mixture",
        "names": [f"{name}{i}" for i in range(size)],
        "weights": rng.dirichlet(np.full(components, 8.0)).tolist(),
        "means": (nominal + 1.2 * sigma * rng.standard_normal((components, size))).tolist(),
        "covariances": covariances,
    }


# The field's standard test functions.


def ishigami() -> Response:
    def simulate(x: Array) -> Array:
        return np.sin(x[:, 0]) * (1 + 0.1 * x[:, 2] ** 4) + 7 * np.sin(x[:, 1]) ** 2

    return Response(uniforms(*[(-np.pi, np.pi)] * 3), 100, simulate)


def borehole() -> Response:
    def simulate(x: Array) -> Array:
        well, reach, upper, head, lower, sink, length, conductivity = x.T
        ratio = np.log(reach / well)
        return (
            2
            * np.pi
            * upper
            * (head - sink)
            / (ratio * (1 + upper / lower) + 2 * length * upper / (well**2 * conductivity))
        )

    ranges = (
        (0.05, 0.15),
        (100, 5e4),
        (63070, 115600),
        (990, 1110),
        (63.1, 116),
        (700, 820),
        (1120, 1680),
        (9855, 12045),
    )
    return Response(uniforms(*ranges), 100, simulate)


def otl_circuit() -> Response:
    def simulate(x: Array) -> Array:
        base1, base2, feedback, collector1, collector2, beta = x.T
        gain = beta * (collector2 + 9)
        bias = 12 * base2 / (base1 + base2) + 0.74
        return (bias * gain + 11.35 * feedback + 0.74 * feedback * gain / collector1) / (gain + feedback)

    return Response(uniforms((50, 150), (25, 70), (0.5, 3), (1.2, 2.5), (0.25, 1.2), (50, 300)), 100, simulate)


def piston() -> Response:
    def simulate(x: Array) -> Array:
        mass, area, start, spring, pressure, ambient, filling = x.T
        force, gas = pressure * area + 19.62 * mass - spring * start / area, pressure * start * ambient / filling
        volume = area / (2 * spring) * (np.sqrt(force**2 + 4 * spring * gas) - force)
        return 2 * np.pi * np.sqrt(mass / (spring + area**2 * gas / volume**2))

    ranges = (30, 60), (0.005, 0.02), (0.002, 0.01), (1000, 5000), (9e4, 1.1e5), (290, 296), (340, 360)
    return Response(uniforms(*ranges), 100, simulate)


def wing_weight() -> Response:
    def simulate(x: Array) -> Array:
        area, fuel, aspect, sweep, pressure, taper, thickness, load, gross, paint = x.T
        cosine = np.cos(np.radians(sweep))
        shape = (aspect / cosine**2) ** 0.6 * pressure**0.006 * taper**0.04 * (100 * thickness / cosine) ** -0.3
        return 0.036 * area**0.758 * fuel**0.0035 * shape * (load * gross) ** 0.49 + area * paint

    ranges = (150, 200), (220, 300), (6, 10), (-10, 10), (16, 45), (0.5, 1), (0.08, 0.18), (2.5, 6), (1700, 2500)
    return Response(uniforms(*ranges, (0.025, 0.08)), 100, simulate)


def sobol_g() -> Response:
    weights = np.array([0, 1, 4.5, 9, 99, 99, 99, 99])
    return Response(
        uniforms(*[(0, 1)] * 8), 100, lambda x: np.prod((np.abs(4 * x - 2) + weights) / (1 + weights), axis=1)
    )


def friedman() -> Response:
    def simulate(x: Array) -> Array:
        return 10 * np.sin(np.pi * x[:, 0] * x[:, 1]) + 20 * (x[:, 2] - 0.5) ** 2 + 10 * x[:, 3] + 5 * x[:, 4]

    return Response(uniforms(*[(0, 1)] * 10), 100, simulate)


# Circuits in closed form.


def amplifier30() -> Response:
    """Phase margin of a two-stage amplifier whose poles are products of powers of its devices' parameters."""
    rng = np.random.default_rng(30)
    powers = rng.choice([0, 0, 0, 0.5, -0.5, 1, -1], (30, 4))

    def simulate(x: Array) -> Array:
        unity, second, zero, third = (np.exp(np.log(x) @ powers) * [1, 2.2, 8, 12]).T
        return 90 - np.degrees(np.arctan(unity / second) + np.arctan(unity / zero) + np.arctan(unity / third))

    return Response([factor_mixture(np.ones(30), np.full(30, 0.025), components=3, seed=1)], 200, simulate)


def ladder14() -> Response:
    """Loss at the band edge of a seven-section LC ladder."""

    def simulate(x: Array) -> Array:
        voltage, current = np.ones(len(x), dtype=complex), np.ones(len(x), dtype=complex)
        for section in range(7):
            current += 1.3j * x[:, 2 * section] * voltage
            voltage += (0.05 + 1.1j * x[:, 2 * section + 1]) * current
        return 20 * np.log10(np.abs(voltage + current) / 2)

    return Response([factor_mixture(np.ones(14), np.full(14, 0.015), components=2, seed=2)], 150, simulate)


def leakage60() -> Response:
    """Subthreshold leakage of 56 devices of unequal width, under four die-level parameters."""
    widths = np.random.default_rng(60).lognormal(0, 1.2, 56)

    def simulate(x: Array) -> Array:
        return np.exp(-(x[:, :1] + x[:, 4:]) / (0.04 * x[:, 1:2])) @ widths * x[:, 2] / x[:, 3]

    die = factor_mixture(np.array([0.0, 1, 1, 1]), np.array([0.006, 0.02, 0.03, 0.03]), components=2, seed=3)
    return Response([die, normals(56, 0.012)], 250, simulate)


def interferometer24() -> Response:
    """Transmission of four cascaded Mach–Zehnder stages, each with two couplers and four phase sections."""

    def simulate(x: Array) -> Array:
        upper, lower = np.ones(len(x), dtype=complex), np.zeros(len(x), dtype=complex)
        for stage in np.split(x, 4, axis=1):
            for angle, phase in ((stage[:, 0], stage[:, 2] - stage[:, 3]), (stage[:, 1], stage[:, 4] - stage[:, 5])):
                through, cross = np.cos(np.pi / 4 + angle), 1j * np.sin(np.pi / 4 + angle)
                upper, lower = (through * upper + cross * lower) * np.exp(1j * phase), cross * upper + through * lower
        return np.abs(upper) ** 2

    return Response(
        [factor_mixture(np.zeros(24), np.tile([0.02, 0.02, *[0.05] * 4], 4), components=3, seed=4)], 200, simulate
    )


def bandgap12() -> Response:
    """A bandgap reference with skewed resistors and saturation currents, printed to five digits."""

    def simulate(x: Array) -> Array:
        offset, mirror = (
            x[:, 4] - x[:, 5] + 0.3 * (x[:, 6] - x[:, 7]),
            (1 + x[:, 8] / 0.1) ** 2 / (1 + x[:, 9] / 0.1) ** 2,
        )
        current = (0.02585 * np.log(8 * mirror * x[:, 2] / x[:, 3]) + offset) / (5e3 * x[:, 0])
        return np.round(
            0.02585 * np.log(current / (1e-16 * x[:, 3])) + current * (5e4 * x[:, 1] + 3e3 * (x[:, 10] + x[:, 11])), 4
        )

    skewed = [
        {"type": "lognormal", "name": f"r{i}", "mean": 1, "std": std} for i, std in enumerate((0.04, 0.04, 0.12, 0.12))
    ]
    shifts = factor_mixture(np.zeros(6), np.full(6, 0.0015), components=2, seed=5)
    contacts = [{"type": "gamma", "name": f"c{i}", "shape": 3, "scale": 0.3} for i in range(2)]
    return Response([*skewed, shifts, *contacts], 100, simulate)


def race40() -> Response:
    """The later of three paths through shared gates: a response with soft corners."""
    paths = np.random.default_rng(40).random((40, 3)) < 0.5

    def simulate(x: Array) -> Array:
        return 0.03 * np.logaddexp.reduce((0.5 / (0.5 - x)) ** 1.3 @ (paths / paths.sum(axis=0)) / 0.03, axis=1)

    return Response([factor_mixture(np.zeros(40), np.full(40, 0.025), components=2, seed=6)], 200, simulate)


def chain600() -> Response:
    return buffer_chain(600, 300)


def buffer_chain(size: int, budget: int) -> Response:
    """Delay of a chain of buffers, a few of them heavily loaded, each with two mismatches."""
    buffers = (size - 2) // 2
    loads = np.random.default_rng(size).permutation(1 / (2 + np.arange(buffers)) ** 1.7)

    def simulate(x: Array) -> Array:
        supply, threshold, strength = x[:, :1], x[:, 1:2] + x[:, 2 : 2 + buffers], 1 + 2 * x[:, 2 + buffers :]
        return (supply / (strength * (supply - threshold) ** 1.4)) @ loads

    die = factor_mixture(np.array([0.8, 0.35]), np.array([0.005, 0.005]), components=2, seed=7)
    return Response([die, normals(2 * buffers, 0.025)], budget, simulate)


def cubic16() -> Response:
    """Six monomials, for which a sparse solver should be exact."""

    def simulate(x: Array) -> Array:
        return (
            x[:, 0] - x[:, 7] + x[:, 2] * x[:, 9] + 0.5 * x[:, 4] ** 2 + 0.2 * x[:, 1] * x[:, 5] * (x[:, 12] - x[:, 1])
        )

    return Response([factor_mixture(np.zeros(16), np.ones(16), components=2, seed=8)], 150, simulate)


STANDARD = {make.__name__: make for make in (ishigami, borehole, otl_circuit, piston, wing_weight, sobol_g, friedman)}
CIRCUITS = {
    make.__name__: make
    for make in (amplifier30, ladder14, leakage60, interferometer24, bandgap12, race40, chain600, cubic16)
}
