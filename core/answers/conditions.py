"""The yield over conditions. A part must pass at every operating condition, and the worst corner counts."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from core.answers.band import band_factor
from core.answers.ratings import ConditionYield, FailedRuns, OutputAtCondition, OutputYield, Yield
from core.answers.sections import at_settings
from core.answers.study import FittedStudy
from core.answers.yields import cpk_of, yield_of
from core.arrays import Array, Bounds, safe_std
from core.controls import Limits, Tail
from core.controls.limits import own_shares, union_sigma
from core.reliability.index import sigmas
from core.reliability.sample import even_states
from core.settings import Output
from core.space import Value

MOST_ROWS = 256
_CORNER_POINTS, _ROW_POINTS, _MOMENT_POINTS = 4096, 2048, 1024
# In sigmas: the 95% margin of a quick tail's sampling.
_SAMPLING = 0.03


@dataclass(frozen=True)
class _Risk:
    """Of breaking any of some limits. rank: a sigma that goes on past ±8, to tell the worst from the others."""

    probability: float
    interval: Bounds
    rank: float

    @classmethod
    def of(cls, tails: Sequence[Tail], *, certain: bool, broken: float) -> "_Risk":
        """certain: a rail puts every part outside. broken: the share of parts whose simulation fails."""
        if certain:
            return cls(1.0, (1.0, 1.0), -np.inf)
        (own, margins), shares = np.array([*map(_with_error, tails)]).reshape(-1, 2).T, own_shares(tails)
        value, low, high = (min(float(shares @ special.ndtr(side * margins - own)), 1.0) for side in (0, -1, 1))
        rank = float(union_sigma(own[None], shares)[0]) if tails else np.inf
        value, high = (each + broken * (1 - each) for each in (value, high))
        return cls(value, (low, high), min(rank, sigmas(value)) if broken else rank)

    def figures(self, anywhere: FailedRuns | None, broken: float) -> tuple[float, float, float, Bounds]:
        """anywhere: the failed runs of the worst corner, of which the share `broken` belongs to one condition."""
        rates = (anywhere.probability, anywhere.at_most) if anywhere else (0.0, 0.0)
        value, high = (
            own + max(rate - broken, 0) * (1 - own)
            for own, rate in zip((self.probability, self.interval[1]), rates, strict=True)
        )
        return 1 - value, value, sigmas(value), (sigmas(high), sigmas(self.interval[0]))


def _with_error(tail: Tail) -> tuple[float, float]:
    """Its sigma once the model's scatter is added as noise, and that sigma's 95% margin, as in `Band`."""
    model, slope = tail.response.model, tail.slope(tail.sigma)
    widening = math.hypot(1, min(tail.doubt, model.scatter / slope))
    margin = tail.doubt * band_factor(model, tail.at_limit, tail.doubt * slope)
    return tail.sigma / widening, math.hypot(margin / widening, _SAMPLING)


class _Survey:
    """Every limit's tail at each corner, and at each condition alone."""

    def __init__(self, study: FittedStudy, given: Mapping[str, Value]) -> None:
        self.study, controls = study, study.controls
        self.limits = limits = Limits(controls, study.outputs, study.surrogates)
        self.limited = [output for output in study.outputs if output.limits and output.name in study.surrogates]
        setting, operating = controls.setting(given), controls.unset(controls.operating, given)
        grid = controls.combinations(setting, controls.unset(controls.conditions, given))
        if len(grid) > MOST_ROWS:
            share = max(MOST_ROWS // 2 // max(len(limits.all), 1), 1)
            likely = [limits.likeliest(limit, grid, share) for limit in limits.all] or [np.arange(MOST_ROWS)]
            grid = grid[np.unique(np.concatenate(likely))]
        self.corners = np.unique(self._corner(grid, setting), axis=0)
        self.envelopes = [
            [
                limits.searched(limit, limits.contenders(limit, corner, operating, thorough=True), _CORNER_POINTS)
                for limit in limits.all
            ]
            for corner in self.corners
        ]
        contenders = [row for tails in self.envelopes for tail in tails for row in tail.settings]
        self.rows = np.array(list({row.tobytes(): row for row in (*grid, *contenders)}.values()))
        self.corner_of = np.all(self._corner(self.rows, setting)[:, None] == self.corners, axis=2).argmax(axis=1)
        self.alone = [
            [limits.tail(tail.limit, row[None], _ROW_POINTS, tail.more) for tail in self.envelopes[corner]]
            for row, corner in zip(self.rows, self.corner_of, strict=True)
        ]

    def _corner(self, settings: Array, setting: Array) -> Array:
        return np.where(np.isin(np.arange(len(setting)), self.study.controls.corners), settings, setting)

    def risk(self, tails: Sequence[Tail], outputs: Sequence[Output], settings: Array) -> _Risk:
        names = [output.name for output in outputs]
        certain = any(
            self.study.surrogates[output.name].link.threshold(limit, sign) == -np.inf
            for output in outputs
            for sign, limit in output.limits.values()
        )
        broken = self.broken(names, settings)
        return _Risk.of([tail for tail in tails if tail.limit.output in names], certain=certain, broken=broken)

    def broken(self, names: Sequence[str], settings: Array) -> float:
        return max(float(self.study.breakdowns(name).excess(settings).max()) for name in names)

    def at_corners(self, outputs: Sequence[Output]) -> list[_Risk]:
        return [self.risk(tails, outputs, self.rows[self.corner_of == k]) for k, tails in enumerate(self.envelopes)]

    def at_rows(self, outputs: Sequence[Output]) -> list[_Risk]:
        return [self.risk(tails, outputs, row[None]) for tails, row in zip(self.alone, self.rows, strict=True)]

    def rating(self, corner: int, outputs: Sequence[Output]) -> Yield:
        """Measured thoroughly, against the limits of these outputs."""
        study, rows = self.study, self.rows[self.corner_of == corner]
        settings = {}
        for name in study.surrogates:
            own = [tail.settings for tail in self.envelopes[corner] if tail.limit.output == name]
            settings[name] = np.unique(np.vstack([*own, self._most_broken(name, rows)]), axis=0)
        others = {output.name for output in self.limited} - {output.name for output in outputs}
        wanted = (replace(each, lower=None, upper=None) if each.name in others else each for each in study.outputs)
        return yield_of(at_settings(replace(study, outputs=tuple(wanted)), settings))

    def _most_broken(self, name: str, rows: Array) -> Array:
        """One setting, unless nothing breaks down and the output's own limits name the settings."""
        excess = self.study.breakdowns(name).excess(rows)
        is_needed = excess.any() or all(limit.output != name for limit in self.limits.all)
        return rows[[np.argmax(excess)] * int(is_needed)]

    def moments(self, name: str) -> list[tuple[float, float]]:
        space, fit = self.limits.space, self.study.surrogates[name]
        z = space.inputs(space.latent(even_states(space, _MOMENT_POINTS, np.random.default_rng(0))))
        embedding = self.study.controls.embedding(self.rows)
        tables = (fit.predict(embedding(z, row)) for row in range(len(self.rows)))
        return [(float(values.mean()), safe_std(values)) for values in tables]

    def condition(self, row: int) -> dict[str, Value]:
        return self.study.controls.space.shown(self.rows[row], self.study.controls.conditions)


@dataclass(frozen=True)
class _Worst:
    """For some limits together. high: the upper end of the failure probability at the other corners.

    broken: the share of runs that fail at the worst corner's worst condition, beyond those that fail anywhere.
    """

    rows: list[_Risk]
    corner: int
    row: int
    high: float
    broken: float

    @classmethod
    def of(cls, survey: _Survey, outputs: Sequence[Output]) -> "_Worst":
        corners, rows = survey.at_corners(outputs), survey.at_rows(outputs)
        corner = int(np.argmin([each.rank for each in corners]))
        row = min(np.flatnonzero(survey.corner_of == corner).tolist(), key=lambda row: rows[row].rank)
        high = max([0.0, *(each.interval[1] for k, each in enumerate(corners) if k != corner)])
        broken = survey.broken([output.name for output in outputs], survey.rows[survey.corner_of == corner])
        return cls(rows, corner, row, high, broken)

    def widened(self, interval: Bounds | None) -> tuple[Bounds, Bounds]:
        """The interval with the other corners' doubt, and the same in sigmas."""
        low, high = interval or (0.0, 1.0)
        return (low, max(high, self.high)), (sigmas(max(high, self.high)), sigmas(low))


def yield_over(study: FittedStudy, given: Mapping[str, Value]) -> Yield:
    """given: the variables' values, and any conditions to which the answer is confined."""
    controls, setting = study.controls, study.controls.setting(given)
    variables = controls.space.shown(setting, controls.variables) or None
    if not len(controls.conditions):
        plain = yield_of(at_settings(study, dict.fromkeys(study.surrogates, setting[None])))
        return replace(plain, variables=variables)
    survey = _Survey(study, given)
    worst = {output.name: _Worst.of(survey, [output]) for output in survey.limited}
    whole = _Worst.of(survey, survey.limited) if survey.limited else None
    rating = survey.rating(whole.corner if whole else 0, survey.limited)
    moments = {name: survey.moments(name) for name in study.surrogates}
    outputs, findings = dict(rating.outputs), list(rating.findings)
    for output in survey.limited:
        own, name = worst[output.name], output.name
        if whole and own.corner != whole.corner:
            alone = survey.rating(own.corner, [output])
            outputs[name] = alone.outputs[name]
            findings += [each for each in alone.findings if each.output == name and each not in findings]
        outputs[name] = _at_its_worst(outputs[name], own, cpk_of(output, *moments[name][own.row]), survey)
    rating = replace(rating, outputs=outputs, findings=findings, variables=variables)
    if whole and rating.failure_interval:
        (low, high), in_sigmas = whole.widened(rating.failure_interval)
        rating = replace(rating, failure_interval=(low, high), interval=(1 - high, 1 - low), sigma_interval=in_sigmas)
        rating = replace(rating, worst_condition=survey.condition(whole.row))
    rows = [
        ConditionYield(
            *(whole.rows[row].figures(rating.failed_runs, whole.broken) if whole and rating.failure_interval else ()),
            condition=survey.condition(row),
            outputs={
                name: OutputAtCondition(
                    *(
                        worst[name].rows[row].figures(outputs[name].failed_runs, worst[name].broken)
                        if name in worst
                        else ()
                    ),
                    mean=own[row][0],
                    std=own[row][1],
                )
                for name, own in moments.items()
            },
        )
        for row in np.lexsort(survey.rows.T[::-1]).tolist()
    ]
    return replace(rating, conditions=rows, extrapolated=any(each.extrapolated for each in outputs.values()))


def _at_its_worst(rated: OutputYield, worst: _Worst, cpk: float | None, survey: _Survey) -> OutputYield:
    interval, in_sigmas = worst.widened(rated.interval)
    condition = survey.condition(worst.row)
    return replace(rated, interval=interval, sigma_interval=in_sigmas, cpk=cpk, worst_condition=condition)
