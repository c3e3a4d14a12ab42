import contextlib
import json
import re

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from sigmaloop import load_study
from sigmaloop.errors import StudyFileError

STUDY = """\
name: latch
inputs:
  - {type: normal, name: on, mean: 1e-9, std: 18p}
  - type: multivariate_normal
    names: [no, y, 007, 1e3]
    mean: [1, 2.5k, -3E+2, 010]
outputs:
  - name: off
    unit: µs
    upper: 1.5e3
    valid: [0, null]
budget: 3e2
order: auto
seed: 0
"""
SPEC = {
    "name": "latch",
    "inputs": [
        {"type": "normal", "name": "on", "mean": 1e-9, "std": 18e-12},
        {"type": "multivariate_normal", "names": ["no", "y", "007", "1e3"], "mean": [1, 2500, -300, 10]},
    ],
    "outputs": [{"name": "off", "unit": "µs", "upper": 1500}],
    "budget": 300,
    "order": "auto",
    "seed": 0,
}


@pytest.fixture
def load(tmp_path):
    def load(content, **others):
        for name, text in others.items():
            (tmp_path / name.replace("_", ".")).write_text(text)
        path = tmp_path / "study.yaml"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return load_study(path)

    return load


@pytest.mark.parametrize(
    "content",
    [
        STUDY,
        *(STUDY.encode(codec) for codec in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")),
        STUDY.replace("\n", "\r\n"),
        STUDY.replace("\n", "\r"),
        STUDY.replace("\n", "  \n\n"),
        f"---\n{STUDY}...\n",
        STUDY.replace("budget", "Budget").replace("type: normal", "TYPE: Normal").replace("auto", "AUTO"),
        json.dumps(SPEC, indent="\t"),
    ],
    ids=lambda content: "",
)
def test_the_field_decides_what_is_a_number_however_the_file_was_saved(load, content):
    assert load(content).spec == SPEC


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("seed: 0", "budget: 5", "line 14: `budget` is given twice (first on line 12)"),
        ("seed: 0", "BUDGET: 5", "line 14: `BUDGET` is given twice (first on line 12)"),
        ("std: 18p", "std: 1, std: 2", "line 3: `std` is given twice"),
        ("budget", "budgte", "line 12: `budgte` is not a field here; did you mean budget?"),
        ("3e2", "2.5", "line 12: `budget` needs a whole number"),
        ("3e2", "1.000", "line 12: `budget` needs a whole number"),
        ("18p", "18M", "M means milli in SPICE and mega in Spectre"),
        ("18p", ".nan", "line 3: `std` needs a number"),
        ("1e-9", "1,5", "line 3: `5` has no value; decimals need a point"),
        ("1.5e3", "1,5", "line 10: `upper` needs a number"),
        ("upper: 1.5e3", "upper:", "line 10: `upper` has no value"),
        ("[0, null]", "[2, 1]", "line 11: `valid` needs [lowest, highest]"),
        ("    unit", "\tunit", "line 9: not valid YAML"),
        ("seed: 0", "---\nseed: 0", "a second document"),
        ("outputs:", "results:", "`results` is not a field here"),
        ("seed: 0", "simulator: {command: sim > log}", "no shell runs it"),
        ("seed: 0", "simulator: {command: [sim, {{@deck}}]}", "not valid YAML"),
        ("seed: 0", "simulator: {command: [sim, {{deck}}]}", "quotes"),
        ("seed: 0", "simulator: {command: sim, template: gone.cir}", "there is no file"),
        ("seed: 0", "simulator: {command: sim, results: ../all.mt0}", "inside the point's folder"),
        ("seed: 0", "simulator: {command: sim, dialect: spyce}", "line 14: `dialect` is not known"),
        ("seed: 0", "simulator: {command: sim, timeout: 10m}", "line 14: `timeout` needs a number of seconds"),
        ("seed: 0", "seed: " + "[" * 100_000, "line 14"),
        ("  - {type: normal,", "  - include: study.yaml\n  - {type: normal,", "in a circle"),
    ],
    ids=lambda text: text[:20],
)
def test_a_mistake_is_named_with_its_line(load, old, new, message):
    with pytest.raises(StudyFileError, match=re.escape(message)):
        load(STUDY.replace(old, new))


def test_exploding_aliases_are_refused_before_they_are_expanded(load):
    levels = ["a0: &a0 [1, 1]", *(f"a{n}: &a{n} [{', '.join([f'*a{n - 1}'] * 9)}]" for n in range(1, 12))]
    with pytest.raises(StudyFileError, match="more than 10,000,000 values"):
        load("\n".join(levels))


def test_merge_keys_includes_and_a_dialect(load):
    file = load(
        """
        dialect: spectre
        inputs:
          - &like {type: normal, name: a, mean: 1M, std: 1k}
          - {<<: *like, name: b}
          - include: fitted.json
        outputs: [gain]
        """,
        fitted_json=json.dumps({"id": "x", "report": None, "inputs": [{"type": "uniform", "name": "c", "low": 0}]}),
    )
    assert file.spec["inputs"] == [
        {"type": "normal", "name": "a", "mean": 1e6, "std": 1e3},
        {"type": "normal", "name": "b", "mean": 1e6, "std": 1e3},
        {"type": "uniform", "name": "c", "low": 0},
    ]


def test_a_tables_columns_can_be_chosen_renamed_and_scaled(load):
    study = "inputs: [{table: t.csv, columns: {vth: VT_N, w: width}, scale: {vth: 1e-3}}]\noutputs: [y]"
    file = load(study, t_csv="lot;vt_n;width;leak\nA;450,5;2;<0,1\nB;;3;0,2\n")
    assert file.inputs[0].columns == {"vth": [0.4505, None], "w": [2, 3]}
    with pytest.raises(StudyFileError, match="did you mean width"):
        load(study.replace("width", "widht"))


@settings(
    max_examples=150, deadline=None, derandomize=True, suppress_health_check=[HealthCheck.function_scoped_fixture]
)
@given(st.data())
def test_a_damaged_file_gives_a_study_or_our_error(load, data):
    text = STUDY + "simulator:\n  command: sim {{on}}\n  env: {A: 1}\n  timeout: 5\n"
    for _ in range(data.draw(st.integers(1, 4))):
        start = data.draw(st.integers(0, len(text)))
        junk = data.draw(st.sampled_from(["", *"[]{}:,-*&!'\"\n\t\0#?|²", "<<: ", "null", "- ", "!!binary ", '"\\0"']))
        text = text[:start] + junk + text[start + data.draw(st.integers(0, 12)) :]
    with contextlib.suppress(StudyFileError):
        json.dumps(load(text).spec, allow_nan=False)
