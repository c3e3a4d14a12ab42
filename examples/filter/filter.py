"""The 3 dB bandwidth of a band-pass filter of nine coupled micro-rings.

Inputs: the effective index of each ring (neff1..neff9) and the ten coupler gaps (gap0..gap9, metres).
Usage: python filter.py POINT.json
"""

import cmath
import json
import math
import sys
from collections.abc import Callable, Mapping

RINGS = 9
FREE_SPECTRAL_RANGE_GHZ = 400.0
DESIGN_BANDWIDTH_GHZ = 21.5
DESIGN_INDEX = 2.4
GROUP_INDEX = 4.2
WAVELENGTH = 1.55e-6
ROUND_TRIP_AMPLITUDE = 0.998
BUS_GAP = 120e-9
EVANESCENT_LENGTH = 110e-9
CIRCUMFERENCE = 299_792_458 / (GROUP_INDEX * FREE_SPECTRAL_RANGE_GHZ * 1e9)
SWEEP_GHZ = [step / 4 for step in range(-160, 161)]

Response = Callable[[float], float]


def bus_coupling_angle() -> float:
    """The coupling angle between bus and end ring that gives a maximally flat passband.

    Every coupler follows one law, angle = this angle × exp(−(gap − BUS_GAP) / EVANESCENT_LENGTH),
    so the wider nominal gaps between rings need no constants of their own.
    """
    first_element = 2 * math.sin(math.pi / (2 * RINGS))
    load = math.pi * DESIGN_BANDWIDTH_GHZ / FREE_SPECTRAL_RANGE_GHZ / first_element
    return math.asin(math.sqrt(2 * load) / (1 + load / 2))


def drop_response(point: Mapping[str, float]) -> Response:
    """Power at the drop port against detuning in GHz."""
    at_bus_gap = bus_coupling_angle()
    angles = [at_bus_gap * math.exp((BUS_GAP - point[f"gap{k}"]) / EVANESCENT_LENGTH) for k in range(RINGS + 1)]
    gain = math.prod(map(math.sin, angles)) ** 2 * ROUND_TRIP_AMPLITUDE**RINGS
    sections = []
    for ring in range(RINGS, 0, -1):
        extra_cycles = (point[f"neff{ring}"] - DESIGN_INDEX) * CIRCUMFERENCE / WAVELENGTH
        sections.append((math.cos(angles[ring - 1]), cmath.rect(ROUND_TRIP_AMPLITUDE, -math.tau * extra_cycles)))

    def power(detuning_ghz: float) -> float:
        # A lattice recursion from the drop side; the reflection seen so far is numerator / denominator.
        delay = cmath.rect(1, -math.tau * detuning_ghz / FREE_SPECTRAL_RANGE_GHZ)
        numerator, denominator = complex(math.cos(angles[RINGS])), complex(1)
        for self_coupling, round_trip in sections:
            returned = numerator * round_trip * delay
            numerator, denominator = self_coupling * denominator - returned, denominator - self_coupling * returned
        return gain / abs(denominator) ** 2

    return power


def summit(power: Response, low: float, high: float) -> float:
    for _ in range(24):
        third = (high - low) / 3
        if power(low + third) < power(high - third):
            low += third
        else:
            high -= third
    return power((low + high) / 2)


def crossing(power: Response, level: float, outside: float, inside: float) -> float:
    for _ in range(36):
        middle = (outside + inside) / 2
        if power(middle) > level:
            inside = middle
        else:
            outside = middle
    return (outside + inside) / 2


def simulate(point: Mapping[str, float]) -> dict[str, float]:
    power = drop_response(point)
    swept = [power(detuning) for detuning in SWEEP_GHZ]
    ripples = [k for k in range(1, len(swept) - 1) if swept[k - 1] <= swept[k] >= swept[k + 1]]
    half_power = max(summit(power, SWEEP_GHZ[k - 1], SWEEP_GHZ[k + 1]) for k in ripples) / 2
    passband = [k for k, value in enumerate(swept) if value > half_power]
    first, last = passband[0], passband[-1]
    lower_edge = crossing(power, half_power, SWEEP_GHZ[first - 1], SWEEP_GHZ[first])
    upper_edge = crossing(power, half_power, SWEEP_GHZ[last + 1], SWEEP_GHZ[last])
    return {"bandwidth_ghz": upper_edge - lower_edge}


if __name__ == "__main__":
    with open(sys.argv[1], encoding="utf-8") as file:
        print("bandwidth_ghz =", simulate(json.load(file))["bandwidth_ghz"])
