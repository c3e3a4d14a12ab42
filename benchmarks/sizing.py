"""Design under chance constraints, beside OpenTURNS' FORM inside SciPy's SLSQP, with the runs that each needs.

python -m benchmarks.sizing [SEEDS] [NAME ...]

Every output must stay above 0 at the stated sigma, taken alone. Designs are rated on the true response at two million
quasi-random parts, and the true optimum is found on the same.
"""

import sys
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import openturns as ot
from scipy import optimize, special
from scipy.stats import qmc
from threadpoolctl import threadpool_limits

from benchmarks.high_sigma import run_study
from core.answers import optimum_of
from core.arrays import Array
from core.inputs import build_joint, with_controls
from core.settings import Optimize, Output, Settings

ot.Log.Show(ot.Log.NONE)


@dataclass(frozen=True)
class Problem:
    """respond(d, u) gives the cost and then the constraints, for variables and standard normal inputs in rows."""

    bounds: list[tuple[float, float]]
    inputs: int
    sigma: float
    budget: int
    respond: Callable[[Array, Array], list[Array]]

    @cached_property
    def parts(self) -> Array:
        return special.ndtri(qmc.Sobol(self.inputs, rng=0).random_base2(21).T + 2.0**-31)

    def rate(self, design: Array) -> tuple[float, float]:
        cost, *constraints = self.respond(design[:, None], self.parts)
        return float(np.mean(cost)), -float(special.ndtri(max(np.mean(each < 0) for each in constraints)))

    def minimise(self, margins: Callable[[Array], list[float]], start: Array, step: float) -> Array:
        low, high = np.array(self.bounds).T

        def cost(unit: Array) -> float:
            return float(np.mean(self.respond((low + unit * (high - low))[:, None], self.parts[:, :256])[0]))

        size = abs(cost(start := (start - low) / (high - low)))
        found = optimize.minimize(
            lambda unit: cost(unit) / size,
            start,
            method="SLSQP",
            bounds=[(0, 1)] * len(low),
            constraints={"type": "ineq", "fun": lambda unit: margins(low + unit * (high - low))},
            options={"eps": step, "ftol": 1e-5, "maxiter": 30},
        )
        return low + found.x * (high - low)

    def least_cost(self, near: Array) -> float:
        rank = round(special.ndtr(-self.sigma) * self.parts.shape[1])

        def quantiles(design: Array) -> list[float]:
            tails = (np.partition(each, 2 * rank)[: 2 * rank] for each in self.respond(design[:, None], self.parts)[1:])
            return [np.sort(tail)[rank - 20 : rank + 20].mean() for tail in tails]

        return self.rate(self.minimise(quantiles, near, 1e-3))[0]


def cantilever(d: Array, u: Array) -> list[Array]:
    """A beam's section under two loads, against its strength and its deflection."""
    (width, height), across, down = d, 500 + 100 * u[0], 1000 + 100 * u[1]
    stress = 600 * down / (width * height**2) + 600 * across / (width**2 * height)
    deflection = 4e6 / ((29e6 + 1.45e6 * u[3]) * width * height) * np.hypot(down / height**2, across / width**2)
    return [width * height, 1 - stress / (40_000 + 2000 * u[2]), 1 - deflection / 2.2535]


def comparator(d: Array, u: Array) -> list[Array]:
    """Three pairs with Pelgrom's mismatch, whose areas also load a node."""
    offset = sum(gain * (u[2 * k] - u[2 * k + 1]) / np.sqrt(d[k]) for k, gain in enumerate((3.0, 1.5, 0.8)))
    delay = (4 + 0.3 * d[0] + 0.5 * d[1] + d[2]) / d[3] ** 0.7 * np.exp(0.08 * u[6])
    return [d[0] + d[1] + d[2] + 4 * d[3], 1 - (offset + 0.02 * offset**2) / 4, 1 - delay / 6]


def curved(d: Array, u: Array) -> list[Array]:
    """A limit that bends around the design, where a flat edge at the most probable failure is far too hopeful."""
    return [d[0] ** 2 + 2 * d[1], d[0] + 0.5 * np.sqrt(d[1]) - u[0] - 0.5 * np.sum(u[1:] ** 2, axis=0) / (1 + d[1])]


def two_sided(d: Array, u: Array) -> list[Array]:
    """A resonance that must stay within a window, which fails on both sides."""
    detuning = d[0] - 1 + (0.3 * u[0] + 0.2 * u[1] * d[0]) / d[1]
    return [d[1] + 2 * (d[0] - 1.3) ** 2, 1 / (1 + (2 * detuning) ** 2) - 0.6 + 0.01 * u[2]]


PROBLEMS = {
    "cantilever": Problem([(1, 4), (2, 5)], 4, 3.0, 100, cantilever),
    "comparator": Problem([(2, 60), (1, 30), (0.5, 15), (1, 12)], 7, 3.0, 160, comparator),
    "curved": Problem([(1, 8), (0.5, 9)], 5, 3.0, 120, curved),
    "two-sided": Problem([(0.6, 1.6), (1, 6)], 3, 2.5, 120, two_sided),
}


def ours(problem: Problem, seed: int) -> Array:
    each = {"type": "normal", "mean": 0, "std": 1}
    inputs = build_joint([{"type": "array", "name": "u{i}", "count": problem.inputs, "each": each}])
    variables = [{"name": f"d{k}", "low": low, "high": high} for k, (low, high) in enumerate(problem.bounds)]

    def simulate(x: Array) -> Array:
        return np.column_stack(problem.respond(x.T[problem.inputs :], x.T[: problem.inputs]))

    count = simulate(np.ones((1, problem.inputs + len(variables)))).shape[1]
    outputs = (Output("cost"), *(Output(f"g{k}", lower=0.0) for k in range(1, count)))
    settings = Settings(outputs, problem.budget, seed=seed, optimize=Optimize("cost", 1, problem.sigma, each=True))
    study = run_study(with_controls(inputs, [], variables), settings, simulate, batch=8)
    return np.array([*optimum_of(study, settings.optimize).variables.values()])


def peer(problem: Problem) -> tuple[Array, int]:
    """A run is a distinct design and part. The cost is free, and each search starts where the last one ended."""
    runs, starts = set(), {}

    def index(design: Array, k: int) -> float:
        def margin(u: list[float]) -> list[float]:
            runs.add((*design, *u))
            return [float(problem.respond(design, np.array(u))[k])]

        function = ot.PythonFunction(problem.inputs, 1, margin)
        function.setGradient(ot.NonCenteredFiniteDifferenceGradient(1e-5, function.getEvaluation()))
        vector = ot.CompositeRandomVector(function, ot.RandomVector(ot.Normal(problem.inputs)))
        solver = ot.AbdoRackwitz()
        solver.setStartingPoint(starts.get(k, [0.01] * problem.inputs))
        solver.setMaximumAbsoluteError(1e-3)
        solver.setMaximumRelativeError(1e-3)
        solver.setMaximumResidualError(1e-3)
        solver.setMaximumConstraintError(1e-4)
        solver.setMaximumCallsNumber(1000)
        solver.setCheckStatus(False)
        form = ot.FORM(solver, ot.ThresholdEvent(vector, ot.Less(), 0.0))
        try:
            form.run()
        except (RuntimeError, TypeError):  # it found no point on the limit
            return 8 * float(np.sign(margin([0.0] * problem.inputs)[0]))
        starts[k] = form.getResult().getStandardSpaceDesignPoint()
        return form.getResult().getHasoferReliabilityIndex() * float(np.sign(margin([0.0] * problem.inputs)[0]))

    middle = np.mean(problem.bounds, axis=1)
    constraints = range(1, len(problem.respond(middle, np.zeros(problem.inputs))))
    return problem.minimise(lambda d: [index(d, k) - problem.sigma for k in constraints], middle, 1e-3), len(runs)


def main() -> None:
    seeds, names = int(sys.argv[1]) if sys.argv[1:] else 3, sys.argv[2:] or PROBLEMS
    print("| Problem | Target | Runs | Cost over the least | True sigma | FORM: runs | Cost | True sigma |")
    for name in names:
        problem = PROBLEMS[name]
        designs = [ours(problem, seed) for seed in range(seeds)]
        least, (design, runs) = problem.least_cost(designs[0]), peer(problem)
        (costs, sigmas), (cost, sigma) = np.array([*map(problem.rate, designs)]).T, problem.rate(design)
        own = f"{costs.min() / least - 1:+.1%} to {costs.max() / least - 1:+.1%}"
        own += f" | {sigmas.min():.2f} to {sigmas.max():.2f}"
        cells = [name, problem.sigma, problem.budget, own, f"{runs:,}", f"{cost / least - 1:+.1%}", f"{sigma:.2f}"]
        print("|", " | ".join(map(str, cells)), "|", flush=True)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
