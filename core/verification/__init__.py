"""A failure probability that rests on the simulator: the models only choose the runs."""

from core.verification.evidence import Evidence, Runs
from core.verification.planning import Batch, next_batch
from core.verification.review import Review
from core.verification.scope import Scope
from core.verification.stage import Question, Stage
from core.verification.verdict import judge

__all__ = ["Batch", "Evidence", "Question", "Review", "Runs", "Scope", "Stage", "judge", "next_batch"]
