"""What a new study takes from its file's earlier ones: their runs if the simulator is the same, or else a model."""

from __future__ import annotations

import contextlib
import logging
import re
from dataclasses import dataclass
from typing import NamedTuple

from sigmaloop.caveats import UNPROVEN
from sigmaloop.client import Client
from sigmaloop.errors import ApiError, InvalidRequestError, NotFoundError, SigmaloopError, SimulatorError
from sigmaloop.runner import checks, leases
from sigmaloop.runner.measures import Measure
from sigmaloop.runner.simulator import Simulator
from sigmaloop.study import Study
from sigmaloop.studyfile import binding, kept_runs
from sigmaloop.studyfile.inputs import Json
from sigmaloop.studyfile.load import StudyFile

OFF = "--no-reuse turns this off"

log = logging.getLogger("sigmaloop")


class Opened(NamedTuple):
    study: Study
    is_new: bool
    earlier: Study | None = None  # the one whose model or runs it has


@dataclass(frozen=True)
class _Inheritance:
    source: Study
    runs: list[Json]
    shortfall: str | None  # why the runs cannot stand for the budget's


class Revising:
    """witness: the simulator, if it may be run once to see that it still gives the earlier results."""

    def __init__(self, client: Client, file: StudyFile, budget: int | None, witness: Simulator | None) -> None:
        self._client, self._file, self._budget, self._witness = client, file, budget, witness

    def open(self) -> Opened:
        if study := binding.find(self._client, self._file):
            return self._resume(study)
        revisions = self._revisions()
        spec = binding.new_spec(self._client, self._file, self._budget)
        source = self._of_this_circuit(revisions)
        if source and (inheritance := self._inheritance(source, spec)):
            try:
                self._confirm(inheritance.runs)
            except SimulatorError:
                log.warning(
                    "the simulator no longer gives the results of study %s, so its runs are not kept", source.name
                )
            else:
                return self._start_from_runs(spec, inheritance)
        latest = next((each["id"] for each in revisions if each["progress"]["results"]), None)
        study, is_new = self._create(spec, latest)
        if (base := self._base_of(study)) and is_new:
            off = "" if "based_on" in spec else f" ({OFF})"
            log.info("%s is based on the model of %s, so a smaller budget may do%s", study.name, base.name, off)
        return Opened(study, is_new, base)

    def _start_from_runs(self, spec: Json, inheritance: _Inheritance) -> Opened:
        """An output that some of the runs did not measure is added afterwards, or it would count as failed in them."""
        runs, outputs = inheritance.runs, {output["name"]: output for output in spec["outputs"]}
        measured = [name for name in outputs if all(name in run["outputs"] for run in runs)]
        first = spec | {"outputs": [outputs[name] for name in measured]}
        if len(measured) < len(outputs):
            first.pop("optimize", None)
            limits = [each.get(side) for each in first["outputs"] for side in ("lower", "upper")]
            if spec.get("goal") == "yield" and all(limit is None for limit in limits):
                # This goal needs a limit from the start. `_keep` sets the file's own before any point is asked for.
                first["outputs"][0] = first["outputs"][0] | {"upper": 1.0}
        if inheritance.shortfall:
            first |= {"fingerprint": spec["fingerprint"] + binding.ON_TOP, "budget": spec["budget"] + len(runs)}
        if inheritance.source.spec["visibility"] == "private":
            first.setdefault("visibility", "private")
        study, is_new = self._create(first, inheritance.source.spec.get("based_on"))
        self._keep(study, inheritance)
        return Opened(study, is_new, inheritance.source)

    def _resume(self, study: Study) -> Opened:
        binding.follow(study, self._file, self._budget)
        source, base = self._of_this_circuit(self._revisions(before=study)), study.spec.get("based_on")
        if source and base and base != source.spec.get("based_on") and "based_on" not in self._file.settings:
            source = None  # its runs were found to be stale
        if source and not study.samples(origin="planned", limit=1):
            self._catch_up(study, source)
        has_its_runs = source and study.samples(origin="imported", limit=1)
        return Opened(study, False, source if has_its_runs else self._base_of(study))

    def _catch_up(self, study: Study, source: Study) -> None:
        """For a study with no points of its own yet. The run that made it may have been cut short."""
        spec = binding.new_spec(self._client, self._file, self._budget or study.spec["budget"], fresh=True)
        inheritance = self._inheritance(source, spec | {"based_on": study.spec.get("based_on")})
        if inheritance is None or (inheritance.shortfall and not binding.has_runs_on_top(study)):
            return
        absent = kept_runs.absent_from(study, inheritance.runs)
        if absent or study.status()["state"] != "finished":
            self._confirm(inheritance.runs)
        if absent:
            self._keep(study, inheritance)

    def _keep(self, study: Study, inheritance: _Inheritance) -> None:
        source, outputs = inheritance.source, {output["name"]: output for output in self._file.outputs}
        for name in [*source.output_names, *outputs]:  # in the order in which the runs came to measure them
            if name in outputs and name not in study.output_names:
                study.add_output(**outputs[name])
        try:
            kept_runs.add(study, kept_runs.absent_from(study, inheritance.runs))
        except InvalidRequestError as error:
            log.warning("the runs of study %s could not be kept: %s", source.name, error)
        else:
            count, reason = len(inheritance.runs), inheritance.shortfall
            budget = f"{reason}, so the budget is spent on new ones" if reason else "they count toward the budget"
            log.info("the simulator is the same, so %d runs of %s are kept; %s (%s)", count, source.name, budget, OFF)
        binding.follow(study, self._file, self._budget)

    def _inheritance(self, source: Study, spec: Json) -> _Inheritance | None:
        if spec.get("based_on") == source.id or not self._has_inputs_of(source, spec):
            return None
        with contextlib.suppress(SigmaloopError):
            leases.recover(source)
        if not (runs := kept_runs.usable(source, spec)):
            return None
        moved = kept_runs.why_elsewhere(source, spec)
        if moved and spec.get("tolerance"):  # the runs would meet it where they are, and end the study
            return None
        return _Inheritance(source, runs, moved or kept_runs.why_too_few(source, runs, spec))

    def _has_inputs_of(self, source: Study, spec: Json) -> bool:
        if all((spec.get(key) or []) == (source.spec.get(key) or []) for key in ("inputs", "conditions", "variables")):
            return True
        unbased = {key: value for key, value in spec.items() if key != "based_on"}
        try:
            return set(self._client.check_study(unbased | {"name": self._file.name})) == set(source.input_names)
        except ApiError:
            return False

    def _confirm(self, runs: list[Json]) -> None:
        done = [run for run in runs if run["state"] == "done"]
        if self._witness and done:
            checks.confirm_unchanged(self._witness, done)

    def _create(self, spec: Json, base: str | None) -> tuple[Study, bool]:
        """A `based_on` that the file does not ask for must not stop the run: the server may be older, for one."""
        if base is None or "based_on" in spec:
            return binding.create(self._client, self._file, spec)
        try:
            return binding.create(self._client, self._file, spec | {"based_on": base})
        except InvalidRequestError as error:
            made = binding.create(self._client, self._file, spec)
            log.info("%s starts without the earlier model, as the server says: %s", made[0].name, error)
            return made

    def _revisions(self, before: Study | None = None) -> list[Json]:
        """The statuses of the studies that this file has made, newest first."""
        own = re.compile(rf"{re.escape(self._file.name)}(-v\d+)?")
        found = [each for each in self._client.studies(owner=self._client.me()["user"]) if own.fullmatch(each["name"])]
        ids = [each["id"] for each in found]
        return found[ids.index(before.id) + 1 :] if before and before.id in ids else found

    def _of_this_circuit(self, revisions: list[Json]) -> Study | None:
        """The newest with results whose simulator is the file's. None after --fresh, which made a study's twin."""
        measures = {measure.output: measure for measure in self._file.measures}
        for status in revisions:
            study = self._client.study(status["id"])
            fingerprint = (study.spec.get("fingerprint") or "").removesuffix(binding.ON_TOP)
            theirs = [measures.get(name, Measure(name, name)) for name in study.output_names]
            if fingerprint.partition("-")[0] == self._file.digest_with(theirs):
                if fingerprint == binding.fingerprint_of(self._client, self._file):
                    return None
                if status["progress"]["results"] and UNPROVEN not in (study.spec.get("uncontrolled_variation") or ""):
                    return study
        return None

    def _base_of(self, study: Study) -> Study | None:
        with contextlib.suppress(NotFoundError):
            return self._client.study(base) if (base := study.spec.get("based_on")) else None
        return None
