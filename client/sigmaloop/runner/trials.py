"""Runs of our deck and of the designer's own files, with the draws set alike or left to chance."""

from __future__ import annotations

import contextlib
import random
import shutil
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

from sigmaloop.deck.draws import Draw
from sigmaloop.deck.reader import Deck
from sigmaloop.errors import SimulatorError
from sigmaloop.points import Point
from sigmaloop.runner.command import CommandSimulator, Writer
from sigmaloop.runner.originals import Originals
from sigmaloop.runner.simulator import Outcome
from sigmaloop.runner.wiring import Case

LOADING_SECONDS = 1800.0  # on top of `timeout`, which was set for a deck without the kit


@dataclass(frozen=True)
class Trial:
    """Every draw is `level`, or with None left to chance. `setting` has the values of the conditions and variables."""

    setting: tuple[tuple[str, float | str], ...]
    level: float | None
    seed: int = 0
    in_place: bool = True  # False lets a copy stand for a large kit


class Trials:
    """point: has the values of the study's other inputs. Each run is made once, and its folder stays until `close`."""

    def __init__(self, simulator: CommandSimulator, point: Point) -> None:
        self._simulator = simulator.launched(None, keep=True)
        if timeout := simulator.settings.timeout:
            self._simulator.settings = replace(simulator.settings, timeout=timeout + LOADING_SECONDS)
        self._point, self.variation = point, simulator.variation(point.inputs)
        self.setting = tuple((knob.name, point.inputs[knob.name]) for knob in simulator.settings.knobs)
        self._originals: dict[Case, Originals | None] = {}
        self._done: dict[object, Outcome] = {}
        self._is_cancelled = False
        self.not_in_place: Outcome | None = None  # a failure of the files in place, which their copy did not have

    def rewritten(self, trial: Trial) -> Deck | None:
        return self.variation.rewritten(self._case(trial))

    def originals(self, trial: Trial) -> Originals | None:
        """None if no template has a random call."""
        if (case := self._case(trial)) not in self._originals:
            bench, settings = self.variation.benches[case], self._simulator.settings
            decks = [deck] if (deck := self.rewritten(trial)) else bench.readable()
            names = {path.name for path in settings.templates}
            found = (Originals(each, names, str(settings.folder)) for each in decks if each.path in bench.templates)
            self._originals[case] = next((each for each in found if deck or each.functions), None)
        return self._originals[case]

    def ours(self, trial: Trial, *, whole: bool, jitter: float = 0.0) -> Outcome:
        """jitter: the standard deviation of a random addition to each draw."""
        deck, rng, point = self.rewritten(trial), random.Random(trial.seed), self._at(trial)
        assert deck
        draws = {
            draw.name: repr((_drawn(draw, rng) if trial.level is None else trial.level) + rng.gauss(0, jitter))
            for draw in deck.survey.draws
        }
        key = (replace(trial, in_place=True), whole, jitter)
        return self._run(key, point, lambda values: self._simulator.texts(point, {**values, **draws}, whole=whole))

    def theirs(self, trial: Trial) -> Outcome:
        originals = self.originals(trial)
        assert originals
        if (originals.is_large and not trial.in_place) or not originals.can_be_held_in_place:
            return self._theirs(trial, originals, originals.copied)
        outcome = self._theirs(trial, originals, None)
        if outcome.failed and not (copy := self._theirs(trial, originals, originals.copied)).failed:
            self.not_in_place = outcome
            return copy
        return outcome

    def theirs_in_a_loop(self, trial: Trial, count: int) -> list[dict[str, float | None]] | None:
        """The outputs of that many runs left to chance. None if that saves no time, or the deck does not allow it."""
        originals = self.originals(trial)
        if not (originals and originals.is_large) or originals.deck.survey.reloads:
            return None
        folder = self._theirs(replace(trial, seed=0), originals, originals.copied, count).folder
        with contextlib.suppress(ValueError):
            if folder and len(found := self._simulator.passes(folder)) == count:
                return found
        return None

    def cancel(self) -> None:
        self._is_cancelled = True
        self._simulator.cancel()

    def close(self, *kept: Outcome) -> None:
        for outcome in self._done.values():
            if outcome.folder and not any(outcome is each for each in kept):
                shutil.rmtree(outcome.folder, ignore_errors=True)

    def _theirs(
        self,
        trial: Trial,
        originals: Originals,
        copy: Callable[[Mapping[str, str], Mapping[str, str]], dict[str, str]] | None,
        passes: int = 0,
    ) -> Outcome:
        simulator, point = self._simulator, self._at(trial)

        def write(values: Mapping[str, str]) -> dict[str, str]:
            templates = simulator.filled(point, values)
            texts = copy(templates, values) if copy else originals.in_place(templates)
            texts = originals.at_temperature(texts, simulator.wiring.temperature_at(values))
            texts = originals.seeded(texts, trial.seed) if trial.seed else texts
            texts = originals.looped(texts, passes) if passes else texts
            return texts if trial.level is None else originals.still(texts, trial.level, simulator.signed(point))

        return self._run((replace(trial, in_place=not copy), passes), point, write)

    def _run(self, key: object, point: Point, write: Writer) -> Outcome:
        if key not in self._done:
            self._done[key] = self._simulator.run(point, write)
        if self._is_cancelled:  # a run that was cut short says nothing of the deck
            raise SimulatorError("the comparison was cancelled")
        return self._done[key]

    def _at(self, trial: Trial) -> Point:
        return Point(self._point.id, {**self._point.inputs, **dict(trial.setting)})

    def _case(self, trial: Trial) -> Case:
        return self._simulator.wiring.case_of(dict(trial.setting))


def _drawn(draw: Draw, rng: random.Random) -> float:
    kind = draw.distribution["type"]
    return rng.choice([-1.0, 1.0]) if kind == "discrete" else rng.uniform(-1, 1) if kind == "uniform" else rng.gauss()
