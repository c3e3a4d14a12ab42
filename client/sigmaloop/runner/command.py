"""A command as the simulator: one folder, one deck and one process a point."""

from __future__ import annotations

import json
import logging
import os
import shutil
import signal
import sys
import tempfile
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from fnmatch import fnmatch
from pathlib import Path

from sigmaloop.document import suggestion
from sigmaloop.errors import FormatError, SimulatorError, StudyFileError
from sigmaloop.formats import read_result_files
from sigmaloop.points import Point
from sigmaloop.runner import sources
from sigmaloop.runner.measures import Measure, judge
from sigmaloop.runner.process import STDOUT, Processes, log_tail
from sigmaloop.runner.simulator import Outcome
from sigmaloop.runner.template import PLACEHOLDER, Template, fill, overridable

BUILT_INS = ("@deck", "@json", "@id", "@folder")
POINT_FILE = "point.json"
OUTPUT_OPTIONS = {"-o", "-l", "-r", "--output", "--log", "=log", "+log", "-raw"}
INSTALL_HINTS = {"ngspice": " (Debian and Ubuntu: apt install ngspice; macOS: brew install ngspice)"}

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
        self._placeholders = dict(place for template in self._templates for place in template.placeholders())
        for word in (*settings.command, *settings.env.values()):
            self._placeholders |= dict.fromkeys(PLACEHOLDER.findall(word), "the command")
        self._parameters: dict[frozenset[str], set[str]] = {}

    def __call__(self, inputs: Mapping[str, float]) -> dict[str, float | None]:
        outcome = self.run(Point(0, dict(inputs)))
        if outcome.failed:
            raise SimulatorError(outcome.explain())
        return outcome.outputs

    def identity(self) -> object:
        """What decides the results. Paths and the prefix do not: they differ from host to host."""
        settings = self.settings
        included = [found.path for template in self._templates for found in template.includes if found.path]
        read = [source.digest for source in sources.walk([*self._named_files, *settings.files, *included])]
        decks = [template.source for template in self._templates]
        return [settings.command, settings.env, settings.results, settings.dialect, decks, read]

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
        for name, place in self._placeholders.items():
            if name not in known and (name not in BUILT_INS or (name == "@deck" and not self._templates)):
                hint = "add a `template`" if name == "@deck" else suggestion(name, [*names, *BUILT_INS])
                raise StudyFileError(f"{place}: nothing fills {{{{{name}}}}}; {hint}")
        unplaced = [name for name in names if name not in self._placeholders]
        parameters = overridable(unplaced, self._templates)
        if "@json" not in self._placeholders:
            self._refuse_unused([name for name in unplaced if name not in parameters], parameters)
        for name, file in {found for template in self._templates for found in template.redefined_later(parameters)}:
            log.warning("%s defines %s again, which may undo its variation; put the .param below that file", file, name)
        self._parameters[known] = parameters
        return parameters

    def run(self, point: Point) -> Outcome:
        parameters = self.check_inputs(point.inputs)
        retries = self.settings.retries
        while True:
            folder = self._make_folder(point)
            try:
                outcome = self._attempt(point, parameters, folder)
            except BaseException:
                shutil.rmtree(folder, ignore_errors=True)
                raise
            again = outcome.failed and retries > 0 and not self._processes.cancelled
            if again or self._processes.cancelled or not (outcome.cause or self._keep):
                shutil.rmtree(folder, ignore_errors=True)
            if not again:
                return outcome
            retries -= 1

    def cancel(self) -> None:
        self._processes.cancel()

    def _refuse_unused(self, absent: list[str], parameters: set[str]) -> None:
        if absent:
            raise StudyFileError(
                f"the simulator never gets {_some(absent)}: write {{{{{absent[0]}}}}} in the template or the command, "
                "define it there with .param, or pass the whole point with {{@json}}"
            )
        included = [found.path for template in self._templates for found in template.includes]
        if all(included):
            others = [*filter(None, included), *self._named_files, *self.settings.files]
            texts = [template.live_text for template in self._templates]
            if idle := sources.mentioned_once(sorted(parameters), texts, others):
                raise StudyFileError(f"the netlist defines {_some(idle)} but never uses it, so varying it does nothing")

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

    def _attempt(self, point: Point, parameters: set[str], folder: Path) -> Outcome:
        values = {name: repr(float(value)) for name, value in point.inputs.items()}
        values |= {"@id": str(point.id), "@json": str(folder / POINT_FILE), "@folder": str(self.settings.folder)}
        if self._templates:
            values["@deck"] = str(folder / self._templates[0].path.name)
        overrides = {name.lower(): values[name] for name in parameters}
        try:
            (folder / POINT_FILE).write_text(json.dumps(point.inputs, default=float), encoding="utf-8")
            for path in self.settings.files:
                shutil.copy(path, folder)
            for template in self._templates:
                (folder / template.path.name).write_text(template.render(values, overrides), encoding="utf-8")
                (folder / template.path.name).chmod(template.path.stat().st_mode | 0o600)
            words = [fill(word, values) for word in (*self._prefix, *self._command)]
            env = {name: fill(value, values) for name, value in self.settings.env.items()}
            status = self._processes.run(words, folder, env, self.settings.timeout)
        except OSError as error:
            raise SimulatorError(f"cannot prepare a run in {folder}: {error}") from None
        outputs, cause = self._judge(status, folder)
        return Outcome(point, outputs, cause, log_tail(folder) if cause else "", folder)

    def _judge(self, status: int | None, folder: Path) -> tuple[dict[str, float | None], str]:
        """By the measures, not the exit status; but a killed simulator may have written half a number."""
        if self._processes.cancelled:
            return {}, "the run was cancelled"
        if status is None:
            return {}, f"timed out after {self.settings.timeout:g} s"
        if status < 0:
            return {}, f"the simulator was killed ({signal.strsignal(-status)})"
        exited = f" (exit status {status})" if status else ""
        try:
            found = self._read(folder)
        except FormatError as error:
            return {}, f"{error}{exited}".replace(f"{folder}{os.sep}", "")
        outputs, cause = judge(self._measures, found)
        return outputs, cause and cause + exited

    def _read(self, folder: Path) -> dict[str, float | None]:
        patterns = self.settings.results or [STDOUT]
        paths = sorted({path for pattern in patterns for path in folder.glob(pattern) if path.is_file()})
        if not paths:
            raise FormatError(f"the simulator wrote no {' or '.join(patterns)}")
        names = [measure.name for measure in self._measures]
        results = read_result_files(paths, names=names, dialect=self.settings.dialect)
        found: dict[str, float | None] = {}
        for name in map(str.lower, names):
            values = set(results.outputs.get(name, []))
            if len(values) > 1:
                raise FormatError(f"{name} has {len(values)} different values, but a point needs one")
            found[name] = values.pop() if values else None
        return found


def _some(names: Sequence[str]) -> str:
    return ", ".join(names[:6]) + (f" and {len(names) - 6} more" if len(names) > 6 else "")
