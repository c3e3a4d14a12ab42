"""With the default limits and a cap on the API's memory, what is too large is refused and a study goes on."""

import resource
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from tests.faults.farm import Farm
from tests.support.api import detail, make_spec, normals
from tests.support.servers import Server
from tests.support.tiers import slow

MIB = 2**20
HEADROOM = 768 * MIB
JSON = {"Content-Type": "application/json"}

pytestmark = pytest.mark.skipif(not hasattr(resource, "prlimit"), reason="needs Linux")


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with Server(tmp_path_factory.mktemp("memory"), workers=1) as server, Farm([server]) as farm:
        farm.run(8)
        status = Path(f"/proc/{server.popen.pid}/status").read_text()
        cap = 1024 * int(status.partition("VmData:")[2].split()[0]) + HEADROOM
        resource.prlimit(server.popen.pid, resource.RLIMIT_DATA, (cap, cap))
        yield server
        farm.finish()


def test_endless_bodies_sent_at_once(server):
    def send(_):
        with server.api() as api:
            return api.post("/v1/studies", content=(b" " * MIB for _ in range(130)), headers=JSON)

    with ThreadPoolExecutor(12) as threads:
        assert all("MAX_BODY_BYTES" in detail(reply, 413) for reply in threads.map(send, range(12)))


@pytest.mark.parametrize(
    ("unit", "count", "status", "named"),
    [
        (b"0,", 60_000_000, 413, "MAX_BODY_VALUES"),
        (b"[]", 60_000_000, 413, "MAX_BODY_ITEMS"),
        slow(b'"a"', 40_000_000, 413, "MAX_BODY_ITEMS"),
        (b"[", 1_000_000, 422, "MAX_NESTING"),
    ],
)
def test_a_body_that_would_take_gigabytes_to_parse(api, unit, count, status, named):
    assert named in detail(api.post("/v1/studies", content=b"[" + unit * count, headers=JSON), status)


def array(count, **fields):
    return [{"type": "array", "name": "x{i}", "count": count, "each": {"type": "normal", "mean": 0, "std": 1}} | fields]


@pytest.mark.parametrize(
    ("fields", "named"),
    [
        ({"inputs": array(10**9)}, "inputs"),
        ({"inputs": array(5000) * 5000}, "MAX_INPUTS"),
        ({"inputs": array(5000), "budget": 10**6}, "MAX_STUDY_VALUES"),
        ({"inputs": array(5000, correlation_length=3), "budget": 10**6}, "MAX_STUDY_VALUES"),
        ({"inputs": normals(200), "solver": "cosamp", "order": 6}, "limit"),
        ({"outputs": [{"name": f"y{index}"} for index in range(100_000)]}, "MAX_OUTPUTS"),
        ({"candidates": 10**9}, "candidates"),
        (
            {
                "inputs": [
                    {
                        "type": "gaussian_mixture",
                        "names": ["x"],
                        "weights": [1e-5] * 100_000,
                        "means": [[0]] * 100_000,
                        "covariances": [[[1]]] * 100_000,
                    }
                ]
            },
            "MAX_COMPONENTS",
        ),
    ],
)
def test_a_spec_that_would_take_gigabytes_to_build(api, fields, named):
    assert named in detail(api.post("/v1/studies", json=make_spec(**fields)), 422)
