"""The paper's synthetic experiment: known sparse coefficients, 8 inputs, order 3, 200 samples, noise of length 1e-6.

python -m benchmarks.synthetic
"""

import numpy as np

from benchmarks.responses import factor_mixture
from core.inputs import Joint, build_joint
from core.paper.basis import Basis, build_basis
from core.paper.cosamp import solve_cosamp
from core.paper.theory import diagnostics
from core.settings import Sparsity

SAMPLES, FRESH, NOISE, TERMS, SEEDS = 200, 9000, 1e-6, 20, 5
SPARSITIES: tuple[Sparsity, ...] = (10, 15, 20, 30, "third", "auto")


def trial(joint: Joint, basis: Basis, sparsity: Sparsity, seed: int) -> list[float]:
    rng = np.random.default_rng(seed)
    truth = np.zeros(basis.size)
    truth[np.r_[0, 1 + rng.choice(basis.size - 1, TERMS - 1, replace=False)]] = rng.standard_normal(TERMS)
    phi, noise = basis.evaluate(joint.sample(SAMPLES, rng)), rng.standard_normal(SAMPLES)
    y = phi @ truth + NOISE * noise / np.linalg.norm(noise)
    solution = solve_cosamp(phi, y, sparsity=sparsity, orders=basis.orders)
    theory, miss = diagnostics(phi, y, solution), solution.coefficients - truth
    return [
        float(np.linalg.norm(miss)),
        theory["coefficient_error_bound"],
        float(np.sqrt(np.mean((basis.evaluate(joint.sample(FRESH, rng)) @ miss) ** 2))),
        theory["approximation_error_bound"],
        theory["rip_constant"],
        theory["sample_bound"]["samples"],
    ]


def main() -> None:
    joint = build_joint([factor_mixture(np.zeros(8), np.ones(8), components=3, seed=0)])
    basis = build_basis(joint, 3)
    print(
        "| `sparsity` | Coefficient error | Theorem 3 | Error on fresh points | Theorem 4 | RIP constant | Theorem 2 |"
    )
    print("|---" * 7 + "|")
    for sparsity in SPARSITIES:
        medians = np.median([trial(joint, basis, sparsity, seed) for seed in range(SEEDS)], axis=0)
        print(f"| {sparsity} |", *(f"{value:.2g} |" for value in medians))


if __name__ == "__main__":
    main()
