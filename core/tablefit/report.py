"""What a fit did and how well it matches the table, as JSON."""

from typing import Any

import numpy as np
from scipy import special

from core.arrays import Array
from core.tablefit.columns import Measurements
from core.tablefit.groups import mixed_kinds, variation
from core.tablefit.labels import is_swept
from core.tablefit.mixture import TIED, Mixture
from core.tablefit.selection import MAX_COMPONENTS, Selection
from core.tablefit.wild import second_level

_CURVE_POINTS = 120
_FEW_LEVELS = 5
_FEW_PAIRS = 5
_STRAY = 0.05  # of a standard deviation, beyond the sampling error
_NEARLY_DEPENDENT = 1e-4


def describe(found: Measurements, fitted: Mixture, selection: Selection) -> dict[str, Any]:
    chosen, single = selection.chosen, selection.trials[0]
    structure, count = chosen.shape.structure, len(fitted.weights)
    gain, error = chosen.gain_over(single)
    rows, size = found.values.shape
    warnings = list(found.warnings)
    columns = [_marginal(index, found, fitted, warnings) for index in range(size)]
    notes = [f"Fitted {size} columns from {rows} rows.", *dict.fromkeys(found.notes)]
    if count == 1:
        notes.append("One Gaussian: no mixture predicted held-out rows clearly better.")
    else:
        notes.append(
            f"{count} components: a held-out row is {gain:.3g} ± {error:.2g} higher in log-likelihood than with one."
        )
    if structure.shrinkage:
        notes.append(
            f"Correlations were moved {100 * structure.shrinkage:g}% of the way towards those of "
            f"{structure.factors} common factors, keeping the links between columns that are beyond chance."
        )
    if missing := int(np.isnan(found.values).sum()):
        notes.append(f"Missing cells: {missing}. Each row counts with the cells that it has.")
    notes += _dependence(found, fitted)
    if count == MAX_COMPONENTS:
        warnings.append(f"The fit uses the most components allowed, {MAX_COMPONENTS}; the data may have more peaks.")
    warnings += mixed_kinds(found)
    shares = variation(found, notes, warnings)
    return {
        "rows": rows,
        "components": count,
        "covariance": {
            "shared": count == 1 or chosen.shape.sharing == TIED,
            "factors": structure.factors,
            "shrinkage": structure.shrinkage,
        },
        "held_out": {
            "log_likelihood": float(chosen.held_out.mean()),
            "one_gaussian": float(single.held_out.mean()),
            "gain": gain,
            "gain_error": error,
            "by_components": [float(trial.held_out.mean()) for trial in selection.trials],
        },
        "columns": columns,
        "variation": shares,
        "set_aside": found.set_aside,
        "wild_values": found.wild,
        "notes": notes,
        "warnings": warnings + _thin_data(found),
    }


def _marginal(index: int, found: Measurements, fitted: Mixture, warnings: list[str]) -> dict[str, Any]:
    name, column = found.names[index], found.values[:, index]
    values = np.sort(column[~np.isnan(column)])
    count, mean, std = len(values), values.mean(), values.std(ddof=1)
    means, spreads = fitted.means[:, index], np.sqrt(fitted.covariances[:, index, index])

    def cumulative(x: Array) -> Array:
        return np.asarray(special.ndtr((x[:, None] - means) / spreads) @ fitted.weights)

    # Taken between the levels, the Kolmogorov distance is not misled by rounding.
    levels, repeats = np.unique(values, return_counts=True)
    distance = float(np.abs(cumulative((levels[1:] + levels[:-1]) / 2) - np.cumsum(repeats)[:-1] / count).max())
    furthest = max(values[0], values[-1], key=lambda value: abs(value - mean))
    beyond = float(cumulative(np.array([furthest]))[0])
    negative = float(cumulative(np.zeros(1))[0])
    fitted_mean = fitted.weights @ means
    fitted_std = float(np.sqrt(fitted.weights @ (spreads**2 + (means - fitted_mean) ** 2)))
    if max(abs(np.log(fitted_std / std)), abs(fitted_mean - mean) / std / 2) > _STRAY + min(
        1 / np.sqrt(2 * count), 0.2
    ):
        warnings.append(
            f"The fit of {name!r} strays from its column: {fitted_mean:.4g} ± {fitted_std:.3g} against {mean:.4g} ± "
            f"{std:.3g}. Its {len(column) - count} missing cells were inferred from the other columns; if those rows "
            "are of another kind, leave them out with the where option."
        )
    second = second_level(values)
    if is_swept(column):
        warnings.append(
            f"Column {name!r} goes in even steps, like a sweep, but was fitted as variation. Give each step a column "
            f"with the pivot option (--pivot {name}), or choose one step with the where option."
        )
    elif len(levels) < _FEW_LEVELS <= count / 2:
        warnings.append(f"Column {name!r} takes only {len(levels)} values; remove it if it is a setting or a label.")
    elif second:
        warnings.append(
            f"Column {name!r} is exactly {second[0]:g} in {second[1]} of {count} rows, far from its other values. "
            "That was kept as a second level; if it is a code for no reading, choose rows with the where option "
            f"({name}!={second[0]:.12g})."
        )
    elif distance > 1.6 / np.sqrt(count) + 0.01:
        cause = ", perhaps as its cells are not missing at random" if count < len(column) else ""
        warnings.append(f"The fit of {name!r} is {distance:.0%} of probability off the data at its worst{cause}.")
    if min(beyond, 1 - beyond) * count < 1e-4:
        warnings.append(
            f"Column {name!r} has the value {furthest:g}, which the fit makes very unlikely. It was kept: "
            "remove it if it is a fault; if it is real, the fitted tail is too light."
        )
    if values[0] > 0 and negative * count > 3 and not second:
        warnings.append(
            f"Column {name!r} is always positive, but the fit puts {negative:.2%} below zero; fit its logarithm."
        )

    edges = _edges(values, levels)
    grid = np.linspace(edges[0] - std / 2, edges[-1] + std / 2, _CURVE_POINTS)
    # A component narrower than the grid's step gets points of its own.
    narrow = spreads < 2 * (grid[1] - grid[0])
    peaks = means[narrow, None] + spreads[narrow, None] * np.linspace(-4, 4, 25)
    x = np.union1d(grid, np.clip(peaks, grid[0], grid[-1]))
    density = np.exp(-(((x[:, None] - means) / spreads) ** 2) / 2) @ (fitted.weights / spreads) / np.sqrt(2 * np.pi)
    return {
        "name": name,
        "count": count,
        "missing": len(column) - count,
        "mean": float(mean),
        "std": float(std),
        "fitted_mean": float(fitted_mean),
        "fitted_std": fitted_std,
        "distance": distance,
        "histogram": {"edges": edges.tolist(), "density": np.histogram(values, edges, density=True)[0].tolist()},
        "curve": {"x": x.tolist(), "density": density.tolist()},
    }


def _edges(values: Array, levels: Array) -> Array:
    """Bins that each hold equally many levels of a rounded column, which would otherwise look like a comb."""
    span, step = levels[-1] - levels[0], np.diff(levels).min()
    width = span / np.clip(round(np.sqrt(len(values))), 5, 50)
    if len(levels) == len(values) or step < 1e-3 * width:
        return np.linspace(levels[0], levels[-1], round(span / width) + 1)
    width = step * np.ceil(width / step)
    return np.asarray(levels[0] - step / 2 + width * np.arange(np.ceil((span + 0.75 * step) / width) + 1))


def _dependence(found: Measurements, fitted: Mixture) -> list[str]:
    std = np.sqrt(np.diag(fitted.covariance))
    unexplained = 1 / np.diag(np.linalg.inv(fitted.covariance / np.outer(std, std)))
    names = [repr(name) for name, share in zip(found.names, unexplained, strict=True) if share < _NEARLY_DEPENDENT]
    if not names:
        return []
    return [f"Nearly collinear, each fixed by the others to within 1% of its spread: {', '.join(names[:20])}."]


def _thin_data(found: Measurements) -> list[str]:
    rows, size = found.values.shape
    warnings = []
    if rows < max(30, 2 * size):
        warnings.append(
            f"{rows} rows are few for {size} columns: each standard deviation is uncertain by about "
            f"{1 / np.sqrt(2 * (rows - 1)):.0%}, and each weak correlation by about {1 / np.sqrt(rows - 1):.2f}."
        )
    present = (~np.isnan(found.values)).astype(np.float64)
    apart = np.argwhere(np.triu(present.T @ present < _FEW_PAIRS))
    if len(apart):
        first, second = (found.names[index] for index in apart[0])
        warnings.append(
            f"The table cannot tell the correlation of {len(apart)} pairs of columns, such as {first!r} and "
            f"{second!r}: they are measured together in fewer than {_FEW_PAIRS} rows."
        )
    return warnings
