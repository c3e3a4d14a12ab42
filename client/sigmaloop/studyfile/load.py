"""Reading a study file."""

from __future__ import annotations

import dataclasses
import hashlib
import json
import os
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from sigmaloop.document import Node, read_document
from sigmaloop.errors import StudyFileError
from sigmaloop.formats import DIALECTS
from sigmaloop.points import Point
from sigmaloop.runner.command import CommandSettings, CommandSimulator
from sigmaloop.runner.measures import Measure
from sigmaloop.runner.proof import Proof
from sigmaloop.runner.variation import KINDS, Selection
from sigmaloop.runner.wiring import refuse_namesakes
from sigmaloop.studyfile.inputs import Entry, Json, Measured, default_name, known_names, read_inputs
from sigmaloop.studyfile.knobs import ROLES, read_knobs, read_optimize
from sigmaloop.studyfile.simulator import read_simulator

COUNTS = ("budget", "candidates")
COUNTS_OR_WORDS = ("order", "sparsity")
WORDS = ("solver", "design", "goal", "visibility")
NUMBERS = ("tolerance", "lease_seconds")
FIELDS = (
    *("name", "inputs", "outputs", "simulator", "dialect", "seed", *ROLES, "optimize", "based_on"),
    *(*COUNTS, *COUNTS_OR_WORDS, *WORDS, *NUMBERS),
)
OUTPUT_FIELDS = ("name", "lower", "upper", "transform", "unit", "measure", "valid")


@dataclass(frozen=True)
class StudyFile:
    """What `load_study` returns. `name`, `path`, `spec` and `simulate` are public."""

    path: Path
    name: str
    stated: list[Entry]  # the inputs but for the deck's own draws
    outputs: list[Json]
    measures: list[Measure]
    settings: Json
    command: CommandSettings | None

    @cached_property
    def inputs(self) -> list[Entry]:
        if not (self.command and self.command.selections):
            return self.stated
        variation = self.simulator.variation()
        if not (self.stated or variation.draws):
            raise StudyFileError(f"{self.path} has nothing to vary: {variation.why_no_draws()}")
        if twice := {draw.name for draw in variation.draws}.intersection(self.command.stated):
            raise StudyFileError(f"{self.path}: the input {min(twice)} is also one of the deck's draws; remove it")
        return [*self.stated, *variation.entries()]

    def uncontrolled(self, names: Collection[str] = ()) -> str | None:
        """The variation in the deck that a study with the inputs `names` does not control."""
        return self.simulator.variation(names).uncontrolled if self.command else None

    @property
    def spec(self) -> Json:
        """The study as the API takes it, but that tables and published distributions are only named."""
        spec = {"name": self.name, "inputs": [*map(_named, self.inputs)], "outputs": self.outputs, **self.settings}
        return spec | ({"uncontrolled_variation": text} if (text := self.uncontrolled()) else {})

    def simulate(self, inputs: Mapping[str, float | str]) -> dict[str, float | None]:
        """Run the file's command on one point. Raises SimulatorError, with the log's tail, if no output comes.

        The first call compares the deck with the designer's own files, and raises StudyFileError if it is not theirs.
        """
        self._proof.require(Point(0, dict(inputs)))
        return self.simulator(inputs)

    def proof(self, simulator: CommandSimulator | None = None, jobs: int = 1) -> Proof:
        """That the deck is the designer's circuit. If that is remembered, the deck is written as it was then."""
        return Proof(simulator or self.simulator, lambda: self.circuit_digest, jobs)

    @cached_property
    def _proof(self) -> Proof:
        return self.proof()

    @cached_property
    def simulator(self) -> CommandSimulator:
        if self.command is None:
            raise StudyFileError(
                f"{self.path} has no `simulator`; add one, or use `sigmaloop ask` and `sigmaloop tell`"
            )
        return CommandSimulator(self.command, self.measures)

    @cached_property
    def circuit_digest(self) -> str:
        """Of all that decides which outputs a point gets."""
        return self.digest_with(self.measures)

    def digest_with(self, measures: Iterable[Measure]) -> str:
        """The circuit's digest if it had these outputs."""
        listed = sorted((measure.output, measure.name.lower(), measure.low, measure.high) for measure in measures)
        return digest([self._identity, listed])

    @cached_property
    def _identity(self) -> object:
        return self.simulator.identity() if self.command else None


def digest(content: object) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()[:24]


def load_study(path: str | os.PathLike[str]) -> StudyFile:
    """Read a study file, or the `study.yaml` in a folder. Raises StudyFileError, which names the line."""
    path = Path(path, "study.yaml") if os.path.isdir(path) else Path(path)
    fields = read_document(path).fields(FIELDS, required=["inputs", "outputs"])
    folder = path.absolute().parent
    dialect = fields["dialect"].choice(DIALECTS) if "dialect" in fields else None
    outputs = [_output(item, dialect) for item in fields["outputs"].entries()]
    if not outputs:
        raise fields["outputs"].error("needs at least one output")
    own = [item for item in fields["inputs"].entries() if "variation" in item.fields()]
    others = dataclasses.replace(fields["inputs"], value=[i for i in fields["inputs"].entries() if i not in own])
    stated = read_inputs(others, folder, dialect) if others.value or not own else []
    settings, knobs = read_knobs(fields, dialect)
    if "optimize" in fields:
        settings["optimize"] = read_optimize(fields["optimize"], [output["name"] for output, _ in outputs])
    command = read_simulator(fields["simulator"], folder) if "simulator" in fields else None
    if command:
        command = dataclasses.replace(command, selections=_selections(own), stated=_names(stated), knobs=tuple(knobs))
        refuse_namesakes(knobs, command.stated)
    elif own:
        raise own[0].error("takes its draws from the simulator's `template`, and the file has no `simulator`")
    return StudyFile(
        path=path,
        name=fields["name"].text() if "name" in fields else default_name(path),
        stated=stated,
        outputs=[output for output, _ in outputs],
        measures=[measure for _, measure in outputs],
        settings=_settings(fields) | settings,
        command=command,
    )


def _selections(entries: list[Node]) -> tuple[Selection, ...]:
    selections = []
    for entry in entries:
        fields = entry.fields(["variation", "instances"])
        patterns = tuple(item.text() for item in fields["instances"].entries()) if "instances" in fields else ()
        selections.append(Selection(fields["variation"].choice(KINDS), patterns))
        if selections[-1].kind == "none" and (patterns or entries[1:]):
            raise entry.error("says that nothing in the deck varies, so it takes no `instances` and no second entry")
    return tuple(selections)


def _names(entries: list[Entry]) -> tuple[str, ...]:
    named = (entry.columns if isinstance(entry, Measured) else known_names([entry]) or () for entry in entries)
    return tuple(name for names in named for name in names)


def _settings(fields: dict[str, Node]) -> Json:
    settings: Json = {}
    for key, node in fields.items():
        if key in WORDS or (key in COUNTS_OR_WORDS and node.keyword().isalpha()):
            settings[key] = node.keyword()
        elif key in (*COUNTS, *COUNTS_OR_WORDS, "seed"):
            settings[key] = node.integer(least=0 if key == "seed" else 1)
        elif key == "based_on":
            settings[key] = node.text()
        elif key in NUMBERS:
            settings[key] = node.seconds() if key == "lease_seconds" else node.number()
    return settings


def _output(node: Node, dialect: str | None) -> tuple[Json, Measure]:
    fields = {"name": node} if isinstance(node.value, str) else node.fields(OUTPUT_FIELDS, required=["name"])
    output: Json = {key: fields[key].text() for key in ("name", "unit") if key in fields}
    output |= {key: fields[key].number(dialect) for key in ("lower", "upper") if key in fields}
    if "transform" in fields:
        output["transform"] = fields["transform"].keyword()
    measure = Measure(output["name"], fields.get("measure", fields["name"]).text())
    if valid := fields.get("valid"):
        ends = [None if end.value is None else end.number(dialect) for end in valid.entries()]
        if len(ends) != 2 or (ends[0] is not None and ends[1] is not None and ends[0] >= ends[1]):
            raise valid.error("needs [lowest, highest], with null for an open side")
        measure = dataclasses.replace(measure, low=ends[0], high=ends[1])
    return output, measure


def _named(entry: Entry) -> Json:
    if isinstance(entry, dict):
        return entry
    if isinstance(entry, Measured):
        return {"table": entry.name, "columns": list(entry.columns)}
    return {"shared": entry.name, "version": entry.version}
