"""Sign-off on the simulator: verify and verification."""

from __future__ import annotations

import shutil
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

import typer

from sigmaloop import verdicts
from sigmaloop.cli.common import AsJson, StudyName, StudyPath, fraction, opened
from sigmaloop.cli.decks import write_deck
from sigmaloop.cli.gate import enforce_verdict
from sigmaloop.cli.output import note, print_table, printed_as_json, say
from sigmaloop.cli.run import Jobs, Prefix, Quiet, launched, simulate
from sigmaloop.cli.settings import declared, setting_of
from sigmaloop.client import connect
from sigmaloop.points import Point
from sigmaloop.scope import searched
from sigmaloop.study import Study
from sigmaloop.studyfile import StudyFile, binding, load_study
from sigmaloop.units import between, places, probability, setting

commands = typer.Typer()

FAILURES_SHOWN = 5


@commands.command()
def verify(
    path: StudyPath,
    sigma: Annotated[float | None, typer.Option(min=0, max=7, metavar="K", help="The target, one-sided.")] = None,
    wanted: Annotated[
        float | None, typer.Option("--yield", "--target", parser=fraction, metavar="YIELD", help="Such as 99.9%.")
    ] = None,
    budget: Annotated[int, typer.Option(min=20, metavar="N", help="The most runs to add.")] = 300,
    at: Annotated[
        list[str] | None,
        typer.Option(metavar="VARIABLE=VALUE", help="The design to verify; repeatable. By default the optimum."),
    ] = None,
    jobs: Jobs = 1,
    prefix: Prefix = None,
    decks: Annotated[Path | None, typer.Option(metavar="FOLDER", help="Write every failing run's deck here.")] = None,
    quiet: Quiet = False,
    as_json: AsJson = False,
) -> None:
    """Measure the yield on the simulator, with the model only choosing the runs.

    It first runs the study if that is not finished. With a target it stops once the verdict is clear, and the exit
    status is 0 for pass, 3 for fail and 4 for undecided. The same command again resumes, or adds more runs.
    It covers all the study's conditions (PVT corners).

    \b
    Examples:
      sigmaloop verify study.yaml --sigma 4.5 --jobs 8
      sigmaloop verify study.yaml --yield 99.9% --budget 1000 --decks failing
      sigmaloop verify study.yaml --sigma 3 --at w1=12u --at l1=0.5u
    """
    from sigmaloop.runner import loop  # needs POSIX file locks, which the other commands do not

    if sigma is not None and wanted is not None:
        raise typer.BadParameter("give --sigma or --yield, not both")
    file = load_study(path)
    simulator = launched(file, prefix, keep=False, jobs=jobs)
    with connect() as client:
        study, is_new = binding.open_study(client, file)
        answer = study.verify_by(
            lambda: simulate(study, simulator, loop.Options(jobs), is_new=is_new, quiet=quiet),
            budget,
            sigma=sigma,
            yield_=wanted,
            variables=_design(study, at),
        )
        _show(answer, as_json)
        if answer["failures"] and simulator.command.settings.templates:
            _write_failures(study, file, answer["failures"], decks)
    enforce_verdict(answer)


@commands.command()
def verification(name: StudyName, as_json: AsJson = False) -> None:
    """Show the last verification, with no new run. The exit status is that of `verify`.

    \b
    Example:
      sigmaloop verification study.yaml
    """
    with opened(name) as study:
        answer = study.verification()
    _show(answer, as_json)
    enforce_verdict(answer)


def _design(study: Study, at: list[str] | None) -> dict[str, float | str]:
    given = setting_of(study, at)
    if conditions := given.keys() & declared(study, "conditions"):
        message = f"{min(conditions)} is a condition, and a verification covers them all; give only variables"
        raise typer.BadParameter(message, param_hint="--at")
    return given


def _show(answer: Mapping[str, Any], as_json: bool) -> None:
    if printed_as_json(answer, as_json):
        return
    if earlier := answer.get("earlier"):
        print_table(
            ["other verifications", "on the simulator", "target", "verdict"],
            (
                [
                    verdicts.differences(each, answer),
                    each["failure_interval"] and verdicts.figures(each),
                    each["target"] and verdicts.target(each),
                    each["verdict"],
                ]
                for each in earlier
            ),
        )
        say()
    if answer["failure_probability"] is not None:
        _show_figures(answer)


def _show_figures(answer: Mapping[str, Any]) -> None:
    if answer.get("variables"):
        say(f"design: {setting(answer['variables'])}")
    if corners := answer.get("corners"):
        print_table(
            ["process corner", "runs", "failing", "95% interval", "sigma", "note"],
            (
                [setting(part["condition"]), part["runs"], *_figures(part), "the worst" * is_worst]
                for part in corners
                for is_worst in [part["condition"] == answer["worst_condition"]]
            ),
        )
        say()
    print_table(
        ["output", "failing", "95% interval", "sigma", "the model said"],
        ([name, *_figures(part), probability(part["model_probability"])] for name, part in answer["outputs"].items()),
    )
    wanted = f"; the target is {verdicts.target(answer)}" if answer["target"] else ""
    earlier = "with the earlier limits: " if answer["state"] == "stale" else ""
    say(f"{earlier}simulated {verdicts.figures(answer)}, from {answer['runs']:,} runs{wanted}")
    if known := verdicts.known_failures(answer):
        say(known)
    if needed := answer["monte_carlo_runs"]:
        say(f"Monte Carlo would need about {float(f'{needed:.2g}'):,.0f} runs for this")
    search = answer["search"]
    say(f"of {search['hunts']:,} search runs at a wider spread, {search['surprises'] or 'none'} failed unexpectedly")
    say(searched(answer))
    if failures := answer["failures"]:
        more = f" and {len(failures) - FAILURES_SHOWN} more" if failures[FAILURES_SHOWN:] else ""
        say(f"failing runs, most probable first: {', '.join(map(str, failures[:FAILURES_SHOWN]))}{more}")


def _figures(part: Mapping[str, Any]) -> list[str]:
    if verdicts.is_unmeasured(part):
        return ["not measured", "", ""]
    return [probability(part["failure_probability"]), between(part["interval"], probability), places(part["sigma"])]


def _write_failures(study: Study, file: StudyFile, failures: list[int], folder: Path | None) -> None:
    settings = file.simulator.settings
    if folder is None:
        folder, failures = settings.workdir / f"failing-{study.id}", failures[:FAILURES_SHOWN]
        shutil.rmtree(folder, ignore_errors=True)
    for rank, id in enumerate(failures, start=1):
        deck = folder / f"{rank:0{len(str(len(failures)))}}-run{id}" / settings.templates[0].name
        write_deck(file, Point(id, study.sample(id)["inputs"]), deck, make_folder=True)
    note(f"the decks of the {len(failures)} most probable failing runs are in {folder}")
