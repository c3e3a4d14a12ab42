"""Driving the API over plain HTTP, as a flow script would."""

import secrets
import time

import httpx

from tests.support.processes import PATIENCE, wait_until


def normals(count):
    """Independent N(0, 1) inputs named x1, x2, ..."""
    return [{"type": "normal", "name": f"x{i}", "mean": 0, "std": 1} for i in range(1, count + 1)]


def make_spec(**fields):
    """A small study with a name of its own."""
    return {
        "name": f"study-{secrets.token_hex(4)}",
        "inputs": normals(2),
        "outputs": [{"name": "y"}],
        "budget": 20,
    } | fields


def linear(point):
    """Mean 3 and variance 5 on the inputs of `make_spec`."""
    return {"y": 3 + point["x1"] - 2 * point["x2"]}


def detail(reply, status):
    """The reason given in a reply that must be a problem with this status."""
    assert reply.status_code == status, reply.text
    assert reply.headers["content-type"] == "application/problem+json"
    return reply.json()["detail"]


class Api(httpx.Client):
    def __init__(self, url, token):
        headers = {"Authorization": f"Bearer {token}"}
        # verify=False only saves loading the system's certificates: this is plain HTTP on loopback.
        super().__init__(base_url=url, headers=headers, timeout=PATIENCE, trust_env=False, verify=False)

    def settled(self, method, path, **options):
        """The first reply that is not a 202."""
        deadline = time.monotonic() + PATIENCE
        while (reply := self.request(method, path, **options)).status_code == 202:
            assert time.monotonic() < deadline, f"{path} keeps answering 202"
        return reply

    def call(self, method, path, body=None, **options):
        """The JSON of a request that must succeed."""
        reply = self.settled(method, path, json=body, **options)
        assert reply.is_success, f"{method} {path}: {reply.status_code} {reply.text}"
        return reply.json() if reply.content else None

    def create(self, **fields):
        return StudyHandle(self, self.call("POST", "/v1/studies", make_spec(**fields))["id"])

    def token_for(self, user, **fields):
        return self.call("POST", "/v1/tokens", {"user": user, **fields})["token"]


class StudyHandle:
    """`simulate` takes a point's inputs and gives its outputs, or None for a failed run."""

    def __init__(self, api, study_id):
        self.api, self.id, self.path = api, study_id, f"/v1/studies/{study_id}"

    def get(self, route="", **params):
        return self.api.call("GET", self.path + route, params=params)

    def post(self, route, body=None, **options):
        return self.api.call("POST", self.path + route, body, **options)

    def patch(self, **changes):
        return self.api.call("PATCH", self.path, changes)

    def ask(self, count, wait=100, **options):
        return self.post("/ask", {"count": count, "wait": wait}, **options)["points"]

    def tell(self, points, simulate=linear):
        outcomes = [(point["id"], simulate(point["inputs"])) for point in points]
        results = [{"id": n} | ({"outputs": y} if y else {"error": "no convergence"}) for n, y in outcomes]
        return self.post("/tell", {"results": results})

    def run(self, simulate=linear, batch=16):
        """Ask and tell until the study has finished or failed. Returns the points."""
        asked, deadline = [], time.monotonic() + 2 * PATIENCE
        while (reply := self.post("/ask", {"count": batch, "wait": 30}))["state"] not in ("finished", "failed"):
            assert time.monotonic() < deadline, self.get()
            asked += reply["points"]
            self.tell(reply["points"], simulate)
        return asked

    def wait_for(self, state):
        return wait_until(lambda: (study := self.get())["state"] == state and study, f"the study to be {state}")
