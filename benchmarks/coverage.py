"""How often the yield's 95% interval holds the truth, over whole studies of many kinds and sizes.

python -m benchmarks.coverage [KIND ...] [--studies 15] [--first 1000]

Each study's number seeds its response, size, limit and goal. The method's constants were set on numbers below 1,000.
"""

import argparse
import itertools
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import special, stats
from threadpoolctl import threadpool_limits

from benchmarks.high_sigma import run_study
from benchmarks.responses import normals
from core.answers import yield_of
from core.answers.evidence import checked_yield
from core.arrays import Array
from core.inputs import build_joint
from core.settings import Output, Settings

# A response of three standard normal features, with shape parameters k between 0.5 and 1.5, and e for where it breaks.
Shape = Callable[[Array, Array, Array, Array, float], Array]
SHAPES: dict[str, Shape] = {
    "smooth": lambda a, b, c, k, e: np.exp(0.3 * k[0] * a) + 0.05 * k[1] * b * c + 0.2 * np.sin(0.7 * k[2] * b),
    "many small terms": lambda a, b, c, k, e: a + 0.1 * k[0] * a * b + 0.2 * k[1] * c,
    "noisy": lambda a, b, c, k, e: a + 0.1 * k[0] * b**2 + 0.3 * k[1] ** 2 * c,
    "lots": lambda a, b, c, k, e: 1 / (1 - 0.06 * k[0] * a) + 0.02 * k[1] * b + 0.005 * k[2] * b * c,
    "skewed": lambda a, b, c, k, e: special.expit(0.5 * k[0] * a - 0.3 * k[1] * b) + 0.02 * np.exp(0.5 * c),
    "saturating": lambda a, b, c, k, e: np.tanh(0.5 * k[0] * a) + 0.1 * k[1] * b,
    "kink": lambda a, b, c, k, e: np.maximum(a + 0.1 * c, 1.3 * k[0] * b - k[1] + 0.05 * c**2),
    "magnitude": lambda a, b, c, k, e: -np.hypot(a + 2 * k[0], k[1] * b + 0.1 * c),
    "waves": lambda a, b, c, k, e: a + 0.5 * k[0] * np.sin(2 * k[1] * b + 4 * k[2]),
    "step": lambda a, b, c, k, e: a + 0.2 * c + 2 * k[0] * (b > k[1]),
    "rail": lambda a, b, c, k, e: np.minimum(a + 0.1 * k[0] * b**2, e + 0.5),
    "two values": lambda a, b, c, k, e: 1.0 * (a + 0.1 * (k[0] - 1) * b**2 > e),
    "collapse": lambda a, b, c, k, e: np.where(b + 0.1 * (k[0] - 1) * c**2 > e, 0, -20 + a + 0.1 * k[1] * a * c),
    "imported grid": lambda a, b, c, k, e: np.tanh(0.4 * k[0] * a) + 0.3 * b + 0.1 * k[1] * a * c + 0.1 * k[2] * c**2,
}
SIZES = ((3, 40), (3, 100), (6, 60), (6, 120), (12, 80), (20, 150))
LOT_SHIFT = 1.5
TEST_POINTS = 2000


@dataclass(frozen=True)
class Outcome:
    """The first four are failure probabilities. error: the model's, measured. claimed: as reported."""

    truth: float
    estimate: float
    low: float
    high: float
    error: float
    claimed: float


@cache
def sobol_features() -> tuple[Array, Array]:
    """At twice their spread, and the weights that make up for it."""
    features = 2 * special.ndtri(stats.qmc.Sobol(3, rng=0).random_base2(20) + 2.0**-31)
    return features, 8 * np.exp(-3 / 8 * np.sum(features**2, axis=1)) / len(features)


def limit_and_truth(kind: str, response: Callable[[Array], Array], wanted: float) -> tuple[float, float]:
    """None of this is shared with the code it checks."""
    features, weights = sobol_features()
    if kind == "lots":
        weights = weights * np.cosh(LOT_SHIFT * features[:, 0]) * np.exp(-(LOT_SHIFT**2) / 2)
    values = response(features)
    order = np.argsort(-values)
    limit = {"two values": 0.5, "collapse": -15.0}.get(kind) or np.interp(
        wanted, np.cumsum(weights[order]), values[order]
    )
    return float(limit), float(weights @ (values > limit))


def imported_points(rng: np.random.Generator, size: int) -> Array:
    """A corner table, a full grid, or a sweep of one input at a time."""
    levels = [[-3.0, 3], [-3.0, 0, 3], np.linspace(-3, 3, 5), []][rng.integers(4)]
    if len(levels) and len(levels) ** size <= 200:
        return np.array(list(itertools.product(levels, repeat=size)))
    return np.vstack([np.zeros(size), *(step * np.eye(size) for step in (-3, -2, -1, 1, 2, 3))])


def one_study(kind: str, number: int) -> Outcome:
    rng = np.random.default_rng([number, list(SHAPES).index(kind)])
    size, budget = SIZES[number % (4 if kind in ("skewed", "imported grid") else len(SIZES))]
    goal = "yield" if rng.random() < 0.5 else "model"
    rarest = -2 if kind in ("two values", "collapse") else -5 if goal == "yield" else -3
    wanted, k = 10 ** rng.uniform(rarest, -1), rng.uniform(0.5, 1.5, 3)
    # Each feature is a mix of all inputs, a few of which weigh most.
    axes = np.linalg.qr(rng.standard_normal((size, size)) / rng.permutation(np.arange(1, size + 1))[:, None])[0]
    inputs = [normals(size)]
    if kind == "skewed":
        inputs[0]["each"] = {"type": "lognormal", "log_mean": 0, "log_std": 0.6}
    elif kind == "lots":
        lots = {"weights": [0.5, 0.5], "means": [LOT_SHIFT * axes[:, 0], -LOT_SHIFT * axes[:, 0]]}
        inputs = [
            {
                "type": "gaussian_mixture",
                "names": [f"x{i}" for i in range(size)],
                "covariances": [np.eye(size)] * 2,
                **lots,
            }
        ]

    def response(features: Array) -> Array:
        return SHAPES[kind](*features[:, :3].T, k, -special.ndtri(wanted))

    def simulate(x: Array) -> Array:
        features = (np.log(x) / 0.6 if kind == "skewed" else x) @ axes
        if kind == "noisy":
            features[:, 2] = rng.standard_normal(len(x))
        elif kind == "many small terms":
            features[:, 2] = (
                stats.norm.isf(stats.chi2.sf(np.sum(features[:, 2:] ** 2, axis=1), size - 2))
                if size > 3
                else features[:, 2]
            )
        return response(features)

    limit, truth = limit_and_truth(kind, response, wanted)
    given = imported_points(rng, size) if kind == "imported grid" else None
    settings = Settings((Output("y", upper=limit),), budget if given is None else len(given), goal=goal, seed=number)
    study = run_study(joint := build_joint(inputs), settings, simulate, batch=20, given=given)
    answer, fit, z = checked_yield(study, yield_of(study), {}), study.surrogates["y"], joint.sample(TEST_POINTS, rng)
    y = simulate(joint.unstandardise(z))
    error = np.sqrt(np.mean((fit.predict(z) - y) ** 2)) / y.std()
    return Outcome(truth, answer.failure_probability, *answer.failure_interval, error, fit.figures.error)


def row(name: str, outcomes: list[Outcome]) -> str:
    truth, estimate, low, high = np.array([list(vars(each).values()) for each in outcomes]).T[:4]
    held, close = np.sum((low <= truth) & (truth <= high)), np.sum((truth / 1.5 < estimate) & (estimate < 1.5 * truth))
    span = f"{np.median(low / truth):.2f} to {np.median(high / truth):.2f}"
    return f"| {name} | {len(truth)} | {held} | {close} | {span} | {np.median((high - low) / truth):.2f} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kinds", nargs="*", default=list(SHAPES), help=", ".join(SHAPES))
    parser.add_argument("--studies", type=int, default=15, help="of each kind")
    parser.add_argument("--first", type=int, default=1000)
    options, everything = parser.parse_args(), []
    print(
        "| Kind | Studies | Interval holds | Estimate within 1.5 times | Median ends / truth | Median width / truth |"
    )
    print("|---|---|---|---|---|---|")
    for kind in options.kinds:
        outcomes = [one_study(kind, options.first + number) for number in range(options.studies)]
        print(row(kind, outcomes), flush=True)
        everything += outcomes
    print(row("all", everything))


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
