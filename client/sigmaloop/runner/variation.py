"""A study's hold on the random draws in its deck: which are inputs, which are held still, and which run free."""

from __future__ import annotations

import logging
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase
from functools import cached_property
from pathlib import Path

from sigmaloop.caveats import uncontrolled_warning
from sigmaloop.deck.cards import Card
from sigmaloop.deck.draws import Draw, Json
from sigmaloop.deck.random_calls import OWN_CALL
from sigmaloop.deck.reader import Deck
from sigmaloop.deck.survey import Survey
from sigmaloop.deck.whole import in_files
from sigmaloop.errors import StudyFileError
from sigmaloop.runner import sources
from sigmaloop.runner.bench import Bench
from sigmaloop.runner.knobs import Knob
from sigmaloop.runner.wiring import Case, describe

KINDS = ("all", "process", "mismatch", "none")
LONGEST_TEXT = 900
OWN_LOOP = (
    "the deck has a Monte Carlo loop of its own. sigmaloop makes the draws and runs the deck once for each point, so "
    "use a copy without the loop, which simulates once and prints each result"
)
OWN_MULTIPLIER = "set the kit's own multiplier too, such as sky130's `mult` or gf180mcu's `par`"
IMPORT = "run the simulator's own Monte Carlo, and give its draws and results to `sigmaloop import`"

log = logging.getLogger("sigmaloop")


@dataclass(frozen=True)
class Selection:
    """One `variation` entry of a study file."""

    kind: str
    instances: tuple[str, ...] = ()

    def takes(self, draw: Draw) -> bool:
        limited = self.instances and draw.instance
        return self.kind in ("all", draw.kind) and (not limited or any(_matches(draw, p) for p in self.instances))


class Variation:
    """benches: one for each case. as_written: gives the one with the deck's own sections, if a condition sets them."""

    def __init__(
        self,
        benches: Mapping[Case, Bench],
        selections: Sequence[Selection],
        as_written: Callable[[], Bench] | None = None,
    ) -> None:
        self.benches, self._selections, self._as_written = benches, selections, as_written

    @property
    def decks(self) -> list[Deck]:
        return [deck for bench in self.benches.values() for deck in bench.decks]

    @cached_property
    def _held(self) -> dict[Case, Deck]:
        """In each case, the deck whose draws the study sets. Raises StudyFileError unless it can set them all."""
        found = {case: self._hold(bench) for case, bench in self.benches.items() if self._selections}
        held = {case: deck for case, deck in found.items() if deck}
        if self._wants("mismatch") and () not in self.benches:
            self._require_mismatch_throughout()
        return held

    def _hold(self, bench: Bench) -> Deck | None:
        random = [deck for deck in bench.decks if deck.survey.is_random]
        for deck in bench.decks:
            if deck.library.unread and (random or not self.is_off):
                raise StudyFileError(f"{deck.library.unread[0]}, so its random draws cannot be taken over")
        if not bench.decks and not self.is_off:
            raise StudyFileError("`variation` takes its draws from a netlist, and the simulator's `template` is none")
        for deck in random:
            if obstacles := deck.survey.obstacles:
                raise StudyFileError(obstacles[0] + (f" (and {len(obstacles) - 1} more)" if obstacles[1:] else ""))
            if loop := deck.survey.own_loop:
                raise loop.error(OWN_LOOP)
            if deck is not random[0] or deck.path not in bench.templates:
                raise StudyFileError(f"{deck.path} has random draws, and only those of one `template` can be set")
        return random[0] if random else None

    def _require_mismatch_throughout(self) -> None:
        """A corner without it would show no spread, and pass."""
        without = [case for case, bench in self.benches.items() if not _mismatched(bench)]
        if without and (len(without) < len(self.benches) or (self._as_written and _mismatched(self._as_written()))):
            advice = (survey.switched_off.get("mismatch") for survey in self.benches[without[0]].surveys())
            reason = next(filter(None, advice), "no mismatch draw reaches a device")
            raise StudyFileError(f"the deck has mismatch, but would have none at {describe(without[0])}: {reason}")

    @cached_property
    def _live(self) -> list[Draw]:
        """Of all cases. A draw that several have is one input."""
        live: dict[str, Draw] = {}
        for case, deck in self._held.items():
            for draw in deck.survey.draws:
                if (first := live.setdefault(draw.name, draw)).distribution != draw.distribution:
                    raise StudyFileError(
                        f"{draw.place}: at {describe(case)}, {draw.name} has another distribution than at "
                        f"{first.place}, so they cannot be one input; make a study for each"
                    )
        return list(live.values())

    @cached_property
    def draws(self) -> list[Draw]:
        """Those that are inputs."""
        live = self._live
        for pattern in (pattern for selection in self._selections for pattern in selection.instances):
            if live and not any(_matches(draw, pattern) for draw in live):
                known = ", ".join(list(dict.fromkeys(draw.instance for draw in live if draw.instance))[:4])
                raise StudyFileError(f"`instances`: nothing that draws matches {pattern}; there are {known or 'none'}")
        return [draw for draw in live if any(selection.takes(draw) for selection in self._selections)]

    def entries(self) -> list[Json]:
        """The draws as the API takes them."""
        correlations, *others = [deck.survey.correlations for deck in self._held.values()] or [{}]
        if any(other != correlations for other in others):
            raise StudyFileError("the draws are correlated differently from section to section; make a study for each")
        names = {draw.name for draw in self.draws}
        linked = {name for pair, value in correlations.items() if value and pair <= names for name in pair}
        alike: dict[str, list[Draw]] = {}
        for draw in self.draws:
            alike.setdefault("" if draw.name in linked else repr(draw.distribution), []).append(draw)
        together = alike.pop("", [])
        entries = [_entry(draws) for draws in alike.values()]
        if together:
            matrix = [
                [correlations.get(frozenset([a.name, b.name]), float(a is b)) for b in together] for a in together
            ]
            entries.append(
                {"type": "copula", "marginals": [_entry([each]) for each in together], "correlation": matrix}
            )
        return entries

    def identity(self) -> object:
        digests = [deck.library.digests() for deck in self.decks]
        return [sorted([selection.kind, *selection.instances] for selection in self._selections), digests]

    def rewritten(self, case: Case) -> Deck | None:
        """The deck whose draws are set."""
        deck = self._held.get(case)
        return deck if deck and deck.survey.write else None

    def write(self, case: Case, values: Mapping[str, str], *, whole: bool) -> dict[str, str]:
        """By name, the point's text of the template whose draws are set, and of the files that it then includes."""
        if not (deck := self._held.get(case)) or not (write := deck.survey.write):
            return {}
        text, files = in_files((deck.survey.write_whole or write)(values) if whole else write(values))
        return {deck.path.name: text} | files

    @cached_property
    def uncontrolled(self) -> str | None:
        """What varies outside the study's control. It is stored with the study, so it names no folder."""
        text = next(self._uncontrolled(), None)
        return text and "".join(c if c.isprintable() else " " for c in text[:LONGEST_TEXT])

    def why_no_draws(self) -> str:
        surveys = [deck.survey for deck in self.decks]
        reasons = [doubt for survey in surveys for doubt in survey.doubts]
        reasons += [text for survey in surveys for kind, text in survey.switched_off.items() if self._wants(kind)]
        if block := self._mismatch_out_of_reach():
            reasons.append(f"the mismatch at {block.place()} cannot be set from outside; {IMPORT}")
        if self._live:
            reasons.append(f"it has {counted(self._live)}")
        return ". Also, ".join(dict.fromkeys(reasons)) or "no random call reaches a device"

    def announce(self, knobs: Sequence[Knob] = ()) -> None:
        """Says what is varied, and warns of what is not."""
        if self.uncontrolled:
            log.warning("%s", uncontrolled_warning(self.uncontrolled))
        surveys = [] if self.is_off else list(next(iter(self.benches.values())).surveys())
        for survey in surveys:
            for kind, text in survey.switched_off.items():
                expected = not survey.is_random or any(selection.kind == kind for selection in self._selections)
                # At a process corner, the corner stands for the process variation.
                is_replaced = kind == "process" and not expected and () not in self.benches
                if (self._wants(kind) and not is_replaced) or not (self._selections or survey.is_random):
                    log.log(logging.WARNING if expected else logging.INFO, "%s", text)
        if not self._selections:
            for reason in [reason for deck in self.readable() for reason in deck.library.unread][:1]:
                log.info("%s, so it was not searched for random draws", reason)
        elif not self.draws and not self.is_off and not any(survey.switched_off for survey in surveys):
            log.warning("`variation` finds nothing to vary: %s", self.why_no_draws())
        if self._held:
            held = len(self._live) - len(self.draws)
            log.info(
                "the deck's inputs: %s%s", counted(self.draws), f"; {held} more are held at nominal" if held else ""
            )
            remark_on(next(iter(self._held.values())).survey, self.draws)
            self._remark_on_cases()
        for text in dict.fromkeys(filter(None, [self.unscaled(), *self._doubts_of(knobs)])):
            log.warning("%s", text)

    def unscaled(self) -> str | None:
        """Of the devices whose mismatch is that of one, though they stand for several."""
        found = {path: count for deck in self._held.values() for path, count in deck.survey.unscaled.items()}
        paths = [path for path in found if any(d.kind == "mismatch" and _matches(d, path) for d in self.draws)]
        if not paths:
            return None
        count, more = found[paths[0]], f" (and {len(paths) - 1} more)" if paths[1:] else ""
        return (
            f"{paths[0]}{more} has m={count:g}, but the mismatch of one device, as ngspice draws once for them all. "
            f"{count:g} real devices would spread {count**0.5:.2g} times less; {OWN_MULTIPLIER}, or place each device"
        )

    def _remark_on_cases(self) -> None:
        for case, bench in self.benches.items():
            there = _mismatched(bench)
            if still := [d.instance for d in self.draws if d.kind == "mismatch" and d.instance not in there]:
                log.warning("%s has no mismatch at %s, though it has elsewhere", still[0], describe(case))

    def _doubts_of(self, knobs: Sequence[Knob]) -> Iterator[str]:
        """Sizes for which the kit has no model, and multipliers that its mismatch does not follow."""
        numbers = [knob for knob in knobs if knob.ends]
        for survey in next(iter(self.benches.values())).surveys() if numbers else ():
            for end, word in enumerate(("lowest", "highest")):
                doubts = survey.doubts_at({knob.name: repr(knob.ends[end]) for knob in numbers})
                for doubt in [doubt for doubt in doubts if doubt not in survey.doubts][:1]:
                    yield f"at the {word} values, {doubt}. Runs there will fail; narrow the range"
            for knob in numbers:
                instance = survey.multipliers.get(knob.name)
                if instance and any(_matches(draw, instance) for draw in self.draws):
                    yield (
                        f"{knob.name} sets `m` of {instance}, and in ngspice `m` does not reduce mismatch; "
                        + OWN_MULTIPLIER
                    )

    @property
    def is_off(self) -> bool:
        return any(selection.kind == "none" for selection in self._selections)

    def _wants(self, kind: str) -> bool:
        return any(selection.kind in ("all", kind) for selection in self._selections)

    def readable(self) -> list[Deck]:
        return [deck for bench in self.benches.values() for deck in bench.readable()]

    def _mismatch_out_of_reach(self) -> Card | None:
        blocks = (deck.survey.mismatch_block for deck in self._held.values())
        return next(filter(None, blocks), None) if self._wants("mismatch") else None

    def _uncontrolled(self) -> Iterator[str]:
        if block := self._mismatch_out_of_reach():
            yield f"the mismatch at {short(block.place())} is drawn only by the simulator's Monte Carlo; {IMPORT}"
        if not self.is_off:
            surveys = (survey for bench in self.benches.values() for survey in bench.surveys())
            yield from (short(survey.left_behind) for survey in surveys if survey.left_behind)
        if self._selections:
            return
        remedy = "add `- variation: all` to the study file's inputs, or `variation: none` if they are meant to be off"
        try:
            all_surveys = [deck.survey for deck in self.decks]
        except StudyFileError as error:
            texts = (source.text for source in sources.walk(next(iter(self.benches.values())).texts))
            if any(OWN_CALL.search(text) for text in texts):
                yield f"the deck holds random calls, and could not be read ({short(str(error))})"
            return
        for survey in all_surveys:
            if survey.draws:
                first = survey.draws[0]
                yield f"the deck makes {counted(survey.draws)}, such as {first.name} at {short(first.place)}; {remedy}"
            elif survey.obstacles:
                yield short(survey.obstacles[0])
            elif block := survey.mismatch_block:
                yield f"the deck has mismatch at {short(block.place())}; {IMPORT}, or state `variation: none`"


def counted(draws: Sequence[Draw]) -> str:
    kinds = Counter(draw.kind for draw in draws)
    if not kinds:
        return "no random draws"
    return f"{' and '.join(f'{kinds[kind]:,} {kind}' for kind in sorted(kinds))} draw{'s' * (len(draws) > 1)}"


def remark_on(survey: Survey, draws: Sequence[Draw]) -> None:
    """Logs what a designer would not expect of the deck."""
    for doubt in survey.doubts:
        log.warning("%s", doubt)
    for place in survey.overruled[:1]:
        log.warning(
            "%s: ngspice ignores this element's own m in every instance of its subcircuit, as one instance has an m. "
            "The study does the same. If they should multiply, put `set ngbehavior=hs` in .spiceinit",
            place,
        )
    for path in survey.dropped[:1]:
        log.warning(
            "ngspice does not hand the m of the instance around it on to %s, and the study does the same. "
            "If it should, place each device, or write m=1 on that element's line",
            path,
        )
    uses = Counter(draw.parameter for draw in draws if draw.kind == "process" and draw.parameter)
    if apart := [draw for draw in draws if draw.kind == "process" and (draw.instance or uses[draw.parameter] > 1)]:
        log.info(
            "ngspice draws a random parameter such as %s (%s) anew at each use, so %s process draws are not shared by "
            "the whole circuit. The study does the same",
            *(apart[0].parameter, apart[0].place, f"{len(apart):,}"),
        )


def _mismatched(bench: Bench) -> set[str]:
    """The instances that have mismatch."""
    return {draw.instance for survey in bench.surveys() for draw in survey.draws if draw.kind == "mismatch"}


def _matches(draw: Draw, pattern: str) -> bool:
    """The draw's name, its instance, or an instance around that."""
    parts, pattern = draw.name.split("."), pattern.lower()
    paths = (".".join(parts[:end]) for end in range(1, len(parts) + 1))
    return bool(draw.instance) and any(path == pattern or fnmatchcase(path, pattern) for path in paths)


def _entry(draws: Sequence[Draw]) -> Json:
    if len(draws) == 1:
        return {"name": draws[0].name, **draws[0].distribution}
    return {"type": "array", "names": [draw.name for draw in draws], "each": dict(draws[0].distribution)}


def short(message: str) -> str:
    """With the file that opens it named without its folder."""
    place, line, rest = message.partition(", line ")
    return f"{Path(place).name}{line}{rest}" if line else message
