"""An ask and a tell in a study with 1,000 stored samples of 57 inputs, and in one with 100,000.

python -m benchmarks.stored_samples

Each has a stack of its own, so that the small study's tables are small too. The workers are stopped once the reserves
are planned: the figures are those of the API and the database, and not of a fit that shares their cores.
"""

import numpy as np

from benchmarks.serving import RING_INPUTS, Caller, milliseconds, ring_study, team_stack
from core.inputs import build_joint
from tests.support.servers import Stack

SIZES = (1_000, 100_000)
ROUNDS, PAIRS_A_ROUND, ROWS_A_CALL = 10, 30, 1_000


def filled(stack: Stack, size: int) -> Caller:
    joint, rng = build_joint(RING_INPUTS), np.random.default_rng(0)
    with stack.server.api() as admin, stack.server.api(token := admin.token_for("analog")) as api:
        study = ring_study(api, design="random", budget=size + 1_000)
        stack.workers[0].stop()
        for _ in range(size // ROWS_A_CALL):
            x = joint.unstandardise(joint.sample(ROWS_A_CALL, rng))
            inputs = dict(zip(joint.names, x.T.tolist(), strict=True))
            study.post("/samples", {"inputs": inputs, "outputs": {"y": x.sum(axis=1).tolist()}})
    return Caller(stack.server, token, study)


def pair(caller: Caller) -> None:
    (point,) = caller.ask(wait=0)["points"]
    caller.tell(point)


def main() -> None:
    with team_stack() as small, team_stack() as large:
        callers = {size: filled(stack, size) for size, stack in zip(SIZES, (small, large), strict=True)}
        times: dict[int, list[float]] = {size: [] for size in SIZES}
        for _ in range(ROUNDS):
            for size, caller in callers.items():
                times[size] += [milliseconds(lambda caller=caller: pair(caller)) for _ in range(PAIRS_A_ROUND)]
        for size, found in times.items():
            ratio = np.median(found) / np.median(times[SIZES[0]])
            p50, p99 = np.percentile(found, [50, 99])
            print(f"{size:7,} samples: median {p50:.1f} ms, p99 {p99:.1f} ms, {ratio:.2f} × the first")


if __name__ == "__main__":
    main()
