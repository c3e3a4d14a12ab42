"""Models with a rail or a jump. The results' own values suggest them, and held-out predictions judge them."""

from dataclasses import replace

import numpy as np

from core.arrays import Mask, safe_std
from core.settings import FEW_RESULTS, LEAST_RESULTS
from core.surrogates.fitting.contest import Candidate, Task, fit_regression, fit_table
from core.surrogates.fitting.gate import fit_gate
from core.surrogates.fitting.results import Results
from core.surrogates.fitting.splits import splits
from core.surrogates.models import Link, Regimes, Regression
from core.surrogates.phase import TURNS, wrapped_unit
from core.surrogates.solvers.selection import EXACT

_LEAST_RESULTS = 10
_LEAST_GAIN = 0.25
# Of the output's standard deviation. A simulator's rail is flat only to its tolerances.
_FLAT = 1e-3
# The log Bayes factor, "positive" for Kass and Raftery (1995), from which wild results are no glitches.
_LOG_ODDS = 2.0


def best_form(task: Task, results: Results) -> Candidate:
    if table := fit_table(task, results):
        return table
    if not task.settings.any_model or len(results) < _LEAST_RESULTS or not results.normalised()[1]:
        return fit_regression(task, results)
    if len(np.unique(results.y)) == 2 and (two_valued := _with_jump(task, results, results.y > results.y.min(), None)):
        return two_valued
    best = whole = fit_regression(task, results)
    if _miss(whole, results) > EXACT * safe_std(results.y):
        sides = [side for side in splits(results) if not (task.steers_only and _can_wait(whole, results, side))]
        rivals = [
            _with_wrap(task, results),
            _with_rails(task, results),
            *(_with_jump(task, results, side, whole) for side in sides),
        ]
        for rival in filter(None, rivals):
            if _miss(rival, results) < (1 - _LEAST_GAIN) * _miss(best, results) or _explains(rival, best):
                best = rival
    return best


def _miss(candidate: Candidate, results: Results) -> float:
    """Between the mean and the median size of the held-out residuals. Squares would favour smearing a jump."""
    sizes = np.abs(candidate.held_out - results.y)
    return float(np.sqrt(np.nanmean(sizes)) * np.sqrt(max(np.nanmedian(sizes), 1e-6 * np.nanmean(sizes))))


def _can_wait(whole: Candidate, results: Results, above: Mask) -> bool:
    """The results are too few to steer, or the model foresaw the gap in their values, as that between two lots."""
    gap = results.y[above].min() - results.y[~above].max()
    return len(results) < FEW_RESULTS or bool(np.nanmax(np.abs(whole.held_out - results.y)) < gap / 4)


def _explains(rival: Candidate, holder: Candidate) -> bool:
    return isinstance(holder.model, Regression) and len(rival.outliers) < len(holder.outliers)


def _with_rails(task: Task, results: Results) -> Candidate | None:
    """A model of the results that are off the rails, if it goes on well past each rail where the others lie on it."""
    y, flat = results.y, _FLAT * safe_std(results.y)
    ends = {-1: y <= y.min() + flat, 1: y >= y.max() - flat}
    ends = {sign: rows for sign, rows in ends.items() if results[rows].distinct > 1}
    while ends:
        free = ~np.any(list(ends.values()), axis=0)
        if free.sum() < 2 * LEAST_RESULTS:
            return None
        fit = fit_regression(task, results[free])
        least = fit.model.perturbed
        passed = {
            sign: rows
            for sign, rows in ends.items()
            if np.any(sign * (least(results.z[rows], 0, -2 * sign) - y[rows]) > flat)
        }
        if len(passed) == len(ends):
            link = Link(low=y.min() if -1 in ends else -np.inf, high=y.max() if 1 in ends else np.inf)
            held_out = fit.model(results.z)
            held_out[free] = fit.held_out
            return replace(fit, link=link, held_out=link.clip(held_out), moments=None, support=None)
        ends = passed
    return None


def _with_wrap(task: Task, results: Results) -> Candidate | None:
    """A phase as it is printed: one continuous angle, which drops by a turn where it passes the end of the range."""
    if not (unit := wrapped_unit(results.y)):
        return None
    turn, y = TURNS[unit], results.y
    end, ordered = turn / 2 if y.min() < -turn / 4 else turn, np.sort(y)
    fit = fit_regression(task, replace(results, y=y + turn * (y <= ordered[np.argmax(np.diff(ordered))])))
    assert isinstance(fit.model, Regression)
    model = Regimes(fit.model.moved(-end), fit.model, fit.model.moved(-turn))
    return replace(fit, model=model, held_out=fit.held_out - turn * (fit.held_out > end), moments=None, support=None)


def _with_jump(task: Task, results: Results, labels: Mask, whole: Candidate | None) -> Candidate | None:
    """None if the results on one side are outliers of the `whole` model, and lie together only by chance."""
    below, above = fit_regression(task, results[~labels]), fit_regression(task, results[labels])
    assert isinstance(below.model, Regression)
    assert isinstance(above.model, Regression)
    fewer, main = (labels, below) if 2 * labels.sum() < len(labels) else (~labels, above)
    gate = fit_gate(task.joint, results.z, labels, task.quadrature, main.model.gradient(results.z).mean(axis=0))
    if whole and gate.log_odds < _LOG_ODDS and np.isin(results.ids[fewer], whole.outliers).any():
        return None
    held_out = np.array([below.model(results.z), above.model(results.z)])
    held_out[0, ~labels], held_out[1, labels] = below.held_out, above.held_out
    return Candidate(
        Regimes(gate.model, below.model, above.model),
        np.where(gate.held_out, held_out[1], held_out[0]),
        {key: main.facts[key] for key in ("solver", "blend", "contest")},
        outliers=tuple(sorted(below.outliers + above.outliers)),
    )
