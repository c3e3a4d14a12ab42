"""Finding what the runs never varied: where they cover the inputs far worse than random points would."""

import numpy as np
from scipy import linalg

from core.arrays import Array, Mask
from core.findings import Finding, listed
from core.inputs import Joint
from core.inputs.quadrature import Quadrature
from core.surrogates.models.gaps import Gaps, distance_to

# A gap counts if it holds this share of all parts, and random points would leave one as large only this rarely.
_LEAST_SHARE, _CHANCE = 0.25, 1e-5
# In standard deviations: a part this close to a run is at that run, as with a discrete input.
_SAME = 1e-3
# Of the variance that random points would give a combination of inputs.
_FLAT = 0.01
# Fewer runs than this may lie in a line by chance.
_LEAST_RUNS = 8


def find_gaps(
    joint: Joint, z: Array, quadrature: Quadrature, *, lost: Array | None = None, clustered: bool = False
) -> Gaps:
    """lost: runs that gave no usable result. More runs there would not either, and the yield counts them apart.

    clustered: the design gathers its points at the best places on purpose, as the paper's do.
    """
    has_gap = _has_gap(z, quadrature.z, quadrature.weights)
    for column in np.flatnonzero(has_gap):
        if 2 * len(np.unique(z[:, column])) < len(z):
            continue  # a table of a few values
        tried, parts = (z if lost is None else np.vstack([z, lost]))[:, [column]], quadrature.z[:, [column]]
        beyond = quadrature.weights @ ((parts < tried.min()) | (parts > tried.max()))[:, 0]
        has_gap[column] = beyond > _LEAST_SHARE if clustered else _has_gap(tried, parts, quadrature.weights)[0]
    alone = np.flatnonzero(has_gap | _misses_a_level(joint, z))
    axes = np.zeros((joint.size, len(alone)))
    axes[alone, np.arange(len(alone))] = 1
    if len(z) < _LEAST_RUNS:
        return Gaps(axes, z @ axes)
    combined = _flat_directions(joint, z)
    axes = np.hstack([axes, combined[:, _has_gap(z @ combined, quadrature.z @ combined, quadrature.weights)]])
    centre = np.median(z, axis=0)
    return Gaps(axes, z @ axes, _never_together(joint, z != centre), centre)


def _has_gap(runs: Array, parts: Array, weights: Array) -> Mask:
    """For each column. The largest of m + 1 random spacings passes g with a chance below (m + 1)(1 − g)ᵐ."""
    least = max(_LEAST_SHARE, 1 - (_CHANCE / (len(runs) + 1) / max(runs.shape[1], 1)) ** (1 / len(runs)))
    found = np.zeros(runs.shape[1], dtype=bool)
    for column, (values, points) in enumerate(zip(np.sort(runs.T), parts.T, strict=True)):
        between = np.searchsorted(values, points)
        if np.bincount(between, weights).max() > least:
            found[column] = np.bincount(between, weights * (distance_to(values, points) > _SAME)).max() > least
    return found


def _misses_a_level(joint: Joint, z: Array) -> Mask:
    """Discrete inputs with a value that was never simulated, though there were runs enough for all."""
    found = np.zeros(joint.size, dtype=bool)
    for group, columns in joint.blocks:
        if 0 < 4 * len(group.levels) <= len(z):
            found[columns] = np.abs(z[:, columns] - group.means[:, None]).max(axis=2).min(axis=1).max() > _SAME
    return found


def _flat_directions(joint: Joint, z: Array) -> Array:
    """(d, k): combinations of inputs, of unit variance among all parts, that hardly move among the runs."""
    moving = np.flatnonzero(np.ptp(z, axis=0) > _SAME)
    count, size = len(z), len(moving)
    if size < 2:
        return np.zeros((joint.size, 0))
    seen = np.cov(z[:, moving].T)
    if count > size + 1:
        variances, directions = linalg.eigh(seen, joint.correlation.times(np.eye(joint.size))[np.ix_(moving, moving)])
        # Marchenko and Pastur's edge: the least variance that random points would show.
        directions = directions[:, variances < _FLAT * (1 - np.sqrt(size / count)) ** 2 / size]
    else:  # most directions are flat, and held-out results test those; but not two inputs that moved as one
        spreads = np.sqrt(seen.diagonal())
        twins = np.triu(np.abs(seen) > (1 - _SAME**2) * np.outer(spreads, spreads), 1)
        second = np.flatnonzero(twins.any(axis=0))
        first, directions = twins[:, second].argmax(axis=0), np.zeros((size, len(second)))
        directions[first, np.arange(len(second))] = -seen[first, second] / seen[first, first]
        directions[second, np.arange(len(second))] = 1
    axes = np.zeros((joint.size, directions.shape[1]))
    axes[moving] = directions
    return np.asarray(axes / np.sqrt(np.sum(joint.correlation.times(axes.T).T * axes, axis=0)))


def _never_together(joint: Joint, moved: Mask) -> Mask:
    """Pairs of inputs that each left their usual value, but never in the same run, as in a sweep of one at a time."""
    continuous = np.array([not joint.groups[group].levels for group in joint.group_of])
    swept = moved.any(axis=0) & (moved.mean(axis=0) < 0.75) & continuous
    if swept.sum() < 2:
        return np.zeros((0, 0), dtype=bool)
    pairs = (moved.T.astype(np.float32) @ moved == 0) & np.outer(swept, swept)
    return np.asarray(pairs if pairs.any() else pairs[:0, :0])


def describe_gaps(joint: Joint, gaps: Gaps, output: str) -> list[Finding]:
    if not gaps:
        return []
    names, sizes = np.array(joint.names), np.abs(gaps.axes.T)
    kinds: dict[str, list[str]] = {}
    for size, values in zip(sizes, gaps.values.T, strict=True):
        involved = names[size > 0.1 * size.max()].tolist()
        if len(involved) > 1:
            kinds.setdefault(f"vary {listed(involved)} only in step with each other", [])
        elif (count := len(np.unique(np.round(values / _SAME)))) == 1:
            kinds.setdefault("never vary", []).extend(involved)
        else:
            what = f"hold only {count} values of" if 2 * count < len(values) else "cover only a part of the range of"
            kinds.setdefault(what, []).extend(involved)
    inputs = np.any(sizes > 0.1 * sizes.max(axis=1, keepdims=True, initial=0), axis=0)
    if gaps.pairs.size:
        kinds["never move together two of"] = names[gaps.pairs.any(axis=0)].tolist()
        inputs |= gaps.pairs.any(axis=0)
    causes = "; they ".join(f"{what} {listed(which)}".strip() for what, which in list(kinds.items())[:5])
    text = (
        f"The runs cannot determine the model: they {causes}. The intervals allow for that, and the estimates may be "
        "far off. Let the study plan some runs of its own, which fill the gap."
    )
    return [Finding("undetermined", text, output, {"inputs": names[inputs].tolist()})]
