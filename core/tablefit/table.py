"""The steps of a fit, from cells to an entry of `inputs`."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import linalg

from core.arrays import Array, Ints
from core.errors import InputError, LimitError
from core.inputs.specs import build_joint
from core.tablefit.columns import Cells, Measurements, prepare
from core.tablefit.mixture import Mixture, Sample, Shape, expect, maximise, with_ridge
from core.tablefit.report import describe
from core.tablefit.selection import (
    Selection,
    choose_components,
    choose_structure,
    make_folds,
    one_gaussian,
    settle,
)
from core.tablefit.stopped import with_far_gaps_filled

# The search among models uses at most this many rows; the final fit uses all.
SEARCH_ROWS = 5000
MAX_GAP_ENTRIES = 10_000_000
_COPY_TOLERANCE = 1e-10


@dataclass(frozen=True)
class TableFit:
    inputs: list[dict[str, Any]]
    report: dict[str, Any]


def fit_table(columns: Mapping[str, Cells]) -> TableFit:
    """Fit a Gaussian mixture to a table's measurements; raises InputError, naming the cell or the cause."""
    found = prepare(columns)
    rng = np.random.default_rng(0)
    fitted, selection = _fit(found.values, found, rng)
    if (filled := with_far_gaps_filled(found, np.sqrt(np.diag(fitted.covariance)), rng)) is not None:
        fitted, selection = _fit(filled, found, rng)
    entry = {
        "type": "gaussian_mixture",
        "names": found.names,
        "weights": fitted.weights.tolist(),
        "means": fitted.means.tolist(),
        "covariances": fitted.covariances.tolist(),
    }
    try:
        build_joint([entry])
    except InputError as error:
        raise InputError(f"table: the fit is not a usable distribution ({error})") from None
    return TableFit([entry], describe(found, fitted, selection))


def _fit(values: Array, found: Measurements, rng: np.random.Generator) -> tuple[Mixture, Selection]:
    centre, scale = np.nanmean(values, axis=0), np.nanstd(values, axis=0)
    standard = (values - centre) / scale
    originals, signs = _originals(standard, found)
    distinct, places = np.unique(originals, return_inverse=True)
    exact = Sample(standard[:, distinct])

    if exact.gap_entries > MAX_GAP_ENTRIES:
        raise LimitError(
            f"table: too many scattered cells are missing: the squares of the rows' numbers of gaps sum to "
            f"{exact.gap_entries:,}, and the limit is {MAX_GAP_ENTRIES:,}; fit fewer rows, or drop the emptiest columns"
        )

    twins = _twins(exact.values)
    blurred = Sample(_blurred(exact.values, twins, rng))
    rows = np.sort(rng.permutation(exact.count)[: max(SEARCH_ROWS, 10 * exact.size)])
    folds = make_folds(blurred.values[rows], twins[rows], rng)
    selection = choose_components(folds, choose_structure(exact, folds))
    shape = selection.chosen.shape
    if selection.chosen.components == 1:
        mixture = one_gaussian(exact, shape.structure)
    else:
        mixture = _with_measured_moments(settle(selection, blurred), blurred, exact, shape)

    # Sample variances divide by n − 1, and the likeliest ones by n.
    counts = np.sum(~np.isnan(standard), axis=0)
    correction = np.sqrt(counts / (counts - 1))
    # It also moves the components apart, which would take a narrow peak off its own rows.
    offsets = np.abs(mixture.means - mixture.mean) / np.sqrt(np.diagonal(mixture.covariances, axis1=1, axis2=2))
    stretch = signs * scale * np.where((correction - 1) * offsets.max(axis=0)[places] > 1, 1, correction)
    order = np.argsort(-mixture.weights, kind="stable")
    covariances = mixture.covariances[order][:, places][:, :, places]
    fitted = Mixture(
        mixture.weights[order],
        centre + signs * scale * mixture.mean[places] + stretch * (mixture.means - mixture.mean)[order][:, places],
        (covariances if len(distinct) == len(places) else with_ridge(covariances)) * np.outer(stretch, stretch),
    )
    return fitted, selection


def _originals(standard: Array, found: Measurements) -> tuple[Ints, Array]:
    """For each column, the first of which it is a copy, perhaps in other units, and the sign between them."""
    filled = np.nan_to_num(standard)
    norms = np.linalg.norm(filled, axis=0)
    correlation = filled.T @ filled / np.outer(norms, norms)
    originals = np.argmax(np.abs(correlation) > 1 - _COPY_TOLERANCE, axis=0)
    columns = np.arange(len(originals))
    for copy in columns[originals != columns]:
        originals[copy] = originals[originals[copy]]
        found.notes.append(
            f"{found.names[copy]!r} repeats {found.names[originals[copy]]!r}, up to scale and offset. "
            "Both are kept, with a correlation just short of exact."
        )
    return originals, np.sign(correlation[originals, columns])


def _twins(values: Array) -> Ints:
    """A number for each row, shared by rows that are copies; rows that rounding may have made equal are not."""
    comparable = np.nan_to_num(values, nan=np.inf)
    distinct, numbers = np.unique(comparable, axis=0, return_inverse=True)
    combinations = sum(np.log(len(np.unique(column))) for column in comparable.T)
    return numbers.ravel() if combinations > 1.9 * np.log(len(distinct)) else np.arange(len(values))


def _blurred(values: Array, twins: Ints, rng: np.random.Generator) -> Array:
    """Rounded columns with noise of half their step, so that the levels of the rounding do not pass for peaks."""
    steps = np.zeros(values.shape[1])
    for index, column in enumerate(values.T):
        present = ~np.isnan(column)
        levels = np.unique(column[present])
        if len(levels) < len(np.unique(twins[present])) - 1:
            gaps = np.diff(levels)
            steps[index] = gaps[gaps > 1e-9 * gaps.max()].min()
    return np.asarray(values + steps / 2 * rng.standard_normal(values.shape))


def _with_measured_moments(mixture: Mixture, blurred: Sample, exact: Sample, shape: Shape) -> Mixture:
    """The components on the values as measured, with a total covariance that sharing has not moved."""
    memberships = expect(mixture, blurred).memberships
    # A rounded column can be constant within a component; it keeps a little of its blur.
    floor = np.diag(1e-4 * np.nanmean((blurred.values - exact.values) ** 2, axis=0))
    for _ in range(10 if exact.gaps else 1):
        completions = expect(mixture, exact).completions
        mixture = maximise(exact, memberships, completions, shape)
        mixture = replace(mixture, covariances=mixture.covariances + floor)
    wanted = maximise(exact, memberships, completions, Shape(shape.structure)).covariances[0] + floor
    present = np.tensordot(mixture.weights, mixture.covariances, 1)
    whiten = linalg.solve_triangular(np.linalg.cholesky(present), np.eye(exact.size), lower=True)
    roots = np.linalg.cholesky(wanted) @ whiten @ np.linalg.cholesky(mixture.covariances)
    return replace(mixture, covariances=roots @ roots.transpose(0, 2, 1))
