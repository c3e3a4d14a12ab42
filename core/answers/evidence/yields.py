"""A yield against the count of rejects: at each condition, for each output and for all at once.

A risk is an array of a failure probability and the low and the high end of its interval.
"""

from collections.abc import Mapping, Sequence
from copy import deepcopy

import numpy as np
from scipy import special

from core.answers.answer import Result
from core.answers.conditions import Chance
from core.answers.evidence.count import ADVICE, Count, refutes, runs_at
from core.answers.study import FittedStudy
from core.arrays import Array, Mask
from core.findings import Finding
from core.reliability.index import sigmas
from core.space import Value

# In sigmas. A row is sampled roughly, so one that is this little worse than the whole gives way to it.
_SAMPLING = 0.1
# Among many rows, a gap of fewer runs than this is bound to come by chance, and must be that much less likely.
_FEW_RUNS = 3


def _risk(rated: Result) -> Array:
    return np.array([rated.failure_probability or 0.0, *special.ndtr(-np.array(rated.sigma_interval or (0, 0)))[::-1]])


def _correct(rated: Result, risk: Array) -> None:
    """A yield, an output's, or a row of either."""
    chance = Chance(float(risk[0]), float(min(risk[:2])), float(max(risk)))
    if rated.failure_probability is not None and not np.array_equal(risk, _risk(rated)):
        rated.update(**chance.rating())
        if hasattr(rated, "model_yield"):
            rated.update(**chance.intervals(), model_yield=min(rated.yield_ + rated.failed_runs.probability, 1.0))
        elif hasattr(rated, "interval"):
            rated.interval = chance.low, chance.high
    # No distribution with this Cpk has more rejects than 1 / (3 Cpk)², by Chebyshev's inequality.
    if 3 * (getattr(rated, "cpk", None) or 0) * chance.value**0.5 > 1:
        rated.cpk = None


def _of_any(risk: Array, groups: Sequence[Array]) -> Array:
    """Failing in any part of the worst group lies between the worst part and their sum (Fréchet, 1935)."""
    most = np.minimum(np.max([group.sum(axis=0) for group in groups], axis=0), 1)
    most[1] = most[1] if most[0] < risk[0] else 1
    return np.asarray(np.clip(risk, np.vstack(groups).max(axis=0), most))


class _Check:
    """findings: by the failure probability that was counted."""

    def __init__(self, study: FittedStudy, rating: Result, own_inputs: bool) -> None:
        self._study, self._rows, self._own_inputs = study, len(rating.conditions or [None]), own_inputs
        self._poor = {each.output for each in rating.findings if each.code == "poor_fit"}
        self._rough = self._poor | {each.output for each in rating.findings if each.code == "regimes"}
        self.limited = [each.name for each in study.outputs if each.limits and each.name in rating.outputs]
        self.findings: list[tuple[float, Finding]] = []

    def _rejects(self, names: Sequence[str]) -> Mask:
        """For each run: whether it is surely a reject, counts as one, and may be one. An outlier may be a glitch."""
        study, marks = self._study, np.zeros((3, len(self._study.data)), dtype=bool)
        for name in {*self.limited} & {*names}:
            outside, failed = study.is_outside(name, study.results(name)), study.failed(name)
            surely = outside & ~study.outliers(name)
            marks |= [surely, surely | failed, outside | failed]
        return marks

    def tally(self, names: Sequence[str], runs: Mask) -> dict[str, int]:
        measured = np.any([self._study.measured(name) for name in names], axis=0)
        return {"runs": int(measured[runs].sum()), "rejects": int(self._rejects(names)[2, runs].sum())}

    def counted(self, risk: Array, names: Sequence[str], at: Mapping[str, Value], *, pooled: bool = False) -> Array:
        """pooled: the runs are at many conditions, so they show only how many chips at least fail at one of them."""
        study, (value, low, high) = self._study, risk
        if not (self._own_inputs and (count := Count(study, names, at)).size):
            return risk
        surely, rejects, possibly = self._rejects(names)[:, count.rows]
        share, size = count.share(rejects), count.size
        luck = count.luck(lambda values: np.any([study.is_outside(name, values[name]) for name in names], axis=0))
        tests = self._rows if abs(share - value) * size < _FEW_RUNS else 1
        refuted = refutes(share, size, value, luck, tests)
        refuted |= not pooled and refutes(1 - share, size, 1 - value, -luck, tests)
        count.unweight_unless_needed(rejects)
        share, size, (least, most) = count.share(rejects), count.size, count.bounds(surely, possibly)
        # Counting knows nothing of a table's own error, and no more of failed runs than a good model's answer does.
        may_narrow = not (pooled or study.jackknife) and (self._poor & set(names) or all(surely == possibly))
        if not (refuted or (may_narrow and most - least < high - low)):
            if not pooled and rejects.all() and value > 0.5 and self._rough & set(names):
                return np.array([1.0, low, 1.0])  # what passes is a blur of the model, which no run has shown
            # Outliers that pass where the model foresaw a reject may be real, like those that fail.
            wild = [study.outliers(name)[count.rows] & study.is_outside(name, count.foreseen[name]) for name in names]
            spared = np.any(wild, axis=0) & ~possibly
            return np.array([value, max(low - count.bounds(spared, spared)[1], 0), high]) if spared.any() else risk
        if pooled or study.jackknife:
            least, most = least if pooled else min(low, least), min(max(high, most * (self._rows if pooled else 1)), 1)
        # No reject among the runs does not show that none can occur.
        estimate = share if share * size > 0.5 else min(value, 0.5 / size)
        where = " at " + ", ".join(f"{name}={setting}" for name, setting in at.items()) if at else ""
        why = f"refutes the model's yield of {100 * (1 - value):.6g}%" if refuted else "says more than the model can"
        text = f"{possibly.sum()} of {len(possibly)} runs{where} are rejects. That {why}, so the yield is counted. "
        figures = {"runs": len(possibly), "rejects": int(possibly.sum()), "at": dict(at)}
        found = Finding(
            "contradicted" if refuted else "counted", text + ADVICE, None if names[1:] else names[0], figures
        )
        self.findings.append((estimate, found))
        return np.array([estimate, least, most])

    def at_one_setting(self, risks: Array, at: Mapping[str, Value]) -> None:
        """Corrects the risks of the outputs, and last that of all of them at once."""
        names = self.limited
        risks[:-1] = [self.counted(risk, [name], at) for risk, name in zip(risks[:-1], names, strict=True)]
        risks[-1] = _of_any(risks[-1], [risks[:-1]])
        if names[1:]:
            risks[-1] = np.maximum(self.counted(risks[-1], names, at), risks[:-1].max(axis=0) * [1, 1, 0])


def checked_yield(study: FittedStudy, rating: Result, given: Mapping[str, Value], *, own_inputs: bool = True) -> Result:
    """study: as it was run. given: the settings asked for. own_inputs: the rating is under its distribution."""
    rating = deepcopy(rating)
    check, at, rows = _Check(study, rating, own_inputs), {**given, **(rating.variables or {})}, rating.conditions or []
    names, places = check.limited, [at | row.condition for row in rows]
    corners = np.array([str(study.controls.setting(place)[study.controls.corners]) for place in places])
    # A line for each row and last for the whole; a column for each output and last for all of them.
    cells = [[*(line.outputs[name] for name in names), line] for line in (*rows, rating)]
    modelled = np.array([[*map(_risk, line)] for line in cells])
    risks = modelled.copy()
    for line, place in zip(risks, places or [at], strict=False) if names else ():
        check.at_one_setting(line, place)
    for column, outputs in enumerate([*([name] for name in names), names] if rows and names else ()):
        parts, whole, rated = risks[:-1, column], risks[-1, column], cells[-1][column]
        row = np.lexsort(([each.condition == rated.worst_condition for each in rows], parts[:, 0]))[-1]
        is_corrected = not np.allclose(parts, modelled[:-1, column], rtol=_SAMPLING)
        if is_corrected or sigmas(parts[row, 0]) < sigmas(whole[0]) - _SAMPLING:
            whole[:] = _of_any(whole, [parts[corners == each] for each in {*corners}])
            rated.worst_condition = rows[row].condition
        whole[:] = check.counted(whole, outputs, at, pooled=True)
    risks[-1, -1, 0] = risks[-1, :, 0].max()
    risks[..., 0] = np.minimum(risks[..., 0], risks[-1, :, 0])
    for line, column in np.ndindex(risks.shape[:2]):
        _correct(cells[line][column], risks[line, column])
    for row, runs in zip(rows, (runs_at(study, place) for place in places), strict=True):
        row.update(**check.tally([*row.outputs], runs))
        for name, part in row.outputs.items():
            part.update(**check.tally([name], runs))
    # Of many rows, the worst speaks for all.
    found = {(each.code, each.output): each for _, each in sorted(check.findings, key=lambda pair: pair[0])}
    rating.findings += found.values()
    return rating
