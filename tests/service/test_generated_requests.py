"""Requests generated from the OpenAPI document, valid and not, never meet a server error or an undocumented reply."""

import json
import re

import pytest
import schemathesis
from hypothesis import HealthCheck, Phase, given, seed, settings
from hypothesis import strategies as st
from schemathesis.checks import not_a_server_error
from schemathesis.specs.openapi.checks import content_type_conformance, response_schema_conformance

from tests.support.api import StudyHandle
from tests.support.tiers import slow

EXAMPLES = 5
AWKWARD = [None, True, -1, 0, 10**30, 1e308, 1e-320, float("nan"), "", "\0", "\ud800", [], [[]], {"\ud800\0": 1}]
CHECKS = [not_a_server_error, response_schema_conformance, content_type_conformance]


@pytest.fixture
def example_study(server, api):
    """The study of the document's own example, finished, with a client for its owner."""
    spec = api.get("/openapi.json").json()["components"]["schemas"]["Spec"]["examples"][0]
    with server.api(api.token_for("generated")) as owner:
        study = StudyHandle(owner, owner.call("POST", "/v1/studies", spec | {"budget": 20})["id"])
        study.run(lambda x: {"frequency": 9e7 * x["supply"] / 3.3 - 1e8 * (x["vth"] - 0.6)})
        yield study
        for made in owner.call("GET", "/v1/studies?owner=generated")["items"]:
            owner.call("DELETE", f"/v1/studies/{made['id']}")


@pytest.mark.slow
def test_generated_requests_meet_no_server_error(server, example_study):
    owner = example_study.api
    document = owner.get("/openapi.json").json()
    for methods in document["paths"].values():
        for described in methods.values():
            del described["security"]  # or most of the invalid requests would only lack their token
    schema = schemathesis.openapi.from_dict(document)
    operations = [result.ok() for result in schema.get_all_operations()]
    # Reads first and the deletion last, so that the others meet a study with a model.
    for operation in sorted(operations, key=lambda each: ["get", "post", "patch", "delete"].index(each.method)):
        modes = [operation.as_strategy(generation_mode=mode) for mode in schemathesis.GenerationMode]

        @seed(0)
        @settings(
            max_examples=EXAMPLES,
            deadline=None,
            database=None,
            phases=[Phase.generate],
            suppress_health_check=list(HealthCheck),
        )
        @given(st.one_of(modes))
        def check(case):
            if "study_id" in (case.path_parameters or {}):
                case.path_parameters["study_id"] = example_study.id
            if case.path.endswith("/ask") and isinstance(case.body, dict) and "wait" in case.body:
                case.body["wait"] = 0
            token = server.token if case.path == "/v1/tokens" else None
            authorization = f"Bearer {token}" if token else owner.headers["Authorization"]
            case.call_and_validate(base_url=server.url, headers={"Authorization": authorization}, checks=CHECKS)

        check()


def variants(value):
    """The value with one part at a time replaced by each awkward one."""
    yield from AWKWARD
    if isinstance(value, dict):
        for key, item in value.items():
            yield from (value | {key: variant} for variant in variants(item))
    elif isinstance(value, list) and value:
        yield from ([variant, *value[1:]] for variant in variants(value[0]))


@pytest.mark.parametrize(
    ("server", "stride"),
    [("embedded", 15), slow("celery", 1)],  # Postgres refuses more values than SQLite
    indirect=["server"],
)
def test_the_examples_work_and_no_awkward_value_in_them_meets_a_server_error(api, example_study, stride):
    """Generated requests seldom get the study's names right, so these start from ones that do.

    A stride one longer than `AWKWARD` tries about one value in each part, and another value in the next.
    """
    document, study = api.get("/openapi.json").json(), example_study
    bodies = [("post", "/v1/studies/import", study.get("/archive"))]
    for path, methods in document["paths"].items():
        for method, described in methods.items():
            for name in re.findall(r'schemas/(\w+)"', json.dumps(described.get("requestBody"))):
                bodies += [(method, path, body) for body in document["components"]["schemas"][name].get("examples", [])]
    assert len(bodies) > 15

    # Those that only read go first, so that they need no new fit.
    for method, path, body in sorted(
        bodies, key=lambda each: not each[1].endswith(("predict", "yield", "sensitivity"))
    ):
        caller, url = api if path == "/v1/tokens" else study.api, path.format(study_id=study.id, number=1)
        if path == "/v1/distributions":  # their names are server-wide, and other tests share this server
            body = body | {"name": f"{body['name']}-{study.id}"}
        assert caller.settled(method, url, json=body).status_code in (200, 201, 409), (method, path)
        for variant in list(variants(body))[::stride]:
            reply = caller.request(method, url, content=json.dumps(variant))
            assert reply.status_code < 500, (method, path, variant)
