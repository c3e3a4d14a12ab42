"""Verification over conditions, corners and lots, on parts whose failure probability has a closed form.

python -m benchmarks.whole_parts [--studies 40] [--first 1000] [KIND ...]

Each part is 0.3 sigma short of its target. Every other one gets its budget in five requests. After the verdict, what is
left of the budget goes to the estimate.
"""

import argparse
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import integrate, special, stats
from threadpoolctl import threadpool_limits

from benchmarks.verification import axes
from core.arrays import Array
from core.inputs import Joint
from tests.core.verifying import Verifier, at_random, normals

BUDGET, SHORT = 600, 0.3
TEMP = {"name": "temp", "values": [-1, 0, 1]}
CORNER = {"name": "corner", "values": ["slow", "typical", "fast"], "kind": "corner"}
Part = tuple[Joint, Callable[[Array], Array], float]


def failing_given(fails: Callable[[float], float], end: float = 9) -> float:
    """The mean of a chance that depends on one standard normal, and is 0 past `end`."""
    return integrate.quad(lambda t: stats.norm.pdf(t) * fails(t), -9, end, points=[0, end - 1], epsabs=1e-12)[0]


def cold_and_hot(size: int, sigma: float, a: Array, b: Array, rng: np.random.Generator) -> Part:
    """Some chips fail cold, and others hot."""

    def circuit(x: Array) -> Array:
        temp, z = x[:, -1], x[:, :size]
        return sigma + 0.1 * temp - (1 - temp) / 2 * (z @ a) - (1 + temp) / 2 * (z @ b) * 1.02

    cold, hot = special.ndtr([0.1 - sigma, -(sigma + 0.1) / 1.02])
    return normals(size, [TEMP]), circuit, cold + hot - cold * hot


def kink(size: int, sigma: float, a: Array, b: Array, rng: np.random.Generator) -> Part:
    """The temperature that looks safest fails first, in a direction up to 50 degrees off the known one."""
    angle, where = np.radians(rng.uniform(1, 50)), rng.choice([-1, 0])
    c, hot = np.cos(angle) * a + np.sin(angle) * b, sigma + 0.6

    def circuit(x: Array) -> Array:
        temp, z = x[:, -1], x[:, :size]
        return np.minimum(hot + 0.3 * (1 - temp) - z @ a, np.where(temp == where, 6 * (sigma - z @ c), np.inf))

    truth = special.ndtr(-sigma) + failing_given(
        lambda t: special.ndtr((t * np.cos(angle) - hot) / np.sin(angle)), sigma
    )
    return normals(size, [TEMP]), circuit, truth


def cliff(size: int, sigma: float, a: Array, b: Array, rng: np.random.Generator) -> Part:
    """At one of nine conditions."""
    corner, temp = rng.integers(3), rng.choice(TEMP["values"])

    def circuit(x: Array) -> Array:
        is_there = (x[:, -2] == corner) & (x[:, -1] == temp)
        return np.where(is_there & (x[:, :size] @ b > sigma), -1, 9 + 0.2 * x[:, -2] - x[:, :size] @ a)

    return normals(size, [CORNER, TEMP]), circuit, special.ndtr(-sigma)


def lot(size: int, sigma: float, a: Array, b: Array, rng: np.random.Generator) -> Part:
    """A cliff in one of four lots, which lie well apart."""
    weights, which = rng.dirichlet(np.full(4, 5.0)), rng.integers(4)
    lots = {"type": "gaussian_mixture", "names": ["lot"], "weights": weights.tolist(), "means": [[0], [1], [2], [3]]}

    def circuit(x: Array) -> Array:
        is_there = np.round(x[:, -1]) == which
        return np.where(is_there & (x[:, :size] @ b > sigma - 0.4), -1, 9 + 0.2 * x[:, -1] - x[:, :size] @ a)

    joint = normals(size, more=[lots | {"covariances": [[[0.05**2]]] * 4}])
    return joint, circuit, weights[which] * special.ndtr(0.4 - sigma)


def noisy(size: int, sigma: float, a: Array, b: Array, rng: np.random.Generator) -> Part:
    """A quarter of a sigma that no model can follow, and that differs between the temperatures of each corner."""

    def circuit(x: Array) -> Array:
        noise = special.ndtri((1e5 * (x[:, 0] + 2 * x[:, 1]) * (3.1 + x[:, -1] * 2**0.5)) % 1)
        return sigma + 0.2 * x[:, -2] + 0.1 * x[:, -1] - x[:, :size] @ a - 0.25 * noise

    temps = np.array(TEMP["values"])
    truth = failing_given(lambda t: -np.expm1(special.log_ndtr((sigma + 0.1 * temps - t) / 0.25).sum()))
    return normals(size, [CORNER, TEMP]), circuit, truth


KINDS = {each.__name__.replace("_", "-"): each for each in (cold_and_hot, kink, cliff, lot, noisy)}


@dataclass(frozen=True)
class Outcome:
    """held: the interval did at the verdict. estimate, low, high: at the end of the budget, over the truth."""

    verdict: str
    held: bool
    estimate: float
    low: float
    high: float


def study(kind: str, seed: int) -> Outcome:
    size, sigma = (4, 10, 20)[seed % 3], (2.3, 3.0, 3.7, 4.4)[seed // 2 % 4]
    joint, circuit, truth = KINDS[kind](size, sigma, *axes(size, seed), np.random.default_rng(seed))
    verifier = Verifier(joint, circuit, at_random(joint, circuit, 60 + 3 * size, seed), seed=seed, solver="sparse")
    requests, target = 1 + 4 * (seed % 2), special.ndtr(special.ndtri(truth) - SHORT)
    for _ in range(requests):
        found = verifier.verify(BUDGET // requests, target)
    last = verifier.verify(BUDGET - verifier.spent)
    held = found.failure_interval[0] <= truth <= found.failure_interval[1]
    return Outcome(found.verdict, held, last.failure_probability / truth, *np.array(last.failure_interval) / truth)


def row(name: str, outcomes: list[Outcome]) -> str:
    estimates, lows, highs = np.array([(each.estimate, each.low, each.high) for each in outcomes]).T
    verdicts = " / ".join(str(sum(each.verdict == v for each in outcomes)) for v in ("pass", "undecided", "fail"))
    return (
        f"| {name} | {len(outcomes)} | {verdicts} | {sum(each.held for each in outcomes)} "
        f"| {np.sum((lows <= 1) & (highs >= 1))} | {estimates.mean():.2f} ± {stats.sem(estimates):.2f} "
        f"| {np.median(estimates):.2f} | {np.median(lows):.2f} to {np.median(highs):.3g} |"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("kinds", nargs="*", default=list(KINDS))
    parser.add_argument("--studies", type=int, default=40, help="of each kind")
    parser.add_argument("--first", type=int, default=1000, help="seed")
    options, every = parser.parse_args(), []
    print(
        "| Part | Studies | Pass / undecided / fail | Interval holds at the verdict | At the end "
        "| Mean of estimate / truth | Median | Median ends |\n" + "|---" * 8 + "|"
    )
    for kind in options.kinds:
        every += (own := [study(kind, options.first + k) for k in range(options.studies)])
        print(row(kind, own), flush=True)
    print(row("all", every))


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
