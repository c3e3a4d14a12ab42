"""Which orthonormal basis a study needs, whether it fits, and a model's coefficients in it."""

from typing import Any

import numpy as np

from core.basis.orthonormal import Basis, basis_size, check_basis, check_order
from core.design.paper_plan import check_design_size
from core.distributions import Joint
from core.errors import InputError, LimitError
from core.loop.model import Model
from core.settings import Settings
from core.solvers.lineup import order_the_tails_allow

PAPER_DESIGNS = ("d-optimal", "r-optimal", "e-optimal", "hybrid")
# Where the order is left open, the basis is the largest of at most this size and order.
AUTO_FUNCTIONS, AUTO_ORDER = 2000, 8
MAX_CANDIDATE_VALUES = 20_000_000


def _needs_basis(settings: Settings) -> bool:
    return settings.solver == "cosamp" or settings.design in PAPER_DESIGNS


def basis_order(joint: Joint, settings: Settings) -> int | None:
    """None if neither the solver nor the design works in the basis."""
    if settings.order != "auto" and settings.solver == "cosamp":
        return settings.order
    wanted = order_the_tails_allow(joint, AUTO_ORDER) if settings.order == "auto" else settings.order
    order = max((k for k in range(1, wanted + 1) if basis_size(joint.size, k) <= AUTO_FUNCTIONS), default=1)
    if _needs_basis(settings):
        return order
    # Without correlation the basis is the sparse solver's own, and at order 1 CoSaMP has nothing to add.
    # A copula's basis is slow to build and not exactly orthonormal.
    suits = any(group.size > 1 for group in joint.groups) and not any(group.is_copula for group in joint.groups)
    return order if settings.solver == "auto" and suits and order > 1 else None


def check_size(joint: Joint, settings: Settings) -> None:
    """Raises InputError, or LimitError with the limit, for a study that could not run."""
    if settings.sparsity != "auto" and settings.solver not in ("auto", "cosamp"):
        raise InputError(f"sparsity: has no effect with the solver {settings.solver}; it belongs to cosamp")
    if settings.order != "auto":
        check_order(joint, settings.order)
    if (settings.candidates or 0) * joint.size > MAX_CANDIDATE_VALUES:
        raise LimitError(f"candidates: with {joint.size:,} inputs the limit is {MAX_CANDIDATE_VALUES // joint.size:,}")
    if order := basis_order(joint, settings):
        check_basis(joint, order)
        if _needs_basis(settings):
            check_design_size(settings, basis_size(joint.size, order))


def coefficient_order(model: Model, joint: Joint) -> int:
    """The order of the basis that holds all of the model's polynomials."""
    order = max([1, *(surrogate.polynomial.order for surrogate in model.surrogates.values())])
    try:
        check_basis(joint, order)
    except LimitError as error:
        raise LimitError(
            f"The model has order {order}, and its coefficients do not fit in memory ({error}). Its mean and std do "
            "not need them, and the JSON export holds the same polynomial in a compact form."
        ) from None
    return order


def coefficients(model: Model, joint: Joint, basis: Basis) -> dict[str, Any]:
    """For each output the coefficients that are not zero, each with its function's place and leading term."""
    outputs = {}
    for name, surrogate in model.surrogates.items():
        values = basis.coefficients(surrogate.polynomial)
        used = np.flatnonzero(np.abs(values) > 1e-13 * np.abs(values[1:]).max(initial=0))
        used = np.union1d([0], used if surrogate.support is None else surrogate.support)
        outputs[name] = {
            "transform": surrogate.transform,
            "indices": used.tolist(),
            "terms": [{joint.names[i]: degree for i, degree in term} for term in basis.terms[used].factors()],
            "coefficients": values[used].tolist(),
        }
    return {"basis": basis.report(), "outputs": outputs}
