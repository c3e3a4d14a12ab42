"""A verification's figures and what they cover, told alike by the command and the web page."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

from sigmaloop.units import between, places, quantity, setting, yield_percent

Reply = Mapping[str, Any]

MOST_SIGMAS = 8
_MUCH_WIDER = 3


def applies(verification: Reply | None, answer: Reply) -> bool:
    """It has figures, for the limits and the design that the model's `answer` is of."""
    if not verification or verification["state"] == "stale" or not verification.get("failure_interval"):
        return False
    return bool(verification.get("variables") == answer.get("variables"))


def earns_the_word(verification: Reply, answer: Reply) -> bool:
    """A reader takes "verified" for a sign-off, so it never stands beside a target that was not reached."""
    return bool(verification["verdict"] == "pass" if verification["target"] else answer.get("verified"))


def is_only_a_bound(verification: Reply) -> bool:
    """With no failure in sight the estimate is 100%, and only the interval's low end says anything."""
    return bool(verification["sigma"] >= MOST_SIGMAS)


def is_unmeasured(corner: Reply) -> bool:
    return list(corner["interval"]) == [0, 1]


def figures(verification: Reply) -> str:
    (low, high), sigmas = verification["failure_interval"], verification["sigma_interval"]
    if is_only_a_bound(verification):
        return f"yield at least {yield_percent(1 - high)}, at least {places(sigmas[0])} sigma"
    value = yield_percent(1 - verification["failure_probability"])
    interval = between([1 - high, 1 - low], yield_percent)
    return f"yield {value} ({interval}), {places(verification['sigma'])} sigma ({between(sigmas, places)})"


def wanted_yield(fraction: float) -> str:
    """With the user's own digits, if it was given as a yield."""
    is_round = math.isclose(round(fraction, 9), fraction, rel_tol=1e-15)
    return f"{100 * fraction:.12g}%" if is_round else yield_percent(fraction)


def target(verification: Reply) -> str:
    wanted = verification["target"]
    return f"{wanted_yield(1 - wanted['failure_probability'])} ({wanted['sigma']:.3g} sigma)"


def known_failures(verification: Reply) -> str | None:
    """Said only where it is the search, and not the measurement, that makes the interval wide."""
    measured = verification.get("measured_interval")
    if not measured or verification["failure_interval"][1] <= _MUCH_WIDER * measured[1] or not measured[1]:
        return None
    return (
        f"by the known ways to fail alone, the yield is {between([1 - measured[1], 1 - measured[0]], yield_percent)}; "
        "the rest of the interval is what the search has not ruled out"
    )


def differences(earlier: Reply, current: Reply) -> str:
    """The limits and sizes of an earlier verification that are not those of the current one."""
    names = [
        name
        for name in earlier["limits"] | current["limits"]
        if earlier["limits"].get(name) != current["limits"].get(name)
    ]
    parts = [f"{name} {_range(**earlier['limits'].get(name, {}))}" for name in names]
    if earlier["variables"] != current["variables"]:
        parts.append(setting(earlier["variables"]))
    return ", ".join(parts)


def _range(lower: float | None = None, upper: float | None = None) -> str:
    if lower is None:
        return "unlimited" if upper is None else f"at most {quantity(upper)}"
    return f"at least {quantity(lower)}" if upper is None else f"from {quantity(lower)} to {quantity(upper)}"
