"""Conditions and variables. Neither is random, but a fit needs a measure over them, and takes an even one."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from core.errors import InputError, LimitError
from core.inputs.fields import Entry
from core.inputs.joint import Group, Joint
from core.inputs.specs import LEVEL_WIDTH, require_own_names, single_group
from core.space import Coordinate, Role

MAX_COMBINATIONS = 4096
# A range is tried at its ends and its middle, and then searched.
RANGE_POINTS = 3
# A positive variable that spans this ratio is a size, and is spread evenly in its logarithm.
_SIZE_RATIO = 3.0

Specs = Sequence[Mapping[str, Any]]


def with_controls(inputs: Joint, conditions: Specs, variables: Specs) -> Joint:
    """The inputs, then the conditions, then the variables. Raises InputError, naming the field."""
    if not (conditions or variables):
        return inputs
    if (count := math.prod(len(each.get("values") or range(RANGE_POINTS)) for each in conditions)) > MAX_COMBINATIONS:
        raise LimitError(
            f"conditions: they make {count:,} combinations, a range counting as {RANGE_POINTS}; "
            f"the limit is {MAX_COMBINATIONS:,}"
        )
    entries: list[tuple[Entry, Role]] = [
        (Entry(spec, f"conditions[{index}]"), "corner" if spec.get("kind") == "corner" else "operating")
        for index, spec in enumerate(conditions)
    ]
    entries += [(Entry(spec, f"variables[{index}]"), "variable") for index, spec in enumerate(variables)]
    groups, fixed = list(inputs.groups), dict(inputs.fixed)
    for place, (entry, role) in enumerate(entries, inputs.space.size):
        coordinate, group = _control(entry, role)
        if group:
            groups.append(replace(group, control=coordinate))
        else:
            fixed[place] = coordinate
    return require_own_names(Joint(groups, fixed))


def _control(entry: Entry, role: Role) -> tuple[Coordinate, Group | None]:
    name, labels = entry.get("name"), tuple[str, ...]()
    if entry.one_form(("low", "high"), ("values",)):
        low, high = entry.interval()
        is_size = role == "variable" and 0 < _SIZE_RATIO * low <= high
        spec = {**entry.spec, "type": "loguniform" if is_size else "uniform"}
        group: Group | None = single_group(Entry(spec, entry.path), name)
        levels = tuple[float, ...]()
    else:
        values = entry.get("values")
        if len(set(values)) < len(values):
            raise entry.error("values", "must all differ")
        labels = tuple(values) if isinstance(values[0], str) else ()
        levels = tuple(map(float, range(len(labels)) if labels else sorted(values)))
        low, high, group = levels[0], levels[-1], None
        if len(values) > 1:
            discrete = Entry({"type": "discrete", "values": values}, entry.path)
            group = _indicators(name, labels) if labels else single_group(discrete, name)
    centre, scale = (float(group.mean[0]), float(group.std[0])) if group else (low, 1.0)
    coordinate = Coordinate(name, role, centre, scale, low, high, levels, labels)
    if entry.has("start"):
        coordinate = replace(coordinate, start=number_of(coordinate, entry.get("start"), f"{entry.path}.start"))
    return coordinate, group


def _indicators(name: str, labels: tuple[str, ...]) -> Group:
    count = len(labels)
    mean, std = np.full(count - 1, 1 / count), np.full(count - 1, math.sqrt(count - 1) / count)
    return Group(
        tuple(f"{name}={label}" for label in labels[1:]),
        mean,
        std,
        np.full(count, 1 / count),
        (np.eye(count)[:, 1:] - mean) / std,
        np.tile(LEVEL_WIDTH**2 * np.eye(count - 1), (count, 1, 1)),
        (None,) * (count - 1),
        tuple(map(float, range(count))),
    )


def number_of(control: Coordinate, value: float | str, field: str) -> float:
    """A value as it stands in a point, if it is one that this condition or variable takes. Text may hold a number."""
    if control.labels and value in control.labels:
        return float(control.labels.index(str(value)))
    try:
        number = math.nan if control.labels else float(value)
    except ValueError:
        number = math.nan
    for own in control.levels or (min(max(number, control.low), control.high),):
        if abs(own - number) <= 1e-9 * max(abs(own), control.high - control.low):
            return own
    takes = ", ".join(control.labels or map("{:g}".format, control.levels)) or f"{control.low:g} to {control.high:g}"
    shown = repr(value[:200]) if isinstance(value, str) else f"{value:g}"
    raise InputError(f"{field}: {control.name} takes {takes}, and not {shown}")
