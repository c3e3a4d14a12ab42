"""What ngspice's start-up file and options say about reading a deck."""

from __future__ import annotations

import contextlib
import os
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

STARTUP_FILES = (".spiceinit", "spice.rc")


@dataclass(frozen=True)
class Startup:
    """`text` is that of the file at `path`, without its comments. `modes` is the value of `ngbehavior`."""

    path: Path | None = None
    text: str = ""
    modes: str = ""
    dialect: str | None = None
    is_listed: bool = False  # whether the study file names it

    @classmethod
    def of(cls, copied: Sequence[Path], beside: Path | None, command: Sequence[str], dialect: str | None) -> Startup:
        """copied: the files that the study puts in the folder where it runs. beside: the one beside the deck."""
        homes = [Path(folder) for folder in (os.environ.get("SPICE_USERINIT_DIR"), os.environ.get("HOME")) if folder]
        listed = next((path for path in copied if path.name in STARTUP_FILES), None)
        path, text = listed or beside or startup_file(*homes), ""
        if path and not {"-n", "--no-spiceinit"}.intersection(command):
            with contextlib.suppress(OSError):
                text = re.sub(r"(?m)^\s*\*.*|;.*", "", path.read_text(errors="replace"))
        modes = re.findall(r"ngbehavior\s*=\s*\"?(\w+)", " ".join([text, *command]), re.IGNORECASE)
        dialect = dialect or ("hspice" if any(Path(word).name.startswith("hspice") for word in command[:1]) else None)
        return cls(path, text, "".join(modes[-1:]).lower(), dialect, listed is not None)

    @property
    def is_pspice(self) -> bool:
        return "ps" in self.modes

    @property
    def translates(self) -> bool:
        """Whether PSpice's or LTspice's syntax is translated, which can depend on the file that a line stands in."""
        return self.is_pspice or "lt" in self.modes

    @property
    def clamps(self) -> bool:
        """Whether `limit` with three arguments is a clamp."""
        return self.translates or self.dialect in ("ltspice", "xyce", "hspice")

    @property
    def folders(self) -> list[Path]:
        paths = " ".join(re.findall(r"sourcepath\s*=\s*\(([^)]*)\)", self.text))
        return [Path(each) for each in os.path.expandvars(paths).replace('"', "").split() if "$" not in each]


def startup_file(*folders: Path) -> Path | None:
    return next((path for folder in folders for name in STARTUP_FILES if os.path.isfile(path := folder / name)), None)
