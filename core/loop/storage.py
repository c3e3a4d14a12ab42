"""Surrogates as trees for core.arrays.pack. Stored models must keep opening, so a change here only adds.

The points are stored once for all outputs, and a kernel's m × d directions are rebuilt from them.
"""

from dataclasses import asdict
from typing import Any

import numpy as np

from core.arrays import Array
from core.basis.polynomial import Polynomial, Terms
from core.distributions import Joint
from core.solvers.calibration import Calibration
from core.solvers.kernel import Kernel, Posterior
from core.solvers.surrogate import HeldOut, Part, Surrogate

_PLAIN = (
    *("transform", "mean", "std", "error", "mean_uncertainty", "std_uncertainty"),
    *("ids", "outliers", "warnings", "facts", "support", "memo"),
)


def store_surrogates(surrogates: dict[str, Surrogate]) -> dict[str, Any]:
    points = {i: z for fit in surrogates.values() for i, z in zip(fit.ids.tolist(), fit.posterior.z, strict=True)}
    ids = sorted(points)
    fits = [
        {field: getattr(fit, field) for field in _PLAIN}
        | {
            "name": name,
            "parts": [_store_part(part) for part in fit.parts],
            "kernel": fit.posterior.kernel.recipe(),
            "calibration": asdict(fit.calibration),
            "held_out": asdict(fit.held_out),
        }
        for name, fit in surrogates.items()
    ]
    return {"ids": np.array(ids), "z": np.array([points[i] for i in ids]), "fits": fits}


def restore_surrogates(tree: dict[str, Any], joint: Joint) -> dict[str, Surrogate]:
    surrogates = {}
    for fit in tree["fits"]:
        z = (
            tree["z"]
            if np.array_equal(tree["ids"], fit["ids"])
            else tree["z"][np.searchsorted(tree["ids"], fit["ids"])]
        )
        surrogates[fit["name"]] = Surrogate(
            parts=[_restore_part(part, z, joint) for part in fit["parts"]],
            posterior=Posterior(Kernel(joint, **fit["kernel"]), z),
            calibration=Calibration(**fit["calibration"]),
            held_out=HeldOut(**fit["held_out"]),
            **{field: fit[field] for field in _PLAIN},
        )
    return surrogates


def _store_part(part: Part) -> dict[str, Any]:
    polynomial = part.polynomial
    return {
        "constant": polynomial.constant,
        "linear": polynomial.linear,
        "ridges": polynomial.ridges,
        "inputs": polynomial.terms.inputs,
        "degrees": polynomial.terms.degrees,
        "coefficients": polynomial.coefficients,
        "kernel": part.kernel.recipe() if part.kernel else None,
    }


def _restore_part(tree: dict[str, Any], z: Array, joint: Joint) -> Part:
    kernel = Kernel(joint, **tree["kernel"]) if tree["kernel"] else None
    directions = kernel.directions(z) if kernel and tree["ridges"].size else z[:0]
    terms = Terms(tree["inputs"], tree["degrees"])
    recurrence = joint.recurrence(int(terms.degrees.max(initial=1)))
    return Part(
        Polynomial(
            tree["constant"], tree["linear"], directions, tree["ridges"], terms, tree["coefficients"], recurrence
        ),
        kernel,
    )
