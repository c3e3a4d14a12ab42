"""CPU time of each answer for the ring oscillator, beside that of the 300 ngspice runs behind them.

python -m benchmarks.answers
"""

import os
import time
from dataclasses import replace
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.high_sigma import run_study
from benchmarks.responses import factor_mixture, normals
from benchmarks.sram import EXAMPLES, run_example
from core import answers
from core.inputs import build_joint
from core.settings import Output, Settings
from sigmaloop import load_study

ANSWERS = {
    "yield": answers.yield_of,
    "causes": answers.sensitivity_of,
    "corners": partial(answers.corners_at, sigma=3),
    "density": answers.density_of,
    "limits at 6 sigma": partial(answers.limits_for, failure_probability=1e-9),
    "statistics": answers.statistics_of,
}


def thousand_inputs() -> answers.FittedStudy:
    """A path of 996 gates of falling load, under four die-level parameters."""
    die = factor_mixture(np.zeros(4), np.full(4, 0.01), components=2, seed=0)
    joint, loads = build_joint([die, normals(996, 0.05)]), np.arange(1, 997) ** -1.5
    settings = Settings((Output("delay", upper=3.1),), 400, design="random")
    return run_study(joint, settings, lambda x: (1 - x[:, :1] - x[:, 4:]) ** -1.3 @ loads * (1 + x[:, 1]), batch=400)


def cpu_seconds(evidence: answers.FittedStudy) -> dict[str, float]:
    seconds = {}
    for name, answer in ANSWERS.items():
        started = time.process_time()
        answer(replace(evidence))  # a copy has nothing cached, like each job
        seconds[name] = time.process_time() - started
    return seconds


def main() -> None:
    before = os.times()
    ring = run_example(load_study(EXAMPLES / "ring" / "study.yaml"))
    ngspice = os.times().children_user + os.times().children_system - before.children_user - before.children_system
    small, large = cpu_seconds(ring), cpu_seconds(thousand_inputs())
    print("| Answer | Ring, 57 inputs | 1,000 inputs |\n|---|---|---|")
    for name in ANSWERS:
        print(f"| {name} | {small[name]:.1f} s | {large[name]:.1f} s |")
    together = small["yield"] + small["causes"] + small["corners"]
    print(f"Ring: yield, causes and corners take {together:.1f} s; {len(ring.data)} ngspice runs take {ngspice:.1f} s.")


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
