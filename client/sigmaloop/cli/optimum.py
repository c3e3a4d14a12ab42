"""The sizes that `optimize` asks for."""

from __future__ import annotations

import shlex
from collections.abc import Mapping
from typing import Any

import typer

from sigmaloop.cli.common import AsJson, StudyName, opened, units_of
from sigmaloop.cli.gate import enforce_feasible, is_out_of_reach
from sigmaloop.cli.output import note, print_table, printed_as_json, say
from sigmaloop.cli.settings import declared
from sigmaloop.cli.yields import say_evidence, say_yield
from sigmaloop.errors import SigmaloopError
from sigmaloop.scope import aim
from sigmaloop.study import Study
from sigmaloop.units import between, level, levels, places, quantity, setting, yield_percent

commands = typer.Typer()


@commands.command()
def optimum(name: StudyName, as_json: AsJson = False) -> None:
    """Show the best sizes, which limits bind, and what more sigma would cost.

    The study needs `variables` and `optimize`. If no design within the variables' ranges reaches the target, it shows
    the nearest one, and the exit status is 3. The figures are the model's: `verify` checks them on the simulator.

    \b
    Example:
      sigmaloop optimum study.yaml
      sigmaloop deck study.yaml --optimum -o sized.cir
      sigmaloop verify study.yaml --jobs 8
    """
    with opened(name) as study:
        if study.spec.get("optimize") is None:
            raise SigmaloopError(f"study {study.name} has no optimum: its study file needs `variables` and `optimize`")
        answer = study.optimum()
        if study.status()["state"] == "running":
            note("warning: the study is still running, so the optimum may yet move")
    if not printed_as_json(answer, as_json):
        show_optimum(study, answer, name if name not in (study.id, study.name) else "STUDY.yaml")
    enforce_feasible(answer, is_controlled=not study.spec.get("uncontrolled_variation"))


def show_optimum(study: Study, answer: Mapping[str, Any], file: str) -> None:
    wanted = aim(study.spec["optimize"], answer["target"])
    say(wanted if answer["feasible"] else f"{_shortfall(answer)}: {wanted}; this is the nearest design")
    _show_design(study, answer)
    say()
    _show_outputs(study, answer)
    say_yield(study, answer, {})
    if answer["trade_off"]:
        say()
        _show_trade_off(study, answer)
    say()
    say(f"`sigmaloop deck {shlex.quote(file)} --optimum -o FILE` writes the sized deck")
    say_evidence(answer, f"`sigmaloop verify {shlex.quote(file)}`")


def _show_design(study: Study, answer: Mapping[str, Any]) -> None:
    start, entries = answer["start"], declared(study, "variables")
    bounds = {name: f"at the {end} end of its range" for name, end in answer["at_bounds"].items()}
    rows = [
        [name, start and level(start["variables"][name]), level(value), levels(entries[name]), bounds.get(name)]
        for name, value in answer["variables"].items()
    ]
    if output := answer["objective_output"]:
        where = "at the condition where it is worst" if study.spec.get("conditions") else ""
        rows.append([output, *(each and _cost(study, answer, each) for each in (start, answer)), "", where])
    if start:
        rows.append(["yield", yield_percent(start["yield"]), yield_percent(answer["yield"]), "", ""])
        rows.append(["sigma", places(start["sigma"]), places(answer["sigma"]), "", ""])
    print_table(["", "start", "optimum" if answer["feasible"] else "nearest", "range", "note"], rows)


def _show_outputs(study: Study, answer: Mapping[str, Any]) -> None:
    units, verb = units_of(study), "binds" if answer["feasible"] else "stands in the way"
    print_table(
        ["output", "mean", "std", "sigma", "95% interval", "worst condition", "note"],
        (
            [
                output,
                *(quantity(part[key], units[output], part["std"] and part["std"] / 20) for key in ("mean", "std")),
                places(part["sigma"]),
                between(part["sigma_interval"], places),
                setting(part["worst_condition"]),
                ", ".join(f"its {side} limit {verb}" for side in part["binding"]),
            ]
            for output, part in answer["outputs"].items()
            if part["sigma"] is not None
        ),
    )


def _shortfall(answer: Mapping[str, Any]) -> str:
    return "not feasible" if answer["feasible"] or is_out_of_reach(answer) else "undecided"


def _show_trade_off(study: Study, answer: Mapping[str, Any]) -> None:
    say("what each target would cost")
    names = list(answer["variables"])
    print_table(
        ["sigma", answer["objective_output"], *names],
        (
            [places(step["sigma"]), _cost(study, answer, step), *(level(step["variables"][name]) for name in names)]
            if step["feasible"]
            else [places(step["sigma"]), _shortfall(answer), *[""] * len(names)]
            for step in answer["trade_off"]
        ),
    )


def _cost(study: Study, answer: Mapping[str, Any], design: Mapping[str, Any]) -> str:
    return quantity(design["objective"], units_of(study)[answer["objective_output"]], abs(answer["objective"]) / 500)
