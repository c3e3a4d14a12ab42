"""The circuits of examples/ as functions of arrays, with ngspice's results kept in build/ for the next run."""

import hashlib
import runpy
import shutil
from collections.abc import Mapping
from functools import cached_property, reduce
from pathlib import Path

import numpy as np

from core.arrays import Array
from core.inputs import build_joint
from sigmaloop import load_study

ROOT = Path(__file__).parents[1]
PAPER_ORDERS = {"filter": 3, "ring": 2, "awg": 2}
MONTE_CARLO = {"filter": 9000, "ring": 3000, "awg": 9000}
MONTE_CARLO_SEED = 2024


class Example:
    def __init__(self, name: str, edits: Mapping[str, str] | None = None) -> None:
        """edits: text to replace in a copy of the circuit."""
        folder = ROOT / "examples" / name
        if edits:
            folder = shutil.copytree(folder, ROOT / "build" / "edited" / name, dirs_exist_ok=True)
            (circuit,) = (path for path in folder.glob(f"{name}.*"))
            circuit.write_text(reduce(lambda text, edit: text.replace(*edit), edits.items(), circuit.read_text()))
        self.name, self._file = name, load_study(folder)
        self.joint = build_joint(self._file.spec["inputs"])
        self.budget: int = self._file.spec["budget"]
        self.output: str = self._file.spec["outputs"][0]["name"]
        # A circuit written in Python is called directly: starting an interpreter would cost far more than a run.
        script = folder / f"{name}.py"
        self._function = runpy.run_path(str(script))["simulate"] if script.exists() else None

    def simulate(self, x: Array) -> Array:
        """(m, d) in the user's units → (m,)."""
        points = [dict(zip(self.joint.names, row, strict=True)) for row in x.tolist()]
        if self._function:
            return np.array([self._function(point)[self.output] for point in points])
        folder = ROOT / "build" / "simulations"
        folder.mkdir(parents=True, exist_ok=True)
        keys = [hashlib.sha256(row.tobytes()).hexdigest()[:24] for row in x]
        with (folder / f"{self._file.circuit_digest}.txt").open("a+", buffering=1) as log:
            log.seek(0)
            known = {key: float(value) for key, value in map(str.split, log)}
            for key, point in zip(keys, points, strict=True):
                if key not in known:
                    known[key] = self._file.simulate(point)[self.output]
                    log.write(f"{key} {known[key]!r}\n")
        return np.array([known[key] for key in keys])

    @cached_property
    def monte_carlo(self) -> tuple[Array, Array]:
        """Random points that no study sees, and their simulated values."""
        z = self.joint.sample(MONTE_CARLO[self.name], np.random.default_rng(MONTE_CARLO_SEED))
        x = self.joint.unstandardise(z)
        return x, self.simulate(x)
