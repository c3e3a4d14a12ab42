"""200 clients at once on 20 studies with 57 inputs, against two API processes and two workers.

python -m benchmarks.many_clients [SECONDS]

A simulation takes about SECONDS (default 0: every client asks again at once, and the server is saturated).
"""

import random
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import numpy as np

from benchmarks.serving import Caller, response, ring_study, team_stack

STUDIES, CLIENTS_A_STUDY, RUNS_A_CLIENT = 20, 10, 10
BUDGET = CLIENTS_A_STUDY * RUNS_A_CLIENT


def main(simulation_seconds: float) -> None:
    times: dict[str, list[float]] = {"ask": [], "tell": []}
    together = threading.Barrier(STUDIES * CLIENTS_A_STUDY)

    def work(caller: Caller) -> list[dict]:
        points = []
        together.wait()
        while len(points) < RUNS_A_CLIENT:
            started = time.perf_counter()
            asked = caller.ask(wait=0)["points"]
            times["ask"].append(time.perf_counter() - started)
            time.sleep(simulation_seconds * random.uniform(0.5, 1.5))
            for point in asked:
                started = time.perf_counter()
                caller.tell(point)
                times["tell"].append(time.perf_counter() - started)
            points += asked
        return points

    with team_stack(servers=2, workers=2) as stack, stack.server.api() as admin, ExitStack() as opened:
        studies, callers = [], []
        for index in range(STUDIES):
            token = admin.token_for(f"user{index}")
            studies.append(ring_study(opened.enter_context(stack.server.api(token)), budget=BUDGET, seed=index))
            callers += [Caller(stack.servers[client % 2], token, studies[-1]) for client in range(CLIENTS_A_STUDY)]
        started = time.perf_counter()
        with ThreadPoolExecutor(len(callers)) as threads:
            handed_out = list(threads.map(work, callers))  # an error in any client is raised here
        seconds, duplicates, lost = time.perf_counter() - started, 0, 0
        for index, study in enumerate(studies):
            points = [point for own in handed_out[index * CLIENTS_A_STUDY :][:CLIENTS_A_STUDY] for point in own]
            study.wait_for("finished")
            stored = {each["id"]: each["outputs"]["y"] for each in study.get("/samples", limit=BUDGET)["items"]}
            duplicates += len(points) - len({tuple(point["inputs"].values()) for point in points})
            lost += sum(stored.get(point["id"]) != response(point["inputs"]) for point in points)
        results = len(times["tell"])
        print(f"{len(callers)} clients, {results} results in {seconds:.1f} s ({results / seconds:.0f} a second)")
        print(f"All studies finished after {time.perf_counter() - started:.1f} s")
        print(f"No error, {duplicates} duplicates, {lost} results lost, {len(times['ask']) - results} empty asks")
        for route, found in times.items():
            p50, p99 = 1000 * np.percentile(found, [50, 99])
            print(f"{route:4} p50 {p50:.0f} ms, p99 {p99:.0f} ms")


if __name__ == "__main__":
    main(float(sys.argv[1]) if sys.argv[1:] else 0.0)
