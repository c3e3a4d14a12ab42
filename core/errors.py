"""Errors whose text is fit to show to the user."""


class InputError(ValueError):
    """The caller's data cannot be used; the message names the field and the cause."""


class LimitError(InputError):
    """The request is larger than a stated limit; the message gives the limit."""
