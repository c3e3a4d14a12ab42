"""Weighted samples of a limit state: of all of it, and of its tail beyond a threshold at three levels of effort."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from scipy import special

from core.arrays import Array
from core.reliability.index import sigmas
from core.reliability.limit_state import LimitState
from core.reliability.proposals import Proposal, allocate, around, at_design_points, draw, main_axis
from core.reliability.sample import REPLICATES, Sample
from core.reliability.states import States, StateSpace
from core.reliability.subset import RAREST, population, stir, subset_simulation

# In sigmas: how far out the quick and the searching samples reach.
TRUSTED = 6.0
_REACHES = (0.0, 2.5, -2.5, 5.0, -5.0)
_NOISY = 0.05
_PILOT_POINTS = 4096
_MOST_HINTS = 6

Found = tuple[Sample, Sequence[Proposal]]
"""A sample, and its main proposals, which serve a like event as hints."""


def whole(state: LimitState, rng: np.random.Generator) -> Sample:
    """The whole distribution, with more points than their share out to 4 sigma along the main direction."""
    axis = main_axis(state, state.space.draw(128, rng))
    proposals = [Proposal(axis, reach, state.space.weights) for reach in _REACHES[:3]]
    sample, _ = draw(state, proposals, allocate(np.array([4.0, 1, 1]), 2 * state.points), rng)
    return replace(sample, weights=sample.weights / sample.weights.sum())


def along_axis(state: LimitState, hints: Sequence[Proposal], rng: np.random.Generator) -> Found:
    """Importance sampling along the main direction. It sees another way to fail only if a hint leads there."""
    space, drawn = state.space, state.space.draw(16, rng)
    axis = main_axis(state, States(drawn.components, 2 * drawn.white))

    def along(*reaches: float) -> list[Proposal]:
        return [Proposal(axis, reach, _tilted(space, reach * axis)) for reach in reaches]

    broad = [*along(*_REACHES), *hints]
    counts = np.full(len(broad), 8)
    pilot, source = draw(state, broad, counts, rng)
    if abs(sigma := sigmas(pilot.beyond(0)[0])) > TRUSTED:
        return pilot, hints
    # Most points go to where the pilot met the limit: at either end of the axis, or off it.
    masses = np.bincount(source, pilot.weights * ((pilot.values > 0) == (sigma > 0))) + 1e-300
    reaches = np.array(_REACHES)
    ends = [masses[: len(reaches)] @ (side * reaches >= 0) for side in (1, -1)]
    counts = np.r_[counts, allocate(np.r_[ends, masses[len(reaches) :]], state.points)]
    return draw(state, [*broad, *along(abs(sigma), -abs(sigma)), *hints], counts, rng)[0], hints


def _tilted(space: StateSpace, tilt: Array) -> Array:
    """The components' shares under an exponential tilt, half and half with their own weights."""
    logs = np.log(space.weights) + space.means @ tilt + space.variances(tilt[None])[0][0] / 2
    return np.concatenate([np.zeros(0), *(special.softmax(logs[slot]) for slot in space.slots)]) / 2 + space.weights / 2


def explore(
    state: LimitState, threshold: float, pilot: Sample, rng: np.random.Generator
) -> tuple[list[Proposal], Sample, Array]:
    """Proposals for the tail that `pilot` approached, a small sample from them, and the share that each deserves."""
    space, seen = state.space, pilot.values > threshold
    count = int(np.clip(state.points // 64, 128, 512))
    if seen.any():
        found = stir(space, state, pilot.resample(seen, count, rng), threshold, rng)
    else:
        found = pilot.states[np.argsort(-pilot.values)[:count]]
    # The untilted distribution bounds every weight.
    broad = [Proposal(main_axis(state, found[:64]), 0.0, space.weights)]
    broad += around(state, found) if seen.any() else []
    pointed = at_design_points(state, threshold, found, rng)
    even = np.r_[np.full(len(broad), 0.3 / len(broad)), np.full(len(pointed), 0.7 / max(len(pointed), 1))]
    counts = np.maximum(allocate(even, min(_PILOT_POINTS, state.points // 2)), 2)
    sample, source = draw(state, broad + pointed, counts, rng)
    masses = np.bincount(source, sample.weights * (sample.values > threshold))
    shares: Array = (masses / max(masses.sum(), 1e-300)) ** 0.7
    shares[: len(broad)] += 0.15 * max(shares.sum(), 1e-300) / len(broad)
    return broad + pointed, sample, shares


def searched(state: LimitState, _hints: Sequence[Proposal], rng: np.random.Generator) -> Found:
    """Subset simulation finds the tail, and a search from every component finds what that missed."""
    rarest = float(special.ndtr(-TRUSTED))

    def sampler(state: LimitState, threshold: float, pilot: Sample, rng: np.random.Generator) -> Found:
        threshold = min(threshold, pilot.exceeded_with(rarest))
        proposals, sample, shares = explore(state, threshold, pilot, rng)
        is_missed = sample.beyond(threshold)[0] < pilot.beyond(threshold)[0] / 3
        return pilot if is_missed else sample, _main(proposals, shares)

    return _on_the_rarer_side(sampler, state, 0.0, rng, count=population(state.space) // 2, rarest=rarest / 10)


def measured(state: LimitState, _hints: Sequence[Proposal], rng: np.random.Generator, threshold: float = 0.0) -> Found:
    """As `searched`, and then importance sampling from all that was found."""
    return _on_the_rarer_side(_measure, state, threshold, rng, count=population(state.space), rarest=RAREST)


def _on_the_rarer_side(
    sampler: Callable[[LimitState, float, Sample, np.random.Generator], Found],
    state: LimitState,
    threshold: float,
    rng: np.random.Generator,
    *,
    count: int,
    rarest: float,
) -> Found:
    pilot = subset_simulation(state.space, state, rng, count=count, threshold=threshold, rarest=rarest)
    if pilot.beyond(threshold)[0] <= 0.5:
        return sampler(state, threshold, pilot, rng)
    pilot = subset_simulation(state.space, -state, rng, count=count, threshold=-threshold, rarest=rarest)
    mirrored, hints = sampler(-state, -threshold, pilot, rng)
    # A sample aimed at the rare side covers the likely one badly, so a plain one fills that in.
    rare, plain = -mirrored, whole(state, rng)
    rare = replace(rare, weights=rare.weights * (rare.values <= threshold))
    likely = plain.weights * (plain.values > threshold)
    return Sample.join(
        [rare, replace(plain, weights=likely * (1 - rare.weights.sum()) / max(likely.sum(), 1e-300))]
    ), hints


def _main(proposals: Sequence[Proposal], shares: Array) -> list[Proposal]:
    return [proposals[j] for j in np.argsort(-shares)[:_MOST_HINTS]]


def _measure(state: LimitState, threshold: float, pilot: Sample, rng: np.random.Generator) -> Found:
    """Where importance sampling is noisy, or finds much less than the pilot, larger subset simulations compete."""
    proposals, trial, shares = explore(state, threshold, pilot, rng)
    rough, hints = pilot.beyond(threshold)[0], _main(proposals, shares)
    if not rough and not trial.beyond(threshold)[0]:
        return pilot, hints
    sample, _ = draw(state, proposals, allocate(shares, state.points), rng)
    probability, error = sample.beyond(threshold)
    if not rough or (error <= _NOISY * probability and probability > rough / 3):
        return sample, hints
    fallback = _repeated_subsets(state, threshold, rng)
    other, other_error = fallback.beyond(threshold)
    # Either method errs by missing part of the tail, so a clearly larger estimate is the better one.
    is_clear = abs(other - probability) > 3 * np.hypot(error, other_error)
    is_better = other > probability if is_clear else other_error * probability < error * other
    return fallback if is_better else sample, hints


def _repeated_subsets(state: LimitState, threshold: float, rng: np.random.Generator) -> Sample:
    count = max(population(state.space), state.points // 100 * 10)
    runs = [subset_simulation(state.space, state, rng, count=count, threshold=threshold) for _ in range(REPLICATES)]
    return Sample.join(
        [replace(run, weights=run.weights / REPLICATES, replicate=run.replicate + i) for i, run in enumerate(runs)]
    )
