"""Testers' codes for "no reading", and other values too far from the rest to be measurements."""

import re

import numpy as np

from core.arrays import Array, Mask

_NINES = re.compile(r"9{2,}0*\.?9*0*|9\.9{2,}")
_HUGE = 1e29  # 1e30, 9.91e37 and the largest float are all in use as codes; no doping level is this high
_STRAY_SHARE = 0.02
_FEWEST_LEVELS = 5
# How much of a column one repeated value may take and still be wild: any value, and a zero.
_REPEATED_SHARE, _ZERO_SHARE = 0.15, 1 / 3


def wild_values(values: Array) -> Mask:
    """Which of a column's numbers are wild. A long tail, or a second peak with a spread of its own, is not."""
    wild = np.abs(values) >= _HUGE
    wild |= _codes(values, ~wild)
    wild[~wild] = _strays(values[~wild])
    return wild


def _codes(values: Array, usable: Mask) -> Mask:
    """Values such as -999, where the column's others are nowhere near."""
    levels = np.unique(values[usable])
    ends = np.concatenate([levels[:3], levels[-3:]])
    codes = [level for level in ends if _NINES.fullmatch(repr(abs(float(level))))]
    coded = np.isin(values, codes)
    rest = values[usable & ~coded]
    if not codes or len(rest) < 3:
        return np.zeros_like(coded)
    centre = np.median(rest)
    reach = max(2 * np.abs(rest - centre).max(), 8 * rest.std())
    return np.asarray(coded & (np.abs(values - centre) > reach))


def _strays(values: Array) -> Mask:
    """Values beyond a tenfold gap in distance from the median, if they are few or look like a code."""
    none = np.zeros(len(values), dtype=bool)
    if len(values) < 10:
        return none
    distance = np.abs(values - np.median(values))
    ranked = np.sort(distance)[len(values) // 2 :]
    for reach in ranked[:-1][(ranked[1:] > 10 * ranked[:-1])]:
        far = distance > reach
        near, strays = values[~far], values[far]
        few = len(strays) <= max(2, _STRAY_SHARE * len(values))
        levels = len(np.unique(strays))
        if (
            len(np.unique(near)) >= _FEWEST_LEVELS
            and ((few and levels < 10) or (levels <= 2 and _is_code(near, strays)))
            and not _tail(near, strays)
        ):
            return np.asarray(far)
    return none


def _is_code(near: Array, repeated: Array) -> bool:
    """A value that fills much of a column is a second level, as a latch has, unless its sign is impossible."""
    share = len(repeated) / (len(near) + len(repeated))
    if np.all(repeated == -1) and near.min() > 1e-3:
        return True
    return share <= (_REPEATED_SHARE if repeated.any() else _ZERO_SHARE)


def second_level(values: Array) -> tuple[float, int] | None:
    """A value that many rows share, far from the spread of the others, and its count."""
    levels, counts = np.unique(values, return_counts=True)
    level, others = levels[counts.argmax()], np.delete(levels, counts.argmax())
    if counts.max() < 3 or len(others) < _FEWEST_LEVELS or np.abs(others - level).min() < 2 * np.ptp(others):
        return None
    return float(level), int(counts.max())


def _tail(near: Array, far: Array) -> bool:
    """Whether the far values are ordinary on a logarithmic scale, as leakage currents are."""
    if not (np.all(near * np.sign(far[0]) > 0) and np.all(far * np.sign(far[0]) > 0)):
        return False
    logs = np.log(np.abs(near))
    return bool(np.abs(np.log(np.abs(far)) - logs.mean()).min() < 7 * logs.std())
