"""From a netlist to a model: init, check, run and replay."""

from __future__ import annotations

import dataclasses
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from sigmaloop.cli.common import AsJson, StudyPath
from sigmaloop.cli.comparison import show_comparison
from sigmaloop.cli.output import note, print_table, printed_as_json, say, write_out
from sigmaloop.cli.progress import progress_display
from sigmaloop.cli.spread import compare_spreads
from sigmaloop.cli.summary import show_summary
from sigmaloop.client import Client, connect
from sigmaloop.errors import AuthError, SigmaloopError, SimulatorError, StudyFileError
from sigmaloop.points import Point
from sigmaloop.sentinels import sentinel_warnings
from sigmaloop.study import Study
from sigmaloop.studyfile import StudyFile, binding, load_study
from sigmaloop.studyfile.checking import server_check
from sigmaloop.studyfile.draft import SIMULATORS, VARIATION_ENTRY, draft_study
from sigmaloop.studyfile.inputs import known_names
from sigmaloop.studyfile.knobs import ROLES
from sigmaloop.studyfile.proving import OtherDeckError, ProvenSimulator
from sigmaloop.studyfile.remarks import leave_remarks
from sigmaloop.studyfile.simulator import split_command

if TYPE_CHECKING:
    from sigmaloop.runner.loop import Options

commands = typer.Typer()

Joined = Annotated[
    str | None, typer.Option("--study", metavar="ID", help="Use this study, perhaps another user's, as it stands.")
]
Jobs = Annotated[int, typer.Option("--jobs", "-j", min=1, max=4096, metavar="N", help="Simulations at once.")]
Quiet = Annotated[bool, typer.Option("--quiet", "-q", help="Show no progress.")]
Prefix = Annotated[str | None, typer.Option(help='Put before the command, such as "bsub -K" or srun.')]


@commands.command()
def init(
    netlist: Annotated[Path, typer.Argument(help="A SPICE or Spectre netlist.")],
    output: Annotated[Path, typer.Option("--output", "-o", metavar="FILE", help="- prints it.")] = Path("study.yaml"),
    simulator: Annotated[str | None, typer.Option(help=f"One of {', '.join(SIMULATORS)}.")] = None,
    table: Annotated[Path | None, typer.Option(help="Take the inputs from this table of measurements.")] = None,
    force: Annotated[bool, typer.Option("--force", help="Overwrite the file.")] = False,
) -> None:
    """Draft a study file from a netlist: its kit's random draws or its parameters, and its results.

    \b
    Examples:
      sigmaloop init amplifier.cir
      sigmaloop init latch.sp --simulator hspice --table wafer.csv -o latch.yaml
    """
    if output.is_file() and not force:
        raise SigmaloopError(f"{output} exists; choose another with -o, or overwrite it with --force")
    draft = draft_study(netlist, output.parent, simulator=simulator, table=table)
    write_out(draft, output)
    if str(output) != "-":
        missing = "the limits" if VARIATION_ENTRY in draft else "the real spreads and limits"
        note(f"wrote {output}; put in {missing}, then: sigmaloop run {output}")


@commands.command()
def check(
    path: StudyPath,
    spread: Annotated[
        bool, typer.Option("--spread", help="Set our spread beside that of ngspice's own Monte Carlo.")
    ] = False,
    runs: Annotated[int, typer.Option(min=10, max=100_000, metavar="N", help="For --spread, on each side.")] = 100,
    jobs: Jobs = 1,
    as_json: AsJson = False,
) -> None:
    """Test a study file and its templates. Nothing is stored, and only --spread simulates.

    A server judges the inputs and settings by the rules of `create`. If there is none to ask, a warning says so.

    \b
    Examples:
      sigmaloop check study.yaml --json
      sigmaloop check study.yaml --spread --jobs 8
    """
    file = load_study(path)
    checked = server_check(file)
    chosen = {role: [entry["name"] for entry in file.settings.get(role, ())] for role in ROLES}
    stated = known_names(file.inputs)
    names = checked or (stated and [*stated, *chosen["conditions"], *chosen["variables"]])
    if "budget" not in file.settings:
        note(f"warning: {path} has no `budget`; `create`, `ask` and `run` need one, and only `import` does not")
    if file.command:
        file.simulator.check_program()
        if names:
            file.simulator.check_inputs(names)
        file.simulator.announce()
    figures, fault = compare_spreads(file, runs, jobs, show=not as_json) if spread else (None, None)
    if not printed_as_json(file.spec | ({"spread": figures} if spread else {}), as_json) and not fault:
        outputs = ", ".join(measure.output for measure in file.measures)
        clean = "no fault found" if checked else "checked only in part"
        verdict = "it runs, but cannot pass a target" if file.uncontrolled() else clean
        counts = {"inputs": names and len(names) - sum(map(len, chosen.values()))} | {
            k: len(v) for k, v in chosen.items()
        }
        parts = [f"{count} {what[:-1] if count == 1 else what}" for what, count in counts.items() if count]
        say(f"{file.name}: {outputs} from {', '.join(parts if names else ['its inputs', *parts])}; {verdict}")
    if fault:
        raise SigmaloopError(fault)


@commands.command()
def run(
    path: StudyPath,
    jobs: Jobs = 1,
    budget: Annotated[int | None, typer.Option(min=1, metavar="N", help="In place of the file's budget.")] = None,
    batch: Annotated[int | None, typer.Option(min=1, max=256, metavar="N", help="Points between two plans.")] = None,
    prefix: Prefix = None,
    joined: Joined = None,
    fresh: Annotated[bool, typer.Option("--fresh", help="Start a new study from nothing; the old is kept.")] = False,
    no_reuse: Annotated[bool, typer.Option("--no-reuse", help="After an edit, use no earlier runs or model.")] = False,
    keep: Annotated[bool, typer.Option("--keep", help="Keep every point's folder, not only failed ones.")] = False,
    no_check: Annotated[bool, typer.Option("--no-check", help="Simulate no point a second time.")] = False,
    quiet: Quiet = False,
    as_json: AsJson = False,
) -> None:
    """Simulate until the study is finished, then print its model.

    Ctrl-C keeps every result, and the same command resumes. Run it on several hosts to share the work. After an edit
    it starts a new study from the earlier one's runs or model, and shows before beside after.

    \b
    Examples:
      sigmaloop run study.yaml --jobs 8
      sigmaloop run study.yaml --jobs 50 --prefix "bsub -K" --json > model.json
    """
    from sigmaloop.runner import loop  # needs POSIX file locks, which the other commands do not
    from sigmaloop.studyfile.reuse import Revising

    if joined and (fresh or budget):
        raise typer.BadParameter("--study takes the study as it stands, so it cannot go with --fresh or --budget")
    file = load_study(path)
    simulator, options = launched(file, prefix, keep=keep, jobs=jobs), loop.Options(jobs, batch, not no_check)
    with connect() as client:
        earlier = None
        if joined:
            study, is_new = _join(client, file, joined), False
        elif fresh or no_reuse:
            study, is_new = binding.open_study(client, file, budget=budget, fresh=fresh)
        else:
            study, is_new, earlier = Revising(client, file, budget, None if no_check else simulator).open()
        try:
            simulate(study, simulator, options, is_new=is_new, quiet=quiet, beside=is_new)
        except OtherDeckError:
            note(f"study {study.name} began with the other deck. It is kept and cannot pass; starting anew")
            (study, _), earlier = binding.open_study(client, file, budget=budget, fresh=True), None
            simulate(study, launched(file, prefix, keep=keep, jobs=jobs), options, is_new=True, quiet=quiet)
        try:
            done = study.samples(state="done", limit=1000)
            for warning in sentinel_warnings([sample["outputs"] for sample in done if not sample["excluded"]]):
                note(f"warning: {warning}")
            show_summary(study, str(path), as_json)
            if earlier:
                show_comparison(earlier, study, as_json)
        except AuthError:
            note(f"study {study.name} is finished; this token may not read its model")


@commands.command()
def replay(
    path: StudyPath,
    id: Annotated[int, typer.Argument(metavar="POINT", help="The point's id.")],
    prefix: Prefix = None,
    joined: Joined = None,
    as_json: AsJson = False,
) -> None:
    """Simulate one point again and keep its deck and logs. Nothing is stored.

    With --study the circuit may differ from the study's, to try a fix on a point that failed.

    \b
    Example:
      sigmaloop replay study.yaml 17
    """
    file = load_study(path)
    simulator = launched(file, prefix, keep=True)
    with connect() as client:
        sample = (client.study(joined) if joined else binding.require(client, file)).sample(id)
    outcome = simulator.command.run(Point(id, sample["inputs"]))
    stored = sample["outputs"] or {}
    replayed = {"id": id, "outputs": outcome.outputs, "stored": stored, "error": outcome.cause or None}
    if not printed_as_json(replayed | {"folder": str(outcome.folder)}, as_json) and not outcome.failed:
        rows = [(name, value, stored.get(name)) for name, value in outcome.outputs.items()]
        print_table(["output", "now", "stored"], [["-" if cell is None else cell for cell in row] for row in rows])
    if outcome.failed:
        raise SimulatorError(outcome.explain())
    note(outcome.explain())


def simulate(
    study: Study, simulator: ProvenSimulator, options: Options, *, is_new: bool, quiet: bool, beside: bool = False
) -> None:
    """Until the study is finished. `beside` is as for `ProvenSimulator.guarding`."""
    from sigmaloop.runner import leases, loop

    try:
        if has_work := _has_work(study, is_new=is_new):
            simulator.command.check_inputs(study.input_names)
            simulator.command.announce(study.input_names)
        leases.recover(study)
        with simulator.guarding(study, beside=beside, check=options.check):
            if has_work:
                with progress_display(study.name, quiet=quiet) as progress:
                    patience = simulator.command.settings.give_up_after
                    loop.run(study, simulator, dataclasses.replace(options, give_up_after=patience, progress=progress))
        if has_work:
            leave_remarks(study, simulator.file, simulator.command, jobs=options.jobs, check=options.check)
    except (SimulatorError, StudyFileError):
        if is_new:
            binding.discard_if_unused(study)
        raise
    except KeyboardInterrupt:
        note("interrupted; every finished result is kept, and the same command resumes")
        raise


def launched(file: StudyFile, prefix: str | None, *, keep: bool, jobs: int = 1) -> ProvenSimulator:
    try:
        words = None if prefix is None else split_command(prefix)
    except ValueError as error:
        raise typer.BadParameter(str(error), param_hint="--prefix") from None
    simulator = file.simulator.launched(words, keep=keep)
    simulator.check_program()
    return ProvenSimulator(file, simulator, jobs)


def _join(client: Client, file: StudyFile, name: str) -> Study:
    study = client.study(name)
    binding.confirm_circuit(study, file)
    return study


def _has_work(study: Study, *, is_new: bool) -> bool:
    status = study.status()
    done = status["progress"]["results"]
    if status["state"] == "finished" and not is_new:
        remedy = {"stopped": "`sigmaloop reopen`", "tolerance": "a lower tolerance"}.get(
            status["stop_reason"], "a larger budget"
        )
        note(f"study {study.name} is already finished; {remedy} goes on with it, and --fresh starts anew")
    elif 0 < done < status["budget"] and not is_new:
        note(f"resuming study {study.name} at {done} of {status['budget']} simulations")
    return bool(status["state"] != "finished")
