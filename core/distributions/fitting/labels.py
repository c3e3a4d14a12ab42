"""Which columns of numbers say where or when a row was measured, rather than what was measured."""

import re

import numpy as np

from core.arrays import Array

_THING = (
    "lot|batch|wafer|wfr|wf|slot|site|die|chip|reticle|shot|serial|sample|part|dut|device|run|trial|iteration|bin"
    "|unnamed|sigmaloop|tester|los"
)
_ORDINAL = "id|no|nr|num|number|index|idx|name|code"
_PLACE = "x|y|row|col|column|coord|pos|position|field|point|sn|time|step|test|hard|soft|h|s|mc"
_NAMES_A_THING = re.compile(rf"(?:{_PLACE})?(?:{_THING}){{1,2}}(?:{_ORDINAL}|{_PLACE}){{0,2}}|unnamed[0-9]+")
_MAY_BE_ORDINAL = re.compile(rf"(?:{_ORDINAL}|{_PLACE}){{0,2}}")
_ENDS_IN_ORDINAL = re.compile(rf"[ _.-](?i:{_ORDINAL})\.?$|[a-z](?:I[Dd]|No)$|#")
_NAMES_A_TIME = re.compile(r"(?:test|meas|start)?(?:date|datetime|timestamp|datum)")
# Counters and die coordinates are spread evenly; a bell-shaped measurement reaches further.
_EVEN_SPREAD_SIGMAS = 2.3


def is_label_name(name: str) -> bool:
    """Whether the name alone says lot, wafer, site or the like. `wafer_bow` and `die_temp` do not."""
    return any(pattern.fullmatch(_letters(name)) for pattern in (_NAMES_A_THING, _NAMES_A_TIME))


def is_label(name: str, values: Array) -> bool:
    """`values` are the column's numbers, in the order of the rows, and not all equal.

    Names such as `Id`, `x` and `group_index` are also physical, so their values must agree.
    """
    whole = bool(np.all(values == np.round(values)))
    distinct = len(np.unique(values))
    if _NAMES_A_TIME.fullmatch(_letters(name)):
        return True
    if is_label_name(name):
        return whole or 2 * distinct <= len(values)
    if not whole:
        return False
    if (name.isascii() and _MAY_BE_ORDINAL.fullmatch(_letters(name))) or _ENDS_IN_ORDINAL.search(name):
        steps = np.diff(values)
        in_order = bool(np.all(steps >= 0) or np.all(steps <= 0))
        even = np.abs(values - values.mean()).max() <= _EVEN_SPREAD_SIGMAS * values.std()
        if in_order or distinct == len(values) or even:
            return True
    return _counts(values)


def _letters(name: str) -> str:
    return re.sub("[^a-z0-9]", "", name.lower())


def _counts(values: Array) -> bool:
    """Whether the values go 7, 8, 9, … or 1, 1, 2, 2, … or 1, 2, 3, 1, 2, 3, …, without a slip."""
    repeats = int(np.argmax(values != values[0]))
    levels = int(min(values.max() - values[0], len(values))) + 1
    return levels > 2 and np.array_equal(values, values[0] + np.arange(len(values)) // repeats % levels)
