"""Weighted samples of a response: of its tail beyond a threshold, of its tail of given probability, and of all of it.

Subset simulation finds the tail, a search from every component finds what it missed, and importance sampling
measures it. Where the last is noisy or finds much less than the first, larger subset simulations take its place.
"""

from dataclasses import replace

import numpy as np

from core.arrays import Array
from core.reliability.proposals import Proposal, allocate, around, at_design_points, draw, main_axis
from core.reliability.response import Response
from core.reliability.sample import REPLICATES, Sample
from core.reliability.subset import population, stir, subset_simulation

_NOISY = 0.05
_PILOT_POINTS = 4096


def whole(response: Response, rng: np.random.Generator) -> Sample:
    """The whole distribution, with more points than their share out to 4 sigma along the main direction."""
    space = response.space
    axis = main_axis(response, space.draw(128, rng))
    proposals = [Proposal(axis, reach, space.weights) for reach in (0, -2.5, 2.5)]
    sample, _ = draw(response, proposals, allocate(np.array([4.0, 1, 1]), 2 * response.points), rng)
    return replace(sample, weights=sample.weights / sample.weights.sum())


def tail_beyond(response: Response, threshold: float, rng: np.random.Generator) -> Sample:
    """A sample that measures the probability of passing `threshold`, and of thresholds close to it."""
    scout = subset_simulation(response.space, response, rng, count=population(response.space), threshold=threshold)
    if scout.beyond(threshold)[0] <= 0.5:
        return _measure(response, threshold, scout, rng)
    scout = subset_simulation(response.space, -response, rng, count=population(response.space), threshold=-threshold)
    return _with_the_rest(-_measure(-response, -threshold, scout, rng), threshold, response, rng)


def _with_the_rest(sample: Sample, threshold: float, response: Response, rng: np.random.Generator) -> Sample:
    """Fills in the likely side of a threshold, which a sample aimed at the other side covers badly."""
    rare = sample.values <= threshold
    plain = whole(response, rng)
    likely = plain.values > threshold
    scale = (1 - sample.weights[rare].sum()) / max(plain.weights[likely].sum(), 1e-300)
    parts = replace(sample, weights=sample.weights * rare), replace(plain, weights=plain.weights * likely * scale)
    return Sample.join(parts)


def tail_of(response: Response, probability: float, rng: np.random.Generator) -> Sample:
    """A sample that measures the threshold which is passed with this probability, of at most a half."""
    space = response.space
    scout = subset_simulation(space, response, rng, count=population(space), rarest=probability)
    threshold = scout.exceeded_with(probability)
    if response.toward(threshold) is not response:
        return _tail_across_a_jump(response, probability, threshold, rng)
    for _ in range(4):
        sample = _measure(response, threshold, scout, rng)
        if probability / 4 < sample.beyond(threshold)[0] < 4 * probability:
            break
        threshold = sample.exceeded_with(probability)
        scout = subset_simulation(space, response, rng, count=population(space), threshold=threshold)
    return sample


def _tail_across_a_jump(response: Response, probability: float, threshold: float, rng: np.random.Generator) -> Sample:
    """The search for a quantile sees no jump coming, so each guess at it is checked as a limit would be."""
    for _ in range(4):
        just_below = threshold - 1e-6 * response.spread  # so that a constant regime at the threshold is in the sample
        sample = tail_beyond(response.toward(just_below), just_below, rng)
        sample = replace(sample, values=response(sample.states))
        if probability / 4 < sample.beyond(just_below)[0] < 4 * probability:
            break
        before, threshold = threshold, sample.exceeded_with(probability)
        if threshold == before:
            break
    return sample


def explore(
    response: Response, threshold: float, scout: Sample, rng: np.random.Generator
) -> tuple[list[Proposal], Sample, Array]:
    """Proposals for the tail that `scout` approached, a small sample from them, and the part each plays in it."""
    space, seen = response.space, scout.values > threshold
    count = int(np.clip(response.points // 64, 128, 512))
    if seen.any():
        found = stir(space, response, scout.resample(seen, count, rng), threshold, rng)
    else:
        found = scout.states[np.argsort(-scout.values)[:count]]
    # The untilted distribution bounds every weight.
    broad = [Proposal(main_axis(response, found[:64]), 0.0, space.weights)]
    broad += around(response, found) if seen.any() else []
    pointed = at_design_points(response, threshold, found, rng)
    even = np.r_[np.full(len(broad), 0.3 / len(broad)), np.full(len(pointed), 0.7 / max(len(pointed), 1))]
    counts = np.maximum(allocate(even, min(_PILOT_POINTS, response.points // 2)), 2)
    pilot, source = draw(response, broad + pointed, counts, rng)
    masses = np.bincount(source, pilot.weights * (pilot.values > threshold))
    parts: Array = (masses / max(masses.sum(), 1e-300)) ** 0.7
    parts[: len(broad)] += 0.15 * max(parts.sum(), 1e-300) / len(broad)
    return broad + pointed, pilot, parts


def _measure(response: Response, threshold: float, scout: Sample, rng: np.random.Generator) -> Sample:
    proposals, pilot, parts = explore(response, threshold, scout, rng)
    rough = scout.beyond(threshold)[0]
    if not rough and not pilot.beyond(threshold)[0]:
        return scout
    counts = allocate(parts, response.points)
    sample, _ = draw(response, [proposals[j] for j in np.flatnonzero(counts)], counts[counts > 0], rng)
    probability, error = sample.beyond(threshold)
    if not rough or (error <= _NOISY * probability and probability > rough / 3):
        return sample
    fallback = _repeated_subsets(response, threshold, rng)
    other, other_error = fallback.beyond(threshold)
    # Either method errs by missing part of the tail, so a clearly larger estimate is the better one.
    if abs(other - probability) > 3 * np.hypot(error, other_error):
        return fallback if other > probability else sample
    return fallback if other_error * probability < error * other else sample


def _repeated_subsets(response: Response, threshold: float, rng: np.random.Generator) -> Sample:
    count = max(population(response.space), response.points // 100 * 10)
    runs = [
        subset_simulation(response.space, response, rng, count=count, threshold=threshold) for _ in range(REPLICATES)
    ]
    return Sample.join(
        [replace(run, weights=run.weights / REPLICATES, replicate=run.replicate + i) for i, run in enumerate(runs)]
    )
