"""Looking after studies."""

from __future__ import annotations

import sys
from typing import Annotated, Any

import typer

from sigmaloop.cli.common import (
    AsJson,
    Limit,
    Lower,
    OutputPath,
    StudyName,
    Upper,
    duration,
    limit_changes,
    number,
    opened,
)
from sigmaloop.cli.output import local_time, note, print_table, printed_as_json, say, write_out
from sigmaloop.cli.progress import worst_error
from sigmaloop.client import connect
from sigmaloop.errors import SigmaloopError
from sigmaloop.units import percent

commands = typer.Typer()


@commands.command("list")
def list_studies(
    state: Annotated[str | None, typer.Option(help="preparing, running, finished or failed.")] = None,
    owner: Annotated[str | None, typer.Option(help="Only this user's.")] = None,
    limit: Limit = None,
    as_json: AsJson = False,
) -> None:
    """List the studies that you may see, newest first.

    \b
    Example:
      sigmaloop list --state running --owner analog
    """
    with connect() as client:
        found = client.studies(state=state, owner=owner, limit=limit)
    if not printed_as_json(found, as_json):
        print_table(
            ["name", "owner", "state", "simulations", "error", "created", "id"],
            (
                [
                    s["name"],
                    s["owner"],
                    s["state"],
                    _spent(s),
                    percent(worst_error(s)),
                    local_time(s["created_at"]),
                    s["id"],
                ]
                for s in found
            ),
        )


@commands.command()
def status(name: StudyName, as_json: AsJson = False) -> None:
    """Show how far a study is.

    \b
    Example:
      sigmaloop status ring --json | jq -r .state
    """
    with opened(name) as study:
        _show_status(study.status(), as_json)


@commands.command("set")
def set_fields(
    name: StudyName,
    budget: Annotated[int | None, typer.Option(min=1, metavar="N", help="Raising it reopens the study.")] = None,
    tolerance: Annotated[str | None, typer.Option(help="Stop below this error; `none` uses the budget.")] = None,
    visibility: Annotated[str | None, typer.Option(help="team or private.")] = None,
    lease: Annotated[float | None, typer.Option(parser=duration, metavar="TIME", help="Such as 30m or 12h.")] = None,
    lower: Lower = None,
    upper: Upper = None,
    as_json: AsJson = False,
) -> None:
    """Change a study's budget, tolerance, limits, visibility or lease.

    A study that has a study file follows that file again at its next use: edit the file instead.

    \b
    Example:
      sigmaloop set ring --budget 500 --upper frequency_mhz=120
    """
    given = {"budget": budget, "visibility": visibility, "lease_seconds": lease}
    changes: dict[str, Any] = {field: value for field, value in given.items() if value is not None}
    if tolerance is not None:
        changes["tolerance"] = None if tolerance.lower() == "none" else number(tolerance)
    if limits := limit_changes(lower, upper):
        changes["outputs"] = [{"name": output, **sides} for output, sides in limits.items()]
    if not changes:
        raise typer.BadParameter("name something to change")
    with opened(name) as study:
        _show_status(study.update(**changes), as_json)


@commands.command()
def stop(name: StudyName, as_json: AsJson = False) -> None:
    """Hand out no more points, and fit the final model.

    \b
    Example:
      sigmaloop stop ring
    """
    with opened(name) as study:
        _show_status(study.stop(), as_json)


@commands.command()
def reopen(name: StudyName, as_json: AsJson = False) -> None:
    """Undo a stop.

    \b
    Example:
      sigmaloop reopen ring
    """
    with opened(name) as study:
        _show_status(study.reopen(), as_json)


@commands.command()
def retry(name: StudyName, as_json: AsJson = False) -> None:
    """Run the server's jobs for a failed study again.

    \b
    Example:
      sigmaloop retry ring
    """
    with opened(name) as study:
        _show_status(study.retry(), as_json)


@commands.command()
def delete(name: StudyName, yes: Annotated[bool, typer.Option("--yes", "-y", help="Do not ask.")] = False) -> None:
    """Delete a study and all its results, for good.

    \b
    Example:
      sigmaloop delete ring-v2 --yes
    """
    with opened(name) as study:
        if not yes:
            if not sys.stdin.isatty():
                raise SigmaloopError(f"deleting study {study.name} cannot be undone; add --yes")
            results = study.status()["progress"]["results"]
            typer.confirm(f"Delete study {study.name!r} and its {results} results?", abort=True, err=True)
        study.delete()
    note(f"deleted study {study.name}")


@commands.command()
def archive(name: StudyName, output: OutputPath = None) -> None:
    """Write a whole study to a file that any server can restore.

    \b
    Example:
      sigmaloop archive ring -o ring-archive.json
    """
    with opened(name) as study:
        write_out(study.archive(), output)


@commands.command()
def restore(
    file: Annotated[typer.FileBinaryRead, typer.Argument(help="From `sigmaloop archive`; - is standard input.")],
    name: Annotated[str | None, typer.Option(help="Under another name.")] = None,
    as_json: AsJson = False,
) -> None:
    """Make a study of yours from an archive.

    \b
    Example:
      sigmaloop restore ring-archive.json --name ring-tapeout
    """
    with connect() as client:
        _show_status(client.restore(file.read(), name=name).status(), as_json)


def _spent(status: dict[str, Any]) -> str:
    return f"{status['progress']['results']}/{status['budget']}"


def _show_status(status: dict[str, Any], as_json: bool) -> None:
    if printed_as_json(status, as_json):
        return
    reason = status["stop_reason"] or status["cause"]
    say(
        f"{status['name']} ({status['id']}, owner {status['owner']}): {status['state']}"
        + (f": {reason}" if reason else "")
    )
    others = [f"{count} {kind}" for kind in ("failed", "excluded", "leased") if (count := status["progress"][kind])]
    say(", ".join([f"{_spent(status)} simulations", *others]))
    for output, error in (status["model"] or {}).get("errors", {}).items():
        say(f"{output}: error {percent(error)} from {status['model']['samples']} results")
