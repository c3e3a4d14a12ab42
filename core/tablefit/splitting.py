"""Starting points for a mixture with one more component.

k-means misses a second peak in one column of sixty, so a component is cut where its rows look least normal
(projection pursuit; Friedman and Tukey, 1974).
"""

from collections.abc import Iterator

import numpy as np
from scipy import special

from core.arrays import Array, Mask
from core.tablefit.mixture import Expectation

FEWEST_ROWS = 5
_PURSUIT_STARTS = 4
_PURSUIT_STEPS = 12
_ROWS_PER_PURSUED_DIRECTION = 15


def splits(state: Expectation, count: int) -> list[tuple[int, Mask]]:
    """The `count` most promising cuts: a component, and the rows that leave it."""
    owner = state.memberships.argmax(axis=0)
    found: list[tuple[float, int, Mask]] = []
    for k, completion in enumerate(state.completions):
        members = owner == k
        if members.sum() >= 2 * FEWEST_ROWS:
            found += [(promise, k, cut) for promise, cut in _cuts(completion.rows, members)]
    chosen: list[tuple[int, Mask]] = []
    for _, k, cut in sorted(found, key=lambda entry: -entry[0]):
        members = owner == k
        overlaps = (np.mean(cut[members] == other[members]) for j, other in chosen if j == k)
        if len(chosen) < count and not any(abs(overlap - 0.5) > 0.47 for overlap in overlaps):
            chosen.append((k, cut))
    return chosen


def _cuts(rows: Array, members: Mask) -> Iterator[tuple[float, Mask]]:
    """Ways to cut one component, each with about the log-likelihood that it could gain."""
    centred = rows - rows[members].mean(axis=0)
    count = int(members.sum())
    _, singular, axes = np.linalg.svd(centred[members], full_matrices=False)
    rank = int(np.sum(singular > 1e-5 * singular[0]))
    if not rank:
        return
    rank = min(rank, max(count // 3, 1))
    white = centred @ axes[:rank].T * (np.sqrt(count) / singular[:rank])
    pursued = white[:, : max(count // _ROWS_PER_PURSUED_DIRECTION, 1)]
    views = np.column_stack([centred, white[:, :10], pursued @ _pursue(pursued[members])])
    gains, thresholds = _best_thresholds(views[members])
    for view in np.argsort(-gains)[:4]:
        yield float(gains[view]), views[:, view] > thresholds[view]

    # Components about one centre: a core and a halo, or two that stretch different ways.
    size = white.shape[1]
    radius = np.sum(white**2, axis=1)
    promise = count / 8 * np.log(max(radius[members].var() / (2 * size), 1))
    yield float(promise), radius > np.quantile(radius[members], 0.7)
    tails = np.mean(views[members] ** 4, axis=0) / np.maximum(views[members].var(axis=0), 1e-100) ** 2
    heaviest = views[:, np.argmax(tails)] ** 2
    yield float(count / 8 * np.log(max(tails.max() / 3, 1))), heaviest > np.quantile(heaviest[members], 0.7)


def _pursue(white: Array) -> Array:
    """Directions of extreme skewness and of extreme flatness, by FastICA's iteration (Hyvärinen, 1999)."""
    size = white.shape[1]
    skewed = (white.T @ np.sum(white**2, axis=1))[:, None]
    flat = np.linalg.eigh((white.T * np.sum(white**2, axis=1)) @ white)[1][:, :_PURSUIT_STARTS]
    flat = np.column_stack([flat, np.eye(size)[:, :_PURSUIT_STARTS]])
    for _ in range(_PURSUIT_STEPS):
        skewed, flat = _unit(skewed), _unit(flat)
        skewed = white.T @ (white @ skewed) ** 2
        squashed = np.tanh(white @ flat)
        flat = white.T @ squashed - np.sum(1 - squashed**2, axis=0) * flat
    return _unit(np.column_stack([skewed, flat]))


def _unit(directions: Array) -> Array:
    return np.asarray(directions / np.maximum(np.linalg.norm(directions, axis=0), 1e-300))


def _best_thresholds(views: Array) -> tuple[Array, Array]:
    """For each column, the cut that leaves the least variance compared with the same cut of a normal, and its gain."""
    count = len(views)
    ordered = np.sort(views, axis=0)
    centred = ordered - ordered.mean(axis=0)
    below = np.arange(FEWEST_ROWS, count - FEWEST_ROWS + 1)
    share = below[:, None] / count
    balance = share * (1 - share)
    explained = (np.cumsum(centred, axis=0)[below - 1] / count) ** 2 / balance / np.maximum(centred.var(axis=0), 1e-300)
    if_normal = np.exp(-(special.ndtri(share) ** 2)) / (2 * np.pi) / balance
    gains = count / 2 * np.log((1 - if_normal) / np.maximum(1 - explained, 1e-12))
    best, columns = gains.argmax(axis=0), np.arange(views.shape[1])
    return gains[best, columns], (ordered[below[best] - 1, columns] + ordered[below[best], columns]) / 2
