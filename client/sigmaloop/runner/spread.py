"""Our spread beside that of a short Monte Carlo in which the simulator makes its own draws."""

from __future__ import annotations

import math
import statistics
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

from sigmaloop.errors import SigmaloopError
from sigmaloop.points import Point
from sigmaloop.runner.command import CommandSimulator
from sigmaloop.runner.comparison import PRINTED_DIGITS
from sigmaloop.runner.trials import Trial, Trials

STANDARD_ERRORS = 4.0  # beyond which two samples differ


@dataclass(frozen=True)
class Sampled:
    """`std_error` is that of `std`, from the fourth moment, as outputs need not be normal."""

    results: int
    failed: int
    mean: float | None = None
    std: float | None = None
    std_error: float | None = None

    @classmethod
    def of(cls, outputs: Sequence[float | None]) -> Sampled:
        values = [value for value in outputs if value is not None]
        if (count := len(values)) < 2:
            return cls(count, len(outputs) - count)
        mean, std = statistics.fmean(values), statistics.stdev(values)
        kurtosis = statistics.fmean(((value - mean) / std) ** 4 for value in values) if std else 0.0
        return cls(count, len(outputs) - count, mean, std, std * math.sqrt((max(kurtosis, 3) - 1) / (4 * count)))


@dataclass(frozen=True)
class Spread:
    ours: Sampled
    simulator: Sampled

    @property
    def agrees(self) -> bool:
        a, b = self.ours, self.simulator
        runs, failed = a.results + a.failed, a.failed + b.failed
        if abs(a.failed - b.failed) > STANDARD_ERRORS * math.sqrt(failed * (1 - failed / (2 * runs))):
            return False
        if a.mean is None or b.mean is None or a.std is None or b.std is None:
            return False
        digits = PRINTED_DIGITS * abs(b.mean)
        of_mean = math.sqrt(a.std**2 / a.results + b.std**2 / b.results)
        of_std = math.hypot(a.std_error or 0, b.std_error or 0)
        return (
            abs(a.mean - b.mean) <= STANDARD_ERRORS * of_mean + digits
            and abs(a.std - b.std) <= STANDARD_ERRORS * of_std + digits
        )


def measure_spreads(simulator: CommandSimulator, point: Point, runs: int, jobs: int) -> dict[str, Spread]:
    """By output. All of the deck's draws vary on both sides, and the other inputs stay as in `point`."""
    trials = Trials(simulator, point)
    chance = [Trial(trials.setting, None, seed, in_place=False) for seed in range(1, runs + 1)]
    if not (simulator.is_ngspice and trials.rewritten(chance[0])):
        raise SigmaloopError("a spread can be compared only for an ngspice deck whose draws `variation` takes over")
    with ThreadPoolExecutor(jobs) as pool:
        try:
            ours = list(pool.map(lambda trial: trials.ours(trial, whole=simulator.learnt.whole).outputs, chance))
            theirs = trials.theirs_in_a_loop(chance[0], runs) or [
                run.outputs for run in pool.map(trials.theirs, chance)
            ]
        except BaseException:
            trials.cancel()
            raise
        finally:
            pool.shutdown(cancel_futures=True)
            trials.close()
    names = dict.fromkeys(name for run in (*ours, *theirs) for name in run)
    return {name: Spread(*(Sampled.of([run.get(name) for run in side]) for side in (ours, theirs))) for name in names}
