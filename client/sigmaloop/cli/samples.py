"""A study's points: listing them, excluding results, and renewing or ending leases."""

from __future__ import annotations

from typing import Annotated, Any

import typer

from sigmaloop.cli.common import (
    AsCsv,
    AsJson,
    Limit,
    StudyName,
    opened,
    units_of,
)
from sigmaloop.cli.output import print_table, printed_as_json, say, write_out
from sigmaloop.formats import csv_text
from sigmaloop.units import quantity

commands = typer.Typer()

PointIds = Annotated[list[int], typer.Argument(metavar="POINT...", help="Points' ids.")]


@commands.command()
def samples(
    name: StudyName,
    state: Annotated[str | None, typer.Option(help="queued, leased, done, failed or cancelled.")] = None,
    limit: Limit = None,
    as_csv: AsCsv = False,
    as_json: AsJson = False,
) -> None:
    """List a study's points and their results.

    --csv writes the inputs too, and only the results that count, in the form that `sigmaloop import` reads.

    \b
    Examples:
      sigmaloop samples ring --state failed
      sigmaloop samples ring --csv > runs.csv
    """
    with opened(name) as study:
        found = study.samples(state=state, limit=limit)
    units = units_of(study)
    if as_csv:
        header = ["sigmaloop_id", *study.input_names, *units, "error"]
        counted = [s for s in found if state or (s["state"] in ("done", "failed") and not s["excluded"])]
        rows = [
            [s["id"], *map(s["inputs"].get, study.input_names), *map((s["outputs"] or {}).get, units), s["error"]]
            for s in counted
        ]
        write_out(csv_text([header, *rows]), None)
    elif not printed_as_json(found, as_json):
        print_table(["id", "state", "origin", *units, "error"], (_sample_row(sample, units) for sample in found))


@commands.command()
def exclude(
    name: StudyName,
    ids: PointIds,
    undo: Annotated[bool, typer.Option("--undo", help="Take them back in.")] = False,
    as_json: AsJson = False,
) -> None:
    """Leave bad results out of the model. They stay stored.

    \b
    Example:
      sigmaloop exclude ring 17 203
    """
    with opened(name) as study:
        changed = [study.exclude(id, excluded=not undo) for id in ids]
    if not printed_as_json(changed, as_json):
        say(f"{'included' if undo else 'excluded'} {', '.join(map(str, ids))}")


@commands.command()
def renew(name: StudyName, ids: PointIds, as_json: AsJson = False) -> None:
    """Start the leases of asked points afresh.

    \b
    Example:
      sigmaloop renew ring 17 18
    """
    with opened(name) as study:
        reply = study.renew(ids)
    if not printed_as_json(reply, as_json):
        say(f"renewed {len(reply['ids'])} of {len(ids)} leases")


@commands.command()
def release(
    name: StudyName,
    ids: Annotated[list[int] | None, typer.Argument(metavar="[POINT]...", help="Points' ids.")] = None,
    everything: Annotated[bool, typer.Option("--all", help="Every leased point, whoever holds it.")] = False,
    as_json: AsJson = False,
) -> None:
    """Hand asked points back, so that the next ask gets them.

    \b
    Example:
      sigmaloop release ring --all
    """
    if bool(ids) == everything:
        raise typer.BadParameter("name points, or give --all")
    with opened(name) as study:
        leased = ids or [sample["id"] for sample in study.samples(state="leased")]
        reply = study.release(leased) if leased else {"ids": []}
    if not printed_as_json(reply, as_json):
        say(f"handed back {len(reply['ids'])} points")


def _sample_row(sample: dict[str, Any], units: dict[str, str | None]) -> list[object]:
    values = [quantity((sample["outputs"] or {}).get(name), unit) for name, unit in units.items()]
    return [
        sample["id"],
        "excluded" if sample["excluded"] else sample["state"],
        sample["origin"],
        *values,
        sample["error"],
    ]
