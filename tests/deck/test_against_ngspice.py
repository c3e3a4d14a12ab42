"""Draws are shared and repeated as ngspice does it: ngspice itself is the judge."""

import random
import re

import numpy as np
import pytest

from sigmaloop.deck.expressions import Value, evaluate
from tests.support.ngspice import example_amplifier, printed, replay, simulate, written
from tests.support.tiers import newer_ngspice_is_slow, slow

pytestmark = pytest.mark.usefixtures("each_ngspice")

LOOPS = 400
# Each source o1, o2, ... shows one value. With each circuit, the number of its draws.
CIRCUITS = {
    "anew at each use": (".param x=agauss(0,1,1)\nv1 o1 0 {x-x}\nv2 o2 0 {x}", 3),
    "once in a second layer": (".param x=agauss(1,2,4) y=x\nv1 o1 0 {y}\nv2 o2 0 {3*y}\nv3 o3 0 {y-y}", 1),
    "each form": (
        "v1 o1 0 {gauss(2,0.3,3)}\nv2 o2 0 {aunif(1,2)}\nv3 o3 0 {unif(5,0.1)}\nv4 o4 0 'LIMIT(1, 0.5)'\n"
        "v5 o5 0 {gauss(0,1,1)+agauss(7,1)}",
        4,
    ),
    "a random parameter beats a later plain one": (".param x=agauss(5,1,1)\n.param x=3\nv1 o1 0 {x}", 1),
    "the last plain one wins": (".param on=1 x=agauss(0,1,1)\nv1 o1 0 {on*x}\nv2 o2 0 {x}\n.param ON=0", 1),
    "functions copy their arguments": (
        ".func twice(a) {a+a}\n.param noise(s)='agauss(0,s,1)'\nv1 o1 0 {twice(agauss(0,1,1))}\nv2 o2 0 {noise(3)}",
        3,
    ),
    "for each instance": (
        ".param x=agauss(0,1,1) lot=x\n.subckt s a b k=1\n.param own='k*x'\nv1 a 0 {own+lot}\nv2 b 0 {own}\n.ends\n"
        "x1 o1 o2 s\nx2 o3 o4 s k=2",
        3,
    ),
    "in an instance's line": (
        ".subckt s a b p=0\nv1 a 0 {p}\nv2 b 0 {2*p}\n.ends\nx1 o1 o2 s p={agauss(1,1,1)} undeclared={agauss(0,1,1)}",
        1,
    ),
    "a random default cannot be overridden": (".subckt s a params: p=agauss(9,1,1)\nv1 a 0 {p}\n.ends\nx1 o1 s p=1", 1),
    "an overridden default is not drawn": (
        ".param x=agauss(0,1,1)\n.subckt s a p={x}\nv1 a 0 {p}\n.ends\nx1 o1 s p=1\nx2 o2 s",
        1,
    ),
    "the caller's parameters are seen": (
        ".subckt inner a\nv1 a 0 {handed}\n.ends\n.subckt outer a b\n.param x=agauss(0,1,1) handed=x\nx1 a inner\n"
        "x2 b inner\n.ends\nx1 o1 o2 outer\nx2 o3 o4 outer",
        2,
    ),
    "nested definitions": (
        ".subckt outer a b\n.subckt inner a\nv1 a 0 {agauss(0,1,1)}\n.ends\nx1 a inner\nx2 b inner\n.ends\n"
        ".subckt inner a\nv1 a 0 5\n.ends\nx1 o1 o2 outer\nx2 o3 inner",
        2,
    ),
    "models at the top and inside": (
        ".model top r rsh={agauss(1,0.1,1)}\n.subckt s a b\n.model own r rsh={agauss(2,0.1,1)}\ni1 0 a 1\ni2 0 b 1\n"
        "r1 a 0 own l=1 w=1\nr2 b 0 own l=1 w=1\n.ends\ni1 0 o1 1\ni2 0 o2 1\nr1 o1 0 top l=1 w=1\n"
        "r2 o2 0 top l=2 w=1\nx1 o3 o4 s\nx2 o5 o6 s\n.model idle r (rsh={agauss(1,0.1,1)})",
        3,
    ),
    "branches": (
        ".subckt s a n=1\n.if (n == 1)\nv1 a 0 {agauss(1,1,1)}\n.elseif (n > 1 && n < 3)\nv1 a 0 {aunif(2,3)}\n.else\n"
        "v1 a 0 7\n.endif\n.ends\nx1 o1 s\nx2 o2 s n=2\nx3 o3 s n=3",
        2,
    ),
    "behavioural sources": (".param x=agauss(1,1,2)\nv1 k 0 2\nb1 o1 0 v = v(k) * x\nb2 o2 0 v=agauss(0,1,1)", 2),
    "close behind params:": (".subckt s a params:p=1\nv1 a 0 {p}\n.ends\nx1 o1 s PARAMS:p={agauss(3,1,1)}", 1),
    "behind the temperature": (
        ".param x=agauss(5,1,1) warm={x+temper} again={2*warm} more=again\ni1 0 o1 1\ni2 0 o2 1\nr1 o1 0 {more}\n"
        "r2 o2 0 {more}",
        2,
    ),
    "a caller's argument hides a parameter": (
        ".param k=7\n.func inner(a) {a*k}\n.func outer(k) {inner(2)+agauss(0,k,1)}\nv1 o1 0 {outer(3)}\n"
        "v2 o2 0 {outer(inner(0.1))}",
        2,
    ),
    "after .end": ("v1 o1 0 1\n.end\nv2 o2 0 {agauss(0,1,1)}", 1),
}


def shown(log, count):
    values = printed(log)
    return np.array([values[f"o{number}"] for number in range(1, count + 1)], dtype=float).T


@pytest.mark.parametrize("case", CIRCUITS)
def test_our_draws_have_the_mean_and_covariance_of_ngspices(deck, tmp_path, case):
    circuit, draws = CIRCUITS[case]
    count = max(map(int, re.findall(r"\bo(\d)\b", circuit)))
    show = f"op\nprint {' '.join(f'o{number}' for number in range(1, count + 1))}"
    head = "title\n.control\nset numdgt=12\n{}\n.endc\n" + circuit.replace("{", "{{").replace("}", "}}") + "\n.end\n"
    (tmp_path / "loop.cir").write_text(head.format(f"setseed 5\nrepeat {LOOPS}\nreset\n{show}\ndestroy all\nend"))
    theirs = shown(simulate("loop.cir", tmp_path), count)
    assert len(theirs) == LOOPS

    file = deck(head.format(show))
    inputs = file.simulator.variation().draws
    assert len(inputs) == draws

    def ours(point):
        (tmp_path / "ours.cir").write_text(written(file, point))
        return shown(simulate("ours.cir", tmp_path), count)[0]

    nominal = ours({})
    stds = {"agauss": 1, "gauss": 1, "limit": 1, "aunif": 3**-0.5, "unif": 3**-0.5}
    slopes = np.array([(ours({draw.name: 1.0}) - nominal) * stds[draw.function] for draw in inputs])
    covariance = slopes.T @ slopes
    spread = np.sqrt(covariance.diagonal())
    assert np.all(np.abs(theirs.mean(axis=0) - nominal) <= 4 * spread / LOOPS**0.5 + 1e-9)
    assert np.all(np.abs(np.atleast_2d(np.cov(theirs.T)) - covariance) <= 0.25 * np.outer(spread, spread) + 1e-12)
    # What is shared is shared exactly: ngspice's values never leave the space that our inputs span.
    inside = np.linalg.lstsq(slopes.T, (theirs - nominal).T, rcond=None)[0].T @ slopes
    assert np.abs(theirs - nominal - inside).max() < 1e-8


@pytest.mark.parametrize("startup", ["", "set ngbehavior=hsa"])
@pytest.mark.parametrize("length", ["0.5u", "1u", "20u"])
def test_a_small_kit_replays_in_any_bin_and_on_an_edge(mirror, tmp_path, length, startup):
    mirror()
    path = tmp_path / "tb.cir"
    path.write_text(path.read_text().replace("length=2u", f"length={length}"))
    theirs, ours, draws = replay(path, ["y"], startup)
    assert ours == theirs
    assert set(draws) == {"lot", "xmirror.xa.vth0", "xmirror.xb.vth0"}


# As xschem writes them, with a multiplier, a size from a parameter, and devices that are no transistors.
MORE_DEVICES = """\
.param mc_pr_switch=1 wn=3
XM1 a ref 0 0 sky130_fd_pr__nfet_01v8_lvt L=0.15 W={wn} nf=1 ad='int((nf+1)/2) * W/nf * 0.29'
+ nrd='0.29 / W' sa=0 sb=0 sd=0 mult=4 m=4
XR1 a vdd 0 sky130_fd_pr__res_xhigh_po_0p69 L=5 mult=1 m=1
XR2 b a 0 sky130_fd_pr__res_high_po W=1 L=50 mult=1 m=1
XQ1 0 0 b sky130_fd_pr__pnp_05v5_W3p40L3p40 m=2
XC1 a b sky130_fd_pr__cap_mim_m3_1 W=10 L=10 MF=1 m=1
"""


@newer_ngspice_is_slow
@pytest.mark.parametrize("models", [slow("models"), "combined_models"])
def test_sky130s_own_draws_replay_to_the_printed_digits(tmp_path, models):
    path = example_amplifier(tmp_path, models) / "amplifier.cir"
    # Without the other sections, which ngspice would take half a minute to read and then drop.
    library = (path.parent / "kit/sky130.lib.spice").read_text()
    section = re.search(r"(?ims)^\.lib tt_mm$.*?^\.endl", library)[0]
    (path.parent / "one.lib").write_text(re.sub(r'(\.include "?)', rf"\1{path.parent}/kit/", section) + "\n")
    text = path.read_text().replace("kit/sky130.lib.spice", "one.lib").replace("print offset", "print a b offset")
    path.write_text(text.replace(".control", MORE_DEVICES + ".control"))
    theirs, ours, found = replay(path, ["offset", "current", "bandwidth", "a", "b"], "set ngbehavior=hsa")
    # A behavioural resistor gets its draw to six digits, which can turn the last printed one.
    assert np.array(ours, dtype=float) == pytest.approx(np.array(theirs, dtype=float), rel=2e-6)
    assert ours[:3] == theirs[:3]
    assert {name.split(".")[0] for name in found} >= {"xamp", "xm1", "xr1", "xr2", "xc1"}


def expression(rng, depth):
    if depth == 0 or rng.random() < 0.2:
        return rng.choice(["a", "B", "zero", "2", "0.5", "3k", "1.5meg", "2m", "1e-2", "0"])
    one, two, three = (expression(rng, depth - 1) for _ in range(3))
    sign = rng.choice(["+", "-", "*", "/", "^", "**", "<", ">=", "==", "!=", "&&", "||", "%", "*-2*"])
    function = rng.choice(["sqrt", "abs", "floor", "int", "sgn", "log", "exp", "nint"])
    forms = [f"{one}{sign}{two}", f"({one} {sign} {two})", f"(-{one})", f"{function}({one})", f"max({one},{two})"]
    return rng.choice([*forms, *forms[:2], f"(({one})?({two}):({three}))"])


def test_every_value_that_we_compute_is_ngspices(tmp_path):
    rng, known = random.Random(3), {"a": 3.0, "b": -1.25, "zero": 0.0}
    drawn = [expression(rng, 3) for _ in range(1500)]
    values = [(text, evaluate(text, lambda name: Value(known[name])).number) for text in drawn]
    # A product with 0 counts as 0 here, where ngspice would stop at a factor that is no number.
    plain = [text for text, _ in values if evaluate(text.replace("0", "1"), lambda _: Value(2.0)).number is not None]
    cases = [(text, value) for text, value in values if value and abs(value) < 1e30 and text in plain]
    lines = [f".param p{index}={{{text}}}" for index, (text, _) in enumerate(cases)]
    (tmp_path / "d.cir").write_text(
        "\n".join(["t", ".param a=3 b=-1.25 zero=0", *lines, "r1 1 0 1", ".control", "listing param", ".endc", ".end"])
    )
    log = simulate("d.cir", tmp_path)
    theirs = dict(re.findall(r"---> p(\d+) = (\S+)", log))
    assert len(cases) > 500
    assert len(theirs) == len(cases), log[-2000:]
    finite = {int(index): float(value) for index, value in theirs.items() if np.isfinite(float(value))}
    wrong = [(*cases[index], value) for index, value in finite.items() if cases[index][1] != pytest.approx(value, 1e-5)]
    assert wrong == []
