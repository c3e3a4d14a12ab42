"""The page's wording of figures, on top of `sigmaloop.units`, so that it agrees with the command line."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from datetime import UTC, datetime
from decimal import Decimal
from heapq import nlargest

from sigmaloop import scope, units, verdicts
from store.tables import Json

SIGMA_CAP = verdicts.MOST_SIGMAS
SMALLEST_ERROR = 1e-6
_SMALLEST_PROBABILITY = 1e-15


def half_width(interval: Sequence[float] | None) -> float | None:
    return None if interval is None else (interval[1] - interval[0]) / 2


def measured(value: float | None, unit: str | None, uncertainty: float | None, spread: float | None) -> str:
    """An exact fit supports a dozen digits, but nobody reads past a ten-thousandth of the output's `spread`."""
    return units.quantity(value, unit, max(uncertainty or 0, 2e-4 * (spread or 0)))


def moment(model: Json, key: str, unit: str | None) -> str:
    """The mean or the std, to the digit that its 95% interval supports."""
    return measured(model[key], unit, 2 * model[f"{key}_uncertainty"], model["std"])


def measured_range(interval: Sequence[float], unit: str | None, spread: float | None) -> str:
    """The unit is said once if both ends have the same prefix."""
    low, high = (measured(end, unit, half_width(interval), spread) for end in interval)
    if low == high:
        return low
    number, _, suffix = low.partition(" ")
    return f"{number if suffix == high.partition(' ')[2] else low} to {high}"


def limit(value: float | None, unit: str | None) -> str:
    """With every digit that the user gave."""
    if value is None or float(f"{value:.{units.DIGITS_WITHOUT_UNCERTAINTY}g}") == value:
        return units.quantity(value, unit)
    last_digit = Decimal(f"{value:.{units.MOST_DIGITS}g}").normalize().as_tuple().exponent
    return units.quantity(value, unit, 3 * 10.0 ** int(last_digit))


def cpk(value: float | None, model: Json | None) -> str:
    """It is as uncertain as the standard deviation that it is divided by."""
    if value is None or not model or not model["std"]:
        return "-"
    return units.quantity(value, None, max(abs(value) * max(model["std_uncertainty"] / model["std"], 0.002), 0.05))


def error(fraction: float | None) -> str:
    if fraction is not None and 0 < fraction < SMALLEST_ERROR:
        return f"< {100 * SMALLEST_ERROR:g}%"
    return units.percent(fraction)


def probability(value: float | None, extra: int = 0) -> str:
    if value is not None and value < _SMALLEST_PROBABILITY:
        return f"< {_SMALLEST_PROBABILITY:g}"
    # Two digits would turn 99.6% into 100%.
    return (units.yield_percent if value is not None and value > 0.99 else units.probability)(value, extra)


def yield_percent(fraction: float, interval: Sequence[float] = (0, 0), extra: int = 0) -> str:
    if interval[1] - interval[0] >= 0.04 and fraction < 0.99:
        return f"{100 * fraction:.0f}%"
    return "> 99.9999999999%" if fraction > 1 - 1e-12 else units.yield_percent(fraction, extra)


def sigma(value: float | None, interval: Sequence[float] | None, extra: int = 0) -> str:
    if value is None:
        return "-"
    if abs(value) >= SIGMA_CAP:
        return f"≥ {SIGMA_CAP}" if value > 0 else f"≤ -{SIGMA_CAP}"
    return f"{value:z.{1 if (half_width(interval) or 0) >= 0.2 else 2 + extra}f}"


def between(interval: Sequence[float], shown: Callable[[float, int], str]) -> str:
    low, *others = units.ends(interval, shown)
    if not others:
        return low
    high = others[0]
    return f"at most {high}" if low.startswith("<") else f"at least {low}" if high[0] in ">≥" else f"{low} to {high}"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def sentence(text: str) -> str:
    return f"{text[:1].upper()}{text[1:].removesuffix('.')}."


def utc(seconds: float) -> datetime:
    return datetime.fromtimestamp(seconds, UTC)


FILTERS: dict[str, Callable[..., object]] = {
    "quantity": units.quantity,
    "level": units.level,
    "levels": units.levels,
    "aim": scope.aim,
    "default_design": scope.default_design,
    "yield_scope": scope.yield_scope,
    "searched": scope.searched,
    "differences": verdicts.differences,
    "figures": verdicts.figures,
    "known_failures": verdicts.known_failures,
    "target": verdicts.target,
    "wanted_yield": verdicts.wanted_yield,
    "sentence": sentence,
    "share": units.share,
    "percent": units.percent,
    "half_width": half_width,
    "measured": measured,
    "measured_range": measured_range,
    "moment": moment,
    "limit": limit,
    "cpk": cpk,
    "furthest": lambda offsets, count: nlargest(count, offsets.items(), lambda item: abs(item[1])),
    "error": error,
    "probability": probability,
    "yield_percent": yield_percent,
    "sigma": sigma,
    "rough_sigma": lambda value: sigma(value, (value - 1, value + 1)),
    "probability_range": lambda interval: between(interval, probability),
    "yield_range": lambda interval: between(interval, lambda end, extra: yield_percent(end, interval, extra)),
    "exact_yield_range": lambda interval: between(interval, lambda end, extra: yield_percent(end, extra=extra)),
    "sigma_range": lambda interval: between(interval, lambda end, extra: sigma(end, interval, extra)),
    "places": lambda value, places=2: "-" if value is None else f"{value:z.{places}f}",
    "rough": lambda value: units.quantity(value, None, max(0.2, abs(value) / 20)),
    "signed": lambda value: f"{value:+z.1f}",
    "thousands": lambda count: f"{count:,}",
    "counted": counted,
    "utc": utc,
}
TESTS: dict[str, Callable[..., bool]] = {
    "earning_the_word": verdicts.earns_the_word,
    "only_a_bound": verdicts.is_only_a_bound,
    "unmeasured": verdicts.is_unmeasured,
}
