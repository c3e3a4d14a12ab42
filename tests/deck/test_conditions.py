"""Conditions and variables in the deck. The judge is ngspice, on decks in which the same values were typed."""

import re

import pytest

from sigmaloop import load_study
from sigmaloop.errors import StudyFileError
from tests.deck.conftest import KIT, MIRROR
from tests.support.ngspice import example_amplifier, printed, replay, simulate, written
from tests.support.tiers import newer_ngspice_is_slow

pytestmark = pytest.mark.usefixtures("each_ngspice")

CORNERS = (
    KIT.replace("0.45+", "0.45+shift+").replace("0.50+", "0.50+shift+").replace("mm_switch=", "shift=0 mm_switch=")
    + "".join(
        f".lib {name}\n.param shift={shift} mm_switch={int('_mm' in name)} pr_switch=0\n.lib kit.lib devices\n.endl\n"
        for name, shift in [("ss", 0.1), ("ss_mm", 0.1), ("ff", -0.1), ("ff_mm", -0.1), ("fs", 0.01)]
    )
    + "".join(f".lib res_{name}\n.param ohms={ohms}\n.endl\n" for name, ohms in [("tt", 1), ("ss", 2)])
)
TT_MM = MIRROR.format(section="tt_mm")
THERMOMETER = "t\n{}\nb1 y 0 v=temper\nr1 y 0 1\n.control\n{}\nop\nprint y\n.endc\n.end\n"
TEMP = "conditions: [{name: temp, values: [-40, 125]}]"
LENGTH = "variables: [{name: length, low: 0.5u, high: 20u}]"
SUPPLY = "[{type: normal, name: a, mean: 0, std: 1}]"


def corners(values, more=""):
    return f"conditions: [{{name: corner, values: {values}, kind: corner{more}}}]"


@pytest.fixture
def knobs(deck):
    return lambda more, text=TT_MM, **files: deck(text, more=more, kit_lib=CORNERS, **files)


@pytest.mark.parametrize(("corner", "temp", "length"), [("ss", 125, 0.5e-6), ("ff", -40, 1e-6), ("tt", 27, 20e-6)])
def test_ngspices_draws_replay_at_another_section_temperature_and_size(knobs, tmp_path, corner, temp, length):
    both = "conditions: [{name: corner, values: [ss, tt, ff]}, {name: temp, low: -40, high: 125}]"
    file = knobs(f"{both}\n{LENGTH}")
    typed = MIRROR.format(section=f"{corner}_mm").replace("length=2u", f"length={length}\n.temp {temp}")
    (tmp_path / "typed.cir").write_text(typed)
    at = {"corner": corner, "temp": temp, "length": length}
    theirs, ours, draws = replay(tmp_path / "typed.cir", ["y"], through=file, at=at)
    assert ours == theirs
    assert set(draws) == {draw.name for draw in file.simulator.variation().draws}
    assert written(file, at).count(".model") <= 2 * (1 + (length == 1e-6))  # on an edge, ngspice gets both bins


def test_mismatch_falls_with_the_root_of_the_area(knobs):
    text = TT_MM.replace("w=4u", "w={width}").replace(".param ", ".param width=4u ")
    file = knobs("variables: [{name: width, low: 1u, high: 64u}]", text.replace("10u", "{width*2.5}"))

    def error(width):
        shifted, nominal = (file.simulate({"width": width, "xmirror.xa.vth0": z})["y"] for z in (0.5, 0))
        return shifted / nominal - 1

    assert error(4e-6) / error(64e-6) == pytest.approx(4, rel=0.02)


def test_a_branch_follows_a_variable_and_its_draws_are_all_inputs(knobs, names):
    branches = ".if (n == 1)\nv1 a 0 {agauss(1,1,1)}\n.else\nv2 a 0 {agauss(10,4/n,1)}\n.endif"
    text = f"t\n.param count=1\n.subckt s a n=1\n{branches}\n.ends\nx1 y s n={{count}}\n.control\nop\nprint y\n.endc\n"
    file = knobs("variables: [{name: count, values: [1, 2, 4]}]", text)
    draws = dict.fromkeys(names(file), 1.0)
    assert len(draws) == 2
    assert [file.simulate(draws | {"count": count})["y"] for count in (1, 2, 4)] == [2, 12, 11]


@newer_ngspice_is_slow
def test_sky130_at_another_corner_temperature_supply_and_size_is_the_untouched_deck(tmp_path):
    folder = example_amplifier(tmp_path)
    conditions = (
        "conditions: [{name: corner, values: [ss]}, {name: temp, values: [125]}, {name: supply, values: [1.62]}]"
    )
    (folder / "sizing.yaml").write_text((folder / "sizing.yaml").read_text() + conditions)
    sizes = {"w_in": 40, "l_in": 1.2, "w_load": 0.8, "l_load": 4.5}
    ours = load_study(folder / "sizing.yaml").simulator(sizes | {"corner": "ss", "temp": 125, "supply": 1.62})

    # One section, and of its devices the two in use: ngspice takes half a minute to read them all.
    corner = re.sub(
        r"(?m)^\.include.*(?:_g5v0|_lvt|_hvt|_nvt|_esd_|_20v0).*", "", (folder / "kit/corners/ss.spice").read_text()
    )
    (folder / "ss.spice").write_text(corner.replace('.include "', f'.include "{folder}/kit/corners/'))
    text = (folder / "sizing.cir").read_text().replace("supply=1.8", "supply=1.62")
    text = text.replace(
        ".lib kit/sky130.lib.spice tt_mm", ".param mc_mm_switch=0 mc_pr_switch=0\n.include ss.spice\n.temp 125"
    )
    typed = re.sub(r"w_in=.*", " ".join(f"{name}={value}" for name, value in sizes.items()), text, count=1)
    (folder / "typed.cir").write_text(typed)
    theirs = printed(simulate("typed.cir", folder))
    assert ours == {name: float(theirs[name][0]) for name in ("offset", "bandwidth", "area")}


@pytest.mark.parametrize(
    ("line", "values", "more", "sections"),
    [
        ("tt_mm", "[ss, tt]", "", ["ss_mm"]),
        ("TT_MM ; typical", "[SS_mm, tt_mm]", "", ["ss_mm"]),
        ("tt_mm", "[ss, ff]", "", ["ss_mm"]),
        ("{{corner}}_mm", "[ss, ff]", "", ["ss_mm"]),
        ("tt_mm\n.lib kit.lib res_tt", "[ss, tt, ff]", "", ["ss_mm", "res_tt"]),
        ("tt_mm\n.lib kit.lib res_tt", "[ss, tt]", ", section: [tt_mm, res_tt]", ["ss_mm", "res_ss"]),
    ],
)
def test_a_value_keeps_the_rest_of_the_decks_section(knobs, line, values, more, sections):
    file = knobs(corners(values, more), TT_MM.replace("tt_mm", line))
    (deck,) = next(iter(file.simulator.variation().benches.values())).decks
    assert [each.section for each in deck.library.choices if not each.card.in_library] == sections
    assert len(file.simulator.variation().draws) == 2


@pytest.mark.parametrize(
    ("lines", "y"),
    [
        ("", -40),
        (".temp 50", -40),
        (".TEMP=50 ; hot", -40),
        (".options tnom=27\n+ TEMP = 50 gmin=1e-12", -40),
        (".param hot=0\n.if (hot == 1)\n.temp 90\n.endif", -40),
        (".param temp=50", -40),
        (".option gmin=1e-13 $once temp=60", -40),
        (".subckt spare a\n.option temp=60\n.ends", -40),
        (".param temp=50\n.temp temp", -40),
        (".param temp=50 junction={temp+10}\n.temp {junction}", -30),
        (".option temp={{temp}}", -40),
    ],
)
def test_the_temperature_is_set_however_the_deck_states_it(deck, lines, y):
    file = deck(THERMOMETER.format(lines, ""), "[{variation: none}]", more=TEMP)
    assert file.simulate({"temp": -40}) == {"y": y}


def test_any_name_can_be_the_temperature_and_a_placeholder_may_have_a_suffix(deck):
    more = "conditions: [{name: ambient, values: [85], sets: temperature}, {name: r, values: [2]}]"
    file = deck(THERMOMETER.format("r2 y 0 {{r}}k\nv1 n 0 {agauss(0,1,1)}", ""), more=more)
    assert file.simulate({"ambient": 85, "r": 2}) == {"y": 85}


@pytest.mark.parametrize(
    ("more", "old", "new", "message"),
    [
        (
            corners("[ss, tt, fs]"),
            "",
            "",
            r"line 5: the condition corner reaches nothing: kit.lib has no section fs_mm",
        ),
        (corners("[fs]"), "", "", "would have none at corner=fs: mismatch variation is switched off"),
        (corners("[ss, tt_mm]"), "", "", "would have none at corner=ss: .* use section ss_mm in place of ss"),
        (corners("[ss, tt]"), "tt_mm", "tt_mm\n.lib kit.lib res_tt", r"several .lib lines.*\[tt_mm, res_tt\]"),
        (corners("[ss, tt]", ", section: typical"), "", "", "no .lib line of a template has; they have tt_mm"),
        (corners('["ss\\n.control"]'), "", "", "texts of one line"),
        (corners("['ss; shell x']"), "tt_mm", "{{corner}}", "could change the lines around it"),
        (LENGTH.replace("length", "lenght"), "", "", "lenght reaches nothing: .* did you mean length"),
        (LENGTH, "mirror in out\n", "mirror in out length=3u\n", "length sets a .param that reaches no device"),
        (LENGTH, "l={length}", "l=2u", "length sets a .param that reaches no device"),
        ("variables: [{name: length, values: [short, long]}]", "", "", "A .param takes only numbers"),
        (LENGTH + "\nconditions: [{name: Length, values: [1]}]", "", "", "has the name of an input, a condition"),
        (TEMP, "op\n", "set temp=80\nop\n", "cannot set the temperature, as .*tb.cir, line 12 sets it too"),
        (TEMP, ".param", ".include hot.inc\n.param", "hot.inc, line 1 sets it too"),
        ("conditions: [{name: temp, low: 1}]", "", "", "line 5: `conditions` needs either `values`, or `low` and"),
        ("conditions: [{name: temp, values: [1, 1.0]}]", "", "", "has 1.0 twice"),
        ("conditions: [{name: temp, values: [1, 2..5]}]", "", "", "line 5: `values` needs a number"),
        (LENGTH + "\noptimize: {minimize: z}", "", "", "line 6: `minimize` names z, which is not an output"),
    ],
)
def test_what_would_be_ignored_or_misread_is_refused(knobs, names, more, old, new, message):
    def check():
        file = knobs(more, TT_MM.replace(old, new), hot_inc=".temp 90\n")
        file.simulator.check_inputs([*names(file), *(knob.name for knob in file.command.knobs)])

    with pytest.raises(StudyFileError, match=message):
        check()


def test_only_the_files_own_texts_reach_the_deck(knobs):
    file = knobs(corners("[ss, tt]"))
    with pytest.raises(StudyFileError, match="has no value 'ff'"):
        file.simulate({"corner": "ff"})
    with pytest.raises(StudyFileError, match="needs a value in every point"):
        file.simulate({})


def test_sizes_without_a_model_and_multipliers_without_effect_are_warned_of(knobs, caplog):
    text = TT_MM.replace(".param ", ".param count=1 ").replace("0 0 nfet w=4u", "0 0 nfet m={count} w=4u")
    knobs("variables: [{name: length, low: 1u, high: 1m}, {name: count, values: [1, 2]}]", text).simulator.announce()
    assert "at the highest values, xmirror.xa is 4e-06 m wide and 0.001 m long, and no bin" in caplog.text
    assert "count sets `m` of xmirror.xb, and in ngspice `m` does not reduce mismatch" in caplog.text


def test_draws_that_only_one_corner_has_never_pass_unnoticed(deck):
    text = TT_MM.replace("tt_mm", "tt").replace("0.8", "{0.8+{{a}}}")
    file = deck(text, SUPPLY, more=corners("[tt, ss_mm]"), kit_lib=CORNERS)
    assert "2 mismatch draws" in file.uncontrolled()
