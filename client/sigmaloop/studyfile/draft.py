"""A first study file for a netlist."""

from __future__ import annotations

import contextlib
import json
import logging
import os
import re
from collections.abc import Callable
from pathlib import Path

from sigmaloop.deck.control import Script
from sigmaloop.deck.expressions import names_in
from sigmaloop.deck.random_calls import OWN_CALL
from sigmaloop.deck.reader import Deck
from sigmaloop.deck.startup import Startup, startup_file
from sigmaloop.deck.survey import Survey
from sigmaloop.deck.switches import SWITCH
from sigmaloop.errors import FormatError, StudyFileError
from sigmaloop.formats import parse_number
from sigmaloop.runner import netlist
from sigmaloop.runner.bench import Bench, Surroundings
from sigmaloop.runner.template import Template
from sigmaloop.runner.variation import IMPORT, OWN_LOOP, counted, remark_on
from sigmaloop.studyfile.inputs import default_name

GUESSED_SPREAD = 0.01
VARIATION_ENTRY = "  - variation: all"
OPTIONAL = "To vary one of the deck's own parameters too, uncomment it and put in its real spread."
SCHEMATICS = {
    ".sch": "in xschem press Netlist, or run `xschem -n -s -q -x -o . {name}`",
    ".asc": "in LTspice choose View, SPICE Netlist, and save it",
    ".kicad_sch": "run `kicad-cli sch export netlist --format spice {name}`",
    ".qsch": "in QSPICE choose View, Netlist, and save it",
}
NO_RESULTS = (
    "the netlist gives no single value to study. Add a `meas` line, or `let name = ...` and `print name` in .control, "
    "and list the name under `outputs`"
)
SIMULATORS = {
    "ngspice": ("ngspice -b {{@deck}}", None),
    "hspice": ("hspice -i {{@deck}} -o result", "result.m[tsa]0"),
    "spectre": ("spectre {{@deck}} +log spectre.log", "*.measure"),
    "xyce": ("Xyce {{@deck}}", "*.m[tsa]0"),
    "ltspice": ("LTspice -b {{@deck}}", "{stem}.log"),
}

log = logging.getLogger("sigmaloop")


def draft_study(path: Path, folder: Path, *, simulator: str | None = None, table: Path | None = None) -> str:
    """The text of a study file that will lie in `folder`. What the user should know of the deck is logged."""
    simulator = simulator or ("spectre" if path.suffix.lower() == ".scs" else "ngspice")
    if simulator not in SIMULATORS:
        raise StudyFileError(f"unknown simulator {simulator!r}; choose from {', '.join(SIMULATORS)}")
    if how := SCHEMATICS.get(path.suffix.lower()):
        raise StudyFileError(f"{path} is a schematic, and init needs its netlist: {how.format(name=path.name)}")
    template = Template(path.absolute(), folder=folder.absolute())
    command, results = SIMULATORS[simulator]
    startup = [*filter(None, [startup_file(path.parent, folder)])]
    bench = Bench([template], Surroundings([], Startup.of(startup, None, [], simulator), folder))
    deck = next(iter(bench.decks), None)
    survey = deck.survey if deck else Survey()
    has_kit = survey.is_random or bool(survey.switched_off)
    _report(deck, survey, has_kit=has_kit)

    inputs = _inputs(template, simulator, _kit_parameters(deck, survey))
    if table or has_kit:
        inputs = [_commented(line) for line in inputs]
    if has_kit:
        inputs = [VARIATION_ENTRY, *([f"  # {OPTIONAL}"] if any("# - " in line for line in inputs) else []), *inputs]
    if table:
        inputs = [f"  - table: {_scalar(os.path.relpath(table, folder))}", *inputs]
    if not (count := sum(line.startswith("  - ") for line in inputs)):
        raise StudyFileError(
            f"{path} has no random draw and no parameter with a plain number; give each varying value a .param line"
        )
    printed = list(Script(deck.library.cards).printed()) if deck else []
    names = {name.lower(): name for name in [*printed, *netlist.measures(template.text)]}
    if not (outputs := [f"  - name: {_scalar(name)}" for name in names.values()]):
        log.warning("%s", NO_RESULTS)
    lines = [
        "# A draft. `sigmaloop check` tests it, and `sigmaloop run` runs it.",
        f"name: {_scalar(default_name(path))}",
        "",
        f"# `variation` makes an input of each random draw in the deck and its kit: now {counted(survey.draws)}."
        if has_kit
        else "# Every spread below is a placeholder. Put in your process's, and delete what does not vary.",
        "inputs:",
        *inputs,
        "",
        "# Give an output `lower` and `upper` limits for a yield, a `unit`, and `valid: [lowest, highest]`.",
        "outputs:",
        *(outputs or ["  # The netlist has no measure. Add one, and name it here:", "  # - name: delay"]),
        "",
        f"budget: {min(400, max(100, 2 * len(survey.draws)) if has_kit else max(60, 6 * count))}",
        "",
        "simulator:",
        f"  template: {_scalar(os.path.relpath(path, folder))}",
        *(f"  files: {_scalar(os.path.relpath(file, folder))}" for file in startup if simulator == "ngspice"),
        f"  command: {command}",
        *([f"  results: {_scalar(results.format(stem=path.stem))}"] if results else []),
        f"  dialect: {simulator}",
        "  timeout: 3600",
    ]
    return "\n".join(lines) + "\n"


def _report(deck: Deck | None, survey: Survey, *, has_kit: bool) -> None:
    for reason in deck.library.unread[:3] if deck else ():
        log.warning("%s, so it was not searched for random draws", reason)
    if has_kit:
        devices = len({draw.instance for draw in survey.draws} - {""})
        log.info("found %s%s", counted(survey.draws), f", in {devices:,} devices" if devices > 1 else "")
    remark_on(survey, survey.draws)
    for text in survey.switched_off.values():
        log.log(logging.INFO if survey.is_random else logging.WARNING, "%s", text)
    if survey.own_loop:
        log.warning("%s: %s", survey.own_loop.place(), OWN_LOOP)
    if survey.mismatch_block:
        log.warning("the mismatch at %s cannot be set from outside; %s", survey.mismatch_block.place(), IMPORT)
    for obstacle in survey.obstacles[:3]:
        log.warning("%s", obstacle)


def _kit_parameters(deck: Deck | None, survey: Survey) -> Callable[[str], bool]:
    """Whether a parameter is the kit's: a switch, or a setting that a file with random calls reads."""
    if deck is None:
        return lambda _: False
    cards = [card for file in deck.library.files[1:] if OWN_CALL.search(file.text) for card in file.cards]
    read = survey.switches.union(*(names_in(card.text) for card in cards if card.keyword.startswith(".para")))
    by_name = bool(deck.library.unread or deck.library.choices or cards or survey.is_random)
    return lambda name: name in read or (by_name and SWITCH.search(name) is not None)


def _inputs(template: Template, dialect: str, is_the_kits: Callable[[str], bool]) -> list[str]:
    nominal: dict[str, tuple[str, float | None]] = {}
    for parameter in template.parameters:
        written, value = template.text[parameter.start : parameter.end].strip("{}'\" "), None
        with contextlib.suppress(FormatError):
            value = parse_number(written, dialect=dialect)
        nominal[parameter.name.lower()] = (parameter.name, value)
    for name, _ in template.placeholders():
        if not name.startswith("@"):
            nominal[name.lower()] = (name, 0.0)
    lines = []
    for name, value in nominal.values():
        if is_the_kits(name.lower()):
            continue
        if value is None:
            lines.append(f"  # {name} is an expression, and is left as it is.")
        else:
            # With no nominal value to scale from, a guess could be wrong by decades: the user must fill it in.
            spread = f"{abs(value) * GUESSED_SPREAD:.3g}" if value else "FILL_IN"
            lines.append(f"  - {{type: normal, name: {_scalar(name)}, mean: {value:.12g}, std: {spread}}}")
    return lines


def _commented(line: str) -> str:
    return line.replace("  - ", "  # - ", 1) if line.startswith("  - ") else line


def _scalar(text: str) -> str:
    plain = re.fullmatch(r"[\w./][\w./-]*", text) and text.lower() != "null"
    return text if plain else json.dumps(text, ensure_ascii=False)
