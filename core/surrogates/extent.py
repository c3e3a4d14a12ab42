"""The results that a model was fitted to: whether a point lies far outside them, and what they show of its bias."""

from functools import cached_property

import numpy as np

from core.arrays import Array, Mask, safe_std
from core.inputs import Joint
from core.surrogates.surrogate import Surrogate

# Runs within this many standard deviations of a value show the model's bias there, if there are this many.
_NEAR, _LEAST_NEAR = 0.3, 20


class Extent:
    """z: the runs. chips: their random inputs."""

    def __init__(self, joint: Joint, surrogate: Surrogate) -> None:
        self._joint, self._fit, self._model = joint.random, surrogate, surrogate.model
        self.z, self.chips = surrogate.z, surrogate.z[:, : joint.random_size]

    @cached_property
    def _latent_range(self) -> tuple[Array, Array, float]:
        """Among many inputs some one is always a little past its data, and the log density wanders by √(d/2)."""
        latent = self._joint.to_latent(self.chips)
        least = float(self._joint.latent_logpdf(latent).min()) - 3 - (self._joint.size / 2) ** 0.5
        return np.minimum(latent.min(axis=0) - 1.5, -5), np.maximum(latent.max(axis=0) + 1.5, 5), least

    @cached_property
    def _predicted(self) -> Array:
        return self._model(self.z)

    def excludes_chips(self, chips: Array) -> Mask:
        """By each random input's latent value, and by the log density."""
        latent, (low, high, least) = self._joint.to_latent(chips), self._latent_range
        inside = np.all((latent >= low) & (latent <= high), axis=1)
        return np.asarray(~(inside & (self._joint.latent_logpdf(latent) >= least)))

    def excludes(self, z: Array) -> Mask:
        """By the prediction too."""
        values, seen, margin = self._model(z), self._predicted, 0.15 * np.ptp(self._predicted)
        inside = (values >= seen.min() - margin) & (values <= seen.max() + margin)
        return np.asarray(~inside | self.excludes_chips(z[:, : self._joint.size]))

    def bias(self, value: float, spread: float) -> float:
        """The mean held-out residual of the runs predicted near this value, with James and Stein's shrinkage.

        A model that is too stiff overshoots where an output saturates. Runs at other settings do not tell of that.
        """
        held_out, link = self._fit.held_out, self._fit.link
        predicted, simulated = link.forward(np.array([held_out.predicted, held_out.simulated]))
        misses = (simulated - predicted)[np.abs(predicted - value) < _NEAR * spread]
        if link.has_rails or self.z.size > self.chips.size or len(misses) < _LEAST_NEAR or not (mean := misses.mean()):
            return 0.0
        return float(mean * max(1 - (safe_std(misses) / mean) ** 2 / len(misses), 0))
