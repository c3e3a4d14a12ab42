"""What each of the default method's rules of thumb is worth: whole studies with one of them switched off.

python -m benchmarks.ablation [RULE ...] [--studies 30]

The studies are those of `benchmarks.coverage`, of the kinds that a rule is meant for.
"""

import argparse
from contextlib import ExitStack
from dataclasses import replace
from functools import cache
from unittest.mock import patch

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.coverage import Outcome, one_study
from core.surrogates.models.calibration import calibrate
from core.surrogates.solvers.selection import learn

SMOOTH = ("smooth", "many small terms", "lots", "saturating", "noisy")
ROUGH = ("kink", "magnitude", "waves", "saturating", "skewed")
JUMPS = ("step", "collapse", "two values", "rail", "step")
FIRST = 500
COLUMNS = ("Model's error", "Failure rate's error", "Interval's width", "Reported error's miss")


def one_scale(*arguments, **options):
    return replace(calibrate(*arguments, **options), levels=np.zeros(0), factors=np.zeros(0))


# For each rule, the kinds of response and the changes to `core` that switch it off.
RULES: dict[str, tuple[tuple[str, ...], dict[str, object]]] = {
    "random points among the planned": (SMOOTH, {"design.auto.RANDOM_EVERY": 10**9}),
    "steering by an earlier model": (SMOOTH, {"loop.still_steers": lambda *_: False}),
    "the folds' check of the last fit": (
        SMOOTH,
        {
            "surrogates.solvers.selection._Record.final_hyperparameters": lambda record: learn(
                record.solver, record.z, record.y
            )
        },
    ),
    "extrapolation error": (
        SMOOTH,
        {
            f"{module}.extrapolation_error": lambda *given: np.zeros(len(given[-1]))
            for module in ("surrogates.models.regression", "surrogates.solvers.selection")
        },
    ),
    "floor under the variance": (SMOOTH, {"surrogates.models.calibration._CLEARLY": 1e300}),
    "bias at the limit": (SMOOTH, {"surrogates.extent._LEAST_NEAR": 10**9}),
    "challengers": (ROUGH, {"surrogates.solvers.entrants.LEAST_TO_CHALLENGE": 10**9}),
    "scale by predicted value": (ROUGH, {"surrogates.fitting.contest.calibrate": one_scale}),
    "prior scale far from the runs": (
        ROUGH,
        {"surrogates.models.calibration.Calibration.returning_to": lambda own, *_: own},
    ),
    "runs at poorly fitted limits": (ROUGH, {"loop.planning.is_poorly_known": lambda *_: False}),
    "probes": (ROUGH, {"design.aimed.probes": lambda *_: ()}),
    "regimes": (JUMPS, {"surrogates.fitting.forms.splits": lambda _: ()}),
}


def scores(found: Outcome) -> list[float]:
    """Logs for the COLUMNS, with floors below which nobody would care; and whether the interval holds."""
    miss = min(abs(np.log(max(found.estimate, 1e-300) / found.truth)), np.log(100))
    width = np.log(found.high / max(found.low, found.truth / 100) + 1e-9)
    misjudged = abs(np.log((found.claimed + 1e-4) / (found.error + 1e-4)))
    logs = np.log([found.error + 1e-4, miss + 0.02, max(width, 0.02)])
    return [*logs, misjudged, float(found.low <= found.truth <= found.high)]


def run(kinds: tuple[str, ...], studies: int) -> np.ndarray:
    return np.array([scores(one_study(kinds[k % len(kinds)], FIRST + k)) for k in range(studies)])


default = cache(run)


def ratio(changes: np.ndarray) -> str:
    """Of paired logs."""
    changes = changes[np.isfinite(changes)]
    factor = np.exp(changes.mean())
    return f"{factor:.2f} ± {factor * changes.std(ddof=1) / np.sqrt(len(changes)):.2f}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rules", nargs="*", default=list(RULES), help=", ".join(RULES))
    parser.add_argument("--studies", type=int, default=30)
    options = parser.parse_args()
    print(f"| Without | {' | '.join(COLUMNS)} | Interval holds |\n" + "|---" * 6 + "|")
    for rule in options.rules:
        kinds, changes = RULES[rule]
        with ExitStack() as stack:
            for name, value in changes.items():
                stack.enter_context(patch(f"core.{name}", value))
            found = run(kinds, options.studies)
        usual = default(kinds, options.studies)
        held = f"{found[:, -1].sum():.0f}, not {usual[:, -1].sum():.0f}"
        print(f"| {rule} | {' | '.join(map(ratio, (found - usual).T[:-1]))} | {held} |", flush=True)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
