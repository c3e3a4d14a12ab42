"""What all answers share. Intervals are 95%, as (low, high), and sigma is one-sided."""

from dataclasses import is_dataclass
from types import SimpleNamespace
from typing import Any

from core.findings import with_warnings


class Result(SimpleNamespace):
    """An answer or a part of one, as SciPy's `OptimizeResult`. The API's schemas list and explain the fields."""

    def update(self, **fields: Any) -> None:
        vars(self).update(fields)

    def pick(self, *names: str) -> dict[str, Any]:
        return {name: getattr(self, name) for name in names}

    def as_json(self) -> dict[str, Any]:
        return dict(_plain(self), **with_warnings(self.findings))


def _plain(value: Any) -> Any:
    """A field that would be a keyword of Python, such as `yield_`, loses its underscore."""
    if isinstance(value, Result) or is_dataclass(value):
        return {name.removesuffix("_"): _plain(each) for name, each in vars(value).items()}
    if isinstance(value, dict):
        return {key: _plain(each) for key, each in value.items()}
    return [*map(_plain, value)] if isinstance(value, list) else value
