"""The most probable input at which an output reaches its k-sigma quantile, or its limit.

Probability is that of the latent mixture. For an input that is not normal it is that of its normal score, as in
reliability analysis (Hasofer and Lind, 1974): a uniform input has no most probable value of its own.
"""

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import special

from core.answers.answer import Answer
from core.answers.band import Band, extrapolation, with_local_scatter
from core.answers.study import FittedStudy
from core.arrays import Array, Bounds, fresh_rng
from core.findings import Finding
from core.reliability.design_points import few_combinations, find_design_points, starts
from core.reliability.estimate import tail_of
from core.reliability.response import Response
from core.reliability.sample import Sample
from core.reliability.states import States, StateSpace
from core.reliability.subset import population, subset_simulation

_FARTHEST_SIGMAS = 12.0
_MOST_SWAPS = 128
_ROUNDS = 6
# In standard deviations: a corner at a jump lies this far across it, so that simulating it shows the jump.
_ACROSS = 0.01


@dataclass(frozen=True)
class Corner:
    """offsets: from each input's mean, in its standard deviations."""

    inputs: dict[str, float]
    offsets: dict[str, float]
    predicted: float
    interval: Bounds
    extrapolated: bool


@dataclass(frozen=True)
class OutputCorners:
    """None where there is no such limit, or the model never gets there."""

    low: Corner | None = None
    high: Corner | None = None
    lower_limit: Corner | None = None
    upper_limit: Corner | None = None


@dataclass(frozen=True, kw_only=True)
class Corners(Answer):
    sigma: float
    outputs: dict[str, OutputCorners]


def _pull(space: StateSpace, states: States) -> Array:
    """The gradient in u of minus the log density, to which every component adds where they overlap."""
    latent, slopes = space.latent(states), np.zeros_like(states.white)
    pull = states.white.copy()
    for group, columns in space.mixtures:
        shares = special.softmax(group.component_logpdf(latent[:, columns]), axis=1)
        for share, mean, inverse in zip(shares.T, group.means, space.inverse_factors(group), strict=True):
            slopes[:, columns] += share[:, None] * ((latent[:, columns] - mean) @ inverse.T @ inverse)
        pull[:, columns] = 0
    return pull + space.whiten(states.components, slopes)


def _best(response: Response, origins: States, threshold: float) -> tuple[States, float]:
    """The most probable end of the searches from `origins`, and its log density: −inf if none gets there."""
    space = response.space
    ends, reached = find_design_points(
        response, origins, threshold, pull=partial(_pull, space), steps=60, tolerance=1e-5
    )
    reached &= np.linalg.norm(ends.white, axis=1) < _FARTHEST_SIGMAS
    densities = np.where(reached, space.joint.latent_logpdf(space.latent(ends)[:, :-1]), -np.inf)
    return ends[np.argmax(densities, keepdims=True)], float(densities.max())


def _neighbours(response: Response, best: States) -> States:
    """Other combinations of components to try: the best by a linear estimate, and the likeliest single swaps."""
    space, gradient = response.space, response.gradient(best) / response.spread
    white = space.whiten(best.components, gradient)
    tilt = gradient * np.sum(best.white * white) / max(np.sum(white**2), 1e-100)
    widths = np.concatenate([np.log(np.einsum("kii->ki", group.factors)).sum(axis=1) for group, _ in space.mixtures])
    merits = np.log(space.weights) - widths + space.means @ tilt[0] + space.variances(tilt)[0][0] / 2
    gains = merits - np.repeat(merits[best.components[0] + space.offsets], space.sizes)
    swaps = np.argsort(-gains)[:_MOST_SWAPS]
    mixture = np.searchsorted(space.offsets, swaps, side="right") - 1
    components = np.tile(best.components, (len(swaps), 1))
    components[np.arange(len(swaps)), mixture] = swaps - space.offsets[mixture]
    # The k most promising swaps together, for each k.
    together = np.tile(best.components, (max(int(np.sum(gains[swaps] > 0)), 1), 1))
    for k in reversed(range(len(together))):
        together[k:, mixture[k]] = components[k, mixture[k]]
    components = np.vstack([components, together])
    return States(components, np.tile(best.white, (len(components), 1)))


def most_probable(response: Response, sample: Sample, threshold: float, rng: np.random.Generator) -> States | None:
    """One state; None if the model does not reach the threshold within about 12 sigma."""
    space = response.space
    best, density = _best(response, starts(space, sample.near(threshold, 128, rng), rng)[0], threshold)
    for _ in range(0 if few_combinations(space) else _ROUNDS):
        other, other_density = _best(response, _neighbours(response, best), threshold)
        if other_density <= density + 1e-6:
            break
        best, density = other, other_density
    return best if math.isfinite(density) else None


def _at_threshold(response: Response, threshold: float) -> States | None:
    """Of the model without its scatter."""
    if not math.isfinite(threshold):
        return None
    space, rng, plain = response.space, fresh_rng(), replace(response, kept=0.0)
    guide = plain.toward(threshold)
    threshold += _ACROSS * response.spread * (guide is not plain)
    scout = subset_simulation(space, guide, rng, count=population(space), threshold=threshold)
    return most_probable(guide, scout, threshold, rng)


def _at_quantile(response: Response, probability: float) -> States | None:
    """The quantile is the one that the other answers give, though the model may need to go further out for it."""
    plain = replace(response, kept=0.0)
    sample = tail_of(with_local_scatter(response, rarest=probability), probability, fresh_rng())
    threshold = sample.exceeded_with(probability)
    if plain.toward(threshold) is not plain:
        return _at_threshold(plain, threshold - 1e-6 * response.spread)
    sample = replace(sample, values=plain(sample.states))
    if sample.beyond(threshold)[0] < probability / 3:
        return _at_threshold(plain, threshold)
    return most_probable(plain, sample, threshold, fresh_rng())


def _describe(study: FittedStudy, name: str, response: Response, state: States) -> Corner:
    space, state = study.joint.space, replace(state, white=np.c_[state.white[:, :-1], 0])
    z = study.joint.from_latent(study.space.latent(state)[:, :-1])
    value = float(response.at(z, np.zeros(1))[0])
    low, high = study.surrogates[name].interval(z)
    return Corner(
        dict(zip(space.names, space.unstandardise(z[0]).tolist(), strict=True)),
        dict.fromkeys(space.names, 0.0) | dict(zip(study.joint.names, z[0].tolist(), strict=True)),
        response.user_value(value),
        (float(low[0]), float(high[0])),
        Band.on(study, name, response, state, value).extrapolated,
    )


def corners_at(study: FittedStudy, sigma: float) -> Corners:
    outputs, findings, probability = {}, study.findings(), float(special.ndtr(-sigma))
    for output, response in study.modelled():
        name, corners = output.name, {}
        if not response.model_spread:
            outputs[name] = OutputCorners()
            findings.append(Finding("constant_output", "the model is constant, so it has no corners", name))
            continue
        found = {key: (each, _at_quantile(each, probability)) for key, each in (("low", -response), ("high", response))}
        for side, (signed, threshold) in response.sides(output).items():
            found[f"{side}_limit"] = signed, _at_threshold(signed, threshold)
        for key, (signed, state) in found.items():
            title = f"{key.replace('_', ' ')} corner"
            if state is None:
                text = f"no {title} was found within {_FARTHEST_SIGMAS:g} sigma"
                findings.append(Finding("no_corner", text, name, {"corner": key}))
                continue
            corners[key] = _describe(study, name, signed, state)
            if corners[key].extrapolated:
                findings.append(extrapolation(name, f"the {title}"))
        outputs[name] = OutputCorners(**corners)
    return Corners(sigma=sigma, findings=findings, outputs=outputs)
