"""Peak transmission in the first channel of an arrayed waveguide grating.

Inputs, in metres: the 41 arm lengths (length1..length41) and the radii of the two star couplers (radius1, radius2).
Usage: python awg.py POINT.json
"""

import cmath
import json
import math
import sys
from collections.abc import Mapping

ARMS = 41
SHORTEST_ARM, LONGEST_ARM = 46e-6, 1.9e-3
ARM_PITCH = 6e-6
ARM_INDEX, SLAB_INDEX = 2.4, 2.85
DESIGN_RADIUS = 2.985e-3
WAVELENGTH = 1.55e-6
BEAM_RADIUS_IN_ARMS = 14
IDEAL_TRANSMISSION = 0.9


def simulate(point: Mapping[str, float]) -> dict[str, float]:
    """Sums the arms' fields: a length error shifts one arm's phase, a radius error bends the whole wavefront."""
    curvature_error = 1 / point["radius1"] + 1 / point["radius2"] - 2 / DESIGN_RADIUS
    total, in_phase = 0j, 0.0
    for arm in range(ARMS):
        from_centre = arm - ARMS // 2
        drawn_length = SHORTEST_ARM + (LONGEST_ARM - SHORTEST_ARM) * arm / (ARMS - 1)
        in_arm = ARM_INDEX * (point[f"length{arm + 1}"] - drawn_length)
        in_slabs = SLAB_INDEX * curvature_error * (from_centre * ARM_PITCH) ** 2 / 2
        amplitude = math.exp(-2 * (from_centre / BEAM_RADIUS_IN_ARMS) ** 2)
        total += cmath.rect(amplitude, math.tau * (in_arm + in_slabs) / WAVELENGTH)
        in_phase += amplitude
    return {"transmission": IDEAL_TRANSMISSION * abs(total / in_phase) ** 2}


if __name__ == "__main__":
    with open(sys.argv[1], encoding="utf-8") as file:
        print("transmission =", simulate(json.load(file))["transmission"])
