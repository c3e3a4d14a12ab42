"""What the service calls: check a study, fit its results, plan its next points."""

from core.loop.bases import basis_order, check_size
from core.loop.fitting import Fitter, fit
from core.loop.inheritance import inherit
from core.loop.planning import needs_fit_to_plan, plan, still_steers
from core.loop.projection import coefficient_order, coefficients
from core.loop.study_model import StudyModel
from core.paper.basis import Basis, build_basis

__all__ = [
    "Basis",
    "Fitter",
    "StudyModel",
    "basis_order",
    "build_basis",
    "check_size",
    "coefficient_order",
    "coefficients",
    "fit",
    "inherit",
    "needs_fit_to_plan",
    "plan",
    "still_steers",
]
