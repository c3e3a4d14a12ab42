"""Which columns of numbers say where or when a row was measured, rather than what was measured."""

import re
from collections.abc import Collection

import numpy as np

from core.arrays import Array

_THING = (
    "lot|batch|wafer|wfr|wf|slot|site|die|chip|reticle|shot|serial|sample|part|dut|device|run|trial|iteration|bin"
    "|unnamed|sigmaloop|tester|los"
)
_ORDINAL = "id|no|nr|num|number|index|idx|name|code|seq|sequence"
_PLACE = "x|y|row|col|column|coord|pos|position|field|point|sn|time|step|test|hard|soft|h|s|mc"
_NAMES_A_THING = re.compile(rf"(?:{_PLACE})?(?:{_THING}){{1,2}}(?:{_ORDINAL}|{_PLACE}){{0,2}}|unnamed[0-9]+")
_MAY_BE_ORDINAL = re.compile(rf"(?:{_ORDINAL}|{_PLACE}){{0,2}}")
_ENDS_IN_ORDINAL = re.compile(rf"[ _.-](?i:{_ORDINAL})\.?$|[a-z](?:I[Dd]|No)$|#")
_NAMES_A_TIME = re.compile(r"(?:test|meas|start)?(?:date|datetime|timestamp|datum)")
_NAMES_A_CLOCK = re.compile(r"(?:elapsed|clock|unix|epoch|meas|start|run)?(?:time|elapsed)(?:s|ms|sec)?")
_NAMES_A_DURATION = re.compile(r"test(?:time|t)(?:s|ms|sec)?")
_AXIS = re.compile(
    r"(?P<before>die|chip|site|wafer|stage|chuck|field|pos|position|coord|loc)?(?P<axis>[xy]|radius|theta|angle)"
    r"(?P<after>pos|position|coord|coordinate|loc|location)?(?:mm|um|cm|deg)?"
)
# Counters and die coordinates are spread evenly; a bell-shaped measurement reaches further.
_EVEN_SPREAD_SIGMAS = 2.3


def is_label_name(name: str) -> bool:
    """Whether the name alone says lot, wafer, site or the like. `wafer_bow` and `die_temp` do not."""
    return any(pattern.fullmatch(letters(name)) for pattern in (_NAMES_A_THING, _NAMES_A_TIME))


def is_label(name: str, values: Array, table: Collection[str]) -> bool:
    """`values` are the column's numbers, in the order of the rows, and not all equal. `table` has all the names.

    Names such as `Id`, `x` and `group_index` are also physical, so their values must agree.
    """
    whole = bool(np.all(values == np.round(values)))
    distinct = len(np.unique(values))
    even = np.abs(values - values.mean()).max() <= _EVEN_SPREAD_SIGMAS * values.std()
    if _NAMES_A_TIME.fullmatch(letters(name)) or _NAMES_A_DURATION.fullmatch(letters(name)):
        return True
    if (even and _is_coordinate(name, values, table)) or (_NAMES_A_CLOCK.fullmatch(letters(name)) and _rises(values)):
        return True
    if is_label_name(name):
        return whole or 2 * distinct <= len(values)
    if not whole:
        return False
    if (name.isascii() and _MAY_BE_ORDINAL.fullmatch(letters(name))) or _ENDS_IN_ORDINAL.search(name):
        steps = np.diff(values)
        in_order = bool(np.all(steps >= 0) or np.all(steps <= 0))
        if in_order or distinct == len(values) or even:
            return True
    return _counts(values) or _counts_with_gaps(values)


def is_swept(values: Array) -> bool:
    """Whether the values go through the same even steps once or again and again, on a plain or a log scale."""
    levels, order = np.unique(values, return_inverse=True)
    if len(levels) < 3 or len(values) < 6 or np.isnan(levels[-1]):
        return False
    scales = [levels, np.log(levels)] if levels[0] > 0 else [levels]
    if not any(np.ptp(np.diff(scale)) < 0.02 * np.diff(scale).mean() for scale in scales):
        return False
    ranks = order.astype(np.float64)
    return _counts(ranks) or _counts(-ranks)


def _is_coordinate(name: str, values: Array, table: Collection[str]) -> bool:
    """For values that are spread evenly. A map of sites repeats its distances, or comes with labels and both axes."""
    axis = _AXIS.fullmatch(letters(name))
    others = [other for other in table if not _AXIS.fullmatch(letters(other))]
    if axis is None or all(map(is_label_name, others)):
        return False
    distances = len(np.unique(np.abs(values)))
    if axis["before"] or axis["after"]:
        return True
    if axis["axis"] not in ("x", "y"):
        return 3 * distances <= len(values) and any(map(is_label_name, others))
    has_both = {"x", "y"} <= {found["axis"] for other in table if (found := _AXIS.fullmatch(letters(other)))}
    is_placed = any(re.match("site|wafer|die|chip", letters(other)) and is_label_name(other) for other in others)
    return has_both and (distances <= 0.75 * len(values) or is_placed)


def _rises(values: Array) -> bool:
    return len(values) >= 10 and bool(np.all(np.diff(values) >= 0))


def _counts_with_gaps(values: Array) -> bool:
    """Whether nearly every step goes up, most often by one, as a counter does when rows are left out or it restarts."""
    steps = np.diff(values)
    return bool(len(steps) >= 9 and np.mean(steps > 0) >= 0.85 and np.mean(steps == 1) >= 0.4 and steps.all())


def letters(name: str) -> str:
    return re.sub("[^a-z0-9]", "", name.lower())


def _counts(values: Array) -> bool:
    """Whether the values go 7, 8, 9, … or 1, 1, 2, 2, … or 1, 2, 3, 1, 2, 3, …, without a slip."""
    repeats = int(np.argmax(values != values[0]))
    levels = int(min(values.max() - values[0], len(values))) + 1
    return levels > 2 and np.array_equal(values, values[0] + np.arange(len(values)) // repeats % levels)
