"""A study's limits as events of a chip."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from core.arrays import Array, Ints, safe_std
from core.events.composites import AnyOf, WorstOver
from core.events.controls import Controls
from core.events.embedding import Embedding
from core.events.margin import LEAST_SLOPE, Margin, Quantity
from core.inputs import Joint
from core.settings import Output
from core.surrogates.extent import Extent
from core.surrogates.models import Link
from core.surrogates.surrogate import Surrogate

_PILOT_CHIPS, _PILOT_SPREAD = 64, 2.0
_MOST_CONTENDERS = 9
_ALONG_A_RANGE = 33


class Datasheet:
    """quantities: by output. margins: one for each limit, of the models' whole z.

    A few chips, drawn far out, tell the worst settings. other: their distribution, if it is not the study's own.
    """

    def __init__(
        self,
        controls: Controls,
        outputs: Sequence[Output],
        surrogates: Mapping[str, Surrogate],
        other: tuple[Joint, Embedding] | None = None,
    ) -> None:
        self.controls, self.margins, self.quantities = controls, list[Margin](), dict[str, Quantity]()
        for column, output in enumerate(outputs):
            quantity = Quantity(output.name, column, None, Link(), 0.0)
            if fit := surrogates.get(output.name):
                quantity = Quantity.fitted(output.name, column, fit.model, fit.link, fit.z)
                quantity = replace(quantity, extent=Extent(controls.joint, fit))
            self.quantities[output.name] = quantity
            self.margins += [
                Margin(quantity, sign, limit, quantity.spread or abs(limit) or 1.0)
                for sign, limit in output.limits.values()
            ]
        self.is_as_fitted = other is None and not controls.joint.has_controls
        joint, embedding = other or (controls.joint.random, None)
        rng = np.random.default_rng(0)
        normal, uniform = rng.standard_normal((_PILOT_CHIPS, joint.size)), rng.random((_PILOT_CHIPS, len(joint.blocks)))
        drawn = (joint.from_latent(joint.colour(spread * normal, uniform)) for spread in (1, _PILOT_SPREAD))
        self._ordinary, self._chips = map(embedding, drawn) if embedding else drawn

    def failure(self, setting: Array, places: Ints, most: int | None = None) -> tuple[AnyOf, Array]:
        """Breaking any limit at any combination of values at these places, with a part for each of the `margins`.

        Also those combinations, or about the `most` that come nearest to a limit. A range gives its ends, its middle,
        and any worse value inside it.
        """
        parts, settings = self.parts(setting, places, most)
        return AnyOf(tuple(parts)), settings

    def parts(
        self, setting: Array, places: Ints, most: int | None = None, *, shift: float = 0.0
    ) -> tuple[list[WorstOver], Array]:
        """Those of `failure`. shift: a setting also contends if it is the worst with this many errors added."""
        grid = self.controls.combinations(setting, places)
        worst = [self._contenders(margin, grid, places, shift) for margin in self.margins]
        grid = self.likeliest(grid, most or len(grid))
        settings, rows = np.unique(np.vstack([grid, *worst]), axis=0, return_inverse=True)
        own = np.split(rows.ravel(), np.cumsum([len(grid), *map(len, worst)]))[1:-1]
        return [self.over(*pair, settings) for pair in zip(self.margins, own, strict=True)], settings

    def at(self, margin: Margin, setting: Array) -> WorstOver:
        return self.over(margin, np.zeros(1, dtype=np.int64), setting[None])

    def over(self, margin: Margin, contenders: Ints, settings: Array) -> WorstOver:
        """In units of the spread that the quantity has there, and with the scatter that it has there."""
        event = WorstOver(margin, self.controls.embedding(settings), contenders)
        if (model := margin.quantity.model) is None:
            return event
        z, gain = event.at_worst(self._ordinary), 1.0
        if model.scatter and model.is_continuous and not self.is_as_fitted:
            gain = float(np.median(model.pieces[0].measured_error(z, model(z)))) / model.scatter
        spread = math.hypot(safe_std(model(z)), gain * model.scatter) or margin.unit
        return replace(event, event=replace(margin, unit=max(spread, LEAST_SLOPE * margin.unit), noise_gain=gain))

    def likeliest(self, settings: Array, most: int) -> Array:
        """Each limit gets an equal share of the `most`: those at which it seems the fewest sigmas away."""
        if len(settings) <= most or not self.margins:
            return settings[:most]
        ranks = [np.argsort(_distances(self._table(margin, settings)), kind="stable") for margin in self.margins]
        return settings[np.unique(np.array(ranks)[:, : max(most // len(ranks), 1)])]

    def _table(self, margin: Margin, settings: Array, shift: float = 0.0) -> Array:
        """(settings, chips)."""
        embedding = self.controls.embedding(settings)
        return np.array([margin.perturbed(embedding(self._chips, row), 0.0, shift) for row in range(len(settings))])

    def _contenders(self, margin: Margin, settings: Array, places: Ints, shift: float) -> Array:
        """The settings that are the worst for some chip, and the one where the limit seems the fewest sigmas away."""
        if len(settings) == 1:
            return settings
        table = self._table(margin, settings)
        # The half of the chips that come nearest to the limit have a vote.
        voters = table.max(axis=0) >= np.median(table.max(axis=0))
        votes = np.bincount(table[:, voters].argmax(axis=0), minlength=len(settings)) * 1.0
        if shift:
            votes += np.bincount(self._table(margin, settings, shift).argmax(axis=0)[voters], minlength=len(votes)) / 2
        votes[np.argmin(_distances(table))] = np.inf
        chosen = np.argsort(-votes, kind="stable")[: min(_MOST_CONTENDERS, np.count_nonzero(votes))]
        return np.unique([self._refined(margin, settings[row], places, table[row]) for row in chosen], axis=0)

    def _refined(self, margin: Margin, setting: Array, places: Ints, values: Array) -> Array:
        """Moved along each range in turn, to where the chips that come nearest to the limit here are worst."""
        ranges = [place for place in places if not self.controls.space.coordinates[place].levels]
        nearest = self._chips[np.argsort(-values)[:4]]
        for place in ranges * min(len(ranges), 2):
            each, line = self.controls.space.coordinates[place], np.tile(setting, (_ALONG_A_RANGE, 1))
            line[:, place] = np.linspace(each.low, each.high, _ALONG_A_RANGE)
            embedding, rows = self.controls.embedding(line), np.arange(len(line)).repeat(len(nearest))
            totals = np.bincount(rows, margin(embedding(np.tile(nearest, (len(line), 1)), rows)))
            # Only to the top of its own hill, and not at all for a gain that is rounding.
            row = int(np.argmin(np.abs(line[:, place] - setting[place])))
            for step in (-1, 1):
                while 0 <= row + step < len(line) and totals[row + step] > totals[row] + 1e-9:
                    row += step
            setting = line[row]
        return setting


def _distances(table: Array) -> Array:
    """To the limit at each setting, in units of the spread there."""
    medians = np.median(table, axis=1)
    return np.asarray(-medians / np.maximum(table.max(axis=1) - medians, LEAST_SLOPE))
