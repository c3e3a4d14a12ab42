"""Clients that work on one study through a fault, and the audit of what they were promised."""

import math
import time
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from itertools import combinations

import pytest

import sigmaloop
from tests.support.api import linear
from tests.support.processes import PATIENCE

CHEAP = {"budget": 32, "solver": "kernel", "order": 1}
CLIENTS = 4


class Farm(ExitStack):
    """The real Python client in several threads, spread over the servers. Between runs each has points out."""

    def __init__(self, servers, token=None, **spec):
        super().__init__()
        self.study = self.enter_context(servers[0].api(token)).create(**CHEAP | spec)
        self.budget = (CHEAP | spec)["budget"]
        self.acknowledged = {}
        self._leases = defaultdict(list)
        self._threads, self._running, self._closing = self.enter_context(ThreadPoolExecutor(CLIENTS)), [], False
        self._held = {}
        for index in range(CLIENTS):
            server = servers[index % len(servers)]
            client = self.enter_context(sigmaloop.connect(server.url, token or server.token, patience=PATIENCE))
            self._held[client.study(self.study.id)] = []
        self.callback(setattr, self, "_closing", True)

    def start(self, results=math.inf):
        """Work until so many results are acknowledged, or the study is over."""
        self._running = [self._threads.submit(self._work, client, results) for client in self._held]

    def wait(self):
        for thread in self._running:
            thread.result(2 * PATIENCE)

    def run(self, results):
        self.start(results)
        self.wait()
        assert len(self.acknowledged) >= results, self.study.get()

    def note_lease(self, number, inputs, asked_at, seconds):
        """Keeps the latest that the lease can have begun, and the earliest that it can end."""
        self._leases[number].append((time.time(), asked_at + seconds, inputs))

    def finish(self):
        """Run to the end. No acknowledged result is lost, no point was leased twice at once, and the model is right."""
        self.wait()
        self.run(self.budget)
        assert self.study.wait_for("finished")["stop_reason"] == "budget"
        stored = self.study.get("/samples", limit=10_000)["items"]
        assert {sample["id"]: sample["outputs"] for sample in stored} == self.acknowledged
        assert len({tuple(sample["inputs"].values()) for sample in stored}) == self.budget
        for sample in stored:
            leases = self._leases[sample["id"]]
            assert [inputs for *_, inputs in leases] == [sample["inputs"]] * max(1, len(leases))
            for (began, ended, _), (other_began, other_ended, _) in combinations(leases, 2):
                assert other_began >= ended or began >= other_ended, f"point {sample['id']} was leased twice at once"
        model = self.study.get("/model")
        assert (model["samples"], model["final"]) == (self.budget, True)
        assert (model["outputs"]["y"]["mean"], model["outputs"]["y"]["std"]) == pytest.approx((3, 5**0.5), abs=1e-2)

    def _work(self, client, results):
        held = self._held[client]
        while not self._closing and (len(self.acknowledged) < results or (results < self.budget and not held)):
            if held:
                outputs = {point.id: linear(point.inputs) for point in held}
                client.tell(sigmaloop.Result(number, values) for number, values in outputs.items())
                self.acknowledged.update(outputs)
            asked_at, batch = time.time(), client.ask_batch(2, wait=0.2)
            held[:] = batch.points
            for point in held:
                self.note_lease(point.id, point.inputs, asked_at, batch.lease_seconds)
            if batch.state in ("finished", "failed"):
                return
