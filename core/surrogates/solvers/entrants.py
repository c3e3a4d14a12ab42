"""Which solvers compete for a study's outputs."""

import numpy as np

from core.inputs import Joint
from core.paper.basis import Basis
from core.settings import FEW_RESULTS, Settings
from core.surrogates.solvers.cholesky_solver import CosampSolver
from core.surrogates.solvers.hierarchy import HierarchySolver, has_hierarchy
from core.surrogates.solvers.interface import MAX_LEARNING_RESULTS, Entrant, Solver
from core.surrogates.solvers.matern import MaternSolver
from core.surrogates.solvers.polynomial_kernel import KernelSolver
from core.surrogates.solvers.skew import straightened, warp_for
from core.surrogates.solvers.sparse import SparseSolver

SPARSE_ORDER = 20
KERNEL_ORDER, FEW_INPUTS_KERNEL_ORDER, FEW_INPUTS = 5, 8, 10
MAX_KERNEL_ORDER, HIERARCHY_ORDER = 12, 3
AXES, MATERN_AXES = 5, 3
# With fewer results a challenger wins by chance as often as by merit.
LEAST_TO_CHALLENGE = 15
# Of E[z²ᵖ] at the order p. A normal input reaches it at order 9.
MAX_TAIL_MOMENT = 1e7


def order_the_tails_allow(joint: Joint, wanted: int) -> int:
    """Past this order, values far beyond any data would make up most of a power's variance."""
    with np.errstate(over="ignore", invalid="ignore"):
        moments = np.sum(joint.recurrence(wanted).power_expansions(wanted) ** 2, axis=2).max(axis=0)
    return max(min(2, wanted), int(np.count_nonzero(moments[1:] < MAX_TAIL_MOMENT)))


def pilot_solver(joint: Joint) -> KernelSolver:
    """A quick fit: it screens for outliers, and maps the uncertainty of models that have no kernel."""
    return KernelSolver(joint, order_the_tails_allow(joint, 4), spread=1.0, steps=12)


def _polynomials(joint: Joint, settings: Settings, basis: Basis | None, results: int) -> list[Solver]:
    """Cheapest first, since an exact fit ends the contest."""
    usual = FEW_INPUTS_KERNEL_ORDER if joint.size <= FEW_INPUTS else KERNEL_ORDER
    order = order_the_tails_allow(joint, usual if settings.order == "auto" else min(settings.order, MAX_KERNEL_ORDER))
    solvers: list[Solver] = [SparseSolver(joint, SPARSE_ORDER if settings.order == "auto" else settings.order)]
    if has_hierarchy(joint.names) and FEW_RESULTS <= results < 2 * joint.size and joint.size > FEW_RESULTS:
        solvers.append(HierarchySolver(joint, min(order, HIERARCHY_ORDER)))
    solvers.append(KernelSolver(joint, order, spread=1.5, steps=26 if joint.size < results else 45))
    if joint.size > 1 or order > 3:
        # With few inputs this one is the cautious entrant, for a response that high orders would only chase.
        solvers.append(KernelSolver(joint, order if joint.size > FEW_INPUTS else min(order, 3), spread=0.5, steps=16))
    if 1 < joint.size <= min(results, MAX_LEARNING_RESULTS) / 2:
        solvers.append(KernelSolver(joint, order, spread=1.0, rank=min(AXES, joint.size), steps=70))
    if basis and (settings.solver == "cosamp" or results <= MAX_LEARNING_RESULTS):
        solvers.append(CosampSolver(basis, settings.sparsity))
    return solvers


def entrants_for(joint: Joint, settings: Settings, basis: Basis | None, results: int, *, final: bool) -> list[Entrant]:
    """A study that names a polynomial solver or an order gets a polynomial of its own inputs."""
    matern = MaternSolver(joint, min(MATERN_AXES, joint.size))
    if settings.solver == "matern":
        return [Entrant(matern)]
    solvers = _polynomials(joint, settings, basis, results)
    entrants = [Entrant(solver) for solver in solvers if settings.solver in ("auto", solver.name)]
    if results < FEW_RESULTS and not final:
        return entrants[:2]  # such a model is soon replaced, and steers nothing
    if not settings.any_model or results < LEAST_TO_CHALLENGE:
        return entrants
    learnable = joint.size <= min(results, MAX_LEARNING_RESULTS) / 2
    if warp := warp_for(joint):
        normal = straightened(joint, warp)
        rivals = _polynomials(normal, settings, None, results)[:2] + [MaternSolver(normal, matern.rank)] * learnable
        entrants += [Entrant(solver, warp, challenges=True) for solver in rivals]
    return entrants + [Entrant(matern, challenges=True)] * learnable
