"""What only running the simulator tells about how to write its deck."""

from __future__ import annotations

import contextlib
import re
import shutil
import threading
from dataclasses import dataclass, field
from pathlib import Path

SIGN_PROBE = """\
* Does a negative spread draw?
v1 a 0 {agauss(0,-1,1)}
.control
op
let drawn = v(a) ne 0
echo sigmaloop_signed $&drawn
.endc
.end
"""


@dataclass
class Learnt:
    whole: bool = False  # whether the deck needs the careful rewrite
    signed: str | None = None
    lock: threading.Lock = field(default_factory=threading.Lock)


def sign_shown(folder: Path | None) -> str:
    """From the folder of a run of SIGN_PROBE, which is then removed. The command may send the log to any file."""
    shown = []
    for path in folder.glob("*") if folder else ():
        with contextlib.suppress(OSError):
            shown += re.findall(r"sigmaloop_signed ([01])", path.read_text(errors="replace"))
    if folder:
        shutil.rmtree(folder, ignore_errors=True)
    return str(shown[0]) if shown else "1"
