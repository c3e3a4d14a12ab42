"""The report and the views over plain HTTP."""

import html
import re

import httpx
import pytest

from tests.support.api import detail, normals


def text_of(reply):
    assert (reply.status_code, reply.headers["content-type"]) == (200, "text/html; charset=utf-8"), reply.text
    return " ".join(html.unescape(re.sub(r"<[^>]*>", "", reply.text.partition("<main")[2])).split())


def report(study):
    return text_of(study.api.settled("GET", f"{study.path}/report"))


def test_views_follow_the_rules_of_the_api(embedded, admin):
    study = admin.create(visibility="private")
    shared = admin.call("POST", "/v1/distributions", {"name": "viewed", "inputs": normals(1)})
    views = ["studies", f"studies/{study.id}", "distributions", f"distributions/{shared['id']}"]
    with (
        httpx.Client(base_url=embedded.url, trust_env=False) as nobody,
        embedded.api(study.post("/tokens")["token"]) as farm,
        embedded.api(admin.token_for("other")) as other,
    ):
        statuses = [[caller.get(f"/v1/views/{view}").status_code for view in views] for caller in (nobody, farm, other)]
        assert statuses == [[401] * 4, [403] * 4, [200, 404, 200, 200]]
        assert study.id not in other.get("/v1/views/studies").text
        policy = nobody.get("/").headers["Content-Security-Policy"]
    assert study.id in admin.get("/v1/views/studies").text
    assert "default-src 'none'" in policy
    assert "frame-ancestors 'none'" in policy
    assert "unsafe" not in policy
    assert "state" in detail(admin.get("/v1/views/studies?state=late"), 422)


def test_a_report_without_a_model_says_why(admin):
    study = admin.create(budget=4)
    points = study.ask(4)
    assert "4 under way" in report(study)
    study.tell(points, lambda _: None)
    study.wait_for("failed")
    assert "The study failed All 4 simulations failed" in report(study)
    stopped = admin.create()
    stopped.post("/stop")
    stopped.wait_for("finished")
    assert "stopped with too few results" in report(stopped)


def test_a_report_takes_in_every_result_told_before_it(admin):
    study = admin.create(budget=100, design="random", solver="sparse", order=1)
    for count in (10, 20):
        study.tell(study.ask(10), lambda _: {"y": 1.0})
        assert f"provisional. They rest on {count} simulations. " in report(study)
    study.patch(outputs=[{"name": "y", "upper": 0.5}])
    study.api.call("PATCH", f"{study.path}/samples/1", {"excluded": True})
    text = report(study)
    assert "1 excluded run" in text
    assert "Yield not verified 0%" in text


def test_a_report_holds_every_warning_on_the_model_and_the_yield(rough):
    text, warnings = report(rough).lower(), rough.get("/model")["warnings"] + rough.get("/yield")["warnings"]
    assert len(warnings) > 5
    assert [warning for warning in warnings if warning.partition(": ")[2].lower() not in text] == []


@pytest.mark.slow
def test_a_thousand_inputs_and_fifty_outputs_stay_readable(imported):
    inputs = [{"type": "array", "name": "x{i}", "count": 1000, "each": {"type": "normal", "mean": 0, "std": 1}}]
    outputs = [{"name": f"bit{number}"} for number in range(50)]
    study = imported(lambda _, x: [3 * x[776] + 4 * x[5], *range(49)], inputs=inputs, outputs=outputs)
    whole = study.api.settled("GET", f"{study.path}/report")
    assert len(whole.content) < 200_000
    assert whole.text.count('class="card output"') == 50
    assert re.search(r"x6 ?64\.0%.*x777 ?36\.0%.*992 others", text_of(whole))
    assert "60 furthest of 1,000 inputs" in text_of(whole)
    view = study.api.get(f"/v1/views/studies/{study.id}?output=50")
    assert view.text.count('class="card output"') == 1
    assert "constant at 48" in text_of(view)


def test_the_list_and_the_report_work_on_either_back_end(api):
    study = api.create(name="Either_back%end", solver="sparse", order=1)
    study.run(lambda _: {"y": 2.5}, batch=20)
    assert study.id in api.get("/v1/views/studies", params={"search": "either_BACK%"}).text
    assert study.id not in api.get("/v1/views/studies", params={"search": "either%end"}).text
    assert "constant at 2.5" in report(study)
