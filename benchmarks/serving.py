"""What the benchmarks of the service share: its stack, the ring oscillator's inputs, and a client that costs little."""

import http.client
import json
import os
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from sigmaloop import load_study
from tests.support.api import Api, StudyHandle
from tests.support.servers import Server, Stack

RING_INPUTS = load_study(Path(__file__).parents[1] / "examples" / "ring").spec["inputs"]


@contextmanager
def team_stack(servers: int = 1, workers: int = 1) -> Iterator[Stack]:
    """Postgres syncs every commit to disk, as it would in service."""
    before = os.getloadavg()[0]
    with tempfile.TemporaryDirectory() as folder, Stack(Path(folder), servers, workers, durable=True) as stack:
        yield stack
    print(f"Load average before the run: {before:.1f}")


def ring_study(api: Api, **fields: object) -> StudyHandle:
    study = api.create(inputs=RING_INPUTS, **fields)
    study.wait_for("running")
    return study


class Caller:
    """One kept-alive connection. It never retries, so any error shows."""

    def __init__(self, server: Server, token: str, study: StudyHandle) -> None:
        self._connection = http.client.HTTPConnection(server.url.removeprefix("http://"), timeout=120)
        self._headers = {"Authorization": f"Bearer {token}", "Content-Type": "application/json"}
        self._path = study.path

    def ask(self, wait: float) -> dict[str, Any]:
        return self._post("/ask", {"count": 1, "wait": wait}, {"Idempotency-Key": os.urandom(16).hex()})

    def tell(self, point: dict[str, Any]) -> None:
        self._post("/tell", {"results": [{"id": point["id"], "outputs": {"y": response(point["inputs"])}}]}, {})

    def _post(self, route: str, body: object, headers: dict[str, str]) -> dict[str, Any]:
        self._connection.request("POST", self._path + route, json.dumps(body).encode(), self._headers | headers)
        reply = self._connection.getresponse()
        if reply.status != 200:
            raise RuntimeError(f"{route} answered {reply.status}: {reply.read().decode()}")
        return json.load(reply)


def response(inputs: dict[str, float]) -> float:
    return sum(inputs.values())


def milliseconds(work: Callable[[], None]) -> float:
    started = time.perf_counter()
    work()
    return 1000 * (time.perf_counter() - started)
