"""Fitting measurement tables, beside scikit-learn's Gaussian mixture with the number of components chosen by BIC.

python -m benchmarks.measured_data
"""

import time
import warnings
from collections.abc import Callable

import numpy as np
from sklearn.exceptions import ConvergenceWarning
from sklearn.mixture import GaussianMixture
from threadpoolctl import threadpool_limits

from core.arrays import Array
from core.inputs import Joint, build_joint
from core.tablefit import fit_table
from core.tablefit.mixture import Mixture

FRESH = 5000
SEEDS = 3
GAUSSIAN_TABLES = 200
# Label, rows, columns, how the second lot differs, and the share of cells that are missing.
CASES = (
    ("one Gaussian", 2000, 60, "none", 0.0),
    ("two lots, apart in one column", 2000, 60, "column", 0.0),
    ("two lots, other correlations", 2000, 60, "covariance", 0.0),
    ("two lots, 10% of cells missing", 2000, 60, "column", 0.1),
    ("two lots, few columns", 300, 4, "column", 0.0),
    ("one Gaussian, few rows", 40, 60, "none", 0.0),
)


def as_joint(mixture: Mixture) -> Joint:
    names = [f"p{index}" for index in range(mixture.means.shape[1])]
    fields = {field: values.tolist() for field, values in vars(mixture).items()}
    return build_joint([{"type": "gaussian_mixture", "names": names} | fields])


def truth(columns: int, difference: str, rng: np.random.Generator) -> Joint:
    loadings = rng.standard_normal((2, columns, 3))
    covariances = loadings @ loadings.transpose(0, 2, 1) + np.eye(columns)
    means = np.zeros((2, columns))
    if difference != "covariance":
        covariances[1] = covariances[0]
    if difference == "column":
        means[1, 0] = 5 * np.sqrt(covariances[0, 0, 0])
    return as_joint(Mixture(np.array([0.6, 0.4]), means, covariances))


def ours(table: Array) -> Joint:
    return build_joint(fit_table({f"p{index}": column.tolist() for index, column in enumerate(table.T)}).inputs)


def peer(table: Array) -> Joint:
    """It takes no missing cells, so they are filled with the column's mean."""
    mean, std = np.nanmean(table, axis=0), np.nanstd(table, axis=0)
    z = np.nan_to_num((table - mean) / std)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        fits = [
            GaussianMixture(count, covariance_type=kind, n_init=2, random_state=0).fit(z)
            for count in (1, 2, 3)
            for kind in ("full", "tied", "diag")
        ]
    best = min(fits, key=lambda fit: fit.bic(z))
    covariances = best.covariances_
    if best.covariance_type == "diag":
        covariances = covariances[:, None] * np.eye(len(std))
    covariances = np.broadcast_to(covariances, (best.n_components, len(std), len(std)))
    return as_joint(Mixture(best.weights_, mean + std * best.means_, covariances * np.outer(std, std)))


def log_likelihood(joint: Joint, x: Array) -> float:
    return float(joint.latent_logpdf(joint.standardise(x)).mean() - np.log(joint.std).sum())


def measure(fit: Callable[[Array], Joint], rows: int, columns: int, difference: str, missing: float) -> str:
    counts, losses, seconds = [], [], []
    for seed in range(SEEDS):
        rng = np.random.default_rng(seed)
        true = truth(columns, difference, rng)
        table, fresh = np.split(true.unstandardise(true.sample(rows + FRESH, rng)), [rows])
        table[rng.random(table.shape) < missing] = np.nan
        start = time.process_time()
        fitted = fit(table)
        seconds.append(time.process_time() - start)
        counts.append(len(fitted.groups[0].weights))
        losses.append(log_likelihood(true, fresh) - log_likelihood(fitted, fresh))
    return f"{', '.join(map(str, counts))} | {np.median(losses):.3g} | {np.median(seconds):.1f}"


def main() -> None:
    print("| Table | Size | Components | Loss | CPU s | Peer: components | Loss | CPU s |")
    print("|---" * 8 + "|")
    for label, rows, columns, difference, missing in CASES:
        results = (measure(fit, rows, columns, difference, missing) for fit in (ours, peer))
        print(f"| {label} | {rows:,} × {columns} | {' | '.join(results)} |", flush=True)
    rng = np.random.default_rng(0)
    invented = 0
    for _ in range(GAUSSIAN_TABLES):
        true = truth(int(rng.integers(1, 13)), "none", rng)
        invented += len(ours(true.sample(int(10 ** rng.uniform(1, 3)), rng)).groups[0].weights) > 1
    print(f"\nGaussian tables of 10 to 1,000 rows and 1 to 12 columns given a mixture: {invented} of {GAUSSIAN_TABLES}")


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
