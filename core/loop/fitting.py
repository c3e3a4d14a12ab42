"""From a study's results to its model."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from core.arrays import Array, Mask
from core.data import Data
from core.findings import Code, Finding, listed
from core.inputs import Joint
from core.inputs.fields import MAX_MAGNITUDE
from core.inputs.quadrature import Quadrature
from core.loop.bases import PAPER_DESIGNS
from core.loop.inheritance import transfers
from core.loop.study_model import MAX_DISTANCE, StudyModel
from core.paper.basis import Basis
from core.settings import LEAST_RESULTS, Output, Settings
from core.surrogates.fitting.contest import Task, few_points
from core.surrogates.fitting.gaps import find_gaps
from core.surrogates.fitting.output import fit_output
from core.surrogates.fitting.results import Results
from core.surrogates.models.gaps import Gaps
from core.surrogates.phase import unwrapped
from core.surrogates.solvers.selection import places


def fit(joint: Joint, settings: Settings, data: Data, **options: Any) -> StudyModel | None:
    """All outputs in turn. The `options` are a `Fitter`'s."""
    fitter = Fitter(joint, settings, data, **options)
    return fitter.joined([fitter.one(column) for column in range(len(settings.outputs))])


@dataclass(eq=False)
class Fitter:
    """An output at a time. No output's model depends on another's, so they may be fitted anywhere.

    `previous` saves time and changes nothing else. inherited: from `inherit`.
    final: no more results are expected, so the solvers are chosen on all of them.
    """

    joint: Joint
    settings: Settings
    data: Data
    basis: Basis | None
    previous: StudyModel | None
    final: bool
    inherited: Array | None = None

    def __post_init__(self) -> None:
        with np.errstate(over="ignore"):
            self._z = self.joint.standardise(self.data.x)
        self._quadrature, self._gaps = Quadrature.standard(self.joint), dict[bytes, Gaps]()

    def one(self, column: int) -> StudyModel:
        """The model of one output, which has no surrogate if its results are too few."""
        joint, settings, data, z = self.joint, self.settings, self.data, self._z
        output = settings.outputs[column]
        good, found = _usable(joint, data, z, output, column)
        distinct = int(good.sum()) if few_points(joint) else len(set(places(z[good]).tolist()))
        if distinct < LEAST_RESULTS:
            text = f"A fit needs good results at {LEAST_RESULTS} points, and has {distinct}."
            notes = [*found, Finding("no_model", text, output.name, {"results": distinct})]
            return StudyModel(joint, [output.name], {}, notes, len(data), None)
        y = unwrapped(output, data.y[good, column])
        results = Results(data.ids[good], z[good], np.log(y) if output.transform == "log" else y)
        lost = data.failed[:, column] | ((data.y[:, column] <= 0) & ~good)
        if (rows := good.tobytes() + lost.tobytes()) not in self._gaps:
            clustered = settings.design in PAPER_DESIGNS
            self._gaps[rows] = find_gaps(joint, results.z, self._quadrature, lost=z[lost], clustered=clustered)
        before = self.previous and self.previous.surrogates.get(output.name)
        earlier = before.contests if before else {}
        task = Task(joint, settings, self.basis, self._quadrature, self._gaps[rows], self.final, earlier)
        if self.inherited is not None and settings.solver == settings.order == "auto":
            task = replace(task, transfers=transfers(task, self.inherited, column))
        surrogate = fit_output(task, output, results)
        surrogate = replace(surrogate, findings=found + surrogate.findings)
        if data.failed[:, column].any() and not joint.has_controls:
            from core.answers.evidence.spread import Spread  # slow to import
            from core.answers.study import FittedStudy

            # The model goes on where the runs fail, and its mean may lie there.
            study = FittedStudy(joint, settings.outputs, {output.name: surrogate}, data)
            if counted := Spread(study, output.name, {}).moments():
                surrogate = replace(surrogate, figures=replace(counted, error=surrogate.figures.error))
        return StudyModel(joint, [output.name], {output.name: surrogate}, [], len(data), None)

    def joined(self, parts: Sequence[StudyModel]) -> StudyModel | None:
        """From the models of all outputs, in their order. None while no output has enough results."""
        surrogates = {name: surrogate for part in parts for name, surrogate in part.surrogates.items()}
        if not surrogates:
            return None
        used = self.settings.design in PAPER_DESIGNS or any(fit.support is not None for fit in surrogates.values())
        names, notes = [name for part in parts for name in part.names], [note for part in parts for note in part.notes]
        report = self.basis.report() if self.basis and used else None
        return StudyModel(self.joint, names, surrogates, notes, len(self.data), report)


def _usable(joint: Joint, data: Data, z: Array, output: Output, column: int) -> tuple[Mask, list[Finding]]:
    """The runs that one output can be fitted to, and why the others cannot."""
    y, measured = data.y[:, column], data.measured[:, column]
    unusable = {
        f"have an input over {MAX_DISTANCE:g} standard deviations from its mean": ~np.all(
            np.abs(z) <= MAX_DISTANCE, axis=1
        ),
        "give a constant input another value than its own": joint.space.moved_constants(data.x).any(axis=1),
        f"are beyond ±{MAX_MAGNITUDE:g}": np.abs(y) > MAX_MAGNITUDE,
        "are not positive, which the log transform cannot take": (y <= 0) & (output.transform == "log"),
    }
    causes: list[tuple[Code, str, Mask]] = [
        ("failed_runs", "failed, so the figures describe the runs that succeed", data.failed[:, column])
    ]
    causes += [("unusable_results", f"{cause}, and are left out", rows & measured) for cause, rows in unusable.items()]
    findings = [
        Finding(
            code, f"{len(ids)} of {measured.sum()} runs {cause} (ids {listed(ids)}).", output.name, {"count": len(ids)}
        )
        for code, cause, rows in causes
        if (ids := data.ids[rows].tolist())
    ]
    return measured & ~np.any([rows for _, _, rows in causes], axis=0), findings
