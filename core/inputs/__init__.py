"""The inputs' joint distribution, built from a study's `inputs`."""

from core.inputs.controls import with_controls
from core.inputs.joint import Group, Joint
from core.inputs.marginals import Marginal
from core.inputs.specs import build_joint, count_inputs

__all__ = ["Group", "Joint", "Marginal", "build_joint", "count_inputs", "with_controls"]
