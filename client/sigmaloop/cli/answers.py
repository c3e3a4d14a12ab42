"""What the model says beside the yield: limits, causes, statistical corners and the shape of each output."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from enum import StrEnum
from fnmatch import fnmatchcase
from typing import Annotated, Any

import typer

from sigmaloop.cli.common import AsCsv, AsJson, StudyName, assignments, fraction, opened, units_of
from sigmaloop.cli.output import note, print_table, printed_as_json, say, write_out
from sigmaloop.cli.settings import At, declared, say_where, setting_of
from sigmaloop.errors import SigmaloopError
from sigmaloop.formats import csv_text
from sigmaloop.units import estimate, places, quantity, share, yield_percent

commands = typer.Typer()

Top = Annotated[int, typer.Option(min=1, metavar="N", help="How many inputs to show; --json has them all.")]
CORNERS = {"low": "low", "high": "high", "lower_limit": "at lower limit", "upper_limit": "at upper limit"}


class Level(StrEnum):
    DEVICE = "device"
    SUBCIRCUIT = "subcircuit"
    INPUT = "input"


@commands.command()
def limits(
    name: StudyName,
    wanted: Annotated[
        float | None, typer.Option("--yield", parser=fraction, metavar="YIELD", help="Such as 99.9%.")
    ] = None,
    sigma: Annotated[float | None, typer.Option(metavar="K", help="One-sided; the default is 3.")] = None,
    at: At = None,
    as_json: AsJson = False,
) -> None:
    """Show the limits that would give a wanted yield.

    \b
    Example:
      sigmaloop limits study.yaml --yield 99.9%
    """
    with opened(name) as study:
        given = setting_of(study, at)
        answer = study.limits(wanted, sigma=sigma, at=given)
    if printed_as_json(answer, as_json):
        return
    say_where(study, answer, given)
    say(f"limits for a yield of {yield_percent(answer['yield'])} ({places(answer['sigma'])} sigma)")
    rows = []
    for output, part in answer["outputs"].items():
        for kind, pair in (("either alone", part), ("both together", part["two_sided"])):
            ends, unit = [pair["lower"], pair["upper"]], units_of(study)[output]
            shown = [estimate(end["value"], end["interval"], unit) if end else "-" for end in ends]
            rows.append([output, kind, *shown, _caveat(*ends)])
    print_table(["output", "applied", "lower", "upper", "note"], rows)


@commands.command()
def statistics(name: StudyName, at: At = None, as_json: AsJson = False) -> None:
    """Show mean, std, skewness and kurtosis, and the correlation between outputs.

    \b
    Example:
      sigmaloop statistics study.yaml
    """
    with opened(name) as study:
        given = setting_of(study, at)
        answer = study.statistics(at=given)
    if printed_as_json(answer, as_json):
        return
    say_where(study, answer, given)
    rows = []
    for output, part in answer["outputs"].items():
        moments = [estimate(part[key], part[f"{key}_interval"], units_of(study)[output]) for key in ("mean", "std")]
        rows.append([output, *moments, places(part["skewness"]), places(part["kurtosis"])])
    print_table(["output", "mean", "std", "skewness", "kurtosis"], rows)
    if len(correlation := answer["correlation"]) > 1:
        say()
        print_table(
            ["correlation", *correlation],
            ([one, *(places(row[other]) for other in correlation)] for one, row in correlation.items()),
        )


@commands.command()
def density(name: StudyName, as_csv: AsCsv = False, at: At = None, as_json: AsJson = False) -> None:
    """Show each output's quantiles. --csv and --json hold the whole curve.

    \b
    Example:
      sigmaloop density study.yaml --csv > density.csv
    """
    with opened(name) as study:
        given = setting_of(study, at)
        answer = study.density(at=given)
    if printed_as_json(answer, as_json):
        return
    say_where(study, answer, given, note if as_csv else say)
    parts = answer["outputs"].items()
    if as_csv:
        curves = [[output, *row] for output, p in parts for row in zip(p["x"], p["density"], p["cdf"], strict=True)]
        write_out(csv_text([["output", "value", "density", "cdf"], *curves]), None)
        return
    rows = [
        [
            output,
            f"{100 * float(level):g}%",
            estimate(value, part["quantile_intervals"][level], units_of(study)[output]),
        ]
        for output, part in parts
        for level, value in part["quantiles"].items()
    ]
    print_table(["output", "share below", "value"], rows)


@commands.command()
def causes(
    name: StudyName,
    sets: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="LABEL=INPUTS", help="Names or patterns, by commas; repeatable."),
    ] = None,
    by: Annotated[Level | None, typer.Option(help="By default all that the inputs' names allow.")] = None,
    top: Top = 10,
    at: At = None,
    as_json: AsJson = False,
) -> None:
    """Show each input's share of each output's variance; valid under correlation.

    Where inputs are named as paths, as a deck's own draws are, it also shows each device's and each subcircuit's share.

    \b
    Examples:
      sigmaloop causes study.yaml
      sigmaloop causes study.yaml --by device --top 4
      sigmaloop causes ring --set 'thresholds=vth_*' --set 'stage1=l_n1,w_n1,l_p1,w_p1'
    """
    with opened(name) as study:
        given = setting_of(study, at)
        inputs = [name for name in study.input_names if name not in declared(study)]
        labelled = {label: _matching(text, inputs) for label, text in assignments(sets).items()}
        answer = study.sensitivity(labelled, at=given)
    if printed_as_json(answer, as_json):
        return
    say_where(study, answer, given)
    for output, part in answer["outputs"].items():
        if part.get("note"):
            note(f"{output}: {part['note']}")
    if not any(part["shapley"] for part in answer["outputs"].values()):
        return
    for level in [Level.DEVICE, Level.SUBCIRCUIT] if by is None else {by} - {Level.INPUT}:
        if summed := [row for output, part in answer["outputs"].items() for row in _summed(output, part, level, top)]:
            print_table(["output", level, "share"], summed)
            if by is None:
                say()
        elif by:
            raise SigmaloopError(f"there are no causes by {by}: they need inputs named as paths, such as xdut.xm1.vth0")
    if by not in (None, Level.INPUT):
        return
    rows: list[list[object]] = []
    for output, part in answer["outputs"].items():
        shapley, ancova = part["shapley"], part["ancova"]
        ranked = sorted(shapley, key=shapley.get, reverse=True)
        rows += [[output, i, share(shapley[i], part["shapley_error"][i]), share(ancova.get(i))] for i in ranked[:top]]
        if rest := ranked[top:]:
            totals = [share(sum(shares.get(i, 0) for i in rest)) for shares in (shapley, ancova)]
            rows.append([output, f"({len(rest)} others)", *totals])
        if ranked and (part.get("unexplained") or 0) >= 0.005:
            rows.append([output, "(unexplained)", share(part["unexplained"]), share(part["unexplained"])])
    print_table(["output", "input", "Shapley", "ANCOVA"], rows)


@commands.command()
def corners(
    name: StudyName,
    sigma: Annotated[float, typer.Option(metavar="K", help="The quantile, in one-sided sigmas.")] = 3,
    queue: Annotated[bool, typer.Option("--queue", help="Have the next run simulate them.")] = False,
    top: Top = 3,
    at: At = None,
    as_json: AsJson = False,
) -> None:
    """Show statistical corners: the most probable random inputs that take an output to k sigma or to its limit.

    These are not PVT corners. Process corners, supplies and temperatures are the study's `conditions`: `yield` has a
    table of them, and --at chooses one here.

    \b
    Example, to check them on the simulator:
      sigmaloop corners study.yaml --sigma 3 --queue
      sigmaloop run study.yaml
      sigmaloop corners study.yaml --sigma 3
    """
    with opened(name) as study:
        given = setting_of(study, at)
        answer = (study.queue_corners if queue else study.corners)(sigma, at=given)
    if not printed_as_json(answer, as_json):
        say_where(study, answer, given)
        print_table(
            ["output", "corner", "predicted", "simulated", "furthest inputs, in their own std", "note"],
            (
                [output, label, *_corner_cells(corner, units_of(study)[output], top, declared(study))]
                for output, part in answer["outputs"].items()
                for key, label in CORNERS.items()
                if (corner := part.get(key))
            ),
        )
    if queue:
        note("queued; `sigmaloop run` or `sigmaloop ask` gets these points next")


def _summed(output: str, part: Mapping[str, Any], level: Level, top: int) -> list[list[str]]:
    shares = part.get(f"{level}s", {})
    ranked = sorted(shares, key=shares.get, reverse=True)
    rows = [[output, name, share(shares[name])] for name in ranked[:top]]
    if level is Level.DEVICE and ranked:  # subcircuits lie inside each other, so theirs do not add up
        if rest := ranked[top:]:
            rows.append([output, f"({len(rest)} others)", share(sum(shares[name] for name in rest))])
        if (shared := sum(part["shapley"].values()) - sum(shares.values())) > 1e-9:
            rows.append([output, "(process and other inputs)", share(shared)])
    return rows


def _corner_cells(corner: Mapping[str, Any], unit: str | None, top: int, not_random: Collection[str]) -> list[str]:
    random = [item for item in corner["offsets"].items() if item[0] not in not_random]
    furthest = sorted(random, key=lambda item: -abs(item[1]))[:top]
    simulated = ""
    if check := corner["check"]:
        # The check is of the corner as it was when queued, which the result has since moved a little.
        width = (corner["interval"][1] - corner["interval"][0]) / 4
        found = check["state"] if check["simulated"] is None else quantity(check["simulated"], unit, width)
        simulated = f"{found} (point {check['id']}, predicted {quantity(check['predicted'], unit, width)})"
    offsets = ", ".join(f"{input} {offset:+.1f}" for input, offset in furthest)
    return [estimate(corner["predicted"], corner["interval"], unit), simulated, offsets, _caveat(corner)]


def _matching(patterns: str, names: Sequence[str]) -> list[str]:
    found = []
    for pattern in map(str.strip, patterns.split(",")):
        matches = [pattern] if pattern in names else [name for name in names if fnmatchcase(name, pattern)]
        if not matches:
            raise SigmaloopError(f"no input matches {pattern!r}")
        found += matches
    return list(dict.fromkeys(found))


def _caveat(*parts: Mapping[str, Any] | None) -> str:
    return "extrapolated" if any(part and part.get("extrapolated") for part in parts) else ""
