"""Everything the client raises on purpose, under one root."""

from __future__ import annotations


class SigmaloopError(Exception):
    """The root of the tree. Its text names the cause and, where there is one, the remedy."""


class FormatError(SigmaloopError, ValueError):
    """A file or a value cannot be read, or could be read in more than one way."""


class StudyFileError(FormatError):
    """A study file, or a template that it names, is wrong."""


class SimulatorError(SigmaloopError):
    """The simulator cannot be started, or fails on every point."""


class StudyFailedError(SigmaloopError):
    """A job on the server failed for good: a study's basis, fit or plan, or the fit of a distribution."""


class UnavailableError(SigmaloopError):
    """The server could not be started or reached, or gave no answer in time. Trying again later is safe."""


class ApiError(SigmaloopError):
    """The server refused a request; `status` is the HTTP status and `detail` the server's reason."""

    def __init__(self, status: int, detail: str) -> None:
        super().__init__(status, detail)
        self.status = status
        self.detail = detail

    def __str__(self) -> str:
        return self.detail


class AuthError(ApiError):
    """The token is missing, wrong or expired (401), or may not do this (403)."""


class NotFoundError(ApiError):
    """There is no such thing, or it is private to another user (404)."""


class ConflictError(ApiError):
    """The request contradicts what is stored, or comes before there is a model to answer it (409)."""


class InvalidRequestError(ApiError):
    """A field is wrong, or above one of the server's limits (400, 413, 422)."""
