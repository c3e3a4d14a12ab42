"""A study's results count only once its deck is shown to be the designer's circuit."""

from __future__ import annotations

import contextlib
import threading
from collections.abc import Iterator

from sigmaloop.caveats import UNPROVEN
from sigmaloop.errors import AuthError, SigmaloopError, SimulatorError, StudyFileError
from sigmaloop.points import Point
from sigmaloop.runner import checks
from sigmaloop.runner.command import CommandSimulator
from sigmaloop.runner.simulator import Outcome
from sigmaloop.runner.variation import LONGEST_TEXT
from sigmaloop.study import Study
from sigmaloop.studyfile.load import StudyFile

HEAD_START_SECONDS = 5.0  # most comparisons end in this time, before any result is stored
PENDING = "the comparison with your own files has not ended; `sigmaloop run` goes on with it"
ANOTHER = "these results are from a deck that differs from your own files; `sigmaloop run --fresh` starts anew"
CHANGED = "your own files do not give its stored results; `sigmaloop run` says more"


class OtherDeckError(SimulatorError):
    """The study has results of a deck that the comparison then replaced."""


class ProvenSimulator:
    """Its first run begins the comparison. Runs wait for that, but in a study that is marked as in doubt meanwhile."""

    def __init__(self, file: StudyFile, simulator: CommandSimulator, jobs: int = 1) -> None:
        self.file, self.command = file, simulator
        self._proof, self._lock = file.proof(simulator, jobs), threading.Lock()
        self._study: Study | None = None
        self._is_settled = self._may_run_beside = self._ran_beside = False

    def run(self, point: Point) -> Outcome:
        self._proof.begin(point)
        with self._lock:
            if not self._is_settled:
                goes_on = self._may_run_beside and not self._proof.has_difference
                self._settle((0 if self._ran_beside else HEAD_START_SECONDS) if goes_on else None)
        return self.command.run(point)

    def cancel(self) -> None:
        self.command.cancel()
        self._proof.cancel()

    @contextlib.contextmanager
    def guarding(self, study: Study, *, beside: bool, check: bool) -> Iterator[None]:
        """Around the runs of a study. beside: it is new, and the caller can replace it after OtherDeckError."""
        self._study, self._may_run_beside = study, beside
        self._is_settled = self._ran_beside = False
        try:
            is_vouched = self._confirm_stored(study, check=check)
            try:
                yield
            except SimulatorError:
                if self._proof.has_difference:  # the fault may be our deck's
                    self._settle(None)
                raise
            self._settle(None)
        except BaseException:
            self._proof.cancel()
            raise
        if is_vouched and (verdict := self._proof.verdict(0)) and not verdict.doubt:
            self._proof.vouch_for(study.id)

    def _confirm_stored(self, study: Study, *, check: bool) -> bool:
        """Results from an earlier release, or from before a comparison ended, may be another circuit's."""
        if _doubt(study) == ANOTHER:
            raise SimulatorError(f"study {study.name} cannot go on: {ANOTHER}")
        if self._proof.vouches_for(study.id) and not _doubt(study):
            return True
        stored: list[checks.Sample] = []
        with contextlib.suppress(AuthError):
            stored += [each for each in study.samples(state="done", origin="planned", limit=20) if not each["excluded"]]
        if not stored:
            return True
        try:
            self._proof.require(Point(stored[0]["id"], stored[0]["inputs"]))
        except StudyFileError:
            self._mark(CHANGED)
            raise
        if _doubt(study) == PENDING and self.command.learnt.whole:
            self._mark(ANOTHER)
            raise SimulatorError(f"study {study.name} cannot go on: {ANOTHER}")
        if check or _doubt(study):
            try:
                checks.confirm_unchanged(self.command, stored)
            except SimulatorError:
                self._mark(CHANGED)
                raise
        return check

    def _settle(self, seconds: float | None) -> None:
        try:
            verdict = self._proof.verdict(seconds)
        except StudyFileError:
            if self._ran_beside:
                self._mark(ANOTHER)
            raise
        if verdict is None:
            if seconds is not None and not self._ran_beside:
                self._mark(PENDING)
                self._ran_beside = True
            return
        if self._ran_beside and self._proof.has_difference:
            self._mark(ANOTHER)
            raise OtherDeckError(ANOTHER)
        self._mark(verdict.doubt)
        self._is_settled = True

    def _mark(self, doubt: str | None) -> None:
        if (study := self._study) is None or doubt == _doubt(study):
            return
        text = f"{UNPROVEN}: {doubt}"[:LONGEST_TEXT] if doubt else self.file.uncontrolled(study.input_names)
        try:
            study.update(uncontrolled_variation=text)
        except AuthError:
            if doubt and not study.spec.get("uncontrolled_variation"):
                raise SigmaloopError(f"{text}; this token cannot note that in study {study.name}") from None


def _doubt(study: Study) -> str | None:
    text = study.spec.get("uncontrolled_variation") or ""
    return text.removeprefix(f"{UNPROVEN}: ") if text.startswith(UNPROVEN) else None
