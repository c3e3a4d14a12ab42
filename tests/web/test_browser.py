"""The page and the report in a real browser."""

import json
import random
import re
import runpy

import pytest
from playwright.sync_api import expect

from tests.support.api import linear, normals

A4_PRINTABLE_PIXELS = 703  # 186 mm
HOSTILE = [
    '"><img src=x onerror="window.hacked=1">',
    "</title></svg></style><script>window.hacked=1</script>",
    "{{ 7 * 7 }} $\\frac{$ &amp; ' %s: \u202egnp",
    "W" * 200,
]


def settled(page):
    expect(page.locator("#provenance")).to_contain_text("model version")
    expect(page.locator(".working")).to_have_count(0)
    expect(page.locator("#outputs")).not_to_contain_text("being computed")
    return page


def cells(row):
    return [text.strip() for text in row.locator("th, td").all_inner_texts()]


def save(page, button, folder):
    with page.expect_download() as started:
        page.get_by_role("button", name=button).click()
    started.value.save_as(path := folder / started.value.suggested_filename)
    return path


def fits_a_phone(page):
    page.set_viewport_size({"width": 360, "height": 700})
    fits = page.evaluate("document.documentElement.scrollWidth <= innerWidth")
    page.set_viewport_size({"width": 1240, "height": 800})
    return fits


def cut_off(page):
    """The first heading of each table that is wider than its place."""
    too_wide = (
        "boxes => boxes.filter(box => box.scrollWidth > box.clientWidth + 1).map(box => box.innerText.slice(0, 20))"
    )
    return page.eval_on_selector_all(".scroll", too_wide)


def stayed_text(page):
    return page.evaluate("window.hacked") is None and not page.locator("main img, main script, main style").count()


def test_signing_in_and_out(visit, admin, embedded):
    page = visit(token="wrong")
    expect(page.locator("#refused-token")).to_contain_text("unknown, expired or revoked")
    visit(token="naïve€")
    expect(page.locator("#refused-token")).to_contain_text("plain letters")
    visit(token=admin.create().post("/tokens")["token"])
    expect(page.locator("#refused-token")).to_contain_text("only runs one study")

    made = admin.call("POST", "/v1/tokens", {"user": "analog"})
    visit(token=made["token"])
    expect(page.locator("#user")).to_have_text("analog")
    page.reload()
    expect(page.locator("h1:visible")).to_have_text("Studies")
    assert page.evaluate("[localStorage.length, document.cookie]") == [0, ""]
    assert made["token"] not in page.content() + page.url + embedded.log
    admin.call("DELETE", f"/v1/tokens/{made['id']}")
    page.get_by_role("link", name="Distributions").click()
    expect(page.locator("#refused-token")).to_contain_text("revoked")
    expect(page.locator("#view")).to_be_empty()

    page.get_by_label("Stay signed in").check()
    page.get_by_label("Your token").fill(embedded.token)
    page.keyboard.press("Enter")
    expect(page.locator("h1:visible")).to_have_text("Distributions")
    other = page.context.new_page()
    other.goto(embedded.url)
    other.get_by_role("button", name="Sign out").click()
    expect(page.locator("#sign-in")).to_be_visible()
    assert page.evaluate("localStorage.length + sessionStorage.length") == 0


def test_the_policy_stops_a_script_that_got_into_the_page(visit):
    page = visit()
    with page.expect_console_message(lambda line: "Content Security Policy" in line.text):
        page.evaluate("document.body.append(Object.assign(document.createElement('script'), {text: 'hacked=1'}))")
    assert page.evaluate("window.hacked") is None
    page.faults.clear()


def test_the_page_works_under_a_path_prefix(page, embedded):
    prefixed = f"{embedded.url}/tools/sigmaloop/"
    page.route("**/*", lambda route: route.abort())
    page.route(f"{prefixed}**", lambda route: route.continue_(url=route.request.url.replace("/tools/sigmaloop", "")))
    page.goto(prefixed)
    page.get_by_label("Your token").fill(embedded.token)
    page.keyboard.press("Enter")
    expect(page.locator("#list")).to_be_visible()
    assert page.url == prefixed


def test_a_study_shows_its_true_figures_and_its_downloads_work(visit, oscillator, tmp_path):
    page = settled(visit(f"studies/{oscillator.id}"))
    assert re.fullmatch(r"84\.[012]%", page.locator("#yield b").inner_text())
    row = cells(page.locator("#outputs tbody tr"))
    assert row[:5] == ["frequency", "85 MHz", "-", "90.0000 MHz", "5.0000 MHz"]
    assert (row[6], row[8], row[9]) == ("16%", "1.00", "0.33")
    assert cells(page.locator(".causes tbody tr").first)[:3] == ["x2", "", "64.0%"]
    expect(page.locator(".corners tr", has_text="Lower limit").first).to_contain_text("x2 -0.8 x1 -0.6")
    expect(page.locator("svg.plot")).to_have_count(3)
    expect(page.locator("#warnings, #provisional")).to_have_count(0)
    assert fits_a_phone(page)

    page.get_by_text("Export").click()
    predict = runpy.run_path(str(save(page, "Model as Python", tmp_path)))["predict"]
    assert round(predict({"x1": 1, "x2": 1})["frequency"], -3) == 97e6
    page.get_by_text("Export").click()
    assert json.loads(save(page, "Corners as JSON", tmp_path).read_text())["sigma"] == 3

    report = save(page, "Download report", tmp_path)
    assert report.name == "oscillator.html"
    assert report.stat().st_size < 60_000
    page.emulate_media(media="print")
    expect(page.locator(".actions")).to_be_hidden()
    content = "#tiles, #outputs, .output, #setup, #provenance"
    expect(page.locator(".output")).to_contain_text("Skewness")  # the last answer to arrive
    on_the_page = page.locator(content).all_inner_texts()
    asked = []
    page.on("request", lambda request: asked.append(request.url))
    page.context.set_offline(True)
    page.goto(report.as_uri())
    assert page.locator(content).all_inner_texts() == on_the_page
    expect(page.locator(".plot .rejected")).to_have_css("fill", "rgb(185, 39, 28)")
    assert asked == [report.as_uri()]
    for font in ("", "serif", "monospace"):
        page.evaluate("font => { document.body.style.fontFamily = font }", font)
        assert len(re.findall(rb"/Type /Page\b", page.pdf(format="A4"))) == 1, font
        page.set_viewport_size({"width": A4_PRINTABLE_PIXELS, "height": 1000})
        assert cut_off(page) == [], font
        page.emulate_media(media="screen")
        page.set_viewport_size({"width": 1240, "height": 800})
        assert cut_off(page) == [], font
        page.emulate_media(media="print")


def test_the_page_follows_a_study_from_start_to_checked_corners(visit, admin):
    study = admin.create(budget=30, design="random", solver="sparse", order=1)
    page = visit(f"studies/{study.id}")
    expect(page.locator("#no-model")).to_contain_text("no model yet")
    study.tell(study.ask(20))
    expect(page.locator("#progress b")).to_have_text("20 of 30")
    expect(page.locator("#provisional")).to_contain_text("rest on 20 simulations")
    expect(page.locator("#yield")).to_contain_text("no output has a limit")
    page.get_by_text("Export").click()

    study.patch(outputs=[{"name": "y", "upper": 3}])
    study.run()
    expect(page.locator("#provenance")).to_contain_text("from 30 simulations")
    expect(page.locator("#provisional")).to_have_count(0)
    expect(page.locator("#yield b")).to_have_text(re.compile(r"(49|50)\.\d%"))
    expect(page.get_by_role("button", name="Model as SPICE")).to_be_visible()

    study.post("/corners", {"sigma": 3})
    study.run(lambda point: {"y": linear(point)["y"] + 0.25})
    page.reload()
    expect(page.locator(".corners tr", has_text="Upper limit").first).to_contain_text(
        re.compile(r"3\.2\d*\s+run \d+, predicted 3\.0")
    )

    page.route("**/v1/views/**", lambda route: route.abort())
    page.evaluate("dispatchEvent(new Event('hashchange'))")
    expect(page.locator("#trouble")).to_contain_text("not up to date")
    expect(page.locator("#tiles")).to_be_visible()
    page.unroute("**/v1/views/**")
    admin.call("DELETE", study.path)
    page.evaluate("dispatchEvent(new Event('hashchange'))")
    expect(page.locator("#trouble")).to_contain_text("no study")
    expect(page.locator("#view")).to_be_empty()


@pytest.mark.slow
def test_warnings_come_first_and_odd_outputs_say_why(visit, rough):
    page = settled(visit(f"studies/{rough.id}"))
    expect(page.locator("#warnings")).to_be_in_viewport(ratio=1)
    expect(page.locator("#warnings")).to_contain_text("wild outliers: results 7.")
    assert page.locator("#warnings").bounding_box()["y"] < page.locator("#tiles").bounding_box()["y"]
    assert cells(page.locator("#failed-runs tbody tr")) == ["8, 9", "no output had a value"]
    assert cells(page.locator("#outliers tbody tr"))[:2] == ["7", "delay"]
    for name, expected in [
        ("supply", "constant at 1.2 V"),
        ("leakage", "← lower limit 0"),
        ("unmeasured", "too few good results"),
    ]:
        page.get_by_role("link", name=name).click()
        expect(page.locator(".output")).to_contain_text(expected)
        expect(page.locator(".output")).to_be_in_viewport()
    assert fits_a_phone(page)


def test_hostile_names_stay_text(visit, admin, embedded, tmp_path):
    token, names = admin.token_for(HOSTILE[1]), [f"_{name}"[:200] for name in HOSTILE]
    with embedded.api(token) as api:
        inputs = [{"type": "normal", "name": name, "mean": 0, "std": 1} for name in names]
        outputs = [{"name": name, "unit": HOSTILE[place - 1], "upper": 9} for place, name in enumerate(HOSTILE[1:], 1)]
        study = api.create(name=HOSTILE[1] + "W" * 140, inputs=inputs, outputs=outputs, solver="sparse", order=1)
        lost, *points = study.ask(20)
        study.post("/tell", {"results": [{"id": lost["id"], "error": "\n".join(HOSTILE)}]})
        study.tell(points, lambda x: {name: x[names[0]] + x[names[k]] for k, name in enumerate(HOSTILE[1:], 1)})
        study.wait_for("finished")

    page = visit("studies?mine=true", token)
    expect(page.locator("#list tbody td").first).to_have_text(HOSTILE[1])
    assert stayed_text(page)
    page.locator("#list a").click()
    report = save(settled(page), "Download report", tmp_path)
    for _ in ("the page", "the report"):
        assert page.title().startswith(HOSTILE[1])
        assert page.locator(".output > header h2").all_text_contents() == HOSTILE[1:]
        assert set(page.locator(".causes .name").all_text_contents()) == set(names)
        assert page.locator("#failed-runs pre").text_content() == "\n".join(HOSTILE)
        assert stayed_text(page)
        assert fits_a_phone(page)
        page.goto(report.as_uri())


def test_a_long_list_is_paged_and_searched_and_hides_private_studies(visit, admin, embedded):
    with embedded.api(admin.token_for("lister")) as api:
        for number in range(52):
            api.create(name=f"listed {number:02}%", design="random", inputs=normals(1), budget=4)
        private = api.create(name="listed in secret", visibility="private")
    page = visit(token=admin.token_for("colleague"))
    page.get_by_label("Name or owner").press_sequentially("LISTED")
    expect(page.locator("#pager")).to_contain_text("1 to 50 of 52")
    page.get_by_role("link", name="Next").click()
    expect(page.locator("#list a")).to_have_text(["listed 01%", "listed 00%"])
    page.get_by_label("Name or owner").fill("d 07%")
    expect(page.locator("#list a")).to_have_text(["listed 07%"])
    expect(page.get_by_label("Name or owner")).to_be_focused()
    page.get_by_label("State").select_option("failed")
    expect(page.locator("#list")).to_have_text("No study matches.")
    assert fits_a_phone(page)
    visit(f"studies/{private.id}")
    expect(page.locator("#trouble")).to_contain_text("no study")


def test_a_fitted_distribution_is_shown_against_its_data(visit, admin):
    generator = random.Random(0)
    table = {
        "lot": [f"L{row // 25}" for row in range(200)],
        HOSTILE[0]: [generator.gauss(0.4 + 0.1 * (row % 2), 0.01) for row in range(200)],
        HOSTILE[3]: [-9999.0] + [generator.gauss(8e-9, 1e-10) for _ in range(199)],
    }
    made = admin.call("POST", "/v1/distributions", {"name": HOSTILE[1], "table": table})
    page = visit("distributions")
    page.locator(f"a[href$='{made['id']}']").click()
    expect(page.locator(".marginals h3")).to_have_text([HOSTILE[0], HOSTILE[3]])
    held_out = admin.call("GET", f"/v1/distributions/{made['id']}")["report"]["held_out"]
    assert page.locator("#tiles b").all_inner_texts()[:3] == [
        "200 rows",
        "2",
        f"{held_out['log_likelihood']:.2f} a row",
    ]
    expect(page.locator(".plot .bars, .plot .curve")).to_have_count(4)
    expect(page.locator("#notes")).to_contain_text("Set aside 'lot'")
    expect(page.locator("#warnings")).to_contain_text("wild values")
    assert stayed_text(page)
    assert fits_a_phone(page)

    failed = admin.call("POST", "/v1/distributions", {"name": "flat", "table": {"a": [1.0] * 50}})
    expect(visit(f"distributions/{failed['id']}").locator("#failure")).to_contain_text("'a'")
    given = admin.call("POST", "/v1/distributions", {"name": "given", "inputs": normals(1)})
    study = admin.create(inputs=[{"type": "shared", "id": each["id"]} for each in (made, given)], design="random")
    study.run(lambda _: {"y": 1.0}, batch=20)
    expect(visit(f"studies/{study.id}").locator("#warnings")).to_contain_text("was fitted to 200 measurements")
    assert stayed_text(page)
    page.get_by_role("link", name="given").click()
    expect(page.locator("#inputs tbody")).to_contain_text("mean 0, std 1")
