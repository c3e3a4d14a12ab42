"""The next runs of a verification: those that it lacks, or a stage that measures, searches and probes."""

from dataclasses import dataclass

import numpy as np

from core.arrays import Array, Ints
from core.verification.regions import is_clear
from core.verification.review import Review
from core.verification.sampling import draw_corner
from core.verification.search import draw_probes, draw_search, runs_at_strata
from core.verification.stage import Expected, Stage

_STAGES, _LEAST_STAGE, _EARLY_STAGE, _LEAST_MEASURING = 6, 20, 80, 12
# The search's share of a stage: while it is all that is in the way, and while the estimate is too.
_MOST_SEARCH, _USUAL_SEARCH = 0.7, 0.25
# Of the two stages after a discovery, these shares map its edge, unless that is sharp to so many sigmas already.
_PROBE_SHARES, _SHARP = (0.6, 0.35), 0.25


@dataclass(frozen=True)
class Batch:
    """points: in the user's units. The first `near` of them join the fits. With no stage they repeat earlier runs."""

    stage: Stage | None
    points: Array
    near: int


def stage_size(budget: int, spent: int) -> int:
    """A sixth of the budget. A large budget starts with less, as its verdict may come early."""
    return max(_LEAST_STAGE, min(-(-budget // _STAGES), max(_EARLY_STAGE, spent // 3)))


def next_batch(review: Review, first: int) -> Batch | None:
    """Its ids start at `first`. None if the budget is spent."""
    evidence, scope, regions, question = review.evidence, review.scope, review.regions, review.question
    if (left := question.budget - question.spent) <= 0:
        return None
    if missing := sorted(evidence.missing, key=lambda id: id in evidence.runs.far)[:left]:
        near = sum(id not in evidence.runs.far for id in missing)
        return Batch(None, np.array([evidence.missing[id] for id in missing]), near)
    rng, joint = np.random.default_rng([question.seed, first, 11]), scope.study.joint
    measuring, searching, probing = _shares(review, left)
    probes, searches, lots = np.zeros((0, joint.size)), np.zeros((0, joint.size)), np.zeros((0, 0), dtype=np.int64)
    if regions.discovery and probing:
        probes = draw_probes(regions, regions.discovery, probing, review.spread, rng)
    if searching:
        searches, lots = draw_search(regions, review.needed, searching, review.spread, rng)
    measuring += probing + searching - len(probes) - len(searches)
    draws = {
        k: draw_corner(review, k, runs, rng) for k, runs in enumerate(_at_corners(review, measuring).tolist()) if runs
    }
    z = np.vstack([probes[:0], *(each.z for each in draws.values())])
    x, offsets = joint.unstandardise(z), np.cumsum([0, *(len(each.z) for each in draws.values())])
    stage = Stage(
        first=first,
        corners=[corner for corner, each in draws.items() for _ in each.chips],
        chips=[
            int(chip + offset) for each, offset in zip(draws.values(), offsets, strict=False) for chip in each.chips
        ],
        weights=[weight for each in draws.values() for weight in each.weights.tolist()],
        predicted=_predicted(review, z),
        flagged=[row for each in draws.values() for row in each.flagged.tolist()],
        clear=is_clear(z, scope.stratum_of(x), regions.limits).tolist(),
        by_corner=[draws[k].expected if k in draws else list[Expected]() for k in range(len(scope.corners))],
        searches=len(searches),
        lots=lots.tolist(),
        spread=review.spread,
        probes=len(probes),
    )
    points = np.vstack([x, joint.unstandardise(np.vstack([searches, probes]))])
    points[:, joint.space.size - len(scope.design) + scope.controls.variables] = scope.design[scope.controls.variables]
    return Batch(stage, points, len(x)) if len(points) else None


def _least_runs(review: Review) -> int:
    """Of a corner in a stage: two chips with all their runs, and a few more."""
    return 2 * review.scope.conditions + 4


def _wanting(review: Review) -> Ints:
    """The corners that more measuring could help, the least measured and then the most failing first."""
    target, stages = review.question.target, np.array([len(own) for own in review.stages])
    is_settled = (
        (stages >= 2) & (review.known < (target or 0) / 2) & ~review.regions.struck.reshape(len(stages), -1).any(axis=1)
    )
    order = np.lexsort([-review.known, np.minimum(stages, 1)])
    return order[~is_settled[order]]


def _shares(review: Review, left: int) -> tuple[int, int, int]:
    """The runs that measure, search and probe."""
    target, needed = review.question.target, int(runs_at_strata(review.scope, review.needed).sum())
    least = max(len(wanting := _wanting(review)) * _least_runs(review), _LEAST_MEASURING * bool(len(wanting)))
    size = max(stage_size(review.question.budget, review.question.spent), least)
    size = left if left < size + _LEAST_STAGE // 2 else size
    probing = round(_share_of_probes(review) * max(size - least, 0)) * bool(needed)
    if target and review.regions.is_credible and review.discovered.max() > target:
        return size - probing, 0, probing
    if target and all(review.stages) and review.known.max() < 0.8 * target and needed and not probing:
        measuring = min(least, max(left - needed, least * bool(review.regions.discovery)), left)
        # In halves, so that what the search finds can still be measured.
        return measuring, min(needed if needed < 1.5 * size else needed // 2, left - measuring), 0
    is_affordable = needed <= _MOST_SEARCH * left or review.regions.is_measured
    # While a discovery is being mapped, the search would only find it again.
    is_in_the_way = not review.evidence.stages if target else is_affordable and not probing
    searching = min(needed, round((_MOST_SEARCH if is_in_the_way else _USUAL_SEARCH) * (size - probing)))
    searching = max(searching, needed // 3 * (not review.evidence.stages and is_in_the_way))
    searching = min(searching, max(left - probing - least, left // 4))
    return min(max(size - probing - searching, least), left - probing - searching), searching, probing


def _share_of_probes(review: Review) -> float:
    discovery, regions = review.regions.discovery, review.regions
    if not discovery or review.counts_plainly or min(_errors(review), default=0) < _SHARP:
        return 0.0
    recent = [*review.tallies[-1].hits.sum(axis=0)[:-3:-1], regions.surprises.any()]
    return next((share for share, found in zip(_PROBE_SHARES, recent, strict=False) if found), 0.0)


def _errors(review: Review) -> list[float]:
    """Of the discovery's edge, at the corners where it was seen."""
    corners = np.unique(review.evidence.corners[review.regions.surprises]).tolist()
    return [mode.error for corner in corners for mode in review.regions.at(corner).modes if mode.event is None]


def _at_corners(review: Review, runs: int) -> Ints:
    """The least for as many corners as the runs allow, and the rest by the root of what may fail at each."""
    counts, wanting = np.zeros(len(review.stages), dtype=np.int64), _wanting(review)
    wanting = (wanting if len(wanting) else np.argsort(-review.known))[: max(runs // (review.scope.conditions + 1), 1)]
    if runs > review.scope.conditions or not all(review.stages):
        least = min(_least_runs(review), runs // len(wanting))
        risks = [
            max(review.known[k], *(mode.probability for mode in review.regions.at(k).modes), 1e-300) for k in wanting
        ]
        ends = np.round(np.cumsum(np.sqrt(risks)) / np.sqrt(risks).sum() * (runs - least * len(wanting)))
        counts[wanting] = least + np.diff(ends, prepend=0)
    return counts


def _predicted(review: Review, z: Array) -> list[list[float | None]]:
    fits = [review.scope.study.surrogates.get(output.name) for output in review.scope.outputs]
    with np.errstate(over="ignore", invalid="ignore"):
        table = np.column_stack([fit.predict(z) if fit and len(z) else np.full(len(z), np.nan) for fit in fits])
    return list(np.where(np.isfinite(table), table, np.array(None)).tolist())
