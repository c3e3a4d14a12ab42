"""How far an answer may move because its inputs were fitted to a finite table.

This is the infinitesimal jackknife (Jaeckel, 1972; Efron, 1982): some rows get a little more weight, the distribution
is fitted again, and the answer's change is the mean of the change of the log density over the points that make it up.
Whole lots and whole wafers are reweighted too, since their rows are not independent.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from core.arrays import Array, Bounds, Ints, Mask, fresh_rng
from core.inputs import Group, Joint
from core.reliability.sample import Sample, systematic
from core.reliability.states import StateSpace
from core.tablefit.columns import Cells, prepare
from core.tablefit.groups import nested_groups

_MOST_REPLICATES = 40
_NUDGE = 0.3
# Of a refit's change, so that the density's change is linear in it.
_STEP = 1e-3
_MOST_SWEEPS, _OPERATIONS = 60, 3e9
# Rows further out than this in any latent coordinate were left out of the fit as wild.
_WILD = 7.0
_POINTS = 4096

_MIXTURE = ("weights", "means", "covariances")


@dataclass(frozen=True)
class Table:
    """columns: measured values by input, NaN where missing. clusters: each row's lot, then its wafer, where known."""

    columns: Mapping[str, Array]
    clusters: Sequence[Ints] = ()

    @classmethod
    def of(cls, cells: Mapping[str, Cells]) -> "Table":
        found = prepare(cells)
        return cls(dict(zip(found.names, found.values.T, strict=True)), list(nested_groups(found).values()))


class Jackknife:
    """With no table, every shift is empty and every margin is 0."""

    def __init__(self, joint: Joint | None = None, tables: Sequence[Table] = ()) -> None:
        # For each table and level, finest first: the places of its refits, and how many rows, wafers or lots it has.
        self._levels: list[list[tuple[slice, int]]] = []
        self._changes: list[list[tuple[slice, Group, Group]]] = []
        if joint:
            for table in tables:
                self._add(joint, table)

    def __bool__(self) -> bool:
        return bool(self._changes)

    def _add(self, joint: Joint, table: Table) -> None:
        rows = len(next(iter(table.columns.values())))
        self._levels.append([])
        pairs = [
            pair for pair in zip(joint.groups, joint.columns, strict=True) if table.columns.keys() >= set(pair[0].names)
        ]
        fitted = [(columns, _Refitter(group, table)) for group, columns in pairs if not group.levels]
        for units in (np.arange(rows), *reversed(table.clusters)):
            start, count = len(self._changes), int(units.max()) + 1
            for direction in _directions(count):
                self._changes.append([(columns, *each.moved(direction[units])) for columns, each in fitted])
            self._levels[-1].append((slice(start, len(self._changes)), count))

    def shifts(self, space: StateSpace, sample: Sample, amounts: Array | Mask) -> Array:
        """For each refit, the change of Σ weight · amount over the sample."""
        masses = sample.weights * amounts
        if not self or not masses.any():
            return np.zeros(len(self._changes))
        rows = systematic(np.abs(masses), _POINTS, fresh_rng())
        rows, repeats = np.unique(rows, return_counts=True)
        latent, shares = space.latent(sample.states[rows]), repeats * np.sign(masses[rows]) * np.abs(masses).sum()

        def change(parts: list[tuple[slice, Group, Group]]) -> float:
            return float(
                sum(shares @ (_logpdf(up, latent[:, at]) - _logpdf(down, latent[:, at])) for at, down, up in parts)
            )

        return np.array([change(parts) / (2 * _STEP * _POINTS) for parts in self._changes])

    def margin(self, shifts: Array) -> float:
        """The 95% half-width. Each level adds what it shows beyond the one inside it, by Student's t."""

        total = 0.0
        for levels in self._levels:
            finer = 0.0
            for places, count in levels:
                variance = max(float(np.sum(shifts[places] ** 2)) * count / (count - 1), finer)
                total, finer = total + special.stdtrit(count - 1, 0.975) ** 2 * (variance - finer), variance
        return math.sqrt(total)

    def in_sigmas(self, probability: float, shifts: Array) -> float:
        """The margin of a probability that these shifts move, on the scale where it is nearest to normal."""
        if not (self and 0 < probability < 1):
            return 0.0
        return self.margin(shifts) * math.sqrt(2 * math.pi) * math.exp(special.ndtri(probability) ** 2 / 2)


def widened(probability: float, interval: Bounds, sigmas: float) -> Bounds:
    """A probability's interval with a further, independent margin of this many sigmas on each side."""
    if not sigmas or not 0 < probability < 1:
        return interval
    centre, low, high = special.ndtri([probability, *interval])
    return (
        float(special.ndtr(centre - math.hypot(centre - low, sigmas))),
        float(special.ndtr(centre + math.hypot(high - centre, sigmas))),
    )


def _directions(count: int) -> Iterator[Array]:
    """Changes of the units' weights whose squared effects add up to the variance: each alone, or random signs."""
    if count <= _MOST_REPLICATES:
        yield from np.eye(count)
    else:
        yield from np.random.default_rng(count).choice([-1.0, 1.0], (_MOST_REPLICATES, count)) / math.sqrt(
            _MOST_REPLICATES
        )


def _logpdf(group: Group, latent: Array) -> Array:
    return np.asarray(np.logaddexp.reduce(group.component_logpdf(latent), axis=1))


class _Refitter:
    """Every group is a Gaussian mixture in its latent, so weighted expectation-maximisation refits any of them."""

    def __init__(self, group: Group, table: Table) -> None:
        z = (np.column_stack([table.columns[name] for name in group.names]) - group.mean) / group.std
        with np.errstate(all="ignore"):
            latent = np.column_stack(
                [each.to_normal(x) if each else x for each, x in zip(group.marginals, z.T, strict=True)]
            )
        usable = np.abs(latent) < _WILD * np.sqrt(np.maximum(group.correlation.diagonal(), 1))
        # Where few rows are whole, a missing cell counts as an average one.
        self._rows = usable.all(axis=1) if 2 * usable.all(axis=1).sum() >= len(z) else usable.any(axis=1)
        self._group, self._latent = group, np.where(usable, latent, 0.0)[self._rows]
        cost = _MOST_REPLICATES * self._latent.size * group.size * len(group.weights)
        self._sweeps = int(np.clip(_OPERATIONS / cost, 1, _MOST_SWEEPS)) if len(group.weights) > 1 else 1
        self._even = self._fit(np.ones(len(self._latent)))

    def moved(self, direction: Array) -> tuple[Group, Group]:
        """The group, a small step against and along the change that more weight in this direction makes."""
        group, refitted = self._group, self._fit(1 + _NUDGE * direction[self._rows])
        steps = {name: (getattr(refitted, name) - getattr(self._even, name)) * _STEP / _NUDGE for name in _MIXTURE}
        down, up = (
            replace(group, **{name: getattr(group, name) + sign * step for name, step in steps.items()})
            for sign in (-1, 1)
        )
        return down, up

    def _fit(self, weights: Array) -> Group:
        """From the fitted group, which also counts as one row in each component, so that none can collapse."""
        fitted = group = self._group
        for _ in range(self._sweeps):
            shares = special.softmax(group.component_logpdf(self._latent), axis=1).T * weights
            counts = shares.sum(axis=1) + 1
            means = (shares @ self._latent + fitted.means) / counts[:, None]
            offsets = self._latent - means[:, None]
            scatter = (offsets * shares[:, :, None]).transpose(0, 2, 1) @ offsets + fitted.covariances
            group = replace(
                group, weights=counts / counts.sum(), means=means, covariances=scatter / counts[:, None, None]
            )
        return group
