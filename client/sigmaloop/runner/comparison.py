"""Is the deck that we write the designer's circuit? The simulator says, by running both."""

from __future__ import annotations

import logging
import math
import statistics
import threading
from collections import Counter
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace

from sigmaloop.deck.random_calls import OWN_CALL
from sigmaloop.deck.reader import Deck
from sigmaloop.errors import StudyFileError
from sigmaloop.runner.checks import NEGLIGIBLE_SHARE_OF_STD
from sigmaloop.runner.knobs import Knob
from sigmaloop.runner.simulator import Outcome
from sigmaloop.runner.trials import Trial, Trials
from sigmaloop.runner.variation import IMPORT, short
from sigmaloop.units import setting

# With every draw here, one that we lost or scaled wrongly shows, as does all that would show at nominal.
SHIFT = 0.5
PRINTED_DIGITS = 2e-6
JITTER = 1e-6  # of a draw: too little to move a result, but it stirs rounding and time steps
REPEATS = 4
NOISE_FACTOR = 6
CHANCE_RUNS = 12

log = logging.getLogger("sigmaloop")


@dataclass(frozen=True)
class Verdict:
    """whole: the deck needs the careful rewrite. doubt: why no result can be trusted, though the study may run."""

    whole: bool = False
    doubt: str | None = None


@dataclass(frozen=True)
class _Difference:
    text: str
    theirs: Outcome
    ours: Outcome


class Comparison:
    def __init__(self, trials: Trials, knobs: Sequence[Knob], jobs: int) -> None:
        self._trials, self._jobs = trials, jobs
        self._nominal = Trial(trials.setting, 0.0, in_place=False)
        level = 0.0 if trials.variation.is_off else SHIFT
        # A large kit is read in place twice: at the first setting, and with every knob at another value.
        shifted = [Trial(each, level, in_place=index < 2) for index, each in enumerate(_settings(trials, knobs))]
        self._all = [trial for trial in (self._nominal, *shifted) if trials.originals(trial)]
        self.has_difference = threading.Event()

    def judge(self, *, whole: bool) -> Verdict:
        """whole: begin with the careful rewrite. Raises StudyFileError if no rewrite is the designer's circuit."""
        trials, kept = self._trials, list[Outcome]()
        try:
            rewritten = [trial for trial in self._all if trials.rewritten(trial)]
            if doubt := next(self._draws_left([trial for trial in self._all if trial not in rewritten]), None):
                return Verdict(whole, doubt)
            if difference := self._difference(rewritten, whole):
                self.has_difference.set()
                if whole or self._difference(rewritten, whole := True):
                    kept += [difference.theirs, difference.ours]
                    raise StudyFileError(
                        f"the deck that sigmaloop writes is not your circuit: {difference.text}. A more careful "
                        f"rewrite does not mend it. Your files ran in {kept[0].folder}, and ours in {kept[1].folder}. "
                        f"Simplify the lines that differ, or {IMPORT}"
                    )
                log.warning("%s. So each run gets all of your lines, which agrees, and may be slower", difference.text)
            if failure := self._failure(rewritten, whole):
                kept.append(failure)
                log.info("your own files failed: %s", failure.explain())
                return Verdict(whole, f"ngspice gives no result for your own files ({failure.cause})")
            if trials.not_in_place:
                kept.append(trials.not_in_place)
                log.warning(
                    "ngspice could not run your files where they lie, so the deck was compared with a copy of the "
                    "lines in use: %s",
                    trials.not_in_place.explain(),
                )
            return Verdict(whole)
        finally:
            trials.close(*kept)

    def _difference(self, wanted: Sequence[Trial], whole: bool) -> _Difference | None:
        trials = self._trials
        # The first is quick, and shows most differences before a large kit is read.
        for group in (wanted[:1], wanted[1:]):
            with ThreadPoolExecutor(self._jobs) as pool:
                list(pool.map(trials.theirs, group))
            for trial in group:
                # A difference from a copy may be the copy's fault.
                if self._compare(trial, whole) and (found := self._compare(replace(trial, in_place=True), whole)):
                    at_nominal = self._compare(replace(trial, level=0.0, in_place=True), whole)
                    return at_nominal or replace(found, text=found.text + self._suspects(trial))
        is_steady = any(deck.survey.reloads for trial in wanted if (deck := trials.rewritten(trial)))
        if self._nominal not in wanted or trials.variation.is_off or is_steady:
            return None
        return self._compare_by_chance(whole)

    def _compare(self, trial: Trial, whole: bool) -> _Difference | None:
        trials = self._trials
        theirs, ours = trials.theirs(trial), trials.ours(trial, whole=whole)
        if theirs.failed or not (names := _unequal(theirs, ours)):
            return None
        stirred = [trials.ours(replace(trial, seed=k + 1), whole=whole, jitter=JITTER) for k in range(REPEATS)]
        drawn = [trials.ours(replace(trial, level=None, seed=k + 1), whole=whole) for k in range(REPEATS)]
        for name in names:
            slack = NOISE_FACTOR * _range(name, [ours, *stirred]) + NEGLIGIBLE_SHARE_OF_STD * _std(name, drawn)
            if _differ(theirs.outputs.get(name), ours.outputs.get(name), slack):
                values = f"{_shown(theirs, name)} from your own files and {_shown(ours, name)} from our deck"
                return _Difference(f"{_where(trial)}, {name} is {values}", theirs, ours)
        return None

    def _compare_by_chance(self, whole: bool) -> _Difference | None:
        """With the simulator's own draws, the same outputs must vary as with ours. Equal draws cannot show that."""
        trials, nominal, moves = self._trials, self._nominal, (Counter[str](), Counter[str]())
        centres = trials.theirs(nominal), trials.ours(nominal, whole=whole)
        for count in range(1, CHANCE_RUNS + 1):
            trial = replace(nominal, level=None, seed=count)
            runs = trials.theirs(trial), trials.ours(trial, whole=whole)
            if any(each.failed for each in (*runs, *centres)):
                return None
            for moved, run, centre in zip(moves, runs, centres, strict=True):
                moved.update(_unequal(run, centre))
            one_sided = moves[0].keys() ^ moves[1].keys()
            if not (names := [name for name in sorted(one_sided) if moves[0][name] + moves[1][name] >= count - 1]):
                return None
        noisy = _unequal(trials.theirs(replace(nominal, seed=CHANCE_RUNS)), centres[0])
        for name in (name for name in names if name not in noisy):
            sides = ["ngspice's own draws", "ours"][:: 1 if moves[0][name] else -1]
            values = f"{_shown(runs[0], name)} from your own files and {_shown(runs[1], name)} from our deck"
            return _Difference(f"{name} varies with {sides[0]} and not with {sides[1]}: it was {values}", *runs)
        return None

    def _draws_left(self, wanted: Sequence[Trial]) -> Iterator[str]:
        """For a deck that runs as it is written, since we found no live draw in it."""
        trials = self._trials
        for trial in (replace(each, in_place=False) for each in wanted if each.level):
            still, shifted = trials.theirs(replace(trial, level=0.0)), trials.theirs(trial)
            for name in () if still.failed or shifted.failed else _unequal(still, shifted):
                again = [trials.theirs(replace(trial, level=JITTER * k, seed=k + 1)) for k in range(REPEATS)]
                slack = NOISE_FACTOR * _range(name, [still, *again])
                if _differ(still.outputs.get(name), shifted.outputs.get(name), slack):
                    values = f"{_shown(still, name)} to {_shown(shifted, name)}"
                    yield f"a draw that is no input moves {name} from {values}{self._suspects(trial)}"

    def _failure(self, wanted: Sequence[Trial], whole: bool) -> Outcome | None:
        """A failure of the designer's files that leaves one of our results, or all, without a judge."""
        trials = self._trials
        failed = [trial for trial in wanted if trials.theirs(trial).failed]
        lone = failed if failed == wanted else [each for each in failed if not trials.ours(each, whole=whole).failed]
        return trials.theirs(lone[0]) if lone else None

    def _suspects(self, trial: Trial) -> str:
        places = _unaccounted(originals.deck) if (originals := self._trials.originals(trial)) else []
        return f"; look for a draw that we took for unused, first at {' and '.join(places[:3])}" if places else ""


def _settings(trials: Trials, knobs: Sequence[Knob]) -> list[tuple[tuple[str, float | str], ...]]:
    """The point's own, and then others until each text has had its turn and each number another value."""
    own = dict(trials.setting)

    def value(knob: Knob, turn: int) -> float | str:
        if knob.texts:
            return knob.texts[(knob.texts.index(str(own[knob.name])) + turn) % len(knob.texts)]
        return sorted(knob.ends, key=lambda end: abs(end - float(own[knob.name])))[turn % 2]

    turns = range(1, max([2, *(len(knob.texts) for knob in knobs)]))
    return list(dict.fromkeys([trials.setting, *(tuple((k.name, value(k, turn)) for k in knobs) for turn in turns)]))


def _unaccounted(deck: Deck) -> list[str]:
    """The random calls that gave no input, with the designer's own before the kit's."""
    used = {draw.card for draw in deck.survey.draws}
    cards = sorted(deck.library.marked, key=lambda card: (card.in_library, card.path != deck.path))
    calls = ((card, OWN_CALL.search(card.raw)) for card in cards if card not in used)
    return list(dict.fromkeys(short(card.place(call[1])) for card, call in calls if call))


def _differ(one: float | None, other: float | None, slack: float = 0.0) -> bool:
    if one is None or other is None:
        return one is not other
    return not math.isclose(one, other, rel_tol=PRINTED_DIGITS, abs_tol=slack)


def _unequal(one: Outcome, other: Outcome) -> list[str]:
    return [name for name in one.outputs | other.outputs if _differ(one.outputs.get(name), other.outputs.get(name))]


def _values(name: str, runs: Sequence[Outcome]) -> list[float]:
    return [value for run in runs if (value := run.outputs.get(name)) is not None] or [0.0]


def _range(name: str, runs: Sequence[Outcome]) -> float:
    return max(_values(name, runs)) - min(_values(name, runs))


def _std(name: str, runs: Sequence[Outcome]) -> float:
    return statistics.pstdev(_values(name, runs))


def _shown(run: Outcome, name: str) -> str:
    return "missing" if (value := run.outputs.get(name)) is None else f"{value:.7g}"


def _where(trial: Trial) -> str:
    at = f" and {setting(dict(trial.setting))}" if trial.setting else ""
    return f"with every draw at {trial.level or 'nominal'}{at}"
