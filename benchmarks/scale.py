"""Time and peak memory of one full fit and one plan at large sizes, beside OpenTURNS' LARS. Each has its own process.

python -m benchmarks.scale
"""

import resource
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.responses import buffer_chain
from core import loop
from core.data import Data
from core.settings import Output, Settings

# Inputs, results, outputs.
SIZES = ((1000, 400, 1), (2000, 400, 1), (58, 3000, 1), (58, 300, 50), (2000, 3000, 1))


def measure(inputs: int, results: int, outputs: int, ours: bool) -> str:
    response = buffer_chain(inputs, results)
    joint, x, test = response.joint, response.sample(results, 0), response.sample(1000, 1)
    y = response.simulate(x)[:, None] ** np.linspace(1, 2, outputs)
    with threadpool_limits(1):
        started = time.process_time()
        if ours:
            settings = Settings(tuple(Output(f"y{i}") for i in range(outputs)), results)
            order, data = loop.basis_order(joint, settings), Data(np.arange(results), x, y)
            basis = loop.build_basis(joint, order) if order else None
            model = loop.fit(joint, settings, data, basis=basis, previous=None, final=True)
            loop.plan(joint, settings, data, basis=basis, model=model, pending=x[:0], count=32, issued=results)
            model.to_bytes()
            predict = model.surrogates["y0"].predict
        else:
            from benchmarks import peer  # its libraries must not count toward our memory

            predict = peer.lars(joint.standardise(x), y[:, 0], 2 if inputs < 100 else 1)
        seconds = time.process_time() - started
    truth = response.simulate(test)
    error = np.sqrt(np.mean((predict(joint.standardise(test)) - truth) ** 2)) / truth.std()
    return f"{seconds:.0f} s, {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024:,.0f} MB, error {error:.2g}"


def main() -> None:
    print("| Inputs | Results | Outputs | sigmaloop | LARS, one output |")
    with ProcessPoolExecutor(1, mp_context=get_context("spawn"), max_tasks_per_child=1) as pool:
        for size in SIZES:
            ours = pool.submit(measure, *size, True).result()
            theirs = pool.submit(measure, *size, False).result() if size[1] <= 1000 else "not run"
            print("|", " | ".join([*(f"{count:,}" for count in size), ours, theirs]), "|", flush=True)


if __name__ == "__main__":
    main()
