"""Drawing the next stage."""

from dataclasses import replace

import numpy as np

from core.arrays import Array, Mask
from core.reliability.sample import Sample
from core.verification import hunting, pool
from core.verification.stage import Expected, Question, Stage, stage_size
from core.verification.suspects import Suspects
from core.verification.verdict import Verification

# Hunts look for a region this much rarer than the target, or with no target than the estimate.
_BELOW_TARGET, _BELOW_ESTIMATE = 3.0, 5.0
# A limit rarer than that by this factor again is approached only so far.
_NEGLIGIBLE, _RAREST = 30.0, 1e-12
_FIRST_HUNTS, _USUAL_HUNTS, _MOST_HUNTS, _FEWEST_HUNTS = 0.7, 0.25, 0.7, 0.1


def next_stage(suspects: Suspects, question: Question, so_far: Verification, first: int) -> tuple[Stage, Array]:
    """The stage whose ids start at `first`, and its points in the user's units."""
    stages, space, target = suspects.stages, suspects.study.space, question.target
    rng = np.random.default_rng([question.seed, first, 11])
    corners = suspects.placement.corners
    aims = pool.aims_at(suspects.all, max((target or 0) / corners / _BELOW_TARGET / _NEGLIGIBLE, _RAREST), rng)
    modelled = sum(aim.probability for aim in aims if aim.suspect.column is not None)
    sought = target / _BELOW_TARGET if target else max(so_far.failure_probability or modelled, 1e-9) / _BELOW_ESTIMATE
    if not target and any(aim.probability < sought / _NEGLIGIBLE for aim in aims):
        aims = pool.aims_at(suspects.all, sought / _NEGLIGIBLE, rng)

    size = stage_size(question.budget, so_far.runs)
    spread = hunting.spread_for(sought, stages, suspects.outcomes)
    probes = hunting.draw_probes(suspects, round(size * hunting.share_of_probes(suspects)), spread, rng)
    size -= len(probes)
    hunts = hunting.draw_hunts(suspects, round(size * _share_of_hunts(so_far, sought, target, aims)), spread, rng)
    sample = pool.draw_pool(space, aims, rng)
    z = space.joint.from_latent(space.latent(sample.states)[:, :-1])
    chances = pool.inclusion(pool.priorities(aims, z, sample.weights), size - len(hunts))
    flagged, bordering = _events(suspects, z, sample.weights)
    nearest = np.max(
        [np.zeros(len(z)), *(-np.log(pool.tail_masses(a.suspect.at(z), sample.weights) / a.probability) for a in aims)],
        axis=0,
    )
    rows = pool.choose(chances, np.argsort(nearest), rng)

    def expected(among: Mask, gain: int) -> list[Expected]:
        part = replace(sample, weights=gain * sample.weights * among)
        return [
            _expected(suspects, part, chances, flagged[:, event], bordering[:, event], event)
            for event in range(flagged.shape[1])
        ]

    corner_of = suspects.placement.corner_of(space.joint.unstandardise(z))
    x, far = suspects.points(z[rows]), suspects.placement.points(hunts)
    # Half of the hunts look at conditions that the model takes for harmless.
    suspects.placement.anywhere(far, np.arange(len(far)) % 2 == 0, first)
    stage = Stage(
        first=first,
        weights=(sample.weights / chances)[rows].tolist(),
        predicted=_predicted(suspects, x),
        flagged=(flagged[rows] & _shows(suspects, z[rows], x)).tolist(),
        clear=suspects.is_clear(z[rows], suspects.limits).tolist(),
        expected=expected(corner_of >= 0, 1),
        hunts=len(hunts),
        probes=len(probes),
        spread=spread,
        corners=corner_of[rows].tolist() if corners > 1 else [],
        by_corner=[expected(corner_of == corner, corners) for corner in range(corners * (corners > 1))],
    )
    return stage, np.vstack([x, far, suspects.points(probes)])


def _shows(suspects: Suspects, z: Array, x: Array) -> Mask:
    """For each run and event, whether its condition could show it. One at another output's worst may not."""
    shows = np.ones((len(z), len(suspects.outcomes.outputs) + 1), dtype=bool)
    for column, output in enumerate(suspects.outcomes.outputs):
        if response := suspects.study.responses.get(output.name):
            own = suspects.placement.modelled(output.name, x)
            breaks = [signed.sign * own > threshold for signed, threshold in response.sides(output).values()]
            shows[:, column] = np.any([np.abs(own - response.model(z)) <= 1e-6 * response.spread, *breaks], axis=0)
    return shows


def _share_of_hunts(so_far: Verification, sought: float, target: float | None, aims: list[pool.Aim]) -> float:
    if so_far.search is None or not aims:
        return _FIRST_HUNTS
    if so_far.search.probability <= sought:
        return _FEWEST_HUNTS
    return _MOST_HUNTS if target and so_far.measured_high < target - sought else _USUAL_HUNTS


def _events(suspects: Suspects, z: Array, weights: Array) -> tuple[Mask, Mask]:
    """For each point and event: whether the models put it inside, and whether just outside."""
    flagged, bordering = np.zeros((2, len(z), len(suspects.outcomes.outputs) + 1), dtype=bool)
    for limit in suspects.limits:
        values = limit.at(z)
        inside = values > limit.threshold
        near = pool.tail_masses(values, weights) <= 2 * weights[inside].sum()
        for event in (limit.column, -1):
            flagged[:, event] |= inside
            bordering[:, event] |= near
    return flagged, bordering & ~flagged


def _expected(
    suspects: Suspects, sample: Sample, chances: Array, flagged: Mask, bordering: Mask, event: int
) -> Expected:
    def typical(among: Mask) -> float:
        weights = sample.weights[among]
        return float(weights @ (weights / chances[among]) / weights.sum()) if weights.any() else 0.0

    jackknife, parts = suspects.study.jackknife, np.bincount(sample.replicate, sample.weights * flagged)
    return Expected(
        probability=float(parts.sum()),
        variance=float(parts.var(ddof=1) * len(parts)),
        trust=_trust(suspects, event),
        missed=typical(bordering),
        false=typical(flagged),
        input_error=jackknife.in_sigmas(float(parts.sum()), jackknife.shifts(suspects.study.space, sample, flagged)),
    )


def _trust(suspects: Suspects, event: int) -> float:
    """The best coefficient is the share of the flagged probability that really fails, as the last stage found it."""
    if not suspects.stages:
        return 1.0
    last = suspects.stages[-1]
    places, rows = suspects.outcomes.rows(last.measuring_ids)
    flagged = (np.array(last.weights) * np.array(last.flagged)[:, event])[places]
    share = flagged @ suspects.outcomes.events[rows, event] / flagged.sum() if flagged.any() else 1.0
    return 1.0 if share > 0.7 else float(share)


def _predicted(suspects: Suspects, x: Array) -> list[list[float | None]]:
    whole = suspects.placement.whole
    z, fits = whole.joint.standardise(x), [whole.surrogates.get(output.name) for output in suspects.outcomes.outputs]
    with np.errstate(over="ignore", invalid="ignore"):
        table = np.column_stack([fit.predict(z) if fit else np.full(len(z), np.nan) for fit in fits])
    return list(np.where(np.isfinite(table), table, np.array(None)).tolist())
