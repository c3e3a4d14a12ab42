"""How often verification is right, on responses whose failure probability has a closed form.

python -m benchmarks.verification [wrong-models] [below-target] [cliff] [tables]

In the first two the model is fitted to a wrong response and never mended, which is harder than real use.
"""

import sys
from collections.abc import Callable

import numpy as np
from scipy import special, stats
from threadpoolctl import threadpool_limits

from core import loop
from core.answers import FittedStudy, Jackknife, yield_of
from core.arrays import Array
from core.inputs import build_joint
from core.reliability.jackknife import Table
from core.settings import Output, Settings
from core.tablefit import fit_table
from tests.core.verifying import Verifier, at_random, normals

Response = Callable[[Array], Array]


def axes(size: int, seed: int) -> Array:
    """Two directions at right angles, in each of which a few inputs weigh most."""
    rng = np.random.default_rng([size, seed])
    return np.linalg.qr(rng.standard_normal((size, 2)) / rng.permutation(np.arange(1, size + 1))[:, None] ** 0.7)[0].T


def wrong_models(size: int, sigma: float, seed: int) -> dict[str, tuple[Response, Response]]:
    """For each kind: the circuit, which fails below 0 with probability Φ(−sigma), and what the model was fitted to."""
    a, b = axes(size, seed)
    each = -special.ndtri(1 - np.sqrt(special.ndtr(sigma)))  # of two independent regions
    return {
        "right": (lambda x: sigma - x @ a, lambda x: sigma - x @ a),
        "shifted": (lambda x: sigma - x @ a, lambda x: sigma + 0.8 - x @ a),
        "shifted and tilted": (lambda x: sigma - x @ a, lambda x: sigma + 0.4 - x @ (a + 0.3 * b)),
        "35 degrees off": (lambda x: sigma - x @ a, lambda x: 1.22 * sigma - x @ (a + 0.7 * b)),
        "blind to a bend": (lambda x: np.expm1(0.3 * (sigma - x @ a)), lambda x: 1.2 * sigma - x @ a),
        "blind to one of two regions": (lambda x: np.where(x @ b > each, -1, each - x @ a), lambda x: each - x @ a),
        "pass or fail": (lambda x: np.where(x @ a > sigma, -1.0, 1.0), lambda x: np.ones(len(x))),
    }


def study(kind: str, seed: int, budget: int, margin: float | None = None):
    size, sigma = (4, 12, 25)[seed % 3], (3.2, 3.9, 4.6, 5.0)[seed % 4]
    joint, (circuit, modelled) = normals(size), wrong_models(size, sigma, seed)[kind]
    target = None if margin is None else special.ndtr(-sigma - margin)
    data = at_random(joint, modelled, 60, seed)
    found = Verifier(joint, circuit, data, seed=seed, refit=False, solver="kernel", order=1).verify(budget, target)
    return found, special.ndtr(-sigma)


def coverage() -> None:
    print(
        "| Model | Studies | Mean of estimate over truth | Median | Interval holds | Its median ends |\n" + "|---" * 6
    )
    for kind in wrong_models(2, 3, 0):
        studies = [study(kind, seed, 300) for seed in range(20)]
        value, low, high = np.array([np.r_[f.failure_probability, f.failure_interval] / p for f, p in studies]).T
        print(
            f"| {kind} | {len(value)} | {value.mean():.2f} ± {stats.sem(value):.2f} | {np.median(value):.2f} "
            f"| {np.sum((low <= 1) & (high >= 1))} | {np.median(low):.2f} to {np.median(high):.2f} |",
            flush=True,
        )


def below_target() -> None:
    for kind in list(wrong_models(2, 3, 0))[1:]:
        verdicts = [study(kind, seed, 300, margin=0.3)[0].verdict for seed in range(100, 112)]
        print(
            f"0.3 sigma below its target, {kind}:", {each: verdicts.count(each) for each in set(verdicts)}, flush=True
        )


def cliff() -> None:
    """With the default model, fitted again after every stage."""
    joint, verdicts, listed, runs = normals(20), [], [], []
    for seed in range(20):
        rng = np.random.default_rng(seed)
        slope, edge = rng.standard_normal(20), rng.standard_normal(20) * (rng.permutation(20) < 6)
        slope, edge = slope / np.linalg.norm(slope), edge / np.linalg.norm(edge)

        def circuit(x: Array, slope: Array = slope, edge: Array = edge) -> Array:
            return 7 - x @ slope - 40 * np.clip(x @ edge - 4, 0, 0.5)

        data = at_random(joint, circuit, 100, seed)
        found = (verifier := Verifier(joint, circuit, data, seed=seed)).verify(900, special.ndtr(-5))
        data = verifier.data
        verdicts.append(found.verdict)
        listed.append(int(np.sum(data.x[np.array(found.failures, dtype=int) - 1] @ edge > 4)))
        runs.append(len(data))
    print("A cliff at 4 sigma, against 5:", {each: verdicts.count(each) for each in set(verdicts)})
    print(f"It lists {min(listed)} to {max(listed)} runs on the cliff, of {min(runs)} to {max(runs)} in all")


def tables() -> None:
    """The model is exact, so only the fit of the table can move the yield."""
    weights, means, slope = np.array([0.7, 0.3]), np.array([[0, 0, 0], [2.5, -1.5, 0.5]]), np.array([1, -0.5, 0.3])
    covariances = np.array([[[1, 0.5, 0], [0.5, 1, 0.3], [0, 0.3, 1]], [[0.6, -0.2, 0], [-0.2, 0.8, 0], [0, 0, 1.2]]])
    spreads, held, plain, widths = np.sqrt(covariances @ slope @ slope), 0, 0, []
    for seed in range(100):
        rng, limit = np.random.default_rng(seed), (4.5, 5.5, 6.5)[seed % 3]
        lots = rng.choice(2, 200, p=weights)
        rows = means[lots] + np.einsum("nij,nj->ni", np.linalg.cholesky(covariances)[lots], rng.normal(size=(200, 3)))
        cells = dict(zip(("vth", "tox", "mu"), rows.T.tolist(), strict=True))
        joint, outputs = build_joint(fit_table(cells).inputs), (Output("y", upper=limit),)
        order = [list(cells).index(name) for name in joint.names]
        data = at_random(joint, lambda x, order=order: x @ slope[order], 20, seed)
        fits = loop.fit(joint, Settings(outputs, 20, solver="sparse"), data, basis=None, previous=None, final=True)
        truth = weights @ special.ndtr((means @ slope - limit) / spreads)
        found = yield_of(FittedStudy(joint, outputs, fits.surrogates, data, Jackknife(joint, [Table.of(cells)])))
        held += found.failure_interval[0] <= truth <= found.failure_interval[1]
        widths.append(found.sigma_interval[1] - found.sigma_interval[0])
        low, high = yield_of(FittedStudy(joint, outputs, fits.surrogates, data)).failure_interval
        plain += low <= truth <= high
    print(
        f"Of 100 tables of 200 rows, the interval holds in {held}, and is {np.median(widths):.2f} sigma wide. ", end=""
    )
    print(f"Taking the fit as exact, it holds in {plain}.")


if __name__ == "__main__":
    parts = {"wrong-models": coverage, "below-target": below_target, "cliff": cliff, "tables": tables}
    with threadpool_limits(1):
        for name in sys.argv[1:] or parts:
            parts[name]()
