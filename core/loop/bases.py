"""Which orthonormal basis a study needs, and whether the study fits the limits."""

from core.errors import InputError, LimitError
from core.inputs import Joint
from core.paper.basis import check_basis, check_order
from core.paper.planning import check_design_size
from core.polynomials.indices import basis_size, order_within
from core.settings import Settings
from core.surrogates.solvers.entrants import order_the_tails_allow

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
    order = order_within(joint.size, AUTO_FUNCTIONS, wanted)
    if _needs_basis(settings):
        return order
    # Without correlation the basis is the sparse solver's own, and at order 1 CoSaMP has nothing to add.
    # A copula's basis is slow to build and not exactly orthonormal.
    suits = any(group.size > 1 for group in joint.groups) and not any(group.is_copula for group in joint.groups)
    suits &= not joint.has_controls
    return order if settings.solver == "auto" and suits and order > 1 else None


def check_size(joint: Joint, settings: Settings) -> None:
    """Raises InputError, or LimitError with the limit, for a study that could not run."""
    if settings.order != "auto" and settings.solver == "matern":
        raise InputError("order: has no effect with the solver matern, which is no polynomial")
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
