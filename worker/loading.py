"""From stored rows to `core`'s objects. What is loaded by id never changes, so it is cached."""

from __future__ import annotations

import math
import threading
import time
from collections.abc import Sequence
from contextlib import nullcontext
from statistics import NormalDist
from typing import TYPE_CHECKING, Any

import numpy as np

from core import loop
from core.arrays import Array
from core.data import Data
from core.inputs import Joint, build_joint, count_inputs, with_controls
from core.settings import Optimize, Output, Settings
from store import distributions, models, samples, studies
from store.database import Database
from store.encoding import doubles, unpack
from store.rounds import Results
from store.tables import Json, Study
from worker.cache import StudyCache

if TYPE_CHECKING:
    from core.answers import Jackknife

_LARGEST_STORED_BASIS = 256 * 2**20
# A basis of megabytes can take a twentieth of a second to build, and is not worth its disk.
_STORED_BYTES_A_SECOND, _ALWAYS_STORED_BYTES = 4 * 2**20, 2**16
# A line of JSON can name thousands of correlated inputs, whose matrices take a gigabyte to build.
_LARGE_INPUTS, _large_build = 1000, threading.Lock()
_SETTINGS = ("budget", "solver", "order", "sparsity", "design", "goal", "tolerance", "seed", "candidates")

cache = StudyCache(limit=256 * 2**20)


def settings_from(spec: Json) -> Settings:
    outputs = tuple(Output(each["name"], each["lower"], each["upper"], each["transform"]) for each in spec["outputs"])
    optimize = None if spec.get("optimize") is None else optimize_from(spec["optimize"])
    return Settings(outputs=outputs, optimize=optimize, **{field: spec[field] for field in _SETTINGS})


def optimize_from(given: Json) -> Optimize:
    objective = given.get("minimize") or given.get("maximize")
    sigma = NormalDist().inv_cdf(given["yield"]) if "yield" in given else given.get("sigma", objective and 3.0)
    return Optimize(objective, -1 if "maximize" in given else 1, sigma, given["each"])


def settings(db: Database, study: Study, **overrides: object) -> Settings:
    return settings_from(studies.current_options(study, studies.definition(db, study.id)) | overrides)


def joint_of(inputs: list[Json], options: Json | None = None) -> Joint:
    """With the conditions and variables among the `options`. Large ones are built one at a time."""
    with _large_build if count_inputs(inputs) > _LARGE_INPUTS else nullcontext():
        return with_controls(build_joint(inputs), *((options or {}).get(key, ()) for key in studies.CONTROLS))


@cache.cached
def joint(db: Database, study_id: str) -> Joint:
    stored = studies.definition(db, study_id, with_inputs=True)
    return joint_of(stored.inputs, stored.options)


@cache.cached
def inherited(db: Database, study_id: str) -> Array | None:
    if (stored := studies.inherited(db, study_id)) is None:
        return None
    definition = studies.definition(db, study_id)
    return matrix([stored], len(stored) // 8).reshape(
        -1, len(definition.input_names) + len(definition.options["outputs"])
    )


@cache.cached
def model(db: Database, study_id: str, version: int) -> loop.StudyModel:
    return unpacked_model(db, study_id, models.content(db, study_id, version))


def unpacked_model(db: Database, study_id: str, content: bytes) -> loop.StudyModel:
    inputs = joint(db, study_id)
    return loop.StudyModel.from_bytes(
        content, inputs, lambda ids: matrix(samples.points(db, study_id, ids.tolist()), inputs.space.size)
    )


@cache.cached
def jackknife(db: Database, study_id: str) -> Jackknife:
    return jackknife_of(db, joint(db, study_id), studies.definition(db, study_id, with_inputs=True).given_inputs or ())


def jackknife_of(db: Database, distribution: Joint, given: Sequence[Json]) -> Jackknife:
    """Of the tables that the shared ones among the `given` entries were fitted to."""
    from core.answers import Jackknife
    from core.reliability.jackknife import Table

    tables = (distributions.measurements(db, entry["id"]) for entry in given if entry["type"] == "shared")
    return Jackknife(distribution, [Table.of(dict(table["columns"])) for table in tables if table])


def basis_for(db: Database, study_id: str, chosen: Settings) -> loop.Basis | None:
    order = loop.basis_order(joint(db, study_id), chosen)
    return None if order is None else basis(db, study_id, order)


@cache.cached
def basis(db: Database, study_id: str, order: int) -> loop.Basis:
    """One that is slow to build is stored for all studies with the same inputs."""
    if joint(db, study_id).has_controls:  # which the digest does not hold
        return loop.build_basis(joint(db, study_id), order)
    inputs = studies.definition(db, study_id).inputs_digest
    if (stored := models.find_basis(db, inputs, order)) is not None:
        return loop.Basis.from_bytes(stored, joint(db, study_id))
    distribution, started = joint(db, study_id), time.process_time()
    built = loop.build_basis(distribution, order)
    worth = _ALWAYS_STORED_BYTES + _STORED_BYTES_A_SECOND * (time.process_time() - started)
    if len(content := built.to_bytes()) <= min(worth, _LARGEST_STORED_BASIS):
        models.keep_basis(db, inputs, order, content)
    return built


def matrix(vectors: Sequence[bytes], width: int) -> Array:
    return np.frombuffer(doubles(vectors), dtype="<f8").reshape(len(vectors), width).astype(np.float64)


def data(results: Results, inputs: int, outputs: int) -> Data:
    ids = np.array([number for number, _, _ in results], dtype=np.int64)
    y, unmeasured = np.full((len(results), outputs), np.nan), np.ones((len(results), outputs), dtype=bool)
    for row, (_, _, stored) in enumerate(results):
        values = unpack(stored or b"")[:outputs]  # a run lacks the outputs that were added after it
        y[row, : len(values)], unmeasured[row, : len(values)] = values, False
    return Data(ids, matrix([x for _, x, _ in results], inputs), y, unmeasured)


def plain(value: Any) -> Any:
    """The same as JSON's own types, with null for a number that is not finite."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return value
