"""Time and memory of building the paper's three bases, beside a bare Cholesky factorisation and chaospy.

python -m benchmarks.basis
"""

import multiprocessing
import resource
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from scipy import linalg
from threadpoolctl import threadpool_limits

from benchmarks.example_circuits import PAPER_ORDERS, Example
from benchmarks.responses import factor_mixture
from core.inputs import build_joint
from core.paper.basis import build_basis
from core.paper.mixture_moments import moment_matrix
from core.polynomials.indices import Indices

REPEATS = 9


def cpu_seconds(work: Callable[[], object]) -> float:
    started = time.process_time()
    work()
    return time.process_time() - started


def peak_megabytes(name: str) -> float:
    """Of a whole process, interpreter and libraries included, that builds, checks and stores the basis."""
    with threadpool_limits(1):
        basis = build_basis(Example(name).joint, PAPER_ORDERS[name])
        basis.report()
        basis.to_bytes()
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def beside_cholesky(name: str, megabytes: float) -> str:
    joint, order = Example(name).joint, PAPER_ORDERS[name]
    # The matrix that is factorised: that of the correlated group. The grating's two single inputs need none.
    group = joint.groups[0]
    matrix = moment_matrix(group.weights, group.means, group.covariances, Indices(group.size, order)).T
    works = (lambda: build_basis(joint, order), lambda: linalg.cholesky(matrix, lower=True, check_finite=False))
    ours, bare = np.median([[cpu_seconds(work) for work in works] for _ in range(REPEATS)], axis=0)
    cells = (name, f"{build_basis(joint, order).size:,}", f"{ours:.3f} s", f"{bare:.3f} s", f"{ours / bare:.1f}")
    return f"| {' | '.join(cells)} | {megabytes:.0f} MB |"


def beside_chaospy() -> str:
    import chaospy

    spec = factor_mixture(np.zeros(12), np.ones(12), components=3, seed=0)
    ours = np.median([cpu_seconds(lambda: build_basis(build_joint([spec]), 2)) for _ in range(5 * REPEATS)])
    started = time.process_time()
    mixture = chaospy.GaussianMixture(spec["means"], spec["covariances"], spec["weights"])
    expansion = chaospy.generate_expansion(2, mixture, rule="cholesky", normed=True)
    theirs = time.process_time() - started

    # Orthonormal bases of one space, in whatever order, have the same Σⱼ Ψⱼ(x)².
    joint = build_joint([spec])
    z = joint.sample(20, np.random.default_rng(0))
    sums = np.sum(build_basis(joint, 2).evaluate(z) ** 2, axis=1)
    gap = np.abs(np.sum(expansion(*joint.unstandardise(z).T) ** 2, axis=0) / sums - 1).max()
    return (
        f"12 inputs, 3 components, order 2: {1000 * ours:.1f} ms; chaospy {chaospy.__version__} {theirs:.1f} s, "
        f"{theirs / ours:,.0f} times as long. The two bases' sums of squares agree to {gap:.0e}."
    )


def main() -> None:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), max_tasks_per_child=1) as pool:
        peaks = list(pool.map(peak_megabytes, PAPER_ORDERS))
    with threadpool_limits(1):
        print("| Example | Functions | Basis | Bare Cholesky | Ratio | Peak memory |\n|---|---|---|---|---|---|")
        for name, megabytes in zip(PAPER_ORDERS, peaks, strict=True):
            print(beside_cholesky(name, megabytes), flush=True)
        print(f"\n{beside_chaospy()}")


if __name__ == "__main__":
    main()
