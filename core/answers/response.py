"""One output over all chips, at one setting of the conditions and variables."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from core.arrays import Array, fresh_rng, safe_std
from core.events import Margin, WorstOver
from core.findings import Finding
from core.inputs.quadrature import Quadrature
from core.reliability.band import Band
from core.reliability.estimate import measured
from core.reliability.limit_state import LimitState
from core.reliability.probability import THOROUGH, with_local_error
from core.reliability.sample import Sample
from core.reliability.states import StateSpace
from core.reliability.subset import subset_simulation
from core.surrogates.fitting.diagnosis import on_error
from core.surrogates.moments import Moments, noisy_moments
from core.surrogates.surrogate import FitStatistics, Surrogate

_ERROR_POINTS = 128
_LEAST_SHARED = 0.1
# The findings of a fit that bear on every answer.
_ON_THE_MODEL = ("undetermined", "poor_fit", "few_results", "wrapped_phase", "rail", "regimes")


@dataclass(frozen=True, eq=False)
class Response:
    """event: its `Level` at the setting, whose values are levels. is_as_fitted: the fit's own figures hold here."""

    fit: Surrogate
    event: WorstOver
    space: StateSpace
    points: int
    is_as_fitted: bool

    @property
    def margin(self) -> Margin:
        return self.event.margins[0]

    @property
    def state(self) -> LimitState:
        return LimitState(self.space, self.event, self.points, noise=1.0)

    @cached_property
    def is_moved(self) -> bool:
        """By some random input."""
        return bool(self.state.spread or safe_std(self.event(self.fit.z[:, : self.space.joint.size])))

    @property
    def is_constant(self) -> bool:
        return not (self.is_moved or self.margin.scatter)

    def __neg__(self) -> "Response":
        return replace(self, event=replace(self.event, event=replace(self.margin, sign=-self.margin.sign)))

    def model(self, z: Array, noise: Array | float = 0.0) -> Array:
        return self.in_model_units(self.event.perturbed(z, noise))

    def in_model_units(self, levels: Array) -> Array:
        return self.margin.sign * self.margin.unit * levels

    def user_value(self, level: float) -> float:
        """It is kept finite."""
        with np.errstate(over="ignore"):
            return float(np.nan_to_num(self.fit.link.backward(self.in_model_units(np.array([level]))))[0])

    def toward(self, level: float) -> WorstOver:
        """An event that passes this level for the same chips, and has a slope that leads there across a jump."""
        bridged = replace(self.margin, limit=self.margin.sign * self.margin.unit * level)
        return replace(self.event, event=bridged)

    def tail(self, probability: float) -> tuple[LimitState, Sample]:
        """A sample for the level that is passed with this probability. Each guess at it is measured as a limit is."""
        state, rng = with_local_error(self.state, THOROUGH, math.inf, probability), fresh_rng()
        guess = subset_simulation(self.space, state, rng, rarest=probability).exceeded_with(probability)
        for _ in range(4):
            level = guess - 1e-6  # so that a constant regime at the guess is in the sample
            sample = measured(replace(state, event=self.toward(level)), (), rng, level)[0]
            if self.event.has_jump:
                sample = replace(sample, values=state(sample.states))
            before, guess = guess, sample.exceeded_with(probability)
            if probability / 4 < sample.beyond(level)[0] < 4 * probability or guess == before:
                break
        return state, sample

    @cached_property
    def figures(self) -> FitStatistics:
        if self.is_as_fitted:
            return self.fit.figures
        space, link, scatter = self.space, self.fit.link, self.margin.scatter * self.margin.unit
        quadrature = Quadrature.of(space.joint, _ERROR_POINTS, np.random.default_rng(0))
        values = self.model(z := space.embedded(quadrature.z))
        centre = float(np.median(link.backward(values)))
        unit = safe_std(link.backward(values + scatter * np.resize([-1, 1], len(values))))

        def moments(share: float) -> Moments:
            return noisy_moments(
                lambda z, noise: link.backward(self.model(space.embedded(z), share * noise)), space.joint, centre, unit
            )

        own = moments(0.0)
        noisy = moments(1.0) if scatter else own
        miss = quadrature.rms(link.misses(values, self.margin.unit * self.event.uncertainty(z)))
        # Few of the runs lie here, so the errors do not average out as they would over all of them.
        shift = miss * math.sqrt(max(Band(self.state, -math.inf, z).correlation, _LEAST_SHARED))
        error = miss / (max(noisy.std, self.fit.facts.get("least_std", 0.0)) or 1.0)
        uncertainties = math.hypot(shift, noisy.mean_error), math.hypot(shift, noisy.std_error)
        return FitStatistics(noisy.mean, noisy.std, own.std, error, *uncertainties)

    @property
    def findings(self) -> list[Finding]:
        found = [each for each in self.fit.findings if each.code in _ON_THE_MODEL]
        if self.is_as_fitted:
            return found
        here = on_error(self.figures.error, self.margin.quantity.name, where=" for the parts in this answer")
        return [each for each in found if each.code != "poor_fit"] + here


def extrapolation(name: str, what: str) -> Finding:
    text = (
        f"{what} lies beyond the simulations, so it rests on extrapolation of the model; "
        "verify it on the simulator, or use goal: yield to spend simulations near the limits"
    )
    return Finding("extrapolated", text, name, {"what": what})
