"""ngspice as the judge of the deck reader: its own draws, replayed through the deck that sigmaloop writes."""

import os
import re
import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import pytest

from sigmaloop import load_study
from sigmaloop.deck.expressions import Value, evaluate
from sigmaloop.points import Point
from sigmaloop.studyfile.inputs import known_names
from tests.support.programs import require_program

SKY130 = Path(__file__).parents[2] / ".kits" / "sky130_fd_pr"
NEWER_NGSPICE = SKY130.with_name("ngspice") / "bin"
NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?"


def require_sky130(models="models"):
    if not SKY130.is_dir():
        pytest.skip("needs the sky130 kit: `python examples/sky130/get_kit.py --download-only`")
    return SKY130 / models


def simulate(deck, folder):
    words = [require_program("ngspice"), "-b", deck]
    env = os.environ | {"OMP_THREAD_LIMIT": "1"}
    ran = subprocess.run(words, cwd=folder, env=env, capture_output=True, text=True, errors="replace", timeout=3000)
    return ran.stdout + ran.stderr


def printed(log):
    """Each name's values, in the digits that ngspice gave."""
    found = {}
    for name, value in re.findall(rf"^(\S+) += +({NUMBER})", log, re.MULTILINE):
        found.setdefault(name, []).append(value)
    return found


def study_of(deck, inputs="[{variation: all}]", outputs="[y]", more=""):
    files = "files: .spiceinit, " * (deck.parent / ".spiceinit").exists()
    simulator = f"{{template: {deck.name}, {files}command: 'ngspice -b {{{{@deck}}}}'}}"
    text = f"inputs: {inputs}\noutputs: {outputs}\nbudget: 40\nsimulator: {simulator}\n{more}"
    (deck.parent / "study.yaml").write_text(text)
    return load_study(deck.parent / "study.yaml")


def written(file, inputs):
    return next(iter(file.simulator.written(Point(0, inputs), file.path.parent).values()))


def flattened(text, startup=""):
    """The printed results, and every number of the flat circuit by its card and its key. Of bins, those in use."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, ".spiceinit").write_text(f"{startup}\nset ngdebug\n")
        Path(folder, "deck.cir").write_text(text.replace("\n.endc", "\nset altshow\nshow m : l\n.endc"))
        log = simulate("deck.cir", folder)
        assert Path(folder, "debug-out2.txt").exists(), log
        listing = Path(folder, "debug-out2.txt").read_text().partition("complete deck")[0]
    numbers, in_use = {}, re.findall(r"^ +model += (\S+)", log, re.MULTILINE)
    for card in re.findall(r"^(?: *[a-z./]\S*)? *\d+ +\d+ +((?:\.model |[a-z]).*)", listing, re.MULTILINE):
        name = card.removeprefix(".model ").split()[0]
        if name in in_use or not (card.startswith(".model") and re.search(r"\.\d+$", name)):
            numbers |= {(name, key): float(value) for key, value in re.findall(rf"(\w+)= *({NUMBER})", card)}
        if card[0] == "b":  # a behavioural source, at some voltage
            formula = re.sub(r"\b[vi] ?\([^()]*\)|temper", "0.1", re.split(r"\w+=", card)[1])
            numbers[name, "formula"] = evaluate(formula, lambda _: Value()).number or 0.0
        elif card[0] in "rc" and (value := re.match(rf"\S+ +\S+ +\S+ +({NUMBER})", card)):
            numbers[name, "value"] = float(value[1])
    return printed(log), numbers


def replay(deck, outputs, startup="", through=None, at=None):
    """ngspice's results for the untouched deck, those for ours with the same draws, and the draws.

    The draws are solved for from the numbers in ngspice's flat circuit, all of which they must then reproduce.
    Ours is written by the study file `through`, if one is given, with its conditions and variables `at` these values.
    """
    with tempfile.TemporaryDirectory() as folder:
        absolute = re.sub(r"(?im)^(\.lib|\.include) +(?![/ ])", rf"\1 {deck.parent}/", deck.read_text())
        absolute = absolute.replace("\n", "\n.option seed=1\n", 1)
        Path(folder, ".spiceinit").write_text(startup)
        (copy := Path(folder, deck.name)).write_text(absolute)
        file = study_of(copy)
        names = known_names(file.inputs)
        assert set(names) <= set(known_names((through or file).inputs))
        theirs, truth = flattened(absolute, startup)

        def ours(z):
            return flattened(written(through or file, dict(zip(names, z.tolist(), strict=True)) | (at or {})), startup)

        nominal = ours(np.zeros(len(names)))[1]
        keys = list(nominal)
        assert set(keys) <= truth.keys()
        vector = lambda numbers: np.array([numbers[key] for key in keys])  # noqa: E731
        slopes = np.array([vector(ours(unit)[1]) - vector(nominal) for unit in np.eye(len(names))]).T
        assert not (idle := [name for name, slope in zip(names, slopes.T, strict=True) if not slope.any()]), idle
        scale = np.maximum(np.abs(slopes).max(axis=1), np.maximum(1e-6 * np.abs(vector(nominal)), 1e-300))
        z, numbers = np.zeros(len(names)), nominal
        for _ in range(8):
            z += np.linalg.lstsq(slopes / scale[:, None], (vector(truth) - vector(numbers)) / scale, rcond=1e-9)[0]
            results, numbers = ours(z)
            if (miss := np.abs((vector(truth) - vector(numbers)) / scale).max()) < 1e-10:
                break
    # A behavioural source gets its draw to six digits.
    assert miss < 1e-5, f"ngspice drew something that the inputs cannot give, by {miss:.2g} of a sigma"
    return [theirs[name] for name in outputs], [results[name] for name in outputs], dict(zip(names, z, strict=True))


def example_amplifier(folder, models="models"):
    """A copy of the example, with the downloaded kit."""
    source = Path(__file__).parents[2] / "examples" / "sky130"
    copy = shutil.copytree(source, folder / "sky130", ignore=shutil.ignore_patterns(".*", "__*", "kit"))
    (copy / "kit").symlink_to(require_sky130(models))
    return copy
