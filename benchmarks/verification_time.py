"""The server's time in a verification, beside its time in the study before it.

python -m benchmarks.verification_time

The responses cost nothing to simulate, so the whole wait is the server's. The second table shows how the wait for the
first stage grows with the results that the study holds.
"""

import time
from collections.abc import Callable

import numpy as np

import sigmaloop
from benchmarks.study_files import embedded

RUNS = 300
PVT = [
    {"name": "corner", "values": ["ss", "tt", "ff"], "kind": "corner"},
    {"name": "temp", "values": [-40, 27, 125]},
]


def along(point: dict, size: int) -> float:
    weights = 1 / np.arange(1, size + 1)
    return float(weights @ [point[f"x{i}"] for i in range(size)] / np.linalg.norm(weights))


def bent(point: dict) -> float:
    return 4.2 - along(point, 20) - 0.05 * point["x3"] ** 2


def two_regions(point: dict) -> float:
    return min(3.5 - along(point, 4), 3.7 + (point["x0"] - point["x2"]) / 2**0.5)


def over_conditions(point: dict) -> float:
    return 4 - along(point, 10) * (1 + point["temp"] / 1000) + 0.3 * (point["corner"] != "ss")


CASES = {"bent": (bent, 20, []), "two regions": (two_regions, 4, []), "9 conditions": (over_conditions, 10, PVT)}


def seconds(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def create(client: sigmaloop.Client, name: str, size: int, budget: int, **settings) -> sigmaloop.Study:
    inputs = [{"type": "normal", "name": f"x{i}", "mean": 0, "std": 1} for i in range(size)]
    return client.create_study(name, inputs=inputs, outputs=[{"name": "y", "lower": 0}], budget=budget, **settings)


def whole(client: sigmaloop.Client, name: str) -> str:
    simulate, size, conditions = CASES[name]
    study = create(client, name, size, RUNS, goal="yield", conditions=conditions)
    studying = seconds(lambda: study.run(simulate, batch=16))
    verifying = seconds(lambda: study.verify(simulate, budget=RUNS, batch=64))
    return f"| {name} | {size} | {studying:.1f} s | {verifying:.1f} s | {verifying / studying:.1f} |"


def first_stage(client: sigmaloop.Client, results: int) -> float:
    study = create(client, f"{results} results", 20, results, design="random", solver="sparse", order=2)
    study.run(bent, batch=1000)
    waited = seconds(lambda: (study.start_verification(RUNS), study.ask(1)))
    study.delete()
    return waited


def main() -> None:
    with embedded() as client:
        first_stage(client, 100)  # the worker's imports
        print(f"| Response | Inputs | Study, {RUNS} runs | Verification, {RUNS} runs | Ratio |\n" + "|---" * 5 + "|")
        for name in CASES:
            print(whole(client, name), flush=True)
        print("\n| Results | First stage |\n|---|---|")
        for results in (100, 1000, 10_000):
            print(f"| {results:,} | {first_stage(client, results):.2f} s |", flush=True)


if __name__ == "__main__":
    main()
