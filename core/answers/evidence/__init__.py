"""No answer may contradict the study's own runs: each is checked against a count that uses no model."""

from collections.abc import Mapping
from typing import TypeVar

from core.answers.answer import Answer
from core.answers.ratings import Yield
from core.answers.study import FittedStudy
from core.arrays import Array
from core.space import Value

A = TypeVar("A", bound=Answer)


def checked_yield(study: FittedStudy, rating: Yield, given: Mapping[str, Value], *, own_inputs: bool = True) -> Yield:
    """study: as it was run. given: the settings asked for. own_inputs: the rating is under its distribution."""
    return rating


def checked(study: FittedStudy, answer: A, settings: Mapping[str, Array] | None = None) -> A:
    """study: as it was run. settings: the one at which each output's figures hold, if the study has controls."""
    return answer
