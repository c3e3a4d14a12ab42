"""Run by an installed environment's Python: its commands, one for each line of JSON, loaded only once."""

import gc
import json
import os
import pkgutil
import sys
import tempfile
from importlib import import_module, metadata

import httpcore  # noqa: F401 (which each command would load again)
from typer.main import get_command

import app.cli
import app.runtime
import sigmaloop.cli


def verbs(command, *words):
    if not hasattr(command, "commands"):
        return [words]
    return [verb for name, each in command.commands.items() for verb in verbs(each, *words, name)]


def run(words, environment):
    """In a fork, so that no command meets what another left behind."""
    (script,) = metadata.distribution("sigmaloop-server").entry_points.select(group="console_scripts", name=words[0])
    with tempfile.TemporaryFile("w+") as out, tempfile.TemporaryFile("w+") as err:
        if not (pid := os.fork()):
            for stream, file in enumerate([os.open(os.devnull, os.O_RDONLY), out.fileno(), err.fileno()]):
                os.dup2(file, stream)
            os.environ.update(environment)
            sys.argv = words
            sys.exit(script.load()())
        status = os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1])
        out.seek(0)
        err.seek(0)
        return status, out.read(), err.read()


if __name__ == "__main__":
    programs = {"sigmaloop": sigmaloop.cli.app, "sigmaloop-server": app.cli.cli}
    found = [verb for name, program in programs.items() for verb in verbs(get_command(program), name)]
    print(json.dumps({"verbs": found, "files": [sigmaloop.cli.__file__, app.cli.__file__]}), flush=True)
    for module in pkgutil.walk_packages(sigmaloop.__path__, "sigmaloop."):
        import_module(module.name)
    gc.freeze()
    for line in sys.stdin:
        print(json.dumps(run(*json.loads(line))), flush=True)
