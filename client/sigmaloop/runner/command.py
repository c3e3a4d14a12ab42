"""A command as the simulator: one folder, one deck and one process a point."""

from __future__ import annotations

import contextlib
import copy
import json
import logging
import os
import shutil
import sys
import tempfile
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from fnmatch import fnmatch
from functools import cached_property
from itertools import chain
from pathlib import Path
from typing import Any

from sigmaloop.deck.random_calls import SIGNED
from sigmaloop.deck.reader import is_netlist
from sigmaloop.deck.startup import Startup, startup_file
from sigmaloop.document import suggestion
from sigmaloop.errors import FormatError, SimulatorError, StudyFileError
from sigmaloop.formats import Results, read_result_files
from sigmaloop.points import Point
from sigmaloop.runner import farm, sources
from sigmaloop.runner.bench import Bench, Surroundings
from sigmaloop.runner.endings import NOT_STARTED, Ending
from sigmaloop.runner.knobs import Knob
from sigmaloop.runner.learnt import SIGN_PROBE, Learnt, sign_shown
from sigmaloop.runner.measures import Measure, judge
from sigmaloop.runner.process import STDOUT, Processes, advice, log_tail, require_room
from sigmaloop.runner.simulator import Outcome
from sigmaloop.runner.template import PLACEHOLDER, Template, fill, never_used, overridable
from sigmaloop.runner.variation import Selection, Variation
from sigmaloop.runner.wiring import Wiring, refuse_namesakes

BUILT_INS = ("@deck", "@json", "@id", "@folder")
POINT_FILE = "point.json"
OUTPUT_OPTIONS = {"-o", "-l", "-r", "--output", "--log", "=log", "+log", "-raw"}
# ngspice overrules OMP_NUM_THREADS, and a kit's start-up file asks for eight threads, which stall parallel runs.
ONE_THREAD_AT_MOST = {"OMP_THREAD_LIMIT": "1"}
INSTALL_HINTS = {"ngspice": " (Debian and Ubuntu: apt install ngspice; macOS: brew install ngspice)"}

# A point whose run was killed from outside, or never began, gets this many attempts.
ATTEMPTS = 4
RESUBMIT_SECONDS = 1.0  # times the square of the attempts so far

# From the values of a run's placeholders to the texts of its files, by name.
Writer = Callable[[Mapping[str, str]], dict[str, str]]

log = logging.getLogger("sigmaloop")


@dataclass(frozen=True)
class CommandSettings:
    """The `simulator` section of a study file that lies in `folder`."""

    folder: Path
    command: list[str]
    prefix: list[str]
    templates: list[Path]
    files: list[Path]
    results: list[str]
    timeout: float | None
    retries: int
    env: dict[str, str]
    workdir: Path
    dialect: str | None
    encoding: str | None
    give_up_after: int | None
    selections: tuple[Selection, ...] = ()  # the `variation` entries of the inputs
    stated: tuple[str, ...] = ()  # the other inputs, as far as the file names them
    knobs: tuple[Knob, ...] = ()
    shaping: Mapping[str, Any] = field(default_factory=dict)  # options of the results' reader


class CommandSimulator:
    def __init__(self, settings: CommandSettings, measures: Sequence[Measure], *, keep: bool = False) -> None:
        self.settings = settings
        self._measures = measures
        self._keep = keep
        self._processes = Processes()
        self._copied = [path.name for path in (*settings.templates, *settings.files)]
        self._templates = [
            Template(path, folder=settings.folder, beside=self._copied, encoding=settings.encoding)
            for path in settings.templates
        ]
        self._prefix, _ = self._locate(settings.prefix)
        self._command, self._named_files = self._locate(settings.command)
        passed = {
            name: "the command"
            for word in (*settings.command, *settings.env.values())
            for name in PLACEHOLDER.findall(word)
        }
        self._placeholders = dict(place for template in self._templates for place in template.placeholders()) | passed
        homes = [template.path.parent for template in self._templates if is_netlist(template.source)][:1]
        beside = startup_file(*homes, settings.folder) if homes else None
        startup = Startup.of([*settings.files, *settings.templates], beside, settings.command, settings.dialect)
        # The designer's own runs read it, and ours are in another folder.
        self._startup = {beside.name: Template(beside).text} if beside and not startup.is_listed else {}
        self._around = Surroundings([*self._named_files, *settings.files], startup, settings.folder)
        self._knobs = {knob.name: knob for knob in settings.knobs}
        self.wiring = Wiring(settings.knobs, self._templates, self._around, passed=passed, dialect=settings.dialect)
        self._parameters: dict[frozenset[str], set[str]] = {}
        self._variations: dict[frozenset[str], Variation] = {}
        self.learnt = Learnt()

    def __call__(self, inputs: Mapping[str, float | str]) -> dict[str, float | None]:
        outcome = self.run(Point(0, dict(inputs)))
        if outcome.failed:
            raise SimulatorError(outcome.explain())
        return outcome.outputs

    def launched(self, prefix: list[str] | None, *, keep: bool) -> CommandSimulator:
        """The same simulator behind another prefix, if one is given. It shares what has been read of the deck."""
        other = copy.copy(self)
        other._keep, other._processes = keep, Processes()
        if prefix is not None:
            other.settings, other._prefix = replace(self.settings, prefix=prefix), self._locate(prefix)[0]
        return other

    def identity(self) -> object:
        """What decides the results. Paths and the prefix do not: they differ from host to host."""
        settings = self.settings
        templates = [template for case in self.wiring.cases.values() for template in case]
        included = [found.path for template in templates for found in template.includes if found.path]
        # With `variation`, the deck's reader knows which of a kit's many files are in use.
        watched = [*self._named_files, *settings.files, *([] if settings.selections else included)]
        read: list[object] = [source.digest for source in sources.walk(watched)]
        read += [self.variation().identity()] if settings.selections else []
        read += [settings.shaping] if settings.shaping else []
        read += self.wiring.identity()
        decks = [template.source for template in self._templates]
        return [settings.command, settings.env, settings.results, settings.dialect, decks, read]

    def sources(self) -> list[Path]:
        """The files that a run reads."""
        settings = self.settings
        included = [file.path for deck in self.variation().readable() for file in deck.library.files]
        return [*settings.templates, *settings.files, *self._named_files, *included]

    def variation(self, names: Collection[str] = ()) -> Variation:
        """The deck's own draws, where the study has the inputs `names` beside those that its file states."""
        settings = self.settings
        drawn = {draw.name for draw in self.variation().draws} if names and settings.selections else set()
        stated = [name for name in {*settings.stated, *names} - drawn if not self._is_placed(name)]
        parameters = frozenset(overridable(stated, self._templates))
        if parameters not in self._variations:
            benches = {case: Bench(each, self._around, parameters) for case, each in self.wiring.cases.items()}
            self._variations[parameters] = Variation(benches, settings.selections, lambda: self.wiring.as_written)
        return self._variations[parameters]

    def written(self, point: Point, folder: Path) -> dict[str, str]:
        """The templates by name, as this point gets them in `folder`, and then any files that they need."""
        return self.texts(point, self.values(point, folder), whole=self.learnt.whole)

    def texts(self, point: Point, values: Mapping[str, str], *, whole: bool) -> dict[str, str]:
        """whole: by the careful rewrite."""
        variation, case = self.variation(point.inputs), self.wiring.case_of(point.inputs)
        values = {**values, SIGNED: self.signed(point)}
        return self.filled(point, values) | variation.write(case, values, whole=whole)

    def filled(self, point: Point, values: Mapping[str, str]) -> dict[str, str]:
        """The templates with the point's values, and with their random calls as they are."""
        overrides = {name: values[name] for name in self.check_inputs(point.inputs)}
        templates = self.wiring.cases[self.wiring.case_of(point.inputs)]
        return {template.path.name: template.render(values, overrides) for template in templates} | self._startup

    def signed(self, point: Point) -> str:
        """The value of the slot SIGNED. The simulator is asked, once, if a spread of this deck may be negative."""
        deck = self.variation(point.inputs).rewritten(self.wiring.case_of(point.inputs))
        if not (deck and self.is_ngspice and SIGNED in deck.survey.reached):
            return "1"
        with self.learnt.lock:
            if self.learnt.signed is None:
                with contextlib.suppress(SimulatorError):  # a deck may be written where there is no simulator
                    self.check_program()
                    asked = self.run(point, lambda values: self.filled(point, values) | {deck.path.name: SIGN_PROBE})
                    self.learnt.signed = sign_shown(asked.folder)
            return self.learnt.signed or "1"

    @cached_property
    def is_ngspice(self) -> bool:
        """Whether the dialect, the command or its script says so."""
        scripts = (source.text for source in sources.walk(self._named_files) if not is_netlist(source.text))
        words = [self.settings.dialect or "", *self.settings.command, *self.settings.env.values()]
        return any("ngspice" in text for text in chain(words, scripts))

    def announce(self, names: Collection[str] = ()) -> None:
        """Says what the study sets in the deck, and warns of what it does not."""
        self.wiring.announce()
        self.variation(names).announce(self.settings.knobs)

    def check_program(self) -> None:
        program = fill((self._prefix or self._command)[0], {"@folder": str(self.settings.folder)})
        made_for_each_point = PLACEHOLDER.search(program) or Path(program).name in self._copied
        if made_for_each_point or shutil.which(program, path=self.settings.env.get("PATH")):
            return
        if os.path.isfile(program) and os.path.isabs(program):
            raise SimulatorError(f"{program} is not executable; run chmod +x on it, or name its interpreter first")
        hint = INSTALL_HINTS.get(program, "")
        raise SimulatorError(f"this study needs {program}, which is not installed or not on PATH{hint}")

    def check_inputs(self, names: Collection[str]) -> set[str]:
        """Refuse a placeholder with no input, and an input with no effect. Returns those set as netlist parameters."""
        if (checked := self._parameters.get(known := frozenset(names))) is not None:
            return checked
        if absent := [knob for knob in self.settings.knobs if knob.name not in known]:
            raise absent[0].error("needs a value in every point, and the study or the point has none")
        refuse_namesakes(self.settings.knobs, known - self._knobs.keys())
        for name, place in self._placeholders.items():
            if name not in known and (name not in BUILT_INS or (name == "@deck" and not self._templates)):
                hint = "add a `template`" if name == "@deck" else suggestion(name, [*names, *BUILT_INS])
                raise StudyFileError(f"{place}: nothing fills {{{{{name}}}}}; {hint}")
        drawn = {draw.name for draw in self.variation().draws}
        if changed := sorted(drawn ^ {draw.name for draw in self.variation(names).draws}):
            raise StudyFileError(
                f"a shared input decides whether the deck draws {_some(changed)}; state it in the file"
            )
        unplaced = [name for name in names if not self._is_placed(name) and name not in drawn]
        parameters = overridable(unplaced, self._templates)
        self.wiring.refuse_idle(self.variation(names).benches.values(), is_ngspice=self.is_ngspice)
        if "@json" not in self._placeholders:
            self._refuse_unused([name for name in unplaced if name not in parameters], parameters)
        for name, file in {found for template in self._templates for found in template.redefined_later(parameters)}:
            log.warning("%s defines %s again, which may undo its variation; put the .param below that file", file, name)
        self._parameters[known] = parameters
        return parameters

    def run(self, point: Point, write: Writer | None = None) -> Outcome:
        """write: gives other files than the point's own."""
        self.check_inputs(point.inputs)
        retries, interruptions = self.settings.retries, 0
        while True:
            folder = self._make_folder(point)
            try:
                outcome, ending = self._attempt(point, folder, write)
            except BaseException:
                shutil.rmtree(folder, ignore_errors=True)
                raise
            if ending.is_interruption:
                interruptions += 1
                again = interruptions < ATTEMPTS
            else:
                again, retries = outcome.failed and retries > 0, retries - 1
            if again or self._processes.cancelled or not (outcome.cause or self._keep):
                shutil.rmtree(folder, ignore_errors=True)
            if self._processes.cancelled or not (again or ending.kind == "never ran"):
                return outcome
            if not again:
                raise SimulatorError(
                    f"point {point.id} could not be simulated in {ATTEMPTS} attempts, and nothing was recorded "
                    f"for it: {outcome.explain()}"
                )
            if ending.is_interruption:
                log.info("point %d: %s; trying it again", point.id, outcome.cause)
                self._processes.pause(RESUBMIT_SECONDS * interruptions**2 if self._prefix else 0)

    def cancel(self) -> None:
        self._processes.cancel()

    def _refuse_unused(self, absent: list[str], parameters: set[str]) -> None:
        if absent:
            raise StudyFileError(
                f"the simulator never gets {_some(absent)}: write {{{{{absent[0]}}}}} in the template or the command, "
                "define it there with .param, or pass the whole point with {{@json}}"
            )
        if idle := never_used(parameters, self._templates, self._around.others):
            raise StudyFileError(f"the netlist defines {_some(idle)} but never uses it, so varying it does nothing")

    def _is_placed(self, name: str) -> bool:
        return name in self._placeholders or name in self._knobs

    def _locate(self, words: list[str]) -> tuple[list[str], list[Path]]:
        """The command runs in the point's folder, so files beside the study file need their whole path."""
        located, files = list(words), []
        for index, word in enumerate(words):
            path = self.settings.folder / word.replace("{{@folder}}", str(self.settings.folder))
            written = (index and words[index - 1] in OUTPUT_OPTIONS) or any(
                fnmatch(word, p) for p in self.settings.results
            )
            installed = index == 0 and (os.path.isabs(word) or ("/" not in word and shutil.which(word)))
            if index == 0 and word == "python":
                located[0] = sys.executable
            elif os.path.isfile(path) and not (written or installed or os.path.normpath(word) in self._copied):
                located[index] = str(path)
                files.append(path)
        return located, files

    def _make_folder(self, point: Point) -> Path:
        try:
            self.settings.workdir.mkdir(parents=True, exist_ok=True)
            return Path(tempfile.mkdtemp(prefix=f"point-{point.id}-", dir=self.settings.workdir))
        except OSError as error:
            if self.settings.prefix:  # a farm's hosts would not see this host's temporary folder
                raise SimulatorError(
                    f"cannot write in {self.settings.workdir}: {error.strerror}; set `workdir`"
                ) from None
            return Path(tempfile.mkdtemp(prefix=f"sigmaloop-point-{point.id}-"))

    def values(self, point: Point, folder: Path) -> dict[str, str]:
        """The text for each placeholder. Raises StudyFileError for a point that is not one of this study."""
        self.check_inputs(point.inputs)
        values = {name: self._text(name, value) for name, value in point.inputs.items()}
        values |= {"@id": str(point.id), "@json": str(folder / POINT_FILE), "@folder": str(self.settings.folder)}
        if self._templates:
            values["@deck"] = str(folder / self._templates[0].path.name)
        return values

    def _text(self, name: str, value: float | str) -> str:
        """Only the file's own texts reach a deck or a command, whatever a server sends."""
        knob = self._knobs.get(name)
        if knob and knob.texts:
            if not isinstance(value, str) or value not in knob.texts:
                raise knob.error(f"has no value {value!r}; {suggestion(str(value), knob.texts)}")
            return value
        try:
            return repr(float(value))
        except ValueError:
            raise StudyFileError(f"{name} is {value!r}, and the study file lists no such text for it") from None

    def _attempt(self, point: Point, folder: Path, write: Writer | None) -> tuple[Outcome, Ending]:
        values = self.values(point, folder)
        texts = write(values) if write else self.written(point, folder)
        try:
            (folder / POINT_FILE).write_text(json.dumps(point.inputs, default=float), encoding="utf-8")
            for path in self.settings.files:
                shutil.copy(path, folder)
            for name, text in texts.items():
                (folder / name).unlink(missing_ok=True)  # one of `files`, which may be read-only
                (folder / name).write_text(text, encoding="utf-8")
            for template in self._templates:
                (folder / template.path.name).chmod(template.path.stat().st_mode | 0o600)
            env = {name: fill(value, values) for name, value in self.settings.env.items()}
            if self.settings.selections and "OMP_NUM_THREADS" not in env:
                env = ONE_THREAD_AT_MOST | env
            ending = self._launch(values, folder, env)
        except OSError as error:
            raise SimulatorError(f"cannot prepare a run in {folder}: {error}") from None
        require_room(folder)
        outputs, cause = self._judge(ending, folder)
        cause += advice(folder) if cause else ""
        outcome = Outcome(point, outputs, cause, log_tail(folder) if cause else "", folder)
        return outcome, Ending("never ran") if outcome.failed and ending.status in NOT_STARTED else ending

    def _launch(self, values: dict[str, str], folder: Path, env: dict[str, str]) -> Ending:
        prefix = [fill(word, values | {"@job": farm.JOB}) for word in self._prefix]
        command = [fill(word, values) for word in self._command]
        if farm.submits(prefix):
            ending = farm.run_job(self._processes, prefix, command, folder, env, self.settings.timeout)
        else:
            ending = self._processes.run([*prefix, *command], folder, env, self.settings.timeout)
        if prefix and ending.kind == "exited" and ending.status not in NOT_STARTED:  # it may have run on another host
            self._processes.wait_for(lambda: self._has_results(folder), farm.BRIEF_SECONDS)
        return ending

    def _has_results(self, folder: Path) -> bool:
        return all(any(folder.glob(pattern)) for pattern in self.settings.results)

    def _judge(self, ending: Ending, folder: Path) -> tuple[dict[str, float | None], str]:
        """A simulator that ended by itself is judged by its measures, and not by its exit status."""
        if self._processes.cancelled:
            return {}, "the run was cancelled"
        if ending.kind != "exited":
            return {}, ending.cause
        exited = f" (exit status {ending.status})" if ending.status else ""
        try:
            found = self._read(folder)
        except FormatError as error:
            return {}, f"{error}{exited}".replace(f"{folder}{os.sep}", "")
        outputs, cause = judge(self._measures, found)
        return outputs, cause and cause + exited

    def passes(self, folder: Path) -> list[dict[str, float | None]]:
        """The outputs of each pass of a loop that ran in this folder. Raises FormatError."""
        found = self._results(folder).outputs
        return [
            judge(self._measures, dict(zip(found, row, strict=True)))[0] for row in zip(*found.values(), strict=True)
        ]

    def _results(self, folder: Path) -> Results:
        patterns = self.settings.results or [STDOUT]
        paths = sorted({path for pattern in patterns for path in folder.glob(pattern) if path.is_file()})
        if not paths:
            raise FormatError(f"the simulator wrote no {' or '.join(patterns)}")
        names = [measure.name for measure in self._measures]
        return read_result_files(
            paths, names=names, dialect=self.settings.dialect, one_run=True, **self.settings.shaping
        )

    def _read(self, folder: Path) -> dict[str, float | None]:
        results, found = self._results(folder), dict[str, float | None]()
        for name in (measure.name.lower() for measure in self._measures):
            values = set(results.outputs.get(name, []))
            if len(values) > 1:
                raise FormatError(
                    results.waveform or f"{name} has {len(values)} different values, but a point needs one"
                )
            found[name] = values.pop() if values else None
        return found


def _some(names: Sequence[str]) -> str:
    return ", ".join(names[:6]) + (f" and {len(names) - 6} more" if len(names) > 6 else "")
