"""Where the circuit is thought to fail: past each limit by its model, and wherever it has failed against the models."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from core.arrays import Array, Mask, safe_std
from core.inputs.quadrature import Quadrature
from core.reliability.response import Response
from core.surrogates.fitting.gate import Gate, fit_gate
from core.surrogates.models import Link
from core.surrogates.models.matern import distances
from core.verification.placement import Placement
from core.verification.stage import Outcomes, Stage, scatter_of

# A point is clear of a limit if it is less than this part of the way there from the median.
_CLEAR = 0.75
# The log Bayes factor, "positive" for Kass and Raftery (1995), from which surprises lie together by more than chance.
_LOG_ODDS = 2.0
_MOST_PASSES = 400
# Runs within this many standard deviations of a limit, if there are enough, correct the model there.
_NEAR, _LEAST_NEAR = 1.5, 5


@dataclass(frozen=True)
class Suspect:
    """The region where `response` exceeds `threshold`. column: of the limited output, or None for the surprises.

    is_fresh: the last stage added to those. scatter: of the runs near the threshold about the model.
    """

    response: Response
    threshold: float
    column: int | None
    is_fresh: bool = False
    scatter: float = 0.0

    def at(self, z: Array) -> Array:
        return self.response.at(z, np.zeros(len(z)))

    @cached_property
    def _edge(self) -> float:
        space = self.response.space
        median = float(np.median(self.response(space.draw(256, np.random.default_rng(0)))))
        return min(median + _CLEAR * (self.threshold - median), self.threshold)

    def is_clear(self, z: Array) -> Mask:
        return self.at(z) <= self._edge


class Suspects:
    """`study` has the models. `outcomes` holds every run of the design, also the hunts, which no model was fitted to.

    stages: the complete ones. earlier: the ids of other stages' runs, such as those for other limits.
    """

    def __init__(self, placement: Placement, outcomes: Outcomes, stages: Sequence[Stage], earlier: Sequence[int] = ()):
        self.placement, self.study, self.outcomes, self.stages = placement, placement.study, outcomes, stages
        self.own = np.isin(outcomes.data.ids, [id for stage in stages for id in stage.ids])
        self._ordinary = ~self.own & ~np.isin(outcomes.data.ids, earlier)
        self.z = self.study.joint.standardise(outcomes.data.x)

    @cached_property
    def limits(self) -> list[Suspect]:
        found = []
        for column, output in enumerate(self.outcomes.outputs):
            response = self.study.responses.get(output.name)
            if response is None or not response.model_spread:
                continue
            for signed, threshold in replace(response, kept=0.0).sides(output).values():
                if math.isfinite(threshold):
                    misses = self._misses(signed, threshold, column)
                    threshold -= float(np.median(misses))
                    found.append(Suspect(signed.toward(threshold), threshold, column, scatter=scatter_of(misses)))
        return found

    def _misses(self, signed: Response, threshold: float, column: int) -> Array:
        """What the model still lacks near the limit, as when older results pull it away from the newest there."""
        if not self.stages:
            return np.zeros(1)
        rows = self.outcomes.rows(np.concatenate([stage.measuring_ids for stage in self.stages[-2:]]))[1]
        values = signed.at(self.z[rows], np.zeros(len(rows)))
        rows = rows[np.abs(values - threshold) < _NEAR * signed.spread]
        simulated = signed.link.forward(self.outcomes.values[rows, column])
        modelled = self.placement.modelled(self.outcomes.outputs[column].name, self.outcomes.data.x[rows])
        misses = signed.sign * (simulated - signed.link.clip(modelled))
        return misses[known] if (known := np.isfinite(misses)).sum() >= _LEAST_NEAR else np.zeros(1)

    def is_clear(self, z: Array, suspects: Sequence[Suspect]) -> Mask:
        clear = np.ones(len(z), dtype=bool)
        for suspect in suspects:
            clear &= suspect.is_clear(z)
        return clear

    @cached_property
    def surprises(self) -> Mask:
        """The runs that failed where the models put them clear of every limit, now or when they were drawn."""
        ids, failing = self.outcomes.data.ids, self.outcomes.events[:, -1]
        clear = np.isin(ids, [id for stage in self.stages for id in stage.measuring_ids[stage.clear]])
        clear |= np.isin(ids, [id for stage in self.stages for id in stage.far_ids])
        clear[failing] |= self.is_clear(self.z[failing], self.limits)
        return np.asarray(failing & clear)

    @cached_property
    def _gate(self) -> Gate | None:
        if not self.surprises.any() or not len(passing := np.flatnonzero(~self.outcomes.events[:, -1])):
            return None
        # The newest runs lie nearest to the edge, and a few of the oldest mark the ordinary parts.
        passing = np.union1d(passing[: _MOST_PASSES // 8], passing[-_MOST_PASSES:])
        rows, joint = np.union1d(passing, np.flatnonzero(self.surprises)), self.study.joint
        return fit_gate(joint, self.z[rows], self.surprises[rows], Quadrature.standard(joint), np.zeros(joint.size))

    @cached_property
    def all(self) -> list[Suspect]:
        if self._gate is None:
            return self.limits
        space, model = self.study.space, self._gate.model
        spread = safe_std(model(space.inputs(space.latent(space.draw(256, np.random.default_rng(0))))))
        is_fresh = not self.stages or bool(np.any(self.outcomes.data.ids[self.surprises] >= self.stages[-1].first))
        lead = [Suspect(Response(space, model, Link(), spread, 4096, kept=0.0), 0.0, None, is_fresh)] if spread else []
        return [*self.limits, *lead]

    @property
    def lead(self) -> Suspect | None:
        """Where the surprises lie."""
        return self.all[-1] if len(self.all) > len(self.limits) else None

    def points(self, z: Array) -> Array:
        """x. A part that only resembles the surprises is simulated at the operating condition of the nearest one."""
        x = self.placement.points(z)
        if self.lead and len(z):
            flagged = np.any([np.zeros(len(z)), *(each.at(z) > each.threshold for each in self.limits)], axis=0)
            nearest = np.argmin(distances(z, self.z[self.surprises]), axis=1)
            rows = ~flagged & (~self.lead.is_clear(z) | self.is_clear(z, self.limits))
            self.placement.copy_operating(x, self.outcomes.data.x[self.surprises][nearest], rows)
        return x

    @cached_property
    def scattered(self) -> Mask:
        """Surprises with no place of their own, which could as well strike an ordinary part.

        They are failed simulations, and runs from before the verification. A hunt that broke a limit is left to the
        hunts' own bound.
        """
        if self._gate is not None and self._gate.log_odds >= _LOG_ODDS:
            return np.zeros(len(self.z), dtype=bool)
        return self.surprises & (self.outcomes.crashed | self._ordinary)
