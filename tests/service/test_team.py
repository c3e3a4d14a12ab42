"""Who may do what, and shared distributions."""

import random
import re
from concurrent.futures import ThreadPoolExecutor

import httpx
import pytest
from sqlalchemy import func, select

from store.database import Database
from store.encoding import digest
from store.tables import Basis
from tests.support.api import StudyHandle, detail, make_spec, normals
from tests.support.processes import wait_until
from tests.support.servers import server_command
from tests.support.tiers import both_back_ends
from worker.config import Config

# POSTs that only ask a question, and so are open to whoever may read the study.
QUESTIONS = {"predict", "yield", "sensitivity"}
STUDY_TOKEN_ROUTES = {("GET", ""), ("POST", "/ask"), ("POST", "/tell"), ("POST", "/renew"), ("POST", "/release")}
STUDY = "/v1/studies/{study_id}"


def operations(api):
    paths = api.get("/openapi.json").json()["paths"]
    return [(method.upper(), path) for path, methods in paths.items() for method in methods]


def status(api, method, path, study_id="0"):
    url = re.sub(r"\{\w+\}", "1", path.replace("{study_id}", study_id))
    return api.request(method, url, json=None if method in ("GET", "DELETE") else {"wait": 0}).status_code


def test_every_route_refuses_a_missing_or_wrong_token(server, api):
    study = api.create()
    assert {path for _, path in operations(api) if not path.startswith("/v1/")} == {"/healthz", "/readyz", "/metrics"}
    with httpx.Client(base_url=server.url, trust_env=False) as nobody, server.api("sl_wrong") as stranger:
        for method, path in operations(api):
            if path.startswith("/v1/"):
                assert {status(caller, method, path, study.id) for caller in (nobody, stranger)} == {401}, (
                    method,
                    path,
                )
        refusal = nobody.post("/v1/studies", content=b"{not json")
        assert "Authorization" in detail(refusal, 401)
        assert refusal.headers["WWW-Authenticate"] == "Bearer"


def test_every_route_lets_others_only_read_and_hides_private_studies(server, api):
    with server.api(api.token_for("owner")) as owner, server.api(api.token_for("analog")) as other:
        team, private = owner.create(), owner.create(visibility="private")
        routes = [(method, path) for method, path in operations(api) if path.startswith(STUDY)]
        assert len(routes) > 20
        for method, path in routes:
            assert status(other, method, path, private.id) == 404, (method, path)
            reads = method == "GET" or path.rpartition("/")[2] in QUESTIONS
            assert (status(other, method, path, team.id) == 403) != reads, (method, path)

        def listed(caller):
            return {study["id"] for study in caller.call("GET", "/v1/studies?owner=owner")["items"]}

        assert listed(owner) == listed(api) == listed(other) | {private.id} != listed(other)
        assert api.call("PATCH", private.path, {"visibility": "team"})["owner"] == "owner"
        assert other.get(private.path).status_code == 200
        assert other.post("/v1/studies", json=team.get()["spec"]).status_code == 201
        assert "admin" in detail(other.post("/v1/tokens", json={"user": "analog", "admin": True}), 403)


def test_a_study_token_reaches_only_its_own_loop(server, api):
    with server.api(api.token_for("designer", expires_in=3600)) as owner:
        study, sibling = owner.create(visibility="private"), owner.create()
        token = study.post("/tokens")
        assert token["expires_at"] == owner.call("GET", "/v1/me")["expires_at"]
        with server.api(token["token"]) as farm:
            for method, path in operations(api):
                if path.startswith("/v1/") and path != "/v1/me":
                    allowed = (method, path.removeprefix(STUDY)) in STUDY_TOKEN_ROUTES
                    assert status(farm, method, path, study.id) in ((200, 422) if allowed else (403,)), (method, path)
                    assert status(farm, method, path, sibling.id) == 403, (method, path)
            owner.call("DELETE", study.path)
            assert farm.get("/v1/me").status_code == 401


def test_a_lease_is_its_holders_and_the_owner_can_free_all(server, api):
    study, same_key = api.create(), {"Idempotency-Key": "job 1"}
    with server.api(study.post("/tokens")["token"]) as one, server.api(study.post("/tokens")["token"]) as other:
        first, second = StudyHandle(one, study.id), StudyHandle(other, study.id)

        def ask(caller, headers):
            return [point["id"] for point in caller.ask(1, headers=headers)]

        def changed(caller, route, name=None):
            return caller.post(route, {"ids": [1, 2, 3, 4]}, headers={"Sigmaloop-Holder": name} if name else {})["ids"]

        assert [ask(caller, same_key) for caller in (first, second, study, first)] == [[1], [2], [3], [1]]
        assert ask(first, {"Sigmaloop-Holder": "host a"}) == [4]
        assert [changed(caller, "/renew") for caller in (first, second, study)] == [[1, 4], [2], [3]]
        assert changed(first, "/renew", "host a") == [4]
        assert changed(first, "/release", "host b") == changed(second, "/release", "host a") == []
        assert changed(second, "/release") == [2]
        assert changed(study, "/release") == [1, 3, 4]


def test_tokens_are_listed_revoked_and_expire(server, api):
    made = api.call("POST", "/v1/tokens", {"user": "layout"})
    with server.api(made["token"]) as user, server.api(api.token_for("visitor", expires_in=0.2)) as visitor:
        assert user.call("GET", "/v1/me") == {"user": "layout", "admin": False, "study_id": None, "expires_at": None}
        assert user.call("GET", "/v1/tokens")["items"] == [{k: v for k, v in made.items() if k != "token"}]
        others = api.call("GET", "/v1/tokens?user=visitor")["items"][0]["id"]
        assert user.delete(f"/v1/tokens/{others}").status_code == 404

        api.call("DELETE", f"/v1/tokens/{made['id']}")
        assert "revoked" in detail(user.get("/v1/me"), 401)
        wait_until(lambda: visitor.get("/v1/me").status_code == 401)
    assert made["token"] not in server.log
    assert server.token not in server.log


def test_the_command_manages_tokens_and_stores_only_digests(embedded):
    def command(*arguments):
        return server_command("token", *arguments, **embedded.settings)

    secret = command("create", "operator", "--admin", "--days", "30").stdout.strip()
    with embedded.api(secret) as operator:
        assert operator.call("GET", "/v1/me")["admin"]
        assert secret.encode() not in (embedded.settings["data_dir"] / "sigmaloop.db").read_bytes()
        assert re.fullmatch(r"\w+\toperator\tadmin\texpires .* UTC\n", command("list", "--user", "operator").stdout)
        assert command("revoke", "--user", "operator").returncode == 0
        assert operator.get("/v1/me").status_code == 401


@both_back_ends
def test_a_distribution_never_changes_and_its_basis_is_stored_once(server, api):
    first = {"name": "process", "inputs": [*normals(2), {"type": "uniform", "name": "u", "low": 0, "high": 7}]}
    with server.api(api.token_for("pdk")) as pdk, server.api(api.token_for("analog")) as analog:
        with ThreadPoolExecutor(3) as threads:
            replies = list(threads.map(lambda _: pdk.post("/v1/distributions", json=first), range(3)))
        assert sorted(reply.status_code for reply in replies) == [200, 200, 201]
        published = replies[0].json()
        second = {"name": "process", "inputs": normals(1)}
        assert "'pdk'" in detail(analog.post("/v1/distributions", json=second), 403)
        assert pdk.call("POST", "/v1/distributions", second)["version"] == 2
        assert analog.call("GET", f"/v1/distributions/{published['id']}")["inputs"] == first["inputs"]
        assert [each["version"] for each in analog.call("GET", "/v1/distributions?name=process")["items"]] == [2, 1]

        shared = [{"type": "shared", "id": published["id"]}]
        for user in (pdk, analog):
            study = user.create(inputs=shared, solver="cosamp", order=2)
            assert list(study.ask(1)[0]["inputs"]) == ["x1", "x2", "u"]
        assert study.get()["spec"]["inputs"] == shared
        assert "'x1'" in detail(analog.post("/v1/studies", json=make_spec(inputs=shared + normals(1))), 422)
        unknown = make_spec(inputs=[{"type": "shared", "id": "nothing"}])
        assert "inputs[0].id" in detail(analog.post("/v1/studies", json=unknown), 422)

    db = Database(Config(**server.settings).database)
    with db.read() as session:
        assert session.scalar(select(func.count()).where(Basis.inputs_digest == digest(published["inputs"]))) == 1
    db.close()


def fitted(api, reply):
    path = f"/v1/distributions/{reply.json()['id']}"
    return wait_until(lambda: (found := api.call("GET", path))["state"] != "fitting" and found)


def test_a_table_is_fitted_and_used_by_a_study(api):
    rng = random.Random(0)
    rows = [(f"L{i % 4}", rng.gauss(496e-9 + 8e-9 * (i % 2), 1e-9), rng.gauss(1000, 50)) for i in range(400)]
    text = "Wafer data\n\nlot,width,sheet\n" + "".join(f"{lot},{width!r},{sheet!r}\n" for lot, width, sheet in rows)
    as_file = api.post("/v1/distributions?name=wafer", content=text, headers={"Content-Type": "text/csv"})
    assert as_file.status_code == 201
    study = api.create(inputs=[{"type": "shared", "id": as_file.json()["id"]}])
    assert study.get()["input_names"] == ["width", "sheet"]

    distribution = fitted(api, as_file)
    assert distribution["inputs"][0]["weights"] == pytest.approx([0.5, 0.5], abs=0.02)
    table = dict(zip(("lot", "width", "sheet"), zip(*rows, strict=True), strict=True))
    as_json = api.post("/v1/distributions", json={"name": "wafer as JSON", "table": table})
    assert fitted(api, as_json)["inputs"] == distribution["inputs"]


def test_a_table_that_cannot_be_fitted_says_why(api):
    assert "table.b" in detail(
        api.post("/v1/distributions", json={"name": "ragged", "table": {"a": [1], "b": []}}), 422
    )
    assert "?name=" in detail(
        api.post("/v1/distributions", content="a\n1\n", headers={"Content-Type": "text/csv"}), 422
    )
    failed = fitted(api, api.post("/v1/distributions", json={"name": "words", "table": {"lot": ["a", "b", "c"]}}))
    assert (failed["state"], failed["inputs"]) == ("failed", None)
    refusal = api.post("/v1/studies", json=make_spec(inputs=[{"type": "shared", "id": failed["id"]}]))
    assert failed["cause"] in detail(refusal, 422)
