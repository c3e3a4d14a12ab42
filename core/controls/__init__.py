"""Conditions and variables: the model at set values of them, and the values that are worst for a limit."""

from core.controls.breakdowns import Breakdowns
from core.controls.limits import Limit, Limits, Tail
from core.events.controls import Controls

__all__ = ["Breakdowns", "Controls", "Limit", "Limits", "Tail"]
