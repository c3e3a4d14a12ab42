"""Spectre's `statistics` and HSPICE's `.variation`. Neither simulator is run; the HSPICE deck is judged by ngspice."""

import math

import pytest

from sigmaloop import load_study
from sigmaloop.errors import StudyFileError
from tests.support.ngspice import printed, simulate, written

SPECTRE = '// bench\nsimulator lang=spectre\ninclude "models.scs" section=mc\nr1 (a 0) resistor r=rsh\nop1 dc\n'
MODELS = """
library kit
section tt
parameters rsh=1
endsection tt
section mc
parameters rsh=2M scale=0.5 \\
    tox=4n cj=2 dvt=0 Gain=10
statistics {
  process {
    vary rsh dist=gauss std=10*scale percent=yes  // 5%
    vary tox dist=unif N=0.1n
    vary cj dist=lnorm std=0.2
    truncate tr=3
  }
  mismatch { vary dvt dist=gauss std=1 }
  correlate param=[rsh cj] cc=0.6
}
statistics { process { vary Gain dist=gauss std=1 } }
endsection mc
endlibrary
"""
HSPICE = """\
bench
.model sheet r rsh=100 narrow=0
.variation
  .global_variation
    parameter a=N() b=U() c='2*a'
    r sheet rsh=5 %
+     narrow=perturb('0.1*c+b')
  .end_global_variation
  .local_variation
    r sheet rsh='1/sqrt(get_E(W))'
  .end_local_variation
.end_variation
i1 0 y 1
r1 y 0 sheet l=2 w=2
.control
op
print y
.endc
.end
"""
OTHER = "[{type: normal, name: k, mean: 0, std: 1}]"


def test_spectres_process_part_becomes_inputs(deck):
    file = deck(SPECTRE, "[{variation: process}]", "tb.scs", models_scs=MODELS)
    tox, gain, copula = file.spec["inputs"]
    assert tox == {"name": "tox", "type": "uniform", "low": pytest.approx(3.9e-9), "high": pytest.approx(4.1e-9)}
    assert gain == {"name": "Gain", "type": "truncated_normal", "mean": 10, "std": 1, "low": 6, "high": 14}
    assert copula["marginals"] == [
        {"name": "rsh", "type": "truncated_normal", "mean": 2e6, "std": 1e5, "low": 1.7e6, "high": 2.3e6},
        {"name": "cj", "type": "lognormal", "log_mean": math.log(2), "log_std": 0.2},
    ]
    assert copula["correlation"] == [[1, 0.6], [0.6, 1]]
    assert file.uncontrolled() is None
    lines = written(file, {"rsh": 1.9e6, "tox": 4e-9, "cj": 2, "Gain": 9}).splitlines()
    assert lines[:2] == ["// bench", "sigmaloop_rsh alter param=rsh value=1900000.0"]
    assert lines[-1] == "op1 dc"


def test_spectres_mismatch_is_noticed_and_points_to_import(deck):
    def study(inputs, text=SPECTRE):
        return deck(text, inputs, "tb.scs", models_scs=MODELS)

    assert "models.scs, line 16" in (text := study("[{variation: all}]").uncontrolled())
    assert "sigmaloop import" in text
    assert "4 process draws, such as rsh at models.scs, line 11" in study(OTHER).uncontrolled()
    assert study(OTHER, SPECTRE.replace("=mc", "=tt")).uncontrolled() is None
    with pytest.raises(StudyFileError, match="sigmaloop import"):
        _ = study("[{variation: mismatch}]").spec
    with pytest.raises(StudyFileError, match="line 6: the deck has a Monte Carlo loop"):
        _ = study("[{variation: all}]", SPECTRE + "mc1 montecarlo numruns=9 {\n}\n").spec


def test_hspices_global_part_becomes_inputs(deck, names, tmp_path):
    file = deck(HSPICE, "[{variation: process}]")
    assert sorted(names(file)) == ["sheet_rsh", "variation_a", "variation_b"]
    (tmp_path / "point.cir").write_text(written(file, {"sheet_rsh": 2.0, "variation_a": 0.5, "variation_b": 0.4}))
    narrow = 0.1 * 2 * 0.5 + 0.5 * 0.4
    assert float(printed(simulate("point.cir", tmp_path))["y"][0]) == pytest.approx(110 * 2 / (2 - 2 * narrow), 1e-6)
    assert file.uncontrolled() is None
    assert "tb.cir, line 10" in deck(HSPICE).uncontrolled()
    assert "3 process draws" in deck(HSPICE, OTHER).uncontrolled()
    with pytest.raises(StudyFileError, match="line 6: model sheet gives no tc1 to vary"):
        _ = deck(HSPICE.replace("rsh=5", "tc1=5")).spec


def test_spectre_tells_names_apart_by_their_case(deck):
    models = "parameters Rs=10 rs=2000\nstatistics { process { vary Rs dist=unif N=rs/1000 } }\n"
    text = '// bench\ninclude "models.scs"\nparameters Gain=1 gain=2\nr1 (a 0) resistor r=Rs*Gain*gain\n'
    file = deck(text, "[{variation: all}, {type: normal, name: Gain, mean: 1, std: 1}]", "tb.scs", models_scs=models)
    assert file.spec["inputs"][1] == {"name": "Rs", "type": "uniform", "low": 8, "high": 12}
    assert "parameters Gain=5.0 gain=2\n" in written(file, {"Gain": 5, "Rs": 9})


def test_a_random_call_beside_spectres_statistics_stops_a_pass(deck):
    text = SPECTRE + "simulator lang=spice\nr2 a 0 'agauss(1,1,3)'\n"
    assert (
        "tb.scs, line 7: the random call agauss()"
        in deck(text, "[{variation: process}]", "tb.scs", models_scs=MODELS).uncontrolled()
    )


def test_the_options_of_hspices_block_count(deck):
    def study(option):
        return deck(HSPICE.replace(".variation\n", f".variation\n  Option {option}\n", 1))

    kinds = [each.get("each", each) for each in study("Normal_Limit=3").spec["inputs"]]
    assert [(each["type"], each["high"]) for each in kinds] == [("truncated_normal", 3), ("uniform", 1)]
    assert study("Ignore_Local_Variation=Yes").uncontrolled() is None
    assert study("Ignore_Global_Variation=Yes").simulator.variation().draws == []


@pytest.mark.parametrize(("option", "draws"), [("", 1), (".option parhier=global", 1), (".option PARHIER=local", 0)])
def test_in_hspice_a_switch_at_the_top_overrules_a_subcircuits_own(deck, tmp_path, option, draws):
    deck(f"t\n{option}\n.param on=1\n.subckt s a on=0\nr1 a 0 '1+on*agauss(0,1,3)'\n.ends\nx1 a s\n.end\n")
    (study := tmp_path / "study.yaml").write_text(study.read_text().replace("ngspice -b", "hspice -i"))
    assert len(load_study(study).simulator.variation().draws) == draws
