"""What the reader makes of a deck: names, choices, what it leaves out, and what it refuses."""

import random
import re

import pytest

from sigmaloop import load_study
from sigmaloop.errors import StudyFileError
from tests.deck.conftest import KIT, MIRROR
from tests.support.ngspice import written

MISMATCH = ["xmirror.xa.vth0", "xmirror.xb.vth0"]


@pytest.mark.parametrize(
    ("entry", "expected"),
    [
        ("{variation: all}", ["lot", *MISMATCH]),
        ("{variation: process}", ["lot"]),
        ("{Variation: Mismatch}", MISMATCH),
        ("{variation: mismatch, instances: [XMIRROR.xb]}", MISMATCH[1:]),
        ("{variation: all, instances: '*.xa'}", ["lot", MISMATCH[0]]),
        ("{variation: process}, {variation: mismatch, instances: [xmirror.*]}", ["lot", *MISMATCH]),
        ("{variation: none}, {type: normal, name: length, mean: 2u, std: 1n}", ["length"]),
    ],
)
def test_the_entry_chooses_among_the_live_draws(mirror, names, entry, expected):
    file = mirror("stat", f"[{entry}]")
    assert sorted(names(file)) == expected
    assert "uncontrolled_variation" not in file.spec
    assert not re.search("agauss|unused|idle=|kit.lib", written(file, dict.fromkeys(expected, 2e-6)), re.IGNORECASE)


def test_names_stay_when_the_circuit_is_edited_elsewhere(deck, names):
    text = MIRROR.format(section="stat")
    before = names(deck(text))
    added = ".param other=lot_draw\nr9 in 0 {1meg+other+lot_draw}\nxnew in out mirror\niref"
    after = names(deck(text.replace("iref", added).replace("length=2u", "length=0.5u")))
    assert set(after) - set(before) == {"other", "r9.lot_draw", "xnew.xa.vth0", "xnew.xb.vth0"}
    assert set(before) < set(after)


def test_a_varied_length_gets_the_bin_of_each_point_and_no_file_changes(mirror, names, tmp_path):
    file = mirror("stat", "[{variation: all}, {type: uniform, name: length, low: 0.2u, high: 30u}]")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    for length, kept in ((0.5e-6, {"0"}), (1e-6, {"0", "1"}), (2e-5, {"2"})):
        point = dict.fromkeys(names(file), 1.0) | {"length": length}
        assert set(re.findall(r"\.model n\.(\d)", written(file, point))) == kept
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_placeholders_and_included_templates_are_filled(deck, tmp_path):
    deck("t\n.include p.inc\nv1 a 0 {{{s}}*agauss(0,g,1)}\n.end", p_inc=".param g={{gain}}\n")
    study = tmp_path / "study.yaml"
    given = "{type: normal, name: s, mean: 1, std: 1}, {type: normal, name: gain, mean: 1, std: 1}, {variation"
    study.write_text(study.read_text().replace("tb.cir", "[tb.cir, p.inc]").replace("{variation", given))
    text = written(load_study(study), {"s": 2.0, "gain": 3.0, "v1.value": -0.5})
    assert ".param g=3.0\nv1 a 0 {2.0*((0)+(g)/(1)*(-0.5)" in text


def test_a_condition_that_an_input_decides_is_left_to_the_simulator(deck, names):
    text = "t\n.param k=1\n.if (k > 0)\nv1 a 0 {agauss(0,1,1)}\n.else\nv1 a 0 {agauss(5,1,1)}\n.endif\n.end"
    file = deck(text, "[{variation: all}, {type: normal, name: k, mean: 0, std: 1}]")
    assert names(file) == ["k", "v1.value"]
    assert re.search(r"\.if \(k > 0\)\nv1.*\n\.else\nv1.*\n\.endif", written(file, {"k": 1.0, "v1.value": 0.0}))


def test_zero_sigmas_is_an_off_switch(deck, names):
    text = "t\n.subckt r a ok=1\nr1 a 0 r='agauss(5, 1, (ok != 1 ? 0 : 1))'\n.ends\nx1 a r\nx2 a r ok=0\n.end"
    assert names(deck(text)) == ["x1.r1.r"]


def test_a_switch_that_the_control_lines_turn_on_counts(deck, names):
    text = MIRROR.format(section="tt").replace("op\n", "alterparam mm_switch=1\nreset\nop\n")
    assert names(deck(text)) == MISMATCH


def test_a_kit_is_found_by_a_variable_or_by_the_start_up_file(deck, names, tmp_path, monkeypatch):
    (tmp_path / "far").mkdir()
    (tmp_path / "far/far.lib").write_text(KIT.replace("kit.lib", "far.lib"))
    text = MIRROR.format(section="tt_mm")
    with pytest.raises(StudyFileError, match=r"tb.cir, line 2: there is no file \$FAR/far.lib \(\$FAR is not set\)"):
        names(deck(text.replace("kit.lib", "$FAR/far.lib")))
    monkeypatch.setenv("FAR", str(tmp_path / "far"))
    assert names(deck(text.replace("kit.lib", "$FAR/far.lib"))) == MISMATCH
    startup = {"_spiceinit": "setcs sourcepath = ( $sourcepath $FAR )\n"}
    assert names(deck(text.replace("kit.lib", "far.lib"), **startup)) == MISMATCH


def test_a_clamp_is_no_draw_where_the_start_up_file_says_so(deck):
    text, given = "t\n.param k=1\nv1 a 0 {limit(k,0,2)}\n.end", "[{type: normal, name: k, mean: 0, std: 1}]"
    assert "it has 3 arguments" in deck(text, given).uncontrolled()
    assert "ngbehavior=ps" in deck(text, given).uncontrolled()
    assert deck(text, given, _spiceinit="set ngbehavior=psa\n").uncontrolled() is None


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        (".control\nop\nalter r1 = 1k + sgauss(0)\n.endc", r"tb.cir, line 5: .*sgauss.*stands in \.control"),
        ("*#let x = sunif(0)", r"line 3: .*sunif"),
        (".control\nsource more.inc\n.endc", r"more.inc, line 2: .*rnd.*reads that file by itself"),
        ("v2 b 0 trrandom(2 1m 0 1)", "line 3: .*trrandom"),
        ("v2 b 0 dc=0 trrandom (2 1m 0 1)", "line 3: .*trrandom"),
        (".param a=1\n+ b={agauss(0,1,3,10)}\nv2 b 0 {b}", "line 4: .*it has 4 arguments"),
        ("r2 b 0 {mc(1k, 0.1)}", r"line 3: the random call mc\(\)"),
        ("r2 b 0 agauss(1k,1,1)", "line 3: .*outside braces"),
        ("r2 b 0 r={agauss(1k,1,1}", "line 3: .*agauss"),
        (".include nowhere.inc", "line 3: there is no file nowhere.inc"),
        (".include locked.inc", "line 3: .*locked.inc is encrypted"),
        (".include binary.inc", "line 3: .*binary.inc is encrypted or binary"),
        (".control\nrepeat 9\nreset\nop\nend\n.endc", "line 4: the deck has a Monte Carlo loop of its own"),
        (".lib kit.lib ttmm", "line 3: kit.lib has no section ttmm; did you mean tt_mm"),
        (".include tb.cir", "line 3: the includes go in a circle: tb.cir, tb.cir"),
        (".lib round.lib a", "round.lib, line 5: the includes go in a circle: round.lib a, round.lib b, round.lib a"),
        (".subckt a n\nx1 n b\n.ends\n.subckt b n\nx1 n a\n.ends\nx1 n a", "line 7: .* contain each other: a, b, a"),
        (".subckt a n\nr1 n 0 1", "line 3: subcircuit a has no .ends"),
        (".if (1)", r"line 3: \.if has no \.endif"),
        (".endif", "line 3: .endif closes nothing"),
        (".func f(x) {f(x)}\nv2 b 0 {f(1)}", "line 4: .* more than 50 deep"),
    ],
)
def test_what_cannot_be_taken_over_is_refused_with_its_place(deck, lines, message):
    files = {
        "more_inc": "* script\nlet x = rnd(5)\n",
        "locked_inc": ".prot freelib\nXyZ==\n.unprot\n",
        "binary_inc": "\x01\0\x02\x03\x04\x05\x06\x07\x08\x09\x0b\x0c\x0e\x0f\x10" * 9,
        "round_lib": ".lib a\n.lib round.lib b\n.endl\n.lib b\n.lib round.lib a\n.endl\n",
    }
    file = deck(f"title\nr1 a 0 {{agauss(1k,1,1)}}\n{lines}\n.end\n", **files)
    with pytest.raises(StudyFileError, match=message):
        _ = file.spec


@pytest.mark.parametrize(
    ("kind", "message"),
    [
        ("wide", "more than 1,000,000 elements"),
        ("deep", "nested more than 40 deep"),
        ("includes", "more than 20,000 times"),
        ("macros", "over 1,000,000 characters"),
        ("chain", "too long a chain"),
    ],
)
def test_runaway_decks_are_refused_at_a_stated_limit(deck, kind, message):
    files = {f"f{k}_inc": f".include f{k + 1}.inc\n" * 2 for k in range(30)} | {"f30_inc": ""}
    lines = {
        "wide": [f".subckt s{k} a\nx1 a s{k + 1}\nx2 a s{k + 1}\n.ends" for k in range(35)],
        "deep": [f".subckt s{k} a\nx1 a s{k + 1}\n.ends" for k in range(3000)],
        "includes": [".include f0.inc"],
        "macros": [f".func f{k}(x) {{f{k + 1}(x)+f{k + 1}(x)}}" for k in range(40)] + ["v2 b 0 {f0(1)}"],
        "chain": [f".param p{k}={{p{k + 1}+1}}" for k in range(3000)] + ["v2 b 0 {p0}"],
    }[kind]
    with pytest.raises(StudyFileError, match=message):
        _ = deck("\n".join(["t", "x1 a s0", "r1 a 0 {agauss(1,1,1)}", *lines, ".end"]), **files).spec


@pytest.mark.parametrize(
    ("inputs", "message"),
    [
        ("[{variation: some}]", "line 1: .*expected one of all, process"),
        ("[{variation: none}, {variation: all}]", "no second entry"),
        ("[{variation: all, instance: x}]", "did you mean instances"),
        ("[{variation: all, instances: xdut.*}]", r"nothing that draws matches xdut\.\*; there are xmirror.xa"),
        ("[{variation: none}]", "has nothing to vary"),
        ("[{variation: all}, {type: normal, name: lot, mean: 0, std: 1}]", "lot is also one of the deck's draws"),
    ],
)
def test_a_wrong_entry_is_named(mirror, inputs, message):
    with pytest.raises(StudyFileError, match=message):
        _ = mirror("stat", inputs).spec


@pytest.mark.parametrize(
    ("section", "entry", "message"),
    [
        ("tt", "mismatch", r"mm_switch is 0; to switch it on, use section tt_mm in place of tt \(.*tb.cir, line 2\)"),
        ("tt_mm", "process", "pr_switch is 0; to switch it on, write `.param pr_switch=1` in the deck"),
    ],
)
def test_statistics_that_are_off_come_with_the_way_to_switch_them_on(mirror, section, entry, message):
    with pytest.raises(StudyFileError, match=message):
        _ = mirror(section, f"[{{variation: {entry}}}]").spec


PIECES = [
    *("agauss(0,1,1)", "gauss(", "limit(1,2)", "{", "}", "'", '"', "(", ")", "=", "==", ",", "\n+", "\n", ";", " $ "),
    *("\n.if (", "\n.else\n", "\n.endif\n", "\n.ends\n", "\n.subckt ", "\n.model ", "\n.param ", "\n.func f(x) "),
    *("\n.control\n", "\n.endc\n", "\n.lib ", "\n.endl\n", "\n.include ", "\nx", "\\\n", "{{length}}", "\ue000", "İ"),
    *("\n.variation\n", "\n.global_variation\n", "\nstatistics {", " process { vary ", "?", ":", "/0", "1e999", "-"),
]


def test_a_damaged_deck_is_refused_clearly_or_read_with_no_random_call_left(deck):
    rng, refused = random.Random(1), 0

    def damaged(text):
        for _ in range(rng.randrange(4)):
            at = rng.randrange(len(text))
            text = text[:at] + rng.choice(["", *PIECES]) + text[at + rng.choice([0, 0, 1, 8]) :]
        return text

    for _ in range(FUZZED := 500):
        try:
            file = deck(damaged(MIRROR.format(section="stat")), kit_lib=damaged(KIT))
            draws = file.simulator.variation().draws
            text = written(file, {draw.name: 0.5 for draw in draws})
        except StudyFileError:
            refused += 1
            continue
        live = re.sub(r"(?m)^\s*\*.*|;.*", "", text.partition("\n")[2])
        assert not draws or not re.search(r"(?i)(?<![\w.])(a?gauss|a?unif|limit)\s*\(|\ue000", live), text
    assert 0.1 < refused / FUZZED < 0.7
