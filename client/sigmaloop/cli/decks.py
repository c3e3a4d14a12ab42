"""A point of a study as a deck that runs by itself."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Annotated, Any

import typer

from sigmaloop.cli.common import OutputPath, StudyPath, units_of
from sigmaloop.cli.output import note, show_warnings, write_out
from sigmaloop.cli.settings import At, declared, setting_of
from sigmaloop.client import connect
from sigmaloop.deck.reader import is_netlist
from sigmaloop.deck.startup import STARTUP_FILES
from sigmaloop.document import suggestion
from sigmaloop.errors import SigmaloopError
from sigmaloop.points import Point
from sigmaloop.runner.template import Template
from sigmaloop.study import Setting, Study
from sigmaloop.studyfile import StudyFile, binding, load_study
from sigmaloop.units import quantity, setting

commands = typer.Typer()

CORNERS = {"low": "low", "high": "high", "lower": "lower_limit", "upper": "upper_limit"}


@commands.command()
def deck(
    path: StudyPath,
    id: Annotated[int | None, typer.Argument(metavar="[POINT]", help="A run's id.")] = None,
    corner: Annotated[
        str | None, typer.Option(metavar="OUTPUT=WHICH", help="low or high for a quantile; lower or upper for a limit.")
    ] = None,
    sigma: Annotated[float, typer.Option(metavar="K", help="The quantile of a low or high corner.")] = 3,
    failing: Annotated[
        bool, typer.Option("--failing", help="Every run that broke a limit or failed, into the folder of -o.")
    ] = False,
    optimum: Annotated[bool, typer.Option("--optimum", help="Your own deck, with the optimum's sizes.")] = False,
    at: At = None,
    output: OutputPath = None,
) -> None:
    """Write a run or a corner as a deck to open in the simulator, with every input's value in it.

    --optimum writes your own deck with the variables' best values; it keeps its kit and its draws.

    \b
    Examples:
      sigmaloop deck study.yaml 17 -o run17.cir
      sigmaloop deck study.yaml --corner vos=lower -o worst.cir
      sigmaloop deck study.yaml --failing -o failing
      sigmaloop deck sizing.yaml --optimum -o sized.cir
    """
    if (id is not None) + (corner is not None) + failing + optimum != 1:
        raise typer.BadParameter("give one of POINT, --corner, --failing and --optimum")
    if at and (failing or id is not None):
        raise typer.BadParameter("a run has its own condition and sizes, so --at goes with --corner or --optimum")
    if failing and (output is None or str(output) == "-"):
        raise typer.BadParameter("--failing needs a folder, given with -o")
    file = load_study(path)
    if not (templates := file.simulator.settings.templates):
        raise SigmaloopError(f"{file.path} has no `template`, so there is no deck to write")
    file.proof()  # which recalls how the runs' decks were written
    with connect() as client:
        study = binding.require(client, file)
        if failing and output:
            points = list(_failing(study))
            for point in points:
                write_deck(file, point, output / f"run{point.id}" / templates[0].name, make_folder=True)
            note(f"wrote the decks of {len(points)} runs in {output}" if points else "no run broke a limit or failed")
        elif id is not None:
            write_deck(file, Point(id, study.sample(id)["inputs"]), output)
        elif optimum:
            _write_sized(file, study, setting_of(study, at), output)
        else:
            write_deck(file, _corner(study, corner or "", sigma, setting_of(study, at)), output)


def write_deck(file: StudyFile, point: Point, path: Path | None, *, make_folder: bool = False) -> None:
    """The first template goes to `path`. Further templates and `files` go beside it."""
    texts = file.simulator.written(point, _folder_of(path))
    name, text = next(iter(texts.items()))
    if (knobs := file.simulator.settings.knobs) and is_netlist(text):
        title, _, rest = text.partition("\n")
        comment = "//" if name.lower().endswith(".scs") else "*"
        texts[name] = f"{title}\n{comment} at {setting({knob.name: point.inputs[knob.name] for knob in knobs})}\n{rest}"
    _write_files(file, texts, path, make_folder=make_folder)


def _write_sized(file: StudyFile, study: Study, given: Setting, path: Path | None) -> None:
    """A condition stays as the deck has it, unless it is given, or is a placeholder and so needs a value."""
    answer, wiring = study.optimum(), file.simulator.wiring
    show_warnings(answer)
    worst = answer.get("worst_condition") or {}
    chosen = {name: worst[name] for name in declared(study, "conditions") if name in wiring.placed and name in worst}
    chosen |= answer["variables"] | dict(given)
    values = {name: value if isinstance(value, str) else repr(value) for name, value in chosen.items()}
    templates = wiring.set_to(values | {"@folder": str(file.simulator.settings.folder)})

    def text(template: Template) -> str:
        """Beside the original, its relative paths still hold."""
        return template.source if _is_among(_folder_of(path), [template.path.parent]) else template.text

    _write_files(file, {template.path.name: text(template) for template in templates}, path)
    note(
        f"the deck has {setting(chosen)}"
        + ("" if answer["feasible"] else ": the nearest design, which misses the target")
    )
    if left := sorted({name for template in templates for name, _ in template.placeholders()}):
        note(f"warning: put in values for its other placeholders: {', '.join(left)}")
    if absent := [name for name in answer["variables"] if not wiring.is_in_templates(name)]:
        note(f"warning: only the command gets {', '.join(absent)}, so the deck does not change with it")


def _folder_of(path: Path | None) -> Path:
    return path.absolute().parent if path else Path.cwd()


def _write_files(file: StudyFile, texts: Mapping[str, str], path: Path | None, *, make_folder: bool = False) -> None:
    settings, folder = file.simulator.settings, _folder_of(path)
    (_, first), *others = texts.items()
    if path is None or str(path) == "-":
        if any(name.endswith(".inc") and f" {name}" in first for name, _ in others):
            note("warning: this deck includes further files, which only -o writes")
        write_out(first, None)
        return
    contents: dict[Path, str | bytes] = {
        folder / name: text for name, text in others if not (name in STARTUP_FILES and (folder / name).exists())
    }
    contents |= {
        folder / each.name: each.read_bytes() for each in settings.files if not _is_among(folder / each.name, [each])
    }
    contents[path] = first
    own = [file.path, *file.simulator.sources()]
    if clash := next((target for target in contents if _is_among(target, own)), None):
        raise SigmaloopError(f"that would overwrite {clash}, which the study reads; write the deck somewhere else")
    if make_folder:
        folder.mkdir(parents=True, exist_ok=True)
    for target, content in contents.items():
        write_out(content, target)


def _is_among(path: Path, others: list[Path]) -> bool:
    return path.exists() and any(path.samefile(other) for other in others)


def _corner(study: Study, wanted: str, sigma: float, at: Setting) -> Point:
    output, _, which = wanted.rpartition("=")
    if output not in study.output_names or (key := CORNERS.get(which.removesuffix("_limit"))) is None:
        hint = suggestion(which, CORNERS) if output in study.output_names else suggestion(output, study.output_names)
        raise typer.BadParameter(f"{wanted} is not OUTPUT=WHICH; {hint}", param_hint="--corner")
    answer = study.corners(sigma, at=at)
    for finding in answer["findings"]:
        is_of_this_corner = finding["output"] in (None, output) and finding["figures"].get("corner", key) == key
        if is_of_this_corner and finding["code"] != "extrapolated":  # each corner says that of itself
            note(f"warning: {finding['output'] + ': ' if finding['output'] else ''}{finding['text']}")
    if not (found := answer["outputs"].get(output, {}).get(key)):
        raise SigmaloopError(f"{output} has no {which} corner: it has no such limit, or the model never gets there")
    if found["extrapolated"]:
        note(f"warning: {output}: this corner lies beyond the simulations, so simulate the deck to check it")
    chosen = setting({name: found["inputs"][name] for name in declared(study)})
    expected = quantity(found["predicted"], units_of(study)[output])
    note(f"the model expects {output} = {expected} there" + (f", at {chosen}" if chosen else ""))
    return Point(0, found["inputs"])


def _failing(study: Study) -> Iterator[Point]:
    def breaks(limits: Mapping[str, Any], value: float | None) -> bool:
        low, high = limits.get("lower"), limits.get("upper")
        return value is None or (low is not None and value < low) or (high is not None and value > high)

    for sample in study.samples():
        results = sample["outputs"] or {}
        is_over = sample["state"] in ("done", "failed") and not sample["excluded"]
        if is_over and any(breaks(output, results.get(output["name"])) for output in study.spec["outputs"]):
            yield Point(sample["id"], sample["inputs"])
