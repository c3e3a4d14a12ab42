"""Exact moments of a Gaussian mixture with weights (r,), means (r, d) and covariances (r, d, d)."""

import numpy as np

from core.arrays import Array
from core.polynomials.indices import Indices


def moment_matrix(
    weights: Array, means: Array, covariances: Array, indices: Indices, *, hermite: bool = False
) -> Array:
    """The upper triangle of M = E[b bᵀ] for the monomials b, (n, n); below the diagonal it is undefined.

    Stein's identity, E[zᵢ f] = μᵢ E[f] + Σⱼ Σᵢⱼ E[∂ⱼ f], gives each row from rows of lower order.
    With `hermite`, b holds products of the monic Hermite polynomials, whose matrix is far better conditioned. As
    Heₖ₊₁ = z Heₖ − Heₖ′ and Heₖ′ = k Heₖ₋₁, the one change is Σ − I for Σ where a row's own factors are differentiated.
    """
    matrix = np.zeros((indices.size, indices.size))
    for weight, mean, covariance in zip(weights, means, covariances, strict=True):
        _add_component(matrix, weight, mean, covariance, covariance - hermite * np.eye(len(mean)), indices)
    return matrix


def _add_component(matrix: Array, weight: float, mean: Array, covariance: Array, own: Array, indices: Indices) -> None:
    inputs, degrees, lowered = indices.terms.inputs, indices.terms.degrees, indices.lowered
    # Rows of the top order are nobody's parents, so they go straight into the sum, and only right of the diagonal.
    kept = np.empty((max(indices.up_to(indices.order - 1), 1), indices.size))
    kept[0, 0] = weight
    for _, i, rows, parents in indices.runs():
        slopes = own[i, inputs[parents]] * degrees[parents] * kept[0, lowered[parents]]
        kept[0, rows] = mean[i] * kept[0, parents] + slopes.sum(axis=1)

    for order, i, rows, parents in indices.runs():
        if i == 0:
            # differentiated[j, t, u]: E[parent t · ∂(term u)/∂(the input of its factor j)]
            first_parent = parents.start
            differentiated = np.stack([kept[parents].take(places, axis=1) for places in lowered.T])
            differentiated *= degrees.T[:, None]
        columns = slice(rows.start if order == indices.order else 0, None)
        block = np.einsum(
            "ju,jtu->tu", covariance[i, inputs[columns].T], differentiated[:, parents.start - first_parent :, columns]
        )
        block += mean[i] * kept[parents, columns]
        for j in range(min(order - 1, inputs.shape[1])):
            block += (own[i, inputs[parents, j]] * degrees[parents, j])[:, None] * kept[lowered[parents, j], columns]
        if order == indices.order:
            matrix[rows, columns] += block
        else:
            kept[rows] = block
    matrix[: len(kept)] += kept
