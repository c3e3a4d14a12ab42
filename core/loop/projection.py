"""A model's coefficients in the orthonormal basis: its own if it is a polynomial, and else its projection's."""

from typing import Any

import numpy as np
from scipy import linalg

from core.arrays import Array, row_chunks
from core.errors import LimitError
from core.findings import Finding, with_warnings
from core.inputs import Joint
from core.inputs.quadrature import Quadrature
from core.loop.bases import AUTO_ORDER
from core.loop.study_model import StudyModel
from core.paper.basis import Basis, check_basis
from core.polynomials.indices import order_within
from core.surrogates.solvers.entrants import order_the_tails_allow
from core.surrogates.surrogate import Surrogate

# A projection is a least-squares fit to the model at this many points, in a basis of about this many functions.
_POINTS, _FUNCTIONS = 32_768, 500
_MOST_FUNCTIONS = 4000


def _projection_order(joint: Joint) -> int:
    return order_within(joint.size, _FUNCTIONS, order_the_tails_allow(joint, AUTO_ORDER))


def coefficient_order(model: StudyModel, joint: Joint) -> int:
    """The order of the basis that holds all of the model's polynomials and projections."""
    polynomials = [surrogate.polynomial for surrogate in model.surrogates.values()]
    order = max([1, *(each.order if each else _projection_order(joint) for each in polynomials)])
    try:
        check_basis(joint, order)
    except LimitError as error:
        raise LimitError(
            f"The model has order {order}, and its coefficients do not fit in memory ({error}). Its mean and std do "
            "not need them, and the JSON export holds the same polynomial in a compact form."
        ) from None
    return order


def _project(surrogate: Surrogate, joint: Joint, basis: Basis) -> tuple[Array, float]:
    """The coefficients, and the RMS of what they leave out over the model's standard deviation."""
    used = np.flatnonzero((basis.orders <= _projection_order(joint)) & basis.usable)
    if len(used) > _MOST_FUNCTIONS:
        raise LimitError(f"The model is no polynomial, and its projection is limited to {_MOST_FUNCTIONS:,} functions.")
    quadrature = Quadrature.of(joint, _POINTS if len(used) <= _FUNCTIONS else 4 * len(used), np.random.default_rng(0))
    values = surrogate.link.clip(surrogate.model(quadrature.z))
    mean, std = float(quadrature.weights @ values), quadrature.std(values) or 1.0
    gram, moments = np.zeros((len(used), len(used))), np.zeros(len(used))
    for rows in row_chunks(len(values), basis.size, cells=4_000_000):
        phi = basis.evaluate(quadrature.z[rows])[:, used]
        gram += (phi.T * quadrature.weights[rows]) @ phi
        moments += (quadrature.weights[rows] * (values[rows] - mean) / std) @ phi
    solution, coefficients = linalg.lstsq(gram, moments, lapack_driver="gelsy")[0], np.zeros(basis.size)
    coefficients[used] = std * solution
    coefficients[0] += mean
    return coefficients, float(np.sqrt(max(1 - solution @ moments, 0))) if solution.any() else 0.0


def coefficients(model: StudyModel, joint: Joint, basis: Basis) -> dict[str, Any]:
    """For each output the coefficients that are not zero, each with its function's place and leading term."""
    outputs, findings = {}, []
    for name, surrogate in model.surrogates.items():
        polynomial = surrogate.polynomial
        values, left_out = (basis.coefficients(polynomial), 0.0) if polynomial else _project(surrogate, joint, basis)
        used = np.flatnonzero(np.abs(values) > 1e-13 * np.abs(values[1:]).max(initial=0))
        used = np.union1d([0], used if surrogate.support is None else surrogate.support)
        outputs[name] = {
            "transform": surrogate.transform,
            "projection": not polynomial,
            "projection_error": left_out,
            "indices": used.tolist(),
            "terms": [{joint.names[i]: degree for i, degree in term} for term in basis.terms[used].factors()],
            "coefficients": values[used].tolist(),
        }
        if not polynomial:
            text = (
                f"The model is no polynomial, so these are the coefficients of its projection, which is off by "
                f"{left_out:.2g} of the standard deviation. Use an export to get the model itself."
            )
            findings.append(Finding("projection", text, name, {"projection_error": left_out}))
    return {"basis": basis.report(), "outputs": outputs} | with_warnings(findings)
