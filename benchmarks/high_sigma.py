"""Failure probabilities of 1e-6 from 400 simulations, on nonlinear responses of 24 to 60 mixture inputs.

python -m benchmarks.high_sigma [RESPONSE ...] [--seeds 20] [--goal yield]
"""

import argparse
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.responses import Response, amplifier30, factor_mixture, leakage60, race40
from core import loop
from core.answers import FittedStudy, yield_of
from core.arrays import Array
from core.data import Data
from core.inputs import Joint
from core.settings import Output, Settings

TAIL = 1e-6
BUDGET, BATCH = 400, 67


def _of_24_inputs(simulate: Callable[[Array], Array], seed: int) -> Response:
    return Response([factor_mixture(np.zeros(24), np.full(24, 0.7), components=3, seed=seed)], BUDGET, simulate)


def bowl24() -> Response:
    """A slope, a dense quadratic form and a cubic ridge."""
    rng = np.random.default_rng(1)
    slope, ridge = rng.standard_normal((2, 24)) / 24**0.5
    form = 0.01 * rng.standard_normal((24, 24))
    return _of_24_inputs(lambda x: x @ slope + np.sum(x @ form * x, axis=1) + 0.02 * (x @ ridge) ** 3, 11)


def exponential24() -> Response:
    """An exponential, a square and a sine of three combinations of the inputs."""
    combinations = np.random.default_rng(2).standard_normal((24, 3)) / 24**0.5

    def simulate(x: Array) -> Array:
        a, b, c = (x @ combinations).T
        return np.exp(0.35 * a) + 0.04 * b**2 + 0.2 * np.sin(0.7 * c)

    return _of_24_inputs(simulate, 12)


def delay24() -> Response:
    """Gates of unequal load under the alpha-power law."""
    loads = np.random.default_rng(3).lognormal(0, 1, 24)
    return _of_24_inputs(lambda x: np.maximum(1 - 0.07 * x, 0.05) ** -1.3 @ loads, 13)


RESPONSES = {make.__name__: make for make in (bowl24, exponential24, delay24, amplifier30, race40, leakage60)}


@dataclass(frozen=True)
class Truth:
    limit: float
    relative_error: float


def true_limit(response: Response) -> Truth:
    """The value passed with probability TAIL, by cross-entropy importance sampling of the response itself.

    Each mixture component is sampled on its own. None of this is shared with the code that it checks.
    """
    joint, rng = response.joint, np.random.default_rng(0)
    ((group, columns),) = joint.blocks

    def sample(component: int, centre: Array, factor: Array, count: int) -> tuple[Array, Array, Array]:
        normal = rng.standard_normal((count, joint.size))
        white = centre + normal @ factor.T
        z = white.copy()
        z[:, columns] = group.means[component] + white[:, columns] @ group.factors[component].T
        ratios = np.exp(np.sum(normal**2 - white**2, axis=1) / 2) * abs(np.linalg.det(factor))
        return white, response.simulate(joint.unstandardise(z)), ratios / count

    def passed_with(probability: float, values: Array, weights: Array) -> float:
        order = np.argsort(-values)
        return float(np.interp(probability, np.cumsum(weights[order]), values[order]))

    parts = []
    for component, weight in enumerate(group.weights):
        centre, factor = np.zeros(joint.size), np.eye(joint.size)
        for probability in [*np.geomspace(0.1, TAIL / weight, 8), TAIL / weight]:
            white, values, weights = sample(component, centre, factor, 100_000)
            weights *= values > passed_with(probability, values, weights)
            centre = weights @ white / weights.sum()
            variances, axes = np.linalg.eigh(np.cov(white.T, aweights=weights))
            factor = axes * np.sqrt(np.where(variances > 1.2, variances, 1))
        _, values, weights = sample(component, centre, factor, 500_000)
        parts.append((values, weight * weights))
    values, weights = np.hstack(parts)
    limit = passed_with(TAIL, values, weights)
    return Truth(limit, float(np.linalg.norm(weights[values > limit])) / TAIL)


def run_study(
    joint: Joint,
    settings: Settings,
    simulate: Callable[[Array], Array],
    batch: int = BATCH,
    given: Array | None = None,
    inherited: Array | None = None,
) -> FittedStudy:
    """The loop as the service runs it for one client. `simulate` gives a column for each output.

    given: points that are imported before any is planned.
    """
    data = Data(np.zeros(0, dtype=np.int64), np.zeros((0, joint.space.size)), np.zeros((0, len(settings.outputs))))
    order, model = loop.basis_order(joint, settings), None
    basis = None if order is None else loop.build_basis(joint, order)
    while len(data) < settings.budget:
        count = min(batch, settings.budget - len(data))
        x, given = given, None
        if x is None:
            x = loop.plan(
                joint, settings, data, basis=basis, model=model, pending=data.x[:0], count=count, issued=len(data)
            )
        y = simulate(x).reshape(len(x), -1)
        data = Data(np.arange(len(data) + len(x)), np.vstack([data.x, x]), np.vstack([data.y, y]))
        steers = not loop.needs_fit_to_plan(settings) or (model and loop.still_steers(joint, settings, data, model))
        if (final := len(data) >= settings.budget) or not steers:
            model = loop.fit(joint, settings, data, basis=basis, previous=model, final=final, inherited=inherited)
    return FittedStudy(joint, settings.outputs, model.surrogates, data)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("responses", nargs="*", default=list(RESPONSES), help=", ".join(RESPONSES))
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--goal", choices=["yield", "model"], default="yield")
    options = parser.parse_args()
    print(
        "| Response | Truth's own error | Estimate / truth: least, median, most | Within 25% | Interval holds "
        "| Median interval / truth |"
    )
    print("|---|---|---|---|---|---|")
    for name in options.responses:
        response = RESPONSES[name]()
        truth, rows = true_limit(response), []
        for seed in range(options.seeds):
            settings = Settings((Output("y", upper=truth.limit),), BUDGET, goal=options.goal, seed=seed)
            answer = yield_of(run_study(response.joint, settings, response.simulate))
            rows.append([answer.failure_probability, *answer.failure_interval])
        ratio, low, high = np.array(rows).T / TAIL
        spread = ", ".join(f"{value:.2f}" for value in np.quantile(ratio, [0, 0.5, 1]))
        close, held = np.sum(np.abs(ratio - 1) <= 0.25), np.sum((low <= 1) & (high >= 1))
        print(
            f"| {name} | {truth.relative_error:.1%} | {spread} | {close} of {len(rows)} | {held} of {len(rows)} "
            f"| {np.median(low):.2f} to {np.median(high):.2f} |",
            flush=True,
        )


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
