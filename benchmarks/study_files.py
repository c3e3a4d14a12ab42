"""Study files run as a user runs them, and Monte Carlo on their own simulators, kept in build/ for the next run."""

import json
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from scipy import stats

import sigmaloop
from core.arrays import Array
from core.inputs import build_joint
from sigmaloop.studyfile.load import StudyFile, digest

ROOT = Path(__file__).parents[1]
MONTE_CARLO_SEED = 2024


@contextmanager
def embedded() -> Iterator[sigmaloop.Client]:
    with tempfile.TemporaryDirectory() as folder, sigmaloop.connect(data_dir=folder) as client:
        yield client


def run(client: sigmaloop.Client, file: StudyFile, seed: int, simulate=None) -> sigmaloop.Study:
    spec = file.spec | {"name": f"{file.name}-{seed}", "seed": seed}
    study = client.create_study(**spec)
    study.run(simulate or file.simulate, batch=16)
    return study


def monte_carlo(file: StudyFile, setting: Mapping[str, float | str], count: int, simulate=None) -> dict[str, Array]:
    """The same parts at every setting."""
    joint = build_joint(file.spec["inputs"])
    x = joint.unstandardise(joint.sample(count, np.random.default_rng(MONTE_CARLO_SEED)))
    kept = ROOT / "build" / "simulations" / f"{digest([file.circuit_digest, file.spec['inputs'], setting])}.json"
    kept.parent.mkdir(parents=True, exist_ok=True)
    results = json.loads(kept.read_text()) if kept.exists() else []
    for row in x[len(results) :].tolist():
        results.append((simulate or file.simulate)(dict(zip(joint.space.names, row, strict=True)) | setting))
    kept.write_text(json.dumps(results))
    return {name: np.array([each[name] for each in results[:count]], dtype=float) for name in results[0]}


def passes(file: StudyFile, results: Mapping[str, Array]) -> Array:
    inside = [
        (results[each["name"]] >= each.get("lower", -np.inf)) & (results[each["name"]] <= each.get("upper", np.inf))
        for each in file.outputs
    ]
    return np.all(inside, axis=0)


def described(passed: Array) -> str:
    low, high = stats.binomtest(int(passed.sum()), len(passed)).proportion_ci(method="wilson")
    return f"{passed.mean():.2%} ({low:.2%} to {high:.2%}) in {len(passed):,} runs"
