"""A model that jumps: a classifier says which of two continuous models holds (Moustapha and Sudret, 2019).

It serves a step, an output with two values, and a value that collapses when the circuit fails.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from core.arrays import Array, Ints
from core.surrogates.models.interface import Prediction
from core.surrogates.models.regression import Regression

# In standard deviations: how far a constant is from a limit. Any distance past the furthest search will do.
_FAR = 1e3


@dataclass(frozen=True, eq=False)
class Regimes(Prediction):
    """`above` holds where `gate` is positive, and `below` elsewhere. Its gradient does not see the jump."""

    gate: Regression
    below: Regression
    above: Regression
    is_continuous = False

    @property
    def pieces(self) -> tuple[Regression, Regression, Regression]:
        return self.gate, self.below, self.above

    @property
    def microseconds(self) -> float:
        return sum(piece.microseconds for piece in self.pieces)

    @property
    def scatter(self) -> float:
        return max(self.below.scatter, self.above.scatter)

    @property
    def reach(self) -> float:
        return max(piece.reach for piece in self.pieces)

    def uncertainty(self, z: Array) -> Array:
        gate = self.gate(z)
        wrong = special.ndtr(-np.abs(gate) / np.maximum(self.gate.uncertainty(z), 1e-12 * self.gate.spread))
        own = np.where(gate > 0, self.above.uncertainty(z), self.below.uncertainty(z))
        return np.asarray(np.hypot(own, np.sqrt(wrong) * (self.above(z) - self.below(z))))

    def covariance(self, z: Array) -> Array:
        """Within each regime."""
        above = self.gate(z) > 0
        together = above[:, None] == above
        return np.asarray(together * np.where(above, self.above.covariance(z), self.below.covariance(z)))

    def perturbed(self, z: Array, noise: Array | float = 0.0, shift: float = 0.0) -> Array:
        """Where the gate is uncertain, a shift takes the regime that lies further its way."""
        below, above = self.below.perturbed(z, noise, shift), self.above.perturbed(z, noise, shift)
        error = shift * np.sign(above - below) * self.gate.uncertainty(z) if shift else 0.0
        return np.where(self.gate.perturbed(z, noise) + error > 0, above, below)

    def perturbed_gradient(self, z: Array, noise: Array) -> Array:
        is_above = self.gate.perturbed(z, noise)[:, None] > 0
        return np.where(is_above, self.above.perturbed_gradient(z, noise), self.below.perturbed_gradient(z, noise))

    def limit_state(self, threshold: float, sign: int, unit: float) -> "Bridged":
        """A continuous model that passes the threshold wherever this does, upwards for sign 1 or else downwards.

        A search for rare failures needs a slope to follow. `unit` is the output's standard deviation.
        """
        return Bridged(self, threshold, sign, unit)


Model = Regression | Regimes


@dataclass(frozen=True, eq=False)
class Bridged(Prediction):
    """threshold + sign · unit · max(min(g, a), min(−g, b), min(a, b)), as for any series of parallel systems.

    g is the gate, and a and b say how far `above` and `below` are past the threshold, each over its own spread. The
    last term changes no sign, but removes a false valley along the gate.
    """

    regimes: Regimes
    threshold: float
    sign: int
    unit: float

    def _past(self, branch: Regression, z: Array, noise: Array | float, shift: float) -> Array:
        past = self.sign * (branch.perturbed(z, noise, shift) - self.threshold)
        if spread := branch.spread or branch.scatter:
            return past / spread
        return np.where(past > 0, _FAR, -_FAR)

    def _margin(self, z: Array, noise: Array | float = 0.0, shift: float = 0.0) -> tuple[Array, Ints]:
        """The maximum, and which of g, −g, b and a it equals."""
        gate, below, above = self.regimes.pieces
        g, error = gate.perturbed(z, noise), self.sign * shift * gate.uncertainty(z) if shift else 0.0
        b, a = self._past(below, z, noise, shift), self._past(above, z, noise, shift)
        terms = np.array([(error + g) / gate.spread, (error - g) / gate.spread, b, a])
        margin = np.max([np.minimum(terms[0], a), np.minimum(terms[1], b), np.minimum(a, b)], axis=0)
        return margin, np.argmax(terms == margin, axis=0)

    def _slopes(self, active: Ints) -> list[tuple[Regression, Array]]:
        """Each piece, with this model's derivative by it at each point."""
        gate, below, above = self.regimes.pieces
        signs = self.sign * ((active == 0) * 1.0 - (active == 1)), active == 2, active == 3
        pairs = zip((gate, below, above), signs, strict=True)
        return [(piece, self.unit / (piece.spread or piece.scatter or np.inf) * sign) for piece, sign in pairs]

    def uncertainty(self, z: Array) -> Array:
        slopes = self._slopes(self._margin(z)[1])
        return np.asarray(sum(np.abs(slope) * piece.uncertainty(z) for piece, slope in slopes))

    def covariance(self, z: Array) -> Array:
        slopes = self._slopes(self._margin(z)[1])
        return np.asarray(sum(np.outer(slope, slope) * piece.covariance(z) for piece, slope in slopes))

    def perturbed(self, z: Array, noise: Array | float = 0.0, shift: float = 0.0) -> Array:
        return self.threshold + self.sign * self.unit * self._margin(z, noise, shift)[0]

    def perturbed_gradient(self, z: Array, noise: Array) -> Array:
        slopes = self._slopes(self._margin(z, noise)[1])
        return np.asarray(sum(slope[:, None] * piece.perturbed_gradient(z, noise) for piece, slope in slopes))
