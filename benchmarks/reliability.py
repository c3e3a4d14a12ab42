"""Failure probabilities of awkward regions, with `goal: yield`. No constant of the method was set on these.

python -m benchmarks.reliability [NAME ...] [--inputs 2] [--seeds 3]
"""

import argparse
from collections.abc import Callable

import numpy as np
from scipy import stats
from threadpoolctl import threadpool_limits

from benchmarks.high_sigma import run_study
from benchmarks.responses import normals
from core.answers import yield_of
from core.arrays import Array
from core.inputs import build_joint
from core.settings import Output, Settings

# Of two standard normal features. A part fails where the value is negative.
MARGINS: dict[str, Callable[[Array, Array], Array]] = {
    "two unlike regions": lambda a, b: np.minimum(2 - b + np.exp(-0.1 * a**2) + (0.2 * a) ** 4, 4.5 - a * b),
    "four far corners": lambda a, b: 12.5 - np.abs(a * b),
    "parabola behind a line": lambda a, b: np.minimum(8 - a**2 - b, 6 - a / 5 - b),
    "island": lambda a, b: np.hypot(a - 2.5, b + 2) - 0.7,
    "rippled edge": lambda a, b: 3.8 - b + 0.5 * np.cos(3 * a),
    "sloping cliff": lambda a, b: 4.5 - a - 2 * (b + 0.3 * a > 2),
}


def true_probability(margin: Callable[[Array, Array], Array]) -> float:
    """By the midpoint rule."""
    nodes, step = np.linspace(-8, 8, 4001, retstep=True)
    weights = stats.norm.pdf(nodes := nodes + step / 2) * step
    return float(weights @ (margin(*np.meshgrid(nodes, nodes)) < 0) @ weights)


def estimate(margin: Callable[[Array, Array], Array], size: int, seed: int) -> list[float]:
    """The probability and its interval. Each feature is a mix of all inputs, a few of which weigh most."""
    axes = np.linalg.qr(np.random.default_rng(seed).standard_normal((size, 2)) / np.arange(1, size + 1)[:, None])[0]
    settings = Settings((Output("y", lower=0),), 150 if size <= 10 else 300, goal="yield", seed=seed)
    answer = yield_of(run_study(build_joint([normals(size)]), settings, lambda x: margin(*(x @ axes).T), batch=16))
    return [answer.failure_probability, *answer.failure_interval]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=list(MARGINS), help=", ".join(MARGINS))
    parser.add_argument("--inputs", type=int, default=2)
    parser.add_argument("--seeds", type=int, default=3)
    options = parser.parse_args()
    print("| Region | Truth | Estimate / truth, by seed | Interval holds | Median interval / truth |")
    print("|---|---|---|---|---|")
    for name in options.names:
        truth = true_probability(MARGINS[name])
        rows = [estimate(MARGINS[name], options.inputs, seed) for seed in range(options.seeds)]
        ratio, low, high = np.transpose(rows) / truth
        print(
            f"| {name} | {truth:.2g} | {', '.join(f'{each:.2f}' for each in ratio)} "
            f"| {np.sum((low <= 1) & (high >= 1))} of {len(rows)} | {np.median(low):.2f} to {np.median(high):.2f} |",
            flush=True,
        )


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
