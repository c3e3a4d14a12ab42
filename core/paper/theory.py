"""The paper's Theorems 2 to 4, evaluated for a fitted model.

Their hypotheses cannot be checked from data, so these are diagnostics, not guarantees. Notes say what is estimated.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from core.arrays import Array, Ints
from core.paper.cosamp import SparseSolution

# Theorem 2 is asked for this restricted isometry constant, with this probability of failure.
TARGET_CONSTANT = 0.5
RISK = 0.05
SINGULAR = 1e-12


@dataclass(frozen=True)
class Isometry:
    """The extreme eigenvalues of ΦₛᵀΦₛ / m on some columns: the 1 − κ and 1 + κ of the RIP inequality."""

    lowest: float
    highest: float

    @classmethod
    def of(cls, phi: Array, columns: Ints) -> "Isometry":
        values = np.linalg.eigvalsh(phi[:, columns].T @ phi[:, columns] / len(phi))
        return cls(max(float(values[0]), 0.0), float(values[-1]))

    @property
    def constant(self) -> float:
        return max(1 - self.lowest, self.highest - 1)

    def error_factors(self, samples: int, sparsity: int) -> tuple[float, float] | None:
        """α₀ and α₁ of Theorem 3, ‖c − c*‖₂ ≤ α₀‖c − cₛ‖₁ + α₁(‖e‖₂ + ε); None if the columns are dependent.

        The RIP inequality bounds ‖Φv‖ / ‖v‖ between √(m(1 − κ)) and √(m(1 + κ)). The paper prints m(1 − κ) for the
        first and √(1 + κ) for the second.
        """
        if self.lowest <= SINGULAR * self.highest:
            return None
        tail = 1 + (1 + 0.5**0.5) * math.sqrt(self.highest / (self.lowest * sparsity))
        return tail, 1 / math.sqrt(samples * self.lowest)


def sample_bound(sparsity: int, variance_proxy: float, *, constant: float, risk: float) -> float:
    """Theorem 2: m ≥ 2 log(2/η) s²σ²/κ² random samples give the RIP constant κ with probability 1 − η."""
    return 2 * math.log(2 / risk) * sparsity**2 * variance_proxy / constant**2


def diagnostics(phi: Array, y: Array, solution: SparseSolution) -> dict[str, Any]:
    """JSON-safe. Errors are in the units of y, and null where the theorem says nothing."""
    samples, support = len(y), solution.support
    columns = phi[:, support]
    residual = y - columns @ solution.coefficients[support]
    # Theorem 3 speaks of any 2s columns. The likeliest to matter are the support and those most like the residual.
    likeness = np.abs(residual @ phi)
    likeness[support] = np.inf
    fitted, doubled = Isometry.of(phi, support), Isometry.of(phi, np.argsort(-likeness)[: 2 * len(support)])

    variance = float(np.max((columns**2).T @ columns**2 / samples - (columns.T @ columns / samples) ** 2))
    needed = math.ceil(sample_bound(len(support), max(variance, 0.0), constant=TARGET_CONSTANT, risk=RISK))
    notes = [
        "The RIP constants are those of the fitted support, and of twice as many columns. The true ones are maxima "
        "over all supports, and can only be larger.",
        "Theorem 2 assumes random points and sub-Gaussian products of basis functions, which unbounded inputs do not "
        "give. The largest sample variance of a product stands in for the variance proxy.",
    ]
    factors = doubled.error_factors(samples, len(support))
    coefficient_error = approximation_error = None
    if factors is None:
        notes.append("Theorems 3 and 4 say nothing here: twice the support is more than these points can tell apart.")
    else:
        # Noise, the terms beyond the s largest and the orders beyond the basis all show as held-out error.
        coefficient_error = factors[1] * (math.sqrt(samples) * solution.held_out + math.hypot(*residual))
        approximation_error = coefficient_error + solution.held_out
        notes.append(
            "The bounds of Theorems 3 and 4 are estimates: held-out error stands in for the noise and for all that "
            "the support leaves out. Judge the model by `error`."
        )
        if doubled.constant >= 1:
            notes.append(
                "With a RIP constant of 1 or more Theorem 3 as printed is vacuous; the bounds use the least and "
                "greatest eigenvalues for 1 − κ and 1 + κ, which is all that its proof needs."
            )
    return {
        "support_size": len(support),
        "rip_constant": fitted.constant,
        "rip_constant_doubled": doubled.constant,
        "rip_holds": doubled.constant < 1,
        "sample_bound": {
            "samples": needed,
            "met": samples >= needed,
            "rip_constant": TARGET_CONSTANT,
            "probability": 1 - RISK,
            "variance_proxy": max(variance, 0.0),
        },
        "alpha0": factors and factors[0],
        "alpha1": factors and factors[1],
        "coefficient_error_bound": coefficient_error,
        "approximation_error_bound": approximation_error,
        "notes": notes,
    }
