"""Whether a point lies far outside the results that a model was fitted to."""

from collections.abc import Callable
from copy import copy

import numpy as np

from core.arrays import Array, Mask
from core.inputs import Joint
from core.surrogates.surrogate import Surrogate


class Extent:
    """The results' range in each random input's latent value, in the prediction, and in the log density."""

    def __init__(self, joint: Joint, surrogate: Surrogate) -> None:
        self._joint, self._model, size = joint.random, surrogate.model, joint.random_size
        self._maps: list[Callable[[Array], Array]] = []
        seen = self._measures(surrogate.z)
        # Among many inputs some one is always a little past its data, and the log density wanders by √(d/2).
        margin = np.r_[np.full(size, 1.5), 0.15 * np.ptp(seen[:, -2]), 3 + np.sqrt(size / 2)]
        low, high = seen.min(axis=0) - margin, seen.max(axis=0) + margin
        low[:size], high[:size], high[-1] = np.minimum(low[:size], -5), np.maximum(high[:size], 5), np.inf
        self._low, self._high = low, high

    def through(self, embedding: Callable[[Array], Array]) -> "Extent":
        """For points in other coordinates, which `embedding` turns into the model's."""
        other = copy(self)
        other._maps = [embedding, *self._maps]
        return other

    def _measures(self, z: Array) -> Array:
        latent = self._joint.to_latent(z[:, : self._joint.size])
        return np.column_stack([latent, self._model(z), self._joint.latent_logpdf(latent)])

    def excludes(self, z: Array) -> Mask:
        for embedding in self._maps:
            z = embedding(z)
        measures = self._measures(z)
        return np.asarray(~np.all((measures >= self._low) & (measures <= self._high), axis=1))
