"""From a study's results to its model."""

from dataclasses import replace

import numpy as np

from core.basis.orthonormal import Basis
from core.data import Data
from core.distributions import Joint
from core.loop.bases import PAPER_DESIGNS
from core.loop.model import MAX_DISTANCE, Model
from core.settings import Settings
from core.solvers.figures import list_ids
from core.solvers.fitting import LEAST_RESULTS, fit_output
from core.solvers.results import Results
from core.solvers.selection import places

MAX_MAGNITUDE = 1e150


def fit(
    joint: Joint, settings: Settings, data: Data, *, basis: Basis | None, previous: Model | None, final: bool
) -> Model | None:
    """None while no output has enough results. `previous` saves time and changes nothing else.

    final: no more results are expected, so the solvers are chosen on all of them.
    """
    with np.errstate(over="ignore"):
        z = joint.standardise(data.x)
    remote = ~np.all(np.abs(z) <= MAX_DISTANCE, axis=1)
    surrogates, notes = {}, {}
    for output, y in zip(settings.outputs, data.y.T, strict=True):
        failed, huge = np.isnan(y), np.abs(y) > MAX_MAGNITUDE
        not_positive = (y <= 0) & (output.transform == "log")
        causes = (
            (failed, "failed, so the figures describe the runs that succeed"),
            (remote, f"have an input over {MAX_DISTANCE:g} standard deviations from its mean, and are left out"),
            (huge, f"are beyond ±{MAX_MAGNITUDE:g}, and are left out"),
            (not_positive, "are not positive, which the log transform cannot take, and are left out"),
        )
        found = [
            f"{rows.sum()} of {len(y)} runs {cause} (ids {list_ids(data.ids[rows].tolist())})."
            for rows, cause in causes
            if rows.any()
        ]
        good = ~(failed | remote | huge | not_positive)
        if (distinct := len(set(places(z[good]).tolist()))) < LEAST_RESULTS:
            notes[output.name] = [*found, f"A fit needs good results at {LEAST_RESULTS} points, and has {distinct}."]
            continue
        results = Results(data.ids[good], z[good], np.log(y[good]) if output.transform == "log" else y[good])
        memo = previous.surrogates[output.name].memo if previous and output.name in previous.surrogates else {}
        surrogate = fit_output(joint, settings, output, results, basis=basis, memo=memo, final=final)
        surrogates[output.name], notes[output.name] = replace(surrogate, warnings=found + surrogate.warnings), []
    if not surrogates:
        return None
    used = settings.design in PAPER_DESIGNS or any(fit.support is not None for fit in surrogates.values())
    names = [output.name for output in settings.outputs]
    return Model(joint, names, surrogates, notes, len(data), basis.report() if basis and used else None)
