"""The client of a sigmaloop server. The names in `__all__`, and `sigmaloop.errors`, are the public ones."""

from importlib import import_module
from typing import TYPE_CHECKING

from sigmaloop.errors import SigmaloopError

if TYPE_CHECKING:
    from sigmaloop.client import Client, connect
    from sigmaloop.points import Batch, Point, Result
    from sigmaloop.study import Study
    from sigmaloop.studyfile import StudyFile, load_study

__all__ = ["Batch", "Client", "Point", "Result", "SigmaloopError", "Study", "StudyFile", "connect", "load_study"]

# Loaded on first use: the server imports the file readers alone, and every worker process would pay for the rest.
_HOMES = {
    "Batch": "points",
    "Client": "client",
    "Point": "points",
    "Result": "points",
    "Study": "study",
    "StudyFile": "studyfile",
    "connect": "client",
    "load_study": "studyfile",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module 'sigmaloop' has no attribute {name!r}")
        return getattr(import_module(f"sigmaloop.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "errors"]
