"""The yield: for each output, at each condition, and under other limits or inputs."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

import typer

from sigmaloop import verdicts
from sigmaloop.cli.common import (
    AsJson,
    Lower,
    StudyName,
    Upper,
    find_study,
    fraction,
    limit_changes,
    study_file_named,
    units_of,
)
from sigmaloop.cli.gate import enforce_target, yield_at_sigma
from sigmaloop.cli.output import note, print_table, printed_as_json, say
from sigmaloop.cli.settings import At, say_design, setting_of
from sigmaloop.client import Client, connect
from sigmaloop.document import read_document
from sigmaloop.errors import NotFoundError
from sigmaloop.files import load_table
from sigmaloop.scope import worst_conditions, yield_scope
from sigmaloop.study import Setting, Study
from sigmaloop.studyfile import binding, load_study
from sigmaloop.studyfile.inputs import Entry, Measured, default_name, read_inputs_file
from sigmaloop.units import between, level, places, probability, quantity, setting, yield_percent

commands = typer.Typer()

CONDITIONS_SHOWN = 5


@commands.command("yield")
def yield_(
    name: StudyName,
    target: Annotated[float | None, typer.Option(parser=fraction, metavar="YIELD", help="Such as 99.9%.")] = None,
    target_sigma: Annotated[float | None, typer.Option(min=0, max=8, metavar="K", help="One-sided.")] = None,
    lower: Lower = None,
    upper: Upper = None,
    inputs: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="Another distribution of the same inputs: a study file, inputs, or measurements."
        ),
    ] = None,
    at: At = None,
    show_all: Annotated[bool, typer.Option("--all", help="List every condition, not only the worst.")] = False,
    as_json: AsJson = False,
) -> None:
    """Show the yield for each output and for all together, with 95% intervals.

    With conditions (PVT corners), a part must pass at every operating condition, and the worst process corner counts.

    With a target it is a gate: exit status 0 only if the whole interval reaches the target, 3 if the estimate is
    below it, and 4 if only the interval's low end is. --lower, --upper and --inputs hold for this call alone, and
    need no new simulation.

    \b
    Examples:
      sigmaloop yield study.yaml --target 99.9%
      sigmaloop yield ring --lower frequency_mhz=70 --target-sigma 3
      sigmaloop yield amplifier --at corner=ss --at temp=125 --at w1=12u
      sigmaloop yield study.yaml --inputs new-process.yaml
    """
    if target is not None and target_sigma is not None:
        raise typer.BadParameter("give --target or --target-sigma, not both")
    changes, file = limit_changes(lower, upper), study_file_named(name)
    with connect() as client:
        study = find_study(client, name, file)
        given = setting_of(study, at)
        stored = {o["name"]: {"lower": o.get("lower"), "upper": o.get("upper")} for o in study.spec["outputs"]}
        wanted = stored | {output: stored.get(output, {}) | sides for output, sides in changes.items()}
        resolved = binding.resolve_inputs(client, _inputs_in(client, inputs)) if inputs else None
        answer = study.yield_(wanted if changes else None, inputs=resolved, at=given)
    if not printed_as_json(answer, as_json):
        show_yield(study, answer, given, show_all=show_all, inputs=inputs)
    if target is not None or target_sigma is not None:
        limited = {output for output, sides in wanted.items() if any(side is not None for side in sides.values())}
        is_controlled = not study.spec.get("uncontrolled_variation")
        enforce_target(answer, limited, target or yield_at_sigma(target_sigma or 0), is_controlled=is_controlled)


def _inputs_in(client: Client, path: Path) -> list[Entry]:
    if path.suffix.lower() not in (".yaml", ".yml", ".json"):
        table = load_table(path, pivot="auto")
        return [Measured(default_name(path), table.columns, list(table.notes))]
    root = read_document(path)
    fields = root.fields() if isinstance(root.value, dict) else {}
    if {"inputs", "outputs"} <= fields.keys():
        return load_study(path).inputs  # read whole, as its inputs may be its deck's own draws
    if "id" in fields and "report" in fields and fields["report"].value:
        # What `fit --json` printed. Only the server's copy knows how uncertain the fit is.
        try:
            return [{"type": "shared", "id": client.distribution(fields["id"].text())["id"]}]
        except NotFoundError:
            note(f"warning: {path} was fitted on another server, so the intervals leave out that fit's uncertainty")
    return read_inputs_file(path)


def show_yield(
    study: Study, answer: Mapping[str, Any], given: Setting, *, show_all: bool = False, inputs: Path | None = None
) -> None:
    say_design(study, answer, given)
    if answer.get("conditions"):
        _show_conditions(study, answer, show_all)
    if answer["yield"] is None:
        return
    units = units_of(study)
    print_table(
        ["output", "lower", "upper", "failing", "95% interval", "sigma", "Cpk", "worst condition", "note"],
        (_output_row(output, part, units[output]) for output, part in answer["outputs"].items()),
    )
    say_yield(study, answer, given)
    if inputs:
        say(f"from the model, with the inputs of {inputs}")
    else:
        say_evidence(answer, "`sigmaloop verify`")


def say_evidence(answer: Mapping[str, Any], command: str) -> None:
    """A verification may be far less sure than the model, so its own interval goes with the word."""
    if verdicts.applies(answer.get("verification"), answer):
        say_verdict(answer["verification"], is_verified=verdicts.earns_the_word(answer["verification"], answer))
    else:
        say(f"from the model; {command} checks it on the simulator")


def say_verdict(verification: Mapping[str, Any], *, is_verified: bool) -> None:
    word = "verified" if is_verified else "measured so far" if verification["state"] == "running" else "measured"
    parts = [f"{word} on the simulator: {verdicts.figures(verification)}"]
    if verification["target"]:
        parts.append(f"{verification['verdict']} against the target of {verdicts.target(verification)}")
    if newer := verification.get("newer_results"):
        parts.append(f"{newer:,} {'result is' if newer == 1 else 'results are'} newer than its runs")
    say("; ".join(parts))


def say_yield(study: Study, answer: Mapping[str, Any], given: Setting) -> None:
    """The whole circuit's yield, and which conditions it covers."""
    interval, sigmas = between(answer["interval"], yield_percent), between(answer["sigma_interval"], places)
    whose = ", by the model" if verdicts.applies(answer.get("verification"), answer) else ""
    say(f"yield {yield_percent(answer['yield'])} ({interval}), {places(answer['sigma'])} sigma ({sigmas}){whose}")
    if conditions := study.spec.get("conditions"):
        say(yield_scope(conditions, answer["worst_condition"], given))


def _output_row(output: str, part: Mapping[str, Any], unit: str | None) -> list[str]:
    if part["failure_probability"] is None:
        return [output, *[""] * 7, "no limits"]
    return [
        output,
        *("" if part[side] is None else quantity(part[side], unit) for side in ("lower", "upper")),
        probability(part["failure_probability"]),
        between(part["interval"], probability),
        places(part["sigma"]),
        places(part["cpk"]),
        setting(part.get("worst_condition")),
        "extrapolated" if part["extrapolated"] else "",
    ]


def _show_conditions(study: Study, answer: Mapping[str, Any], show_all: bool) -> None:
    rows, others = worst_conditions(answer, len(answer["conditions"]) if show_all else CONDITIONS_SHOWN)
    units, is_rated = units_of(study), answer["yield"] is not None

    def cell(row: Mapping[str, Any], output: str) -> str:
        part = row["outputs"][output]
        mean = quantity(part["mean"], units[output], part["std"] and part["std"] / 5)
        is_worst = row["condition"] == answer["outputs"][output]["worst_condition"]
        rejects = f" [{part['rejects']:,} of {part['runs']:,}]" if part.get("rejects") else ""
        return mean if part["sigma"] is None else f"{mean} ({part['sigma']:z.1f}){' *' * is_worst}{rejects}"

    def rating(row: Mapping[str, Any]) -> list[str]:
        if row["sigma"] is None:
            return ["", "", ""]
        return [yield_percent(row["yield"]), places(row["sigma"]), between(row["sigma_interval"], places)]

    def counted(row: Mapping[str, Any]) -> list[int | None]:
        return [row.get("runs"), row.get("rejects") if is_rated else None]

    if is_rated:
        counts = " and [the runs that it rejects]" if any(row.get("rejects") for row in rows) else ""
        say(f"each condition alone, worst first; for each output its mean (sigma), with * at its worst{counts}")
    else:
        say("each output's mean at each condition")
    outputs = list(rows[0]["outputs"])
    print_table(
        [*rows[0]["condition"], "yield", "sigma", "95% interval", *outputs, "runs", "rejects"],
        (
            [*map(level, row["condition"].values()), *rating(row), *(cell(row, o) for o in outputs), *counted(row)]
            for row in rows
        ),
    )
    if others:
        say(f"({len(others)} more; --all lists them)")
    if is_rated:
        say("")
