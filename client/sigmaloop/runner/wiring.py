"""The way of each condition and variable into the templates: a placeholder, a parameter, the temperature or a section.

A number becomes a placeholder. A text can change what the deck includes, so each combination of texts is a *case*
with templates of its own.
"""

from __future__ import annotations

import itertools
import logging
import math
import re
from collections.abc import Collection, Mapping, Sequence
from functools import cached_property
from pathlib import Path

from sigmaloop.deck.library import Choice
from sigmaloop.deck.reader import is_netlist
from sigmaloop.document import suggestion
from sigmaloop.runner import netlist, temperature
from sigmaloop.runner.bench import Bench, Surroundings
from sigmaloop.runner.knobs import Knob
from sigmaloop.runner.sections import SectionLine, section_lines, why_none_fits
from sigmaloop.runner.template import PLACEHOLDER, Template, fill, never_used, placeholder

MOST_CASES = 256
PLAIN_WORD = re.compile(r"\w[\w.+/-]*")

Case = tuple[tuple[str, str], ...]

log = logging.getLogger("sigmaloop")


class Wiring:
    """passed: the placeholders of the command. Raises StudyFileError for a knob that the simulator would not get."""

    def __init__(
        self,
        knobs: Sequence[Knob],
        templates: Sequence[Template],
        around: Surroundings,
        *,
        passed: Collection[str],
        dialect: str | None,
    ) -> None:
        self.knobs = knobs
        self._templates, self._around, self._dialect = templates, around, dialect
        self._netlists = [template for template in templates if is_netlist(template.source)]
        self._passed = {knob.name for knob in knobs if knob.name in passed or "@json" in passed}
        self.placed = {name for template in templates for name, _ in template.placeholders()}
        self._defined = {each.name.lower() for template in templates for each in template.parameters}
        self._parameters: list[Knob] = []
        self._temperature: Knob | None = None
        self._sections: dict[Knob, list[SectionLine]] = {}
        for knob in knobs:
            if knob.texts and knob.name in self.placed:
                self._require_plain_words(knob)
        for knob in knobs:
            if knob.sets or knob.name not in self.placed:
                self._connect(knob)
        self._switches = [knob for knob in knobs if knob.texts and (knob in self._sections or knob.name in self.placed)]
        if (count := math.prod(len(knob.texts) for knob in self._switches)) > MOST_CASES:
            raise self._switches[-1].error(f"makes {count:,} different decks, and the limit is {MOST_CASES}")

    @cached_property
    def cases(self) -> dict[Case, list[Template]]:
        numbers = {knob.name: placeholder(knob.name) for knob in self.knobs if not knob.texts}
        every = itertools.product(*([(knob.name, text) for text in knob.texts] for knob in self._switches))
        return {case: self.set_to(numbers | dict(case)) for case in every}

    def case_of(self, inputs: Mapping[str, object]) -> Case:
        return tuple((knob.name, str(inputs[knob.name])) for knob in self._switches)

    def is_in_templates(self, name: str) -> bool:
        wired = [*self._parameters, *self._sections, *filter(None, [self._temperature])]
        return name in self.placed or any(knob.name == name for knob in wired)

    def temperature_at(self, values: Mapping[str, str]) -> str | None:
        """The one that a run with these values must have, if a knob sets it outright."""
        knob = self._temperature
        return values[knob.name] if knob and not self._is_followed(knob) else None

    def set_to(self, values: Mapping[str, str]) -> list[Template]:
        """The templates with these knobs set, and the others as they are written."""
        return [template.edited(self._edit(template, values)) for template in self._templates]

    @cached_property
    def as_written(self) -> Bench:
        """With the deck's own sections. A text's placeholder has its first value."""
        first = {knob.name: knob.texts[0] for knob in self.knobs if knob.texts}
        return Bench([template.edited(fill(template.source, first)) for template in self._templates], self._around)

    def identity(self) -> list[object]:
        """What the templates' text does not show."""
        lines = [
            [knob.name, line.choice.card.line, line.sections] for knob, own in self._sections.items() for line in own
        ]
        return [*lines, *([self._temperature.name] if self._temperature else [])]

    def refuse_idle(self, benches: Collection[Bench], *, is_ngspice: bool) -> None:
        """A parameter that is set, but that nothing in the circuit uses."""
        knobs = [knob for knob in self._parameters if knob is not self._temperature and knob.name not in self._passed]
        if not knobs:
            return
        # Other simulators let a top-level parameter overrule a subcircuit's own.
        reached = [deck.reached for bench in benches for deck in bench.readable()] if is_ngspice else []
        if reached and None not in reached:
            idle = [knob.name for knob in knobs if not any(knob.name in (names or ()) for names in reached)]
        else:
            idle = never_used([knob.name for knob in knobs], self._templates, self._around.others)
        for knob in knobs:
            if knob.name in idle:
                raise knob.error(
                    "sets a .param that reaches no device and no analysis. Nothing uses it, or a subcircuit's own "
                    "parameter or a later .param of that name hides it"
                )

    def announce(self) -> None:
        for knob, lines in self._sections.items():
            for line in lines:
                sections = ", ".join(line.sections.values())
                log.info("%s sets the section at %s: %s", knob.name, line.choice.card.place(), sections)
        if self._temperature:
            log.info("%s sets the temperature", name := self._temperature.name)
            for deck in self.as_written.readable():
                for card in filter(temperature.is_swept_by, deck.library.cards):
                    log.warning("%s: this sweep sets its own temperatures, whatever %s is", card.place(), name)

    def _connect(self, knob: Knob) -> None:
        is_parameter = knob.name.lower() in self._defined
        if not knob.texts and not PLACEHOLDER.fullmatch(placeholder(knob.name)) and knob.sets:
            raise knob.error("needs a name without spaces or braces to go into the deck")
        if knob.texts:
            self._connect_section(knob)
        elif knob.sets == "temperature" or (not knob.sets and knob.name.lower() in temperature.NAMES):
            self._connect_temperature(knob, is_parameter=is_parameter)
        elif is_parameter:
            self._parameters.append(knob)
        elif knob.name not in self._passed or knob.sets:
            hint = f"; {suggestion(knob.name, sorted(self._defined))}" if self._defined else ""
            raise knob.error(f"reaches nothing: {_ways(knob)}, or define it with a top-level .param{hint}")

    def _connect_section(self, knob: Knob) -> None:
        is_needed = knob.sets or knob.name not in self._passed
        choices = self._choices(self.as_written, is_needed=bool(is_needed))
        if lines := section_lines(knob, choices):
            for other, taken in self._sections.items():
                if shared := {line.choice.card for line in lines} & {line.choice.card for line in taken}:
                    both = f"{placeholder(other.name)}_{placeholder(knob.name)}"
                    raise knob.error(f"and {other.name} both set {shared.pop().place()}; write its section as {both}")
            self._require_plain_words(knob)
            self._sections[knob] = lines
        elif is_needed:
            reason = why_none_fits(knob, choices) if choices else "no template has a .lib line that can be read here"
            numbers = ". A .param takes only numbers" if knob.name.lower() in self._defined else ""
            raise knob.error(f"reaches nothing: {reason}. Name the sections, or {_ways(knob)}{numbers}")

    def _choices(self, bench: Bench, *, is_needed: bool) -> list[Choice]:
        """The `.lib` lines in the templates, but for those whose section is a placeholder."""
        lines = {template.path.resolve(): template.source.split("\n") for template in self._templates}
        found = {}
        for deck in bench.decks if is_needed else bench.readable():
            for choice in deck.library.choices:
                path, number = choice.card.path.resolve(), choice.card.line
                if path in lines and "}}" not in netlist.without_comments(lines[path][number - 1]).split()[-1]:
                    found[path, number] = choice
        return list(found.values())

    def _connect_temperature(self, knob: Knob, *, is_parameter: bool) -> None:
        if not self._netlists:
            if knob.sets or knob.name not in self._passed:
                raise knob.error(f"reaches nothing, as no template is a netlist: {_ways(knob)}")
            return
        if self._temperature:
            raise knob.error(f"and {self._temperature.name} would both set the temperature; give one `sets: parameter`")
        own = {template.path.resolve() for template in self._templates}
        for card in (card for deck in self.as_written.readable() for card in deck.library.cards):
            if temperature.is_overruled_by(card) or (temperature.is_stated_by(card) and card.path.resolve() not in own):
                raise knob.error(
                    f"cannot set the temperature, as {card.place()} sets it too; remove that line, or write "
                    f"{placeholder(knob.name)} there, in a `template`"
                )
        self._temperature = knob
        self._parameters += [knob] * is_parameter

    def _require_plain_words(self, knob: Knob) -> None:
        if odd := [text for text in knob.texts if not PLAIN_WORD.fullmatch(text)]:
            raise knob.error(
                f"has the value {odd[0]!r}, which could change the lines around it in a template; "
                "use one word of letters, digits and _ . + - /"
            )

    def _edit(self, template: Template, values: Mapping[str, str]) -> str:
        text = template.source
        given = {knob.name: values[knob.name] for knob in self._parameters if knob.name in values}
        changes = {
            line.span(text): line.sections[values[knob.name]]
            for knob, lines in self._sections.items()
            for line in lines
            if knob.name in values and _is_same(line.choice.card.path, template.path)
        }
        changes |= netlist.overriding(list(netlist.parameters(text)), given) if given else {}
        text = netlist.replaced(text, changes)
        if (knob := self._temperature) and knob.name in values and template in self._netlists:
            text = self._with_temperature(template, text, knob, values[knob.name])
        return fill(text, values)

    def _is_followed(self, knob: Knob) -> bool:
        return knob in self._parameters and temperature.follows("\n".join(t.source for t in self._netlists), knob.name)

    def _with_temperature(self, template: Template, text: str, knob: Knob, value: str) -> str:
        if self._is_followed(knob):
            return text
        text = temperature.with_temperature(text, value)
        if any(temperature.states_temperature(each.source) for each in self._netlists):
            return text
        if template.path not in ([deck.path for deck in self.as_written.readable()] or [self._netlists[0].path]):
            return text  # another template includes this one
        dialect = "spectre" if template.path.suffix.lower() == ".scs" else self._dialect
        return temperature.with_temperature_line(text, value, dialect=dialect)


def describe(case: Case) -> str:
    return ", ".join(f"{name}={text}" for name, text in case)


def refuse_namesakes(knobs: Sequence[Knob], inputs: Collection[str]) -> None:
    taken = {name.lower() for name in inputs}
    for knob in knobs:
        if knob.name.lower() in taken:
            raise knob.error("has the name of an input, a condition or a variable; a netlist ignores case")
        taken.add(knob.name.lower())


def _ways(knob: Knob) -> str:
    return f"write {placeholder(knob.name)} in a template or the command"


def _is_same(one: Path, other: Path) -> bool:
    return one.resolve() == other.resolve()
