"""A verdict on the page and in the report."""

import re

from playwright.sync_api import expect

from tests.service.test_verdict_history import LOOSE, TIGHT, verify
from tests.support.api import linear
from tests.web.test_browser import cells, fits_a_phone, settled
from tests.web.test_report import report

NAME = "<b>y</b>"  # a name that must stay text


def simulate(point):
    return {NAME: linear(point)["y"]}


def test_the_simulators_own_figures_carry_the_verdict(visit, admin):
    study = admin.create(outputs=[{"name": NAME, "upper": TIGHT}], solver="sparse", order=1, design="random")
    verify(study, simulate)
    text = report(study)
    assert re.search(r"Fail at 2.50σ, on the simulator The simulated yield is 97\.\d% .* The target is 99.38%", text)
    assert re.search(r"Yield (uncertain )?fail 9[78]", text)
    assert "verified" not in text

    study.patch(outputs=[{"name": NAME, "upper": LOOSE}])
    low, _ = verify(study, simulate)["sigma_interval"]
    page = settled(visit(f"studies/{study.id}"))
    expect(page.locator("#yield .pill")).to_have_text("verified")
    shown = re.search(r"95% interval: ([\d.]+) to", page.locator("#sigma").inner_text())
    assert abs(float(shown[1]) - low) <= 0.05
    expect(page.locator("#sigma .source")).to_have_text("simulated; the model says 3.50σ")
    expect(page.locator("#coverage")).to_contain_text(re.compile("no unknown way to fail", re.IGNORECASE))
    other = cells(page.locator("#earlier-verdicts tbody tr"))
    assert (other[0], other[-1]) == (f"{NAME} at most 7.47214", "fail")
    assert fits_a_phone(page)

    study.patch(budget=study.get()["budget"] + 10)
    study.tell(study.ask(3), simulate)
    text = report(study)
    assert "Undecided at 2.50σ" in text
    assert "3 results are newer than this verification's last run" in text
    assert "Yield not verified" in text.replace(" extrapolated", "")
    assert "Verifying" not in text
