"""The comparison of one circuit with its designer's files: begun once, in the background, and remembered."""

from __future__ import annotations

import contextlib
import hashlib
import json
import logging
import os
import shutil
import threading
from collections.abc import Callable
from concurrent.futures import Future, wait
from pathlib import Path

from sigmaloop.caveats import UNPROVEN, uncontrolled_warning
from sigmaloop.embedded import data_folder
from sigmaloop.points import Point
from sigmaloop.runner.command import CommandSimulator
from sigmaloop.runner.comparison import Comparison, Verdict
from sigmaloop.runner.trials import Trials

# Raise this with any change to the decks that we write, or to how they are compared.
METHOD = 1
SILENT_SECONDS = 3.0

log = logging.getLogger("sigmaloop")


class Proof:
    """circuit: gives the digest of the files."""

    def __init__(self, simulator: CommandSimulator, circuit: Callable[[], str], jobs: int) -> None:
        self._simulator, self._jobs, self._lock = simulator, jobs, threading.Lock()
        self._future: Future[Verdict] = Future()
        self._trials: Trials | None = None
        self._comparison: Comparison | None = None
        self._vouched: list[str] = []
        self._thread: threading.Thread | None = None
        variation = simulator.variation()
        self.applies = simulator.is_ngspice and any(deck.may_draw for deck in variation.readable())
        self.applies = self.applies and not variation.uncontrolled  # such a study cannot pass anyway
        self._memory = self._memory_of(circuit()) if self.applies else None
        if self._memory is None:
            self._future.set_result(Verdict())
            return
        with contextlib.suppress(OSError, ValueError, KeyError, TypeError):
            kept = json.loads(self._memory.read_text())
            simulator.learnt.whole, self._vouched = bool(kept["whole"]), list(kept["studies"])
            self._future.set_result(Verdict(simulator.learnt.whole))

    @property
    def has_difference(self) -> bool:
        return self._comparison is not None and self._comparison.has_difference.is_set()

    def begin(self, point: Point) -> None:
        """point: has values for the study's other inputs."""
        with self._lock:
            if not (self._future.done() or self._thread):
                self._simulator.values(point, Path())  # refuses a point that is none of the study's
                self._trials = Trials(self._simulator, point)
                self._thread = threading.Thread(target=self._compare, args=(self._trials,), daemon=True)
                self._thread.start()

    def verdict(self, seconds: float | None = None) -> Verdict | None:
        """None if it has not begun, or has not ended in this time. Raises StudyFileError for another circuit."""
        try:
            if self._thread and seconds is None and not wait([self._future], SILENT_SECONDS).done:
                log.info("waiting for ngspice to run your own files, which is needed once for each edit of them")
            wait([self._future], seconds if self._thread else 0)
        except KeyboardInterrupt:
            self.cancel()
            raise
        return self._future.result() if self._future.done() else None

    def require(self, point: Point) -> None:
        self.begin(point)
        self.verdict()

    def cancel(self) -> None:
        if self._trials and self._thread:
            self._trials.cancel()
            self._thread.join()

    def vouches_for(self, study: str) -> bool:
        """Whether the study's results are known to come from the deck that was compared."""
        return not self.applies or study in self._vouched

    def vouch_for(self, study: str) -> None:
        if not self.vouches_for(study):
            self._vouched.append(study)
            self._remember()

    def _compare(self, trials: Trials) -> None:
        learnt = self._simulator.learnt
        try:
            self._comparison = Comparison(trials, self._simulator.settings.knobs, self._jobs)
            verdict = self._comparison.judge(whole=learnt.whole)
        except BaseException as error:
            self._future.set_exception(error)
            return
        learnt.whole = verdict.whole
        if verdict.doubt:
            log.warning("%s", uncontrolled_warning(f"{UNPROVEN}: {verdict.doubt}"))
        else:
            self._remember()
        self._future.set_result(verdict)

    def _remember(self) -> None:
        """If it cannot be kept, the comparison is only made again."""
        with contextlib.suppress(OSError):
            if self._memory:
                self._memory.parent.mkdir(parents=True, exist_ok=True)
                self._memory.write_text(json.dumps({"whole": self._simulator.learnt.whole, "studies": self._vouched}))

    def _memory_of(self, circuit: str) -> Path:
        """Beside the circuit's files, the start-up file and the installed simulator decide."""
        settings, stamps = self._simulator.settings, []
        programs = [shutil.which(name, path=settings.env.get("PATH")) for name in (settings.command[0], "ngspice")]
        for path in filter(None, programs):
            stamps.append([os.path.realpath(path), os.stat(path).st_size, os.stat(path).st_mtime])
        startups = [deck.startup.text for deck in self._simulator.variation().readable()]
        knobs = [[knob.name, knob.texts, knob.ends] for knob in settings.knobs]
        content = json.dumps([METHOD, circuit, stamps, startups, knobs, sorted(settings.stated)])
        return data_folder() / "compared" / hashlib.sha256(content.encode()).hexdigest()[:32]
