import os
import textwrap

import pytest

from sigmaloop.studyfile.inputs import known_names
from tests.support.ngspice import NEWER_NGSPICE, study_of

# A kit in small, with the habits of real ones: sections, switches, a second layer, wrappers and bins.
KIT = """
.lib tt
.param mm_switch=0 pr_switch=0
.lib kit.lib devices
.endl
.lib tt_mm
.param mm_switch=1 pr_switch=0
.lib kit.lib devices
.endl
.LIB stat
.param mm_switch=1 pr_switch=1
.lib 'kit.lib' devices
.ENDL stat
.lib devices
.param lot_draw=agauss(0,1,3)
+ lot = lot_draw ; drawn once
+ idle_slope=0 avt=4m
.subckt nfet d g s b w=1u l=1u
.param idle=agauss(0,1,1)
m1 d g s b n w={w} l={l}
.model n.0 nmos level=54 lmin=0.1u lmax=1u wmin=0.1u wmax=100u
+ vth0={0.50+pr_switch*0.03*lot+MM_SWITCH*AGAUSS(0,1,1)*avt/sqrt(w*l*1e12)}
* a comment between continuations
+ u0={0.04+idle_slope*agauss(0,1,1)}
.model n.1 nmos level=54 lmin=1u lmax=10u wmin=0.1u wmax=100u
+ vth0={0.45+pr_switch*0.03*lot+mm_switch*agauss(0,1,1)*avt/sqrt(w*l*1e12)}
+ u0=0.04
.model n.2 nmos level=54 lmin=10u lmax=100u wmin=0.1u wmax=100u
+ vth0={0.40+pr_switch*0.03*lot+mm_switch*agauss(0,1,1)*avt/sqrt(w*l*1e12)}
+ u0=0.04
.ends
.subckt unused a b
r1 a b {agauss(1k,1,1)}
.ends
.endl
"""
MIRROR = """\
a current mirror
.lib kit.lib {section}
.param length=2u
iref 0 in 10u
vout out 0 0.8
xmirror in out mirror
.subckt mirror in out
xa in in 0 0 nfet w=4u l={{length}}
xb out in 0 0 nfet w=4u l={{length}}
.ends
.control
op
let y = -i(vout)
print y
.endc
.end
"""


@pytest.fixture(autouse=True)
def _own_data_folder(tmp_path_factory, monkeypatch):
    """Comparisons are remembered there."""
    monkeypatch.setenv("SIGMALOOP_DATA_DIR", str(tmp_path_factory.mktemp("data")))


@pytest.fixture(params=["installed", "newer"])
def each_ngspice(request, monkeypatch):
    if request.param == "newer":
        if not NEWER_NGSPICE.is_dir():
            pytest.skip("needs a second ngspice: `.ci/newer-ngspice`")
        monkeypatch.setenv("PATH", f"{NEWER_NGSPICE}{os.pathsep}{os.environ['PATH']}")


@pytest.fixture
def deck(tmp_path):
    """Writes a deck beside the small kit, and loads a study of it."""

    def deck(text, inputs="[{variation: all}]", name="tb.cir", outputs="[y]", more="", **files):
        for each, content in ({"kit_lib": KIT} | files).items():
            (tmp_path / each.replace("_", ".")).write_text(textwrap.dedent(content))
        (tmp_path / name).write_text(textwrap.dedent(text))
        return study_of(tmp_path / name, inputs, outputs, more)

    return deck


@pytest.fixture
def mirror(deck):
    return lambda section="stat", *more, **named: deck(MIRROR.format(section=section), *more, **named)


@pytest.fixture
def names():
    return lambda file: known_names(file.inputs)
