"""Decks that ngspice reads in a way of its own. Our usual deck must give what the untouched one gives."""

import re

import pytest

from sigmaloop import load_study
from tests.support.ngspice import printed, simulate

pytestmark = pytest.mark.usefixtures("each_ngspice")

# DRAW stands for a value near 1. In the untouched deck it is 1.25, and in ours a draw is set to give that.
BENCH = "title\n{}\n.control\nset numdgt=10\nop\nprint y\n.endc\n.end\n"
SOURCE = "i1 0 y {DRAW}\n"
BINS = "".join(
    f".model n.{k} nmos level=54 version=4.8 lmin=0.1u lmax=2u wmin={low} wmax={high} vth0={k / 5}\n"
    for k, (low, high) in enumerate([("0.1u", "3u"), ("3u", "20u"), ("20u", "20")], start=1)
)
DIODE = "i1 0 y {DRAW*5u}\n" + BINS + "m1 y y 0 0 n "
CELL = ".subckt cell p\nr1 p 0 12 m=3\n.ends\n"
CLAMP = ".subckt clamp in out\ne1 out 0 value={limit(4*v(in),-9,9)}\n.ends\n"
# Each with its start-up file.
QUIRKS = {
    "a backslash ends a comment line": (SOURCE + "r1 y 0 4\n* in D:\\old\\\nr2 y 0 4", ""),
    "a backslash ends a comment": (SOURCE + "r1 y 0 4 ; in D:\\old\\\nr2 y 0 4", ""),
    "two backslashes continue": (SOURCE + "r1 y 0 4 \\\\\nm=2", ""),
    "a continued comment": (SOURCE + "r1 y 0 4\n ; r2 y 0 4\n+ m=8", ""),
    "other comments are passed over": (SOURCE + "r1 y 0 4\n* note\n$ note\n+ m=8", ""),
    "an option in a false branch": (SOURCE + "r1 y 0 2 tc1=0.1\n.if (1 > 2)\n.options temp=57\n.endif", ""),
    "an option in an unused subcircuit": (SOURCE + "r1 y 0 2 tc1=0.1\n.subckt s a\n.option temp=57\n.ends", ""),
    "the same, in a deck with a branch": (
        SOURCE + ".if (1)\nr1 y 0 2 tc1=0.1\n.endif\n.subckt s a\n.option temp=57\n.ends",
        "",
    ),
    "a global node in a false branch": (
        SOURCE + "r1 y 0 6\n.subckt s a\nr1 a y 3\n.ends\nx1 0 s\n.if (0)\n.global y\n.endif",
        "",
    ),
    "m on another instance": (
        "i1 0 y 1\n.subckt cell p\nr1 p 0 {12*DRAW} m=3\n.ends\nx1 y cell\nx2 y cell m=5",
        "",
    ),
    "m in a false branch": (SOURCE + CELL + "x1 y cell\n.if (0)\nx2 y cell m=5\n.endif", ""),
    "m multiplies in HSPICE's mode": (SOURCE + CELL + "x1 y cell\nx2 y cell m=5", "set ngbehavior=hs"),
    "a bipolar transistor": (
        "i1 0 y 1m\n.model q npn\n.subckt s a\n.param size=DRAW\nq1 a a 0 q area=size\n.ends\nx1 y s",
        "",
    ),
    "the suffix a": (SOURCE + ".param tiny=3a\n.if (tiny < 1)\nr1 y 0 2\n.else\nr1 y 0 5\n.endif", ""),
    "a width in mil": (DIODE + "l=1u w=0.2mil", ""),
    "a scale in the start-up file": (DIODE + "l=1 w=5\n" + BINS.replace("n.", "spare."), "set scale=1e-6"),
    "a bin by the width of a finger": (DIODE + "l=1u w=8u nf=4", "set ngbehavior=hsa"),
    "a vendor's model": ("v1 a 0 {DRAW}\n.include clamp.lib\nx1 a y clamp\nr1 y 0 1", "set ngbehavior=ps"),
    "a node that begins with $": (SOURCE + "r1 y $mid 2\nr2 $mid 0 3", "set ngbehavior=ps"),
    "sourcepath before the file's folder": (
        SOURCE + ".include near/outer.inc\nr1 y 0 {ohms}",
        "setcs sourcepath = ( $sourcepath far )",
    ),
}


@pytest.mark.parametrize("case", QUIRKS)
def test_our_deck_gives_what_the_untouched_one_gives(deck, tmp_path, caplog, case):
    circuit, startup = QUIRKS[case]
    for folder, ohms in (("near", 5), ("far", 7)):
        (tmp_path / folder).mkdir()
        (tmp_path / folder / "inner.inc").write_text(f".param ohms={ohms}\n")
    (tmp_path / "near/outer.inc").write_text(".include inner.inc\n")
    deck(BENCH.format(circuit.replace("DRAW", "agauss(1,0.25,1)")), clamp_lib=CLAMP)
    (tmp_path / ".spiceinit").write_text(f"{startup}\n")  # which the study file does not list
    file = load_study(tmp_path)
    (tmp_path / "typed.cir").write_text(BENCH.format(circuit.replace("DRAW", "1.25")))
    point = {draw.name: 1.0 for draw in file.simulator.variation().draws}
    assert file.simulate(point)["y"] == pytest.approx(float(printed(simulate("typed.cir", tmp_path))["y"][0]), 1e-8)
    assert not caplog.text  # so it took no second rewrite


@pytest.mark.parametrize("call", ["agauss(1,-0.5,1)", "gauss(1,0.5,-1)", "agauss(1,minus,1)", "gauss(minus,1,1)"])
def test_a_negative_spread_draws_if_it_does_in_this_ngspice(deck, tmp_path, call):
    file = deck(BENCH.format(f".param minus=-2\nv1 y 0 {{{call}}}"))
    nominal, moved = (file.simulate({"v1.value": z})["y"] for z in (0, 1))
    assert (moved != nominal) == (float(printed(simulate("tb.cir", tmp_path))["y"][0]) != nominal)


@pytest.mark.parametrize("inputs", ["", ", {variation: all}"])
def test_a_negative_input_keeps_its_sign_under_a_power(deck, inputs):
    circuit = "v1 y 0 { {{x}}**2 + {{x}}k ^ 2 - {{x}} }" + "\nv2 b 0 {agauss(0,1,1)}" * bool(inputs)
    file = deck(BENCH.format(circuit), f"[{{type: normal, name: x, mean: 0, std: 1}}{inputs}]")
    assert file.simulate({"x": -3}) == {"y": 9_000_012}


@pytest.mark.parametrize(
    ("lines", "warned"),
    [
        ("x1 y fet w=4 m=9", "x1 has m=9, but the mismatch of one device.* 3 times less"),
        ("x1 y fet w=9 m=9", "x1 has m=9"),
        (".subckt pair a\nxa a fet\n.ends\nx1 y pair m={2*2}", "x1 has m=4"),
        ("r1 y 0 {agauss(1,0.1,1)} m=4", "r1 has m=4"),
        ("x1 y fet m=9 count=9", None),
        ("x1 y fet m=1", None),
        ("x1 y fet\nr1 y 0 5 m=4", None),
    ],
)
def test_a_fixed_m_that_the_mismatch_ignores_is_named(deck, lines, warned):
    kit = ".subckt fet a w=1 count=1\nr1 a 0 {1+agauss(0,0.1,1)/sqrt(w*count)}\n.ends\ni1 0 y 1\n"
    text = deck(BENCH.format(kit + lines)).simulator.variation().unscaled()
    assert text is None if warned is None else re.search(warned, text)


def test_an_m_that_ngspice_overrules_is_named(deck, caplog):
    file = deck(BENCH.format(QUIRKS["m on another instance"][0].replace("DRAW", "agauss(1,1,9)")))
    file.simulator.announce()
    assert "tb.cir, line 4: ngspice ignores this element's own m" in caplog.text


def test_measures_that_the_study_does_not_ask_for_may_share_a_name(deck):
    sweep = "dc v1 0 2 1\nmeas dc low find v(y) at=0\nmeas dc low find v(y) at=1\n"
    text = BENCH.format("v1 y 0 {agauss(1,1,1)}").replace("op\n", f"{sweep}op\n")
    assert deck(text).simulate({"v1.value": 2}) == {"y": 3}
