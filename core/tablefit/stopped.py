"""Missing cells of rows that are unlike all the rows that have them.

A tester stops at a die's first failure. The fit fills a gap from the row's other cells, and for such a die that is a
straight line followed far beyond the data, which can multiply the column's spread.
"""

import numpy as np

from core.arrays import Array, Ints
from core.tablefit.columns import MIN_ROWS, Measurements

_STRAY = 0.03
_FAR_SIGMAS = 6


def with_far_gaps_filled(found: Measurements, fitted_std: Array, rng: np.random.Generator) -> Array | None:
    """The values with each such gap drawn from its own column (a hot deck), or None if the fit needs no such help."""
    values = found.values
    strays = np.abs(np.log(fitted_std / np.nanstd(values, axis=0, ddof=1))) > _STRAY
    if not strays.any():
        return None
    far = {index: _far_gaps(values, index) for index in np.flatnonzero(np.isnan(values).any(axis=0)).tolist()}
    far = {index: rows for index, rows in far.items() if len(rows)}
    if not strays[list(far)].any():
        return None
    filled = values.copy()
    for index, rows in far.items():
        filled[rows, index] = np.nanquantile(values[:, index], (rng.permutation(len(rows)) + 0.5) / len(rows))
    listed = ", ".join(f"{found.names[index]!r} in {len(rows)} rows" for index, rows in list(far.items())[:8])
    found.warnings.append(
        "Cells are missing in rows that lie far from all the others, as when a tester stops at a die's first "
        f"failure: {listed}. Nothing tells their values, so they were taken to be like the measured ones. "
        "Leave such dies out with the where option, as in bin=1."
    )
    return filled


def _far_gaps(values: Array, index: int) -> Ints:
    """The rows that lack this column and, in some other, lie far beyond all the rows that have it."""
    lacking = np.isnan(values[:, index])
    known = values[~lacking]
    comparable = np.sum(~np.isnan(known), axis=0) >= MIN_ROWS
    known, others = known[:, comparable], values[lacking][:, comparable]
    beyond = (others < np.nanmin(known, axis=0)) | (others > np.nanmax(known, axis=0))
    far = np.abs(others - np.nanmean(known, axis=0)) > _FAR_SIGMAS * np.nanstd(known, axis=0)
    return np.asarray(np.flatnonzero(lacking)[(beyond & far).any(axis=1)])
