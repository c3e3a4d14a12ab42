"""A study's limits as events of a chip."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from core.arrays import Array, Ints, safe_std
from core.events.composites import AnyOf, WorstOver
from core.events.controls import Controls
from core.events.event import Event
from core.events.margin import Margin, Quantity
from core.settings import Output
from core.surrogates.models import Link
from core.surrogates.surrogate import Surrogate

_PILOT_CHIPS, _PILOT_SPREAD = 64, 2.0
_MOST_CONTENDERS = 9
_ALONG_A_RANGE = 33
# Of the output's whole spread: the least that one sigma counts for, so that a limit which no random input moves
# is still a number of sigmas away.
LEAST_SLOPE = 1e-6


class Datasheet:
    """margins: one for each limit, of the models' whole z. A few chips, drawn far out, tell the worst settings."""

    def __init__(self, controls: Controls, outputs: Sequence[Output], surrogates: Mapping[str, Surrogate]) -> None:
        self.controls, self.margins = controls, list[Margin]()
        for column, output in enumerate(outputs):
            quantity = Quantity(output.name, column, None, Link(), 0.0)
            if output.limits and (fit := surrogates.get(output.name)):
                quantity = Quantity.fitted(output.name, column, fit.model, fit.link, fit.z)
            self.margins += [
                Margin(quantity, sign, limit, quantity.spread or abs(limit) or 1.0)
                for sign, limit in output.limits.values()
            ]
        joint, rng = controls.joint.random, np.random.default_rng(0)
        normal, uniform = rng.standard_normal((_PILOT_CHIPS, joint.size)), rng.random((_PILOT_CHIPS, len(joint.blocks)))
        self._chips = joint.from_latent(joint.colour(_PILOT_SPREAD * normal, uniform))

    def failure(self, setting: Array, places: Ints) -> tuple[AnyOf, Array]:
        """Breaking any limit at any combination of values at these places, with a part for each of the `margins`.

        Also those combinations. A range gives its ends, its middle, and any worse value inside it.
        """
        grid = self.controls.combinations(setting, places)
        worst = [self._contenders(margin, grid, places) for margin in self.margins]
        settings, rows = np.unique(np.vstack([grid, *worst]), axis=0, return_inverse=True)
        own = np.split(rows[len(grid) :], np.cumsum([len(each) for each in worst])[:-1])
        return AnyOf(tuple(self.over(*pair, settings) for pair in zip(self.margins, own, strict=True))), settings

    def over(self, margin: Margin, contenders: Ints, settings: Array) -> WorstOver:
        """In units of the spread that the quantity has there."""
        event = WorstOver(margin, self.controls.embedding(settings), contenders)
        if (model := margin.quantity.model) is None:
            return event
        spread = safe_std(model(event.at_worst(self._chips))) / _PILOT_SPREAD or margin.unit
        return replace(event, event=replace(margin, unit=max(spread, LEAST_SLOPE * margin.unit)))

    def _table(self, event: Event, settings: Array, shift: float = 0.0) -> Array:
        """(settings, chips)."""
        embedding = self.controls.embedding(settings)
        return np.array([event.perturbed(embedding(self._chips, row), 0.0, shift) for row in range(len(settings))])

    def _contenders(self, margin: Margin, settings: Array, places: Ints) -> Array:
        """The settings that are the worst for some chip, and the one where the limit seems the fewest sigmas away."""
        if len(settings) == 1:
            return settings
        table = self._table(margin, settings)
        medians = np.median(table, axis=1)
        # The half of the chips that come nearest to the limit have a vote.
        voters = table.max(axis=0) >= np.median(table.max(axis=0))
        votes = np.bincount(table[:, voters].argmax(axis=0), minlength=len(settings)) * 1.0
        votes[np.argmax(medians / np.maximum(table.max(axis=1) - medians, LEAST_SLOPE))] = np.inf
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
