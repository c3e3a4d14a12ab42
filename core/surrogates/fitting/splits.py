"""Ways to divide an output's results between two regimes. Each is only a guess, for cross-validation to judge."""

from collections.abc import Iterator

import numpy as np

from core.arrays import Array, Mask, rms, safe_std
from core.surrogates.fitting.results import Results

_BESIDE_A_GAP = 5
# A step hidden in a trend must be this many times the scatter about it. Normal scatter, cut in two, gives under 3.
_CLEAR_STEP = 6.0
# Results for each term of the trend, below which any results can be made to look like a step.
_RESULTS_A_TERM = 4
# A second regime must typically lie this many times as far from the trend as the results of the first.
_CLEARLY_OFF = 30.0
_SHARES = (0.03, 0.15, 0.5, 0.85, 0.97)


def splits(results: Results) -> Iterator[Mask]:
    """Each marks the results of one regime."""
    found: list[Mask] = []
    for split in (_above_a_gap(results.y), _at_one_value(results), _above_a_step(results), _off_a_trend(results)):
        if split is not None and not any(np.all(split == other) or np.all(split != other) for other in found):
            found.append(split)
            yield split


def _above_a_gap(y: Array) -> Mask | None:
    """A long tail has wide gaps too, but on one side of them the next results are as far apart."""
    ordered = np.sort(y)
    low, high = np.split(ordered, [int(np.argmax(np.diff(ordered)[1:-1])) + 2])
    beside = max(np.ptp(low[-_BESIDE_A_GAP:]), np.ptp(high[:_BESIDE_A_GAP]), safe_std(y) / 4)
    return y >= high[0] if high[0] - low[-1] > 2 * beside else None


def _at_one_value(results: Results) -> Mask | None:
    """The one value that keeps coming back. Rounding repeats many."""
    values, counts = np.unique(results.y, return_counts=True)
    same = np.asarray(results.y == values[np.argmax(counts)])
    return same if results[same].distinct > 1 and 3 * same.sum() > 2 * counts[counts > 1].sum() else None


def _above_a_step(results: Results) -> Mask | None:
    """Clusterwise regression (Späth, 1979): one trend with two intercepts, and each result moved to the better."""
    z, y = results.z, results.normalised()[2]
    size = z.shape[1]
    if len(y) < _RESULTS_A_TERM * (size + 2):
        return None
    squares = z**2 if len(y) >= 2 * _RESULTS_A_TERM * (size + 1) else z[:, :0]
    basis = np.linalg.qr(np.column_stack([np.ones(len(y)), z, squares]))[0]

    def off_trend(values: Array) -> Array:
        return np.asarray(values - basis @ (values @ basis))

    residuals, own = off_trend(y), 1 - np.sum(basis**2, axis=1)
    best, least = None, np.inf
    for share in _SHARES:
        above = residuals > np.quantile(residuals, share)
        for _ in range(30):
            pattern = off_trend(above.astype(np.float64))
            step = pattern @ residuals / max(float(pattern @ pattern), 1e-9)
            left = residuals - step * pattern
            # Each result's residual from a fit without it says on which side it belongs.
            before, above = above, left + step * own * (above - 0.5) > 0
            if np.array_equal(before, above):
                break
        if min(above.sum(), (~above).sum()) > 2 and _CLEAR_STEP * rms(left) < step and rms(left) < least:
            best, least = above, rms(left)
    # A few results far out in a tail make a step too, but not with an empty stretch of its own height below it.
    return best if best is not None and _is_clear(residuals, off_trend(best.astype(np.float64)), best) else None


def _off_a_trend(results: Results) -> Mask | None:
    """Where the slopes change too: the results that leave a trend which most follow closely.

    The trend is by least trimmed squares, in concentration steps (Rousseeuw and Van Driessen, 2006). They start from
    least absolute deviations on the earliest results, since later ones may have been aimed at the rarer regime.
    """
    y, table = results.normalised()[2], np.column_stack([np.ones(len(results)), results.z])
    if len(y) < (least := _RESULTS_A_TERM * (table.shape[1] + 1)):
        return None
    weights = 1.0 * (np.arange(len(y)) < (first := max(least, len(y) // 3)))
    for step in range(24):
        misses = np.abs(residuals := y - table @ np.linalg.lstsq(table * weights[:, None], y * weights)[0])
        scatter = max(float(np.median(misses[:first])), 1e-7)
        weights = (
            (weights > 0) / np.sqrt(np.maximum(misses, scatter / 10)) if step < 16 else 1.0 * (misses < 3 * scatter)
        )
    off = np.asarray(misses > _CLEAR_STEP * scatter)
    # Results that all leave to one side may only follow a kink, which a continuous model fits better than a gate.
    far = residuals[misses > _CLEARLY_OFF * scatter]
    return off if 2 * len(far) > off.sum() and min(np.sum(far > 0), np.sum(far < 0)) > 1 else None


def _is_clear(residuals: Array, pattern: Array, above: Mask) -> bool:
    step = pattern @ residuals / (pattern @ pattern)
    levels = residuals + step * (above - pattern)
    return bool(levels[above].min() - levels[~above].max() > step / 2)
