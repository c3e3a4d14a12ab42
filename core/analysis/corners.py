"""The most probable input at which an output reaches its k-sigma quantile, or its limit.

Probability is that of the latent mixture. For an input that is not normal it is that of its normal score, as in
reliability analysis: a uniform input has no most probable value of its own.
"""

import math
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import special

from core.analysis.evidence import Answer, Evidence, fresh_rng
from core.analysis.margin import Z95, Margin, extrapolation_caution, with_less_scatter
from core.arrays import Array
from core.tails.estimate import tail_of
from core.tails.nearest import descend, few_combinations, starts
from core.tails.response import Response
from core.tails.sample import Sample
from core.tails.space import Space, States
from core.tails.subset import climb, population

_FARTHEST_SIGMAS = 12.0
_MOST_SWAPS = 128
_ROUNDS = 6


def _pull(space: Space, states: States) -> Array:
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
    ends, reached = descend(response, origins, threshold, pull=partial(_pull, space), steps=60, tolerance=1e-5)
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


def _at_quantile(response: Response, probability: float, results: Array) -> States | None:
    """The quantile is the one that the other answers give, unless only the scatter takes the output there."""
    sample, rng = tail_of(response, probability, fresh_rng()), fresh_rng()
    margin = Margin.of(response, sample, sample.exceeded_with(probability), results, rng)
    threshold = with_less_scatter(response, sample, margin.error)[1].exceeded_with(probability)
    response, sample = with_less_scatter(response, sample, 0)
    if sample.beyond(threshold)[0] < probability / 3:
        sample = tail_of(response, probability, rng)
        threshold = sample.exceeded_with(probability)
    return most_probable(response, sample, threshold, rng)


def _describe(evidence: Evidence, name: str, response: Response, state: States | None) -> Answer | None:
    if state is None:
        return None
    joint, state = evidence.joint, replace(state, white=np.c_[state.white[:, :-1], 0])
    z = joint.from_latent(evidence.space.latent(state)[:, :-1])[0]
    value = float(response.at(z[None], np.zeros(1))[0])
    scattered = replace(response, scatter=evidence.responses[name].scatter)
    margin = Margin.on(scattered, state, value, float(np.linalg.norm(state.white)), evidence.fitted(name))
    error = max(Z95 * margin.error, margin.shift)
    return {
        "inputs": dict(zip(joint.names, joint.unstandardise(z).tolist(), strict=True)),
        "offsets": dict(zip(joint.names, z.tolist(), strict=True)),
        "predicted": response.user_value(value),
        "interval": sorted(response.user_value(value + offset) for offset in (-error, error)),
        "extrapolated": margin.extrapolated,
    }


def corners_at(evidence: Evidence, sigma: float) -> Answer:
    outputs, cautions = {}, evidence.cautions()
    probability, space = float(special.ndtr(-sigma)), evidence.space
    for output, scattered in evidence.modelled():
        name, corners = output.name, dict.fromkeys(("low", "high", "lower_limit", "upper_limit"))
        outputs[name] = corners
        if scattered.spread == scattered.scatter:
            cautions.append(f"{name}: the model is constant, so it has no corners")
            continue
        response, found = replace(scattered, scatter=0.0), {}
        for key, signed in (("low", -scattered), ("high", scattered)):
            found[key] = signed, _at_quantile(signed, probability, evidence.fitted(name))
        for side, (signed, threshold) in response.sides(output).items():
            rng, state = fresh_rng(), None
            if math.isfinite(threshold):
                scout = climb(space, signed, rng, count=population(space), threshold=threshold)
                state = most_probable(signed, scout, threshold, rng)
            found[f"{side}_limit"] = signed, state
        for key, (signed, state) in found.items():
            corners[key] = corner = _describe(evidence, name, signed, state)
            title = f"{key.replace('_', ' ')} corner"
            if corner is None:
                cautions.append(f"{name}: no {title} was found within {_FARTHEST_SIGMAS:g} sigma")
            elif corner["extrapolated"]:
                cautions.append(extrapolation_caution(name, f"the {title}"))
    return {"sigma": sigma, "warnings": cautions, "outputs": outputs}
