"""Our spread beside that of a short Monte Carlo in which the simulator makes its own draws."""

from __future__ import annotations

import math
import statistics
from bisect import bisect
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

from sigmaloop.errors import SigmaloopError
from sigmaloop.points import Point
from sigmaloop.runner.command import CommandSimulator
from sigmaloop.runner.comparison import PRINTED_DIGITS
from sigmaloop.runner.trials import Trial, Trials

STANDARD_ERRORS = 4.0  # beyond which two samples differ
KOLMOGOROV = 2.28  # the gap that is as rare by chance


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
    gap: float  # the largest between the two cumulative distributions

    @classmethod
    def of(cls, ours: Sequence[float | None], theirs: Sequence[float | None]) -> Spread:
        a, b = (sorted(value for value in side if value is not None) for side in (ours, theirs))
        # The two sides may round one value differently.
        above = [value + PRINTED_DIGITS * abs(value) for value in (*a, *b)] if a and b else []
        gap = max((abs(bisect(a, value) / len(a) - bisect(b, value) / len(b)) for value in above), default=0.0)
        return cls(Sampled.of(ours), Sampled.of(theirs), gap)

    @property
    def agrees(self) -> bool | None:
        """None if the standard deviations are far apart, but only by a few wild results."""
        a, b = self.ours, self.simulator
        runs, failed = a.results + a.failed, a.failed + b.failed
        if abs(a.failed - b.failed) > STANDARD_ERRORS * math.sqrt(failed * (1 - failed / (2 * runs))):
            return False
        if a.mean is None or b.mean is None or a.std is None or b.std is None:
            return False
        digits = PRINTED_DIGITS * abs(b.mean)
        of_mean = math.sqrt(a.std**2 / a.results + b.std**2 / b.results)
        of_std = math.hypot(a.std_error or 0, b.std_error or 0)
        if (
            abs(a.mean - b.mean) > STANDARD_ERRORS * of_mean + digits
            or abs(a.std - b.std) > STANDARD_ERRORS * of_std + digits
            or self.gap > KOLMOGOROV * math.sqrt(1 / a.results + 1 / b.results)
        ):
            return False
        if_normal = math.sqrt(a.std**2 / (2 * a.results) + b.std**2 / (2 * b.results))
        return True if abs(a.std - b.std) <= STANDARD_ERRORS * if_normal + digits else None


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
    return {name: Spread.of(*([run.get(name) for run in side] for side in (ours, theirs))) for name in names}
