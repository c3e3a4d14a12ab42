"""A reader with a fault must be found out by the simulator. Each test puts one in."""

import re

import pytest

from sigmaloop import load_study
from sigmaloop.deck import cards, definitions, elaboration, oddities, startup
from sigmaloop.errors import SimulatorError, StudyFileError
from sigmaloop.points import Point
from sigmaloop.runner import command, temperature
from tests.deck.conftest import MIRROR
from tests.deck.test_conditions import CORNERS, TEMP, corners
from tests.deck.test_quirks import BENCH

pytestmark = pytest.mark.usefixtures("each_ngspice")

HOT = BENCH.format("i1 0 y {agauss(1,0.1,1)}\nr1 y 0 2 tc1=0.1\n.include hot.inc")
HOT_INC = ".if (0)\n.option temp=57\n.endif\n"
GIVEN = ".subckt s a p=1\nv1 a 0 {p}\n.ends\nx1 y s params:p={agauss(3,1,1)}"


@pytest.fixture
def options_dropped(monkeypatch):
    monkeypatch.setattr(oddities, "is_early", lambda line: False)


@pytest.fixture
def given_values_dropped(monkeypatch):
    monkeypatch.setattr(cards, "PARAMS", re.compile("$^"))


def test_a_difference_brings_the_careful_rewrite_which_is_remembered(deck, tmp_path, caplog, options_dropped):
    file = deck(HOT, hot_inc=HOT_INC)
    assert file.simulator({"i1.value": 1}) == {"y": 2.2}
    assert file.simulate({"i1.value": 1}) == {"y": 8.8}
    assert "with every draw at nominal, y is 8 from your own files and 2 from our deck" in caplog.text
    assert not list((tmp_path / ".sigmaloop").iterdir())

    assert load_study(tmp_path).proof().verdict().whole
    (tmp_path / "hot.inc").write_text(HOT_INC.replace("57", "67"))
    assert load_study(tmp_path).proof().verdict() is None


def test_a_lost_draw_is_refused_with_both_values_and_its_place(deck, given_values_dropped):
    file = deck(BENCH.format(GIVEN + "\nv2 b 0 {agauss(0,1,1)}"))
    with pytest.raises(StudyFileError, match=r"y is 3\.5 from your own files and 3 from our deck; .* tb.cir, line 5"):
        file.simulate({})


def test_a_lost_draw_is_named_in_a_deck_that_is_not_rewritten(deck, given_values_dropped):
    text = BENCH.format(GIVEN + "\n.option seed=4\nv2 b 0 {{k}}")
    proof = deck(text, "[{type: normal, name: k, mean: 0, std: 1}]").proof()
    proof.require(Point(0, {"k": 0}))
    assert re.search(r"no input moves y from 3 to 3\.5; .* tb.cir, line 5", proof.verdict().doubt)


def test_a_call_that_is_left_in_our_deck_is_named_before_any_run(deck, monkeypatch):
    formulas = elaboration._formulas
    monkeypatch.setattr(elaboration, "_formulas", lambda card: [] if card.keyword == ".model" else formulas(card))
    with pytest.raises(StudyFileError, match=r"line 3: the random call agauss\(\) cannot be taken over"):
        _ = deck(BENCH.format("r1 y 0 own l=1 w=1\n.model own r rsh={agauss(1,0.1,1)}")).spec


def test_draws_that_we_share_and_ngspice_does_not_are_refused(deck, monkeypatch):
    monkeypatch.setattr(definitions.Definition, "follow_temperature", lambda self: None)
    circuit = ".param x=agauss(9,1,1) warm={x+temper} r=warm\ni1 0 a 1\nr1 a 0 {r}\ni2 0 b 1\nr2 b 0 {r}\ne1 y 0 a b 1"
    with pytest.raises(StudyFileError, match="y varies with ngspice's own draws and not with ours"):
        deck(BENCH.format(circuit)).simulate({})


def test_an_ignored_start_up_file_is_found_out(deck, tmp_path, monkeypatch):
    deck(HOT, hot_inc="")
    (tmp_path / ".spiceinit").write_text("option temp=57\n")
    monkeypatch.setattr(command, "startup_file", lambda *_: None)
    with pytest.raises(StudyFileError, match="y is 8 from your own files and 2 from our deck"):
        load_study(tmp_path).simulate({})


def test_a_file_from_the_wrong_folder_is_found_out(deck, tmp_path, monkeypatch):
    for folder, ohms in (("near", 5), ("far", 7)):
        (tmp_path / folder).mkdir()
        (tmp_path / folder / "inner.inc").write_text(f"r1 y 0 {ohms}\n")
    (tmp_path / "near/outer.inc").write_text(".include inner.inc\n")
    monkeypatch.setattr(startup.Startup, "folders", [])
    text = BENCH.format("i1 0 y {agauss(1,0.1,1)}\n.include near/outer.inc")
    with pytest.raises(StudyFileError, match="y is 7 from your own files and 5 from our deck"):
        deck(text, _spiceinit=f'setcs sourcepath = ( "{tmp_path}/far" )\n').simulate({})


def test_a_temperature_that_does_not_arrive_is_found_out(deck, monkeypatch):
    monkeypatch.setattr(temperature, "states_temperature", lambda text: text.startswith("title"))
    with pytest.raises(StudyFileError, match=r"at nominal and temp=125, y is 21\.6 from your own files and 2 from"):
        deck(HOT, more=TEMP, hot_inc="").simulate({"temp": 125})


def test_a_difference_at_one_corner_alone_is_found(deck, caplog, options_dropped):
    kit = CORNERS.replace(".lib ff_mm\n", f".lib ff_mm\n{HOT_INC}")
    deck(MIRROR.format(section="tt_mm"), more=corners("[ss, tt, ff]"), kit_lib=kit).simulate({"corner": "ss"})
    assert "at nominal and corner=ff, y is" in caplog.text


@pytest.mark.parametrize(
    "circuit",
    [
        ".param on=1\nv1 y 0 {on ? agauss(1,1,1) : 0}\n.include odd.inc",
        ".func limit(a,b,c) {min(max(a,b),c)}\nv1 y 0 {limit(agauss(1,1,1),0,9)}",
        "v1 y 0 {limit(1,0.5)+floor(aunif(0.5,0.55))}\n.option seed=3",
    ],
)
def test_a_right_deck_raises_no_doubt(deck, caplog, circuit):
    odd = "v2 b 0 {on?gauss(1,2)+unif(1,2):0}\n.param spare=agauss(0,1,3,10)\n"
    deck(BENCH.format(circuit), odd_inc=odd).simulate({})
    assert not caplog.text


def test_the_simulators_noise_is_no_difference(deck, caplog):
    circuit = "v1 a 0 {agauss(1,0.01,1)}\nv2 n a 0 trnoise(0.1 1n 0 0)"
    deck(BENCH.format(circuit).replace("op\nprint y", "tran 1n 20n\nmeas tran y find v(n) at=9n")).simulate({})
    assert not caplog.text


def test_files_that_ngspice_cannot_run_leave_a_doubt(deck):
    proof = deck(BENCH.format("v1 y 0 {agauss(1,1,1)}\n.include spare.inc"), spare_inc=".param a={nowhere}\n").proof()
    proof.require(Point(0, {}))
    assert "ngspice gives no result for your own files" in proof.verdict().doubt


def test_a_compiled_model_that_cannot_be_loaded_comes_with_its_cure(deck):
    text = BENCH.format("v1 y 0 {agauss(1,1,1)}\nn1 y 0 sheet\n.model sheet film\n.control\npre_osdi film.osdi\n.endc")
    with pytest.raises(SimulatorError, match=r"built with OSDI|with OpenVAF"):
        deck(text).simulate({})
