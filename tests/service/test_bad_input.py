"""Bad and oversized requests get a clear refusal; odd but harmless ones are taken as they are."""

import asyncio
import json
import socket

import pytest
from starlette.datastructures import Headers

from app import bodies
from tests.support.api import detail, make_spec, normals
from tests.support.servers import Server
from tests.support.tiers import both_back_ends
from worker.config import Config

JSON = {"Content-Type": "application/json"}


def correlated(correlation):
    size = len(correlation)
    fields = {"names": ["vth", "tox", "leff"][:size], "mean": [0] * size, "covariance": correlation}
    return {"inputs": [{"type": "multivariate_normal", **fields}]}


def single(kind, **fields):
    return {"inputs": [{"type": kind, "name": "vth", **fields}]}


def mixture(weights):
    count = len(weights)
    fields = {"names": ["vth"], "weights": weights, "means": [[0]] * count, "covariances": [[[1]]] * count}
    return {"inputs": [{"type": "gaussian_mixture", **fields}]}


def array(count):
    return {
        "inputs": [{"type": "array", "name": "x{i}", "count": count, "each": {"type": "normal", "mean": 0, "std": 1}}]
    }


@pytest.mark.parametrize(
    ("fields", "named"),
    [
        (correlated([[1, 0.9, 0.9], [0.9, 1, -0.9], [0.9, -0.9, 1]]), ["positive definite", "'vth', 'tox', 'leff'"]),
        (correlated([[1, 1], [1, 1]]), ["singular", "'vth', 'tox'"]),
        (correlated([[1, 0.5], [0.2, 1]]), ["symmetric", "'vth' and 'tox'"]),
        (correlated([[1, 0.5], [0.5]]), ["inputs[0].covariance"]),
        (single("normal", mean=0, std=-0.02), ["inputs[0].std", "positive"]),
        (single("normal", mean=0, sigma=1), ["inputs[0].sigma: unknown field"]),
        (single("normal", mean=True, std=1), ["inputs[0].mean"]),
        (single("normal", mean=float("nan"), std=1), ["inputs[0].mean", "finite"]),
        (single("uniform", low=5, high=3), ["inputs[0].low", "below high"]),
        (single("cauchy"), ["inputs[0]", "'gaussian_mixture'"]),
        (mixture([0.4, 0.5]), ["inputs[0].weights", "sum to 1"]),
        (mixture([1 / 101] * 101), ["inputs[0].weights", "limit of 100"]),
        ({"inputs": normals(1) * 2}, ["inputs", "'x1'"]),
        ({"inputs": [{"type": "normal", "mean": 0, "std": 1}]}, ["inputs[0].name"]),
        ({"inputs": []}, ["inputs"]),
        (array(10**9), ["inputs", "limit of 5,000"]),
        (array(200) | {"solver": "cosamp", "order": 4}, ["order", "limit"]),
        ({"outputs": [{"name": "y"}, {"name": "Y"}]}, ["outputs[1].name"]),
        ({"outputs": [{"name": "x1"}]}, ["outputs[0].name", "input"]),
        ({"outputs": [{"name": "y", "lower": 2, "upper": 1}]}, ["outputs[0]", "below upper"]),
        ({"outputs": [{"name": f"y{i}"} for i in range(501)]}, ["outputs", "limit of 500"]),
        ({"outputs": [{"name": "y\0"}]}, ["outputs[0].name", "NUL"]),
        ({"name": "\ud800"}, ["name"]),
        ({"name": " "}, ["name", "blank"]),
        ({"name": "n" * 201}, ["name", "200"]),
        ({"budget": 0}, ["budget"]),
        ({"budget": 10**9}, ["budget", "limit of 1,000,000"]),
        ({"buget": 10}, ["buget: unknown field"]),
        ({"order": "high"}, ['order: expected a whole number from 1 up, or "auto"']),
        ({"order": 10**6}, ["order"]),
        ({"seed": -1}, ["seed"]),
        ({"goal": "yield"}, ["goal", "limit"]),
        ({"solver": "kernel", "sparsity": 3}, ["sparsity"]),
    ],
)
def test_a_bad_spec_is_refused_by_field(embedded_api, fields, named):
    reason = detail(embedded_api.post("/v1/studies", content=json.dumps(make_spec(**fields)), headers=JSON), 422)
    assert [words for words in named if words not in reason] == [], reason


@pytest.mark.parametrize(
    ("body", "named"),
    [
        (b'{"name": ', "not valid JSON"),
        (b"[]", "object"),
        (b"", "required"),
        (b"[" * 100_000, "nested"),
        (b'["]]]]", ' * 40, "nested"),
        (b'"' + b"\\" * 1_000_001, "not valid JSON"),
        ('{"name": "a"}'.encode("utf-16"), "UTF-8"),
        (json.dumps({f"field{i}": 1 for i in range(10_000)}).encode(), "10,000 fields"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_malformed_body_is_refused(embedded_api, body, named):
    assert named in detail(embedded_api.post("/v1/studies", content=body, headers=JSON), 422)


def test_a_misspelt_parameter_is_refused(embedded_api):
    assert "stat: unknown query parameter" in detail(embedded_api.get("/v1/studies?stat=running"), 422)


@both_back_ends
def test_hostile_names_stay_text(api):
    names = [
        "'; DROP TABLE studies; --",
        "<script>alert(1)</script>",
        "=1+1",
        'a,"b"\r\nc: d',
        "Δvth %s {0} 🙂",
        "[" * 99,
    ]
    inputs = [{"type": "normal", "name": name, "mean": 0, "std": 1} for name in names]
    study = api.create(name=names[0], inputs=inputs, outputs=[{"name": "__proto__"}], budget=30)
    header = api.post(f"{study.path}/ask?wait=100", headers={"Accept": "text/csv"}).text
    assert ",'=1+1," in header
    study.post("/release", {"ids": [1]})
    assert list(study.run(lambda x: {"__proto__": x["=1+1"] + 2})[0]["inputs"]) == names
    assert study.get("/model")["outputs"]["__proto__"]["mean"] == pytest.approx(2, abs=1e-3)
    assert [found["id"] for found in api.call("GET", "/v1/studies", params={"name": names[0]})["items"]] == [study.id]
    assert api.get("/v1/studies/%00").status_code == 404
    assert api.get("/v1/studies?name=%00").status_code == 422


@pytest.fixture(scope="module")
def strict(tmp_path_factory):
    limits = {"max_body_bytes": 10_000, "max_body_values": 500, "max_body_items": 200, "max_table_cells": 100}
    limits |= {"max_samples": 30, "max_ask": 5, "max_points": 20, "max_requests_per_second": 4}
    with Server(tmp_path_factory.mktemp("strict"), **limits) as server:
        yield server


@pytest.fixture
def user(strict, request):
    with strict.api() as admin, strict.api(admin.token_for(request.node.name)) as user:
        yield user


def test_a_large_body_is_refused_whether_or_not_its_length_is_declared(strict, user):
    assert "10,000 bytes" in detail(user.post("/v1/studies", content=iter([b" " * 4000] * 3), headers=JSON), 413)
    with socket.create_connection((user.base_url.host, user.base_url.port), timeout=60) as connection:
        head = [
            "POST /v1/studies HTTP/1.1",
            "Host: x",
            f"Authorization: Bearer {strict.token}",
            "Content-Length: 10001",
        ]
        connection.sendall("\r\n".join([*head, "", ""]).encode())  # and no body: the refusal must not wait for it
        assert connection.recv(100).startswith(b"HTTP/1.1 413")


def test_stalled_uploads_give_their_room_back(monkeypatch):
    monkeypatch.setattr(bodies, "_SILENCE_SECONDS", 0.01)
    reader, first_part = bodies.Reader(Config()), {"type": "http.request", "body": bytes(9 * 2**20), "more_body": True}

    async def upload():
        parts = asyncio.Queue()
        parts.put_nowait(first_part)
        async with reader.read(Headers(), parts.get):
            pass

    async def more_than_there_is_room_for():
        return await asyncio.gather(upload(), upload(), upload(), return_exceptions=True)

    assert [error.status_code for error in asyncio.run(more_than_there_is_room_for())] == [408] * 3


def test_each_limit_names_its_setting(user):
    study = user.create()

    def runs(count):
        return {"inputs": {"x1": [0] * count, "x2": [0] * count}, "outputs": {"y": [0] * count}}

    assert "MAX_BODY_VALUES" in detail(user.post("/v1/studies", json=[0] * 502), 413)
    assert "MAX_BODY_ITEMS" in detail(user.post("/v1/studies", json=[[]] * 201), 413)
    table = {"content": "1,2\n" * 51, "headers": {"Content-Type": "text/csv"}}
    assert "MAX_TABLE_CELLS" in detail(user.post(f"{study.path}/tell", **table), 413)
    assert "MAX_ASK" in detail(user.post(f"{study.path}/ask", json={"count": 6}), 422)
    assert "MAX_POINTS" in detail(user.post(f"{study.path}/samples", json=runs(21)), 422)
    assert "MAX_SAMPLES" in detail(user.patch(study.path, json={"budget": 31}), 422)
    study.post("/samples", runs(20))
    assert "MAX_SAMPLES" in detail(user.post(f"{study.path}/samples", json=runs(11)), 422)


def test_one_users_flood_is_slowed_and_others_are_not(strict, user):
    refused = next(reply for _ in range(500) if (reply := user.get("/v1/me")).status_code != 200)
    assert "4 requests a second" in detail(refused, 429)
    assert refused.headers["Retry-After"] == "1"
    with strict.api() as other:
        assert other.get("/v1/me").status_code == 200
