"""From values by name to values in the study's order."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import lru_cache
from statistics import median
from typing import TYPE_CHECKING, Any, TypeVar

from app import controls
from app.runtime import Runtime, load_numerics
from app.schemas.base import Setting
from app.specs import require_at_most
from store import studies
from store.database import Database
from store.encoding import unpack
from store.errors import InvalidError

if TYPE_CHECKING:
    from core.inputs import Joint

T = TypeVar("T")

_IMPLAUSIBLE_SIGMAS = 1000


@lru_cache(maxsize=256)
def input_names(db: Database, study_id: str) -> list[str]:
    return studies.definition(db, study_id).input_names


def named_point(db: Database, study_id: str, x: bytes) -> Setting:
    return controls.shown(input_names(db, study_id), controls.labels(db, study_id), unpack(x))


def in_order(given: Mapping[str, T], names: Sequence[str], field: str) -> list[T]:
    """Every name must be there, and no other."""
    if given.keys() != set(names):
        unknown, missing = sorted(given.keys() - set(names)), [name for name in names if name not in given]
        faults = [f"{what} {_listed(some)}" for what, some in (("unknown", unknown), ("missing", missing)) if some]
        raise InvalidError(f"{field}: {'; '.join(faults)}. Give exactly {_listed(names)}.")
    return [given[name] for name in names]


def same_length(given: Mapping[str, Sequence[object]], field: str, length: int | None = None) -> int:
    for name, column in given.items():
        length = len(column) if length is None else length
        if len(column) != length:
            raise InvalidError(f"{field}.{name}: has {len(column):,} values, but the other lists have {length:,}.")
    return length or 0


def input_columns(runtime: Runtime, study_id: str, given: Mapping[str, list[Any]]) -> list[list[float]]:
    names, labels = input_names(runtime.db, study_id), controls.labels(runtime.db, study_id)
    columns = in_order(given, names, "inputs")
    count = same_length(given, "inputs")
    if not count:
        raise InvalidError("inputs: the lists are empty; give at least one point.")
    require_at_most(runtime.config, "max_points", count, "inputs", "points in one call")
    return [
        controls.stored(labels, name, column) if name in labels or isinstance(column[0], str) else column
        for name, column in zip(names, columns, strict=True)
    ]


def loaded_joint(runtime: Runtime, study_id: str) -> Joint:
    load_numerics()
    from worker import loading

    return loading.joint(runtime.db, study_id)


def points_to_store(runtime: Runtime, study_id: str, given: Mapping[str, list[Any]]) -> list[tuple[float, ...]]:
    """Values in the wrong unit would give a confident model of a region where the inputs never are."""
    columns, joint = input_columns(runtime, study_id, given), loaded_joint(runtime, study_id)
    for each, column in zip(joint.space.coordinates, columns, strict=True):
        if (
            each.width
            and not each.labels
            and abs((typical := median(column)) - each.centre) > _IMPLAUSIBLE_SIGMAS * each.scale
        ):
            raise InvalidError(
                f"inputs.{each.name}: the values lie around {typical:g}, but the input has a mean of {each.centre:g} "
                f"and a standard deviation of {each.scale:g}. Check the unit."
            )
    return list(zip(*columns, strict=True))


def _listed(names: Sequence[str]) -> str:
    return ", ".join(repr(name[:200]) for name in names[:8]) + (
        f" and {len(names) - 8:,} more" if len(names) > 8 else ""
    )
