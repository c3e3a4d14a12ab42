"""Where the circuit is known to fail: past each limit by its model, and wherever it has failed against the models."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from core.arrays import Array, Ints, Mask, rms
from core.events import AnyOf, Datasheet, Event, Margin, Quantity
from core.inputs.quadrature import Quadrature
from core.reliability.limit_state import LimitState
from core.reliability.sample import Sample
from core.reliability.subset import population, subset_simulation
from core.settings import Output
from core.surrogates.fitting.gate import fit_gate
from core.surrogates.models import Link
from core.verification.evidence import Evidence

# A run is clear of a limit by this many errors of the model, but by these shares of the way there at least and most.
_CLEAR_ERRORS, _LEAST_CLEARANCE, _MOST_CLEARANCE = 3.0, 0.05, 0.25
# The log Bayes factor, "positive" for Kass and Raftery (1995), from which surprises lie together by more than chance.
_LOG_ODDS = 2.0
_MOST_PASSES = 200
# Runs within this many standard deviations of a limit, if there are enough, correct the model there.
_NEAR, _LEAST_NEAR = 1.5, 5


def scatter_of(misses: Array) -> float:
    """A standard deviation from the median size, as a few runs that jump must not pass for a scatter of all."""
    return float(1.4826 * np.median(np.abs(misses - np.median(misses))))


@dataclass(frozen=True)
class Mode:
    """One way to fail at one corner. event: its place among the scope's, or None for the region of the surprises.

    error, scatter: near the limit and in standard deviations, by the model's own account and as the runs show it.
    """

    state: LimitState
    pilot: Sample
    event: int | None
    error: float
    scatter: float

    @property
    def probability(self) -> float:
        return self.pilot.beyond(0.0)[0]


@dataclass(frozen=True)
class Corner:
    """Failing at any of its operating conditions, and the ways to."""

    failure: AnyOf
    modes: list[Mode]


@dataclass(frozen=True)
class Edge:
    """Of a known region. It reads the first `columns` of the models' z.

    ways: from the median chip at each stratum, or NaN where the region is not. most: the clearance's share of that.
    miss: how far off the model has been on the last search runs.
    """

    margin: Margin
    ways: Array
    most: float
    miss: float = 0.0
    columns: int | None = None

    def intrusion(self, z: Array, strata: Ints) -> Array:
        """How far the runs at z are from being clear of it. Those that are get a value up to 0."""
        z, ways = z[:, : self.columns], self.ways[strata]
        values, gaps = self.margin(z), self.most * ways
        if (near := values > -gaps).any():
            errors = _CLEAR_ERRORS * np.maximum(self.margin.uncertainty(z[near]), self.miss)
            gaps[near] = np.clip(errors, _LEAST_CLEARANCE * ways[near], gaps[near])
        return np.where(np.isnan(ways), -1.0, values + gaps)


def is_clear(z: Array, strata: Ints, edges: Sequence[Edge]) -> Mask:
    return np.asarray(np.max([np.zeros(len(z)), *(edge.intrusion(z, strata) for edge in edges if len(z))], axis=0) <= 0)


class Regions:
    """rarest: a way to fail is followed no further than to this probability.

    limits: as the models must be read to agree with the last runs.
    surprises: the runs that failed clear of every limit, by the models of now or of when they were drawn.
    discovery: the chips that resemble those, at the strata that are `struck`.
    """

    def __init__(self, evidence: Evidence, rarest: float) -> None:
        self.evidence, self.scope, self._rarest = evidence, evidence.scope, rarest
        study, stages, self._scatters = self.scope.study, evidence.stages, list[float]()
        outputs = [self._corrected(output, column) for column, output in enumerate(study.outputs)]
        self._sheet, self._corners = Datasheet(study.controls, outputs, study.surrogates), dict[int, Corner]()
        self.limits = [self._edge(margin) for margin in self._sheet.margins]
        was_clear = [ids for stage in stages for ids in (stage.measuring_ids[stage.clear], stage.far_ids)]
        self.surprises, failing = evidence.failing & evidence.among(*was_clear), evidence.failing
        self.surprises[failing] |= is_clear(evidence.z[failing], evidence.strata[failing], self.limits)
        self.struck = np.isin(np.arange(len(self.scope.strata)), evidence.strata[self.surprises])
        self.discovery, self.is_credible = self._discover()
        # Only once measuring runs have failed inside it may the search leave it to them.
        measured = evidence.among(*(stage.measuring_ids for stage in stages)) & self.surprises
        self.is_measured = self.is_credible and measured.sum() >= _LEAST_NEAR
        self.known = [*self.limits, *filter(None, [self.discovery] * int(self.is_measured))]

    def _corrected(self, output: Output, column: int) -> Output:
        """Each limit moves by what the model still lacks there, as when older results pull it from the newest."""
        evidence, fit = self.evidence, self.scope.study.surrogates.get(output.name)
        last = [stage.measuring_ids for stage in evidence.stages if stage.weights][-2:]
        rows, moved = evidence.among(*last), {}
        for side, (_, limit) in output.limits.items():
            misses, std = np.zeros(0), 1.0
            if fit and fit.figures.std and rows.any():
                predicted, std = fit.predict(evidence.z[rows]), fit.figures.std
                misses = (evidence.values[rows, column] - predicted)[np.abs(predicted - limit) < _NEAR * std]
            misses = misses[known] if (known := np.isfinite(misses)).sum() >= _LEAST_NEAR else np.zeros(1)
            moved[side] = limit - float(np.median(misses))
            self._scatters.append(scatter_of(misses) / std)
        return replace(output, **moved)  # type: ignore[arg-type]

    def _edge(self, margin: Margin) -> Edge:
        evidence, quantity, miss = self.evidence, margin.quantity, np.inf
        chips = self.scope.space.joint.sample(15, np.random.default_rng(0))
        embedding = self.scope.controls.embedding(self.scope.strata)
        ways = np.maximum([-np.median(margin(embedding(chips, row))) for row in range(len(embedding.bases))], 0)
        rows = evidence.among(*(stage.search_ids for stage in evidence.stages[-2:])) & ~evidence.crashed
        if quantity.model and rows.any():
            simulated = quantity.link.forward(evidence.values[rows, quantity.column])
            misses = np.abs(simulated - quantity.link.clip(quantity.model(evidence.z[rows])))
            miss = float(np.median(misses)) / margin.unit
        return Edge(margin, ways, _MOST_CLEARANCE, miss if miss >= 0 else np.inf)

    def _discover(self) -> tuple[Edge | None, bool]:
        """A classifier of chips, and whether the surprises form a region and are not strewn about.

        It learns where the surprises are: a search run that passes at another stratum or lot says nothing of them.
        """
        evidence, joint = self.evidence, self.scope.space.joint
        if not self.surprises.any():
            return None, False
        z, beside = evidence.z[:, : joint.size], self.struck[evidence.strata] & ~evidence.failing
        lots = self.scope.lots_of(z)
        beside &= np.all(lots <= lots[self.surprises].max(axis=0), axis=1) | ~evidence.is_far
        # The newest runs lie nearest to the edge, and a few of the oldest mark the ordinary chips.
        passing = np.flatnonzero(beside if beside.any() else ~evidence.failing)
        rows = np.union1d(np.r_[passing[: _MOST_PASSES // 8], passing[-_MOST_PASSES:]], np.flatnonzero(self.surprises))
        if not len(passing):
            return None, False
        gate = fit_gate(joint, z[rows], self.surprises[rows], Quadrature.standard(joint), np.zeros(joint.size))
        quantity = Quantity.fitted("", -1, gate.model, Link(), gate.model.z)
        margin = Margin(quantity, 1, 0.0, quantity.spread or 1.0)
        way = max(-float(np.median(margin(joint.sample(64, np.random.default_rng(0))))), 0)
        return Edge(
            margin, np.where(self.struck, way, np.nan), 2 * _MOST_CLEARANCE, columns=joint.size
        ), gate.log_odds >= _LOG_ODDS

    def outside_discovery(self, runs: Mask) -> Mask:
        """Those of these runs that lie clear of it."""
        evidence, outside = self.evidence, runs.copy()
        if self.discovery:
            outside[runs] = is_clear(evidence.z[runs], evidence.strata[runs], [self.discovery])
        return outside

    @property
    def is_fresh(self) -> bool:
        """No stage has been drawn since the last surprise."""
        ids, stages = self.evidence.data.ids[self.surprises], self.evidence.stages
        return not stages or bool(np.any(ids >= stages[-1].first))

    def at(self, corner: int) -> Corner:
        if corner not in self._corners:
            scope = self.scope
            failure = self._sheet.failure(scope.corners[corner], scope.controls.operating)[0]
            ways: list[tuple[Event, int | None, float]] = [
                (mode, scope.columns.index(margin.quantity.column), scatter)
                for part, margin, scatter in zip(failure.parts, self._sheet.margins, self._scatters, strict=True)
                for mode in part.modes
            ]
            if self.discovery and self.struck.reshape(len(scope.corners), -1)[corner].any():
                ways.append((self.discovery.margin, None, 0.0))
            self._corners[corner] = Corner(failure, [mode for way in ways if (mode := self._mode(*way))])
        return self._corners[corner]

    def _mode(self, way: Event, event: int | None, scatter: float) -> Mode | None:
        if not (state := LimitState(self.scope.space, way, 4096)).spread:
            return None
        rng, count = np.random.default_rng(0), population(state.space) // 2
        pilot = subset_simulation(state.space, state, rng, count=count, threshold=0.0, rarest=self._rarest, layers=None)
        near = pilot.near(min(0.0, pilot.exceeded_with(self._rarest)), 64, rng)
        return Mode(state, pilot, event, rms(state.event.uncertainty(state.inputs(near))) / state.spread, scatter)
