"""Headless Chromium, and studies that several tests look at."""

import math
import random

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.support.api import normals
from tests.support.processes import PATIENCE
from tests.support.programs import require_program

FLAGS = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]

expect.set_options(timeout=1000 * PATIENCE)


@pytest.fixture(scope="module")
def browser():
    """For one module only: while Playwright runs, no other test in this process can start an event loop."""
    program = require_program("chromium")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program, args=FLAGS)


@pytest.fixture
def page(browser, embedded):
    """A fresh profile. The test fails if the page asks another host, shows a token in a URL, or breaks its policy."""
    faults = []

    def admit(route):
        url = route.request.url
        if url.startswith((f"{embedded.url}/", "file:")) and embedded.token not in url:
            route.continue_()
        else:
            faults.append(url)
            route.abort()

    with browser.new_context(viewport={"width": 1240, "height": 800}) as context:
        context.set_default_timeout(1000 * PATIENCE)
        context.route("**/*", admit)
        context.on("weberror", lambda error: faults.append(str(error.error)))
        context.on("console", lambda line: "Content Security Policy" in line.text and faults.append(line.text))
        page = context.new_page()
        page.faults = faults
        yield page
    assert faults == []


@pytest.fixture
def visit(page, embedded):
    """Open a view, signing in first."""

    def visit(path="studies", token=None):
        page.goto("about:blank")
        page.goto(f"{embedded.url}/#/{path}")
        page.wait_for_selector("body[class]")
        if page.locator("#sign-in").is_visible():
            page.get_by_label("Your token").fill(token or embedded.token)
            page.keyboard.press("Enter")
        return page

    return visit


@pytest.fixture(scope="session")
def admin(embedded):
    with embedded.api() as api:
        yield api


@pytest.fixture(scope="session")
def imported(admin):
    """Makes a finished study from seeded runs. `respond` takes a run's number and N(0, 1) inputs, and gives outputs."""

    def imported(respond, runs=40, api=admin, **fields):
        study = api.create(**{"budget": runs, "design": "random", "solver": "sparse", "order": 1} | fields)
        names, generator = study.get()["input_names"], random.Random(1)
        x = [[generator.gauss(0, 1) for _ in names] for _ in range(runs)]
        y = [respond(number, point) for number, point in enumerate(x, 1)]
        outputs = [output["name"] for output in study.get()["spec"]["outputs"]]
        table = {"inputs": dict(zip(names, zip(*x, strict=True), strict=True))}
        study.post("/samples", table | {"outputs": dict(zip(outputs, zip(*y, strict=True), strict=True))})
        study.wait_for("finished")
        return study

    return imported


@pytest.fixture(scope="session")
def oscillator(imported):
    """Normal with mean 90 MHz and std 5 MHz, of whose variance x2 has 64%. The lower limit is one sigma out."""
    output = {"name": "frequency", "unit": "Hz", "lower": 85e6}
    return imported(lambda _, x: [90e6 + 3e6 * x[0] + 4e6 * x[1]], name="oscillator", outputs=[output])


@pytest.fixture(scope="session")
def rough(imported):
    """Run 7 is wild, runs 8 and 9 failed, one output is constant, one spans decades and one never had a value."""
    noise = random.Random(2)

    def respond(number, x):
        delay = 1e-9 * (1 + 0.1 * x[0] + noise.gauss(0, 0.003)) * (50 if number == 7 else 1)
        return [None] * 4 if number in (8, 9) else [delay, 1.2, 1e-8 * math.exp(2 * x[1]), None]

    outputs = [
        {"name": "delay", "unit": "s", "upper": 1.3e-9},
        {"name": "supply", "unit": "V"},
        {"name": "leakage", "unit": "A", "transform": "log", "lower": 0},
        {"name": "unmeasured"},
    ]
    return imported(respond, inputs=normals(3), outputs=outputs)
