"""Choosing points by how much each would reduce the posterior variance, integrated over a pool (Cohn, 1996)."""

from collections.abc import Iterator

import numpy as np

from core.arrays import Array
from core.events import Event

# Points that are out count as simulated, up to this many of the newest.
_MOST_PENDING = 500


class IntegratedVariance:
    """A posterior covariance on a weighted pool, as points of it are added by rank-one updates."""

    def __init__(self, covariance: Array, weights: Array, noise: Array) -> None:
        self._covariance, self._weights, self._noise = covariance, weights, noise
        self.variances = np.maximum(covariance.diagonal(), 0)
        self._squares = covariance**2 @ weights
        self._updates = np.zeros((0, len(weights)))

    def gains(self, *, own: bool = True) -> Array:
        """Without its `own` variance, a point gains only by what it says of the rest of the pool."""
        squares = self._squares if own else self._squares - self._weights * self.variances**2
        return np.asarray(squares / (self.variances + self._noise))

    def add(self, index: int) -> None:
        column = self._covariance[index] - self._updates[:, index] @ self._updates
        column /= np.sqrt(self.variances[index] + self._noise[index])
        weighted = self._weights * column
        pulled = self._covariance @ weighted - (self._updates @ weighted) @ self._updates
        self._squares += column * (column * (column @ weighted) - 2 * pulled)
        self.variances = np.maximum(self.variances - column**2, 0)
        self._updates = np.vstack([self._updates, column])


def most_informative(event: Event, z: Array, pending: Array) -> Iterator[int]:
    """Half of the rows of z, by their reduction of the limit state's summed variance over all of them."""
    both = np.vstack([z, pending])
    covariance = event.covariance(both)
    scale = float(np.mean(np.diag(covariance)))
    if not scale > 0:
        yield from range(len(z) // 2)
        return
    noise = np.maximum(event.uncertainty(both) ** 2 - covariance.diagonal(), 0) / scale + 1e-3
    if event.has_jump:
        noise += label_noise(event(both), covariance.diagonal()) / scale
    free = np.arange(len(both)) < len(z)
    planner = IntegratedVariance(covariance / scale, free.astype(np.float64), noise)
    for row in range(len(z), len(both)):
        planner.add(row)
    for _ in range(len(z) // 2):
        row = int(np.argmax(np.where(free, planner.gains(), -np.inf)))
        free[row] = False
        yield row
        planner.add(row)


def label_noise(margins: Array, variances: Array) -> Array:
    """A run that tells only which side of an edge it is on is worth about a result with this much noise.

    At the edge it removes 2/π of the variance, and where the side is sure nothing.
    """
    return (np.pi / 2 - 1) * variances + 4 * margins**2


def unseen(taken: Array, seen: Array) -> Array:
    """The points that are out or have failed. Failed ones count, or their neighbours would be asked for ever."""
    known = {point.tobytes() for point in seen}
    return taken[[point.tobytes() not in known for point in taken]][-_MOST_PENDING:]
