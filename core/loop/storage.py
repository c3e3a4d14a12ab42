"""Surrogates as trees for core.arrays.pack. Stored models must keep opening, so a change here only adds.

The points are stored once for all outputs, or only by their ids. A kernel's m × d directions are rebuilt from them.
"""

import operator
from collections.abc import Callable
from dataclasses import asdict
from functools import reduce
from typing import Any

import numpy as np

from core.arrays import Array, Ints
from core.data import Data
from core.findings import Finding
from core.inputs import Joint
from core.polynomials.polynomial import Polynomial, Terms
from core.surrogates.models import Link, Regimes, Regression
from core.surrogates.models.calibration import Calibration
from core.surrogates.models.gaps import Gaps
from core.surrogates.models.kernels import Kernel
from core.surrogates.models.matern import Process
from core.surrogates.models.posterior import Posterior
from core.surrogates.models.warp import Warp
from core.surrogates.solvers.skew import straightened
from core.surrogates.surrogate import FitStatistics, HeldOut, Surrogate

Tree = dict[str, Any]
LookUp = Callable[[Ints], Array]
"""The points with these ids, in the user's units."""

_PLAIN = ("transform", "ids", "outliers", "facts", "support", "contests")


class _Points:
    """Numbers each distinct point, in the order they first occur."""

    def __init__(self) -> None:
        self._rows: dict[bytes, int] = {}

    def rows(self, z: Array) -> Array:
        return np.array([self._rows.setdefault(point.tobytes(), len(self._rows)) for point in z])

    def tree(self, known: dict[bytes, int]) -> Tree:
        """`ids` has an id for each point that is `known`, and −1 for each row of `z`."""
        ids = np.array([known.get(point, -1) for point in self._rows], dtype=np.int64)
        return {"ids": ids, "z": np.array([np.frombuffer(point) for point in self._rows if point not in known])}


def _table(tree: Tree, joint: Joint, look_up: LookUp | None) -> Array:
    table: Array = tree["z"]
    if (known := tree.get("ids", np.zeros(0)) >= 0).any():
        if look_up is None:
            raise ValueError("this model was stored without its points")
        table = np.empty((len(known), joint.size))
        table[known], table[~known] = joint.standardise(look_up(tree["ids"][known])), tree["z"].reshape(-1, joint.size)
    return table


def store(surrogates: dict[str, Surrogate], joint: Joint, kept: Data | None) -> Tree:
    """`kept` are results that the caller keeps, whose points need not be stored again."""
    points = _Points()
    fits = [
        {field: getattr(fit, field) for field in _PLAIN}
        | {field: asdict(getattr(fit, field)) for field in ("link", "figures", "held_out")}
        | {
            "name": name,
            "rows": points.rows(fit.z),
            "findings": [asdict(each) for each in fit.findings],
            "pieces": [_store_regression(piece, points) for piece in fit.model.pieces],
        }
        for name, fit in surrogates.items()
    ]
    with np.errstate(over="ignore"):
        pairs = zip(joint.standardise(kept.x), kept.ids.tolist(), strict=True) if kept else ()
    known = {point.tobytes(): number for point, number in pairs}
    return points.tree(known) | {"fits": fits}


def restore(tree: Tree, joint: Joint, look_up: LookUp | None) -> dict[str, Surrogate]:
    surrogates, points = {}, _table(tree, joint, look_up)
    for fit in tree["fits"]:
        pieces = [_restore_regression(piece, points, joint) for piece in fit["pieces"]]
        surrogates[fit["name"]] = Surrogate(
            model=Regimes(*pieces) if len(pieces) > 1 else pieces[0],
            link=Link(**fit["link"]),
            figures=FitStatistics(**fit["figures"]),
            z=_at(points, fit["rows"]),
            findings=[Finding(**each) for each in fit["findings"]],
            held_out=HeldOut(**fit["held_out"]),
            **{field: fit[field] for field in _PLAIN},
        )
    return surrogates


def _at(points: Array, rows: Array) -> Array:
    """Outputs that use all the points share one copy of them."""
    return points if np.array_equal(rows, np.arange(len(points))) else points[rows.astype(np.int64)]


def _store_regression(model: Regression, points: _Points) -> Tree:
    return {field: asdict(getattr(model, field)) for field in ("calibration", "warp", "gaps")} | {
        "rows": points.rows(model.z),
        "parts": [_store_mean(model, points)],
        "kernel": model.posterior.kernel.hyperparameters(),
        "site_noise": model.posterior.site_noise,
        "scatter": model.scatter,
    }


def _restore_regression(tree: Tree, points: Array, joint: Joint) -> Regression:
    z, warp = _at(points, tree["rows"]), Warp(**tree["warp"])
    warped, joint = warp(z), straightened(joint, warp)
    first = tree["parts"][0]
    inherited = None if first.get("inherited") is None else _at(points, first["inherited"])
    mean, kernel = restore_mean(
        tree["parts"], warped if inherited is None else np.vstack([warp(inherited), warped]), joint
    )
    posterior = Posterior(Kernel(joint.correlation, **tree["kernel"]), warped, tree["site_noise"])
    calibration, gaps = Calibration(**tree["calibration"]), Gaps(**tree["gaps"])
    return Regression(z, mean, posterior, calibration, warp, gaps, tree["scatter"], kernel, inherited)


def _store_mean(model: Regression, points: _Points) -> Tree:
    """Directions are left out where the kernel gives them back from the points."""
    function, polynomial = model.mean, model.trend
    follow = model.kernel and np.array_equal(polynomial.directions, model.kernel.directions(model.posterior.z))
    return {
        "inherited": None if model.inherited is None else points.rows(model.inherited),
        "constant": polynomial.constant,
        "linear": polynomial.linear,
        "ridges": polynomial.ridges,
        "directions": None if follow or not len(polynomial.ridges) else polynomial.directions,
        "inputs": polynomial.terms.inputs,
        "degrees": polynomial.terms.degrees,
        "coefficients": polynomial.coefficients,
        "kernel": model.kernel.hyperparameters() if model.kernel else None,
        "matern": function.coefficients if isinstance(function, Process) else None,
    }


def restore_mean(parts: list[Tree], z: Array, joint: Joint) -> tuple[Polynomial | Process, Kernel | None]:
    """A stored model may be a blend, which is the sum of several parts."""
    functions, kernels = zip(*(_restore_part(part, z, joint) for part in parts), strict=True)
    return reduce(operator.add, functions), None if parts[1:] else kernels[0]


def _restore_part(tree: Tree, z: Array, joint: Joint) -> tuple[Polynomial | Process, Kernel | None]:
    kernel = Kernel(joint.correlation, **tree["kernel"]) if tree["kernel"] else None
    if (directions := tree.get("directions")) is None:
        directions = kernel.directions(z) if kernel and tree["ridges"].size else z[:0]
    terms = Terms(tree["inputs"], tree["degrees"])
    recurrence = joint.recurrence(int(terms.degrees.max(initial=1)))
    polynomial = Polynomial(
        tree["constant"], tree["linear"], directions, tree["ridges"], terms, tree["coefficients"], recurrence
    )
    return Process(polynomial, kernel.matern, z, tree["matern"]) if kernel and kernel.matern else polynomial, kernel
