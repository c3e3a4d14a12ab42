"""Which study on the server a study file stands for.

A study carries a fingerprint of its file: `<circuit digest>-<spec digest>`. The budget, tolerance, limits and
`optimize` are not in it, so editing them changes the study. Any other edit makes a new study, and results of two
circuits never mix. A fingerprint that ends in ON_TOP says that the study's imported runs do not count against the
file's budget.
"""

from __future__ import annotations

import contextlib
import logging
import re
from collections.abc import Sequence

from sigmaloop.caveats import UNPROVEN
from sigmaloop.client import Client
from sigmaloop.document import read_document
from sigmaloop.errors import AuthError, ConflictError, NotFoundError, SigmaloopError, StudyFileError
from sigmaloop.study import Study
from sigmaloop.studyfile.inputs import Entry, Json, Measured, Published
from sigmaloop.studyfile.load import StudyFile, digest

CHANGEABLE = ("budget", "tolerance", "visibility", "lease_seconds")
DEFAULTS = {"order": "auto", "solver": "auto", "sparsity": "auto", "design": "auto", "goal": "model", "seed": 0}
ON_TOP = "+kept"
DEFAULT_SIGMA = 3

log = logging.getLogger("sigmaloop")


def find(client: Client, file: StudyFile) -> Study | None:
    user, fingerprint = client.me()["user"], fingerprint_of(client, file)
    found = [
        each for end in ("", ON_TOP) for each in client.studies(owner=user, fingerprint=fingerprint + end, limit=1)
    ]
    return client.study(max(found, key=lambda status: status["created_at"])["id"]) if found else None


def require(client: Client, file: StudyFile) -> Study:
    """The file's study, with the file's limits."""
    if study := find(client, file):
        _update(study, file, {})
        _warn_if_never_compared(study, file)
        return study
    earlier = client.studies(owner=client.me()["user"], name=file.name)
    hint = "; its circuit or settings have changed since the last run (see `sigmaloop list`)" if earlier else ""
    raise NotFoundError(404, f"there are no results for {file.path} as it is now{hint}. Start with `sigmaloop run`")


def open_study(
    client: Client, file: StudyFile, *, budget: int | None = None, fresh: bool = False
) -> tuple[Study, bool]:
    """The file's study, brought up to date, and whether it had to be made."""
    if not fresh and (study := find(client, file)):
        follow(study, file, budget)
        return study, False
    return create(client, file, new_spec(client, file, budget, fresh=fresh), fresh=fresh)


def new_spec(client: Client, file: StudyFile, budget: int | None, *, fresh: bool = False) -> Json:
    """As the API takes it, but for the name."""
    if (budget := budget or file.settings.get("budget")) is None:
        raise StudyFileError(f"{file.path} needs a `budget`: how many simulations to spend")
    spec: Json = file.spec | {"budget": budget, "fingerprint": fingerprint_of(client, file)}
    spec["inputs"] = resolve_inputs(client, file.inputs)
    del spec["name"]
    if spec.pop("based_on", None) and not fresh:
        spec["based_on"] = stated_base(client, file).id
    return spec


def stated_base(client: Client, file: StudyFile) -> Study:
    try:
        return client.study(file.settings["based_on"])
    except NotFoundError as error:
        raise read_document(file.path).fields()["based_on"].error(f"cannot be used: {error}") from None


def create(client: Client, file: StudyFile, spec: Json, *, fresh: bool = False) -> tuple[Study, bool]:
    """Under the first free name. False if another runner of the same file has made the study meanwhile."""
    user, number = client.me()["user"], 1
    while True:
        name = revision_name(file.name, number)
        if not client.studies(owner=user, name=name):
            with contextlib.suppress(ConflictError):  # another file took the name just now
                study = client.create_study(name, **spec)
                _note_uncontrolled(study, file)  # now that shared inputs have names
                break
        elif not fresh and (made_meanwhile := find(client, file)):
            return made_meanwhile, False
        number += 1
    if number > 1 and not fresh:
        earlier = revision_name(file.name, number - 1)
        log.warning(
            "the circuit, inputs or settings are not those of study %s, which is kept; starting %s", earlier, name
        )
    return study, True


def follow(study: Study, file: StudyFile, budget: int | None) -> None:
    """Gives the study what may change in its file."""
    _update(study, file, _setting_changes(study, file, budget or file.settings.get("budget")))


def discard_if_unused(study: Study) -> None:
    """While a deck is being debugged, every edit would otherwise leave an empty study behind."""
    with contextlib.suppress(SigmaloopError):
        progress = study.status()["progress"]
        if not progress["results"] and not progress["leased"]:
            study.delete()


def has_runs_on_top(study: Study) -> bool:
    return str(study.spec.get("fingerprint")).endswith(ON_TOP)


def confirm_circuit(study: Study, file: StudyFile) -> None:
    """For a runner that joins a study by its id."""
    circuit, _, _ = (study.spec.get("fingerprint") or "").partition("-")
    if sorted(study.output_names) != sorted(measure.output for measure in file.measures):
        raise StudyFileError(f"study {study.name} has other outputs than {file.path}: {', '.join(study.output_names)}")
    if circuit and circuit != file.circuit_digest:
        raise StudyFileError(
            f"the simulator, netlist or included files of {file.path} differ from those of study {study.name}"
        )
    if file.uncontrolled(study.input_names) and not study.spec.get("uncontrolled_variation"):
        try:
            _note_uncontrolled(study, file)
        except AuthError:
            raise StudyFileError(
                f"the deck has random draws that study {study.name} neither controls nor warns of; "
                f"its owner must first run `sigmaloop create {file.path}`"
            ) from None


def revision_name(name: str, number: int) -> str:
    return name if number == 1 else f"{name}-v{number}"


def later_revision(client: Client, study: Study) -> str | None:
    """The name of the newest study that edits to this one's file have made, if there is one."""
    numbered = re.fullmatch(r"(.+)-v(\d+)", study.name)
    base, number = (numbered[1], int(numbered[2])) if numbered else (study.name, 1)
    owner, newest = study.status()["owner"], None
    while client.studies(owner=owner, name=revision_name(base, number := number + 1)):
        newest = revision_name(base, number)
    return newest


def resolve_inputs(client: Client, entries: Sequence[Entry]) -> list[Json]:
    """Entries as the API takes them; tables are fitted on the way."""
    resolved = []
    for entry in entries:
        if isinstance(entry, Measured):
            fitted = fit(client, entry)
            for note in (*entry.notes, *fitted["report"].get("notes", [])):
                log.info("%s: %s", entry.name, note)
            for warning in fitted["report"].get("warnings", []):
                log.warning("%s: %s", entry.name, warning)
            entry = {"type": "shared", "id": fitted["id"]}
        resolved.append(_pinned(client, entry) if isinstance(entry, Published) else entry)
    return resolved


def fit(client: Client, table: Measured) -> Json:
    # Names are the whole team's, and many have a wafer.csv; one that nobody chose is made unique by the content.
    if table.named:  # without its lots and wafers, as other content would be a new version
        return client.fit_distribution(table.name, table.columns)
    columns = table.columns | table.groups
    return client.fit_distribution(f"{table.name}-{digest([*columns.items()])[:8]}", columns)


def _pinned(client: Client, entry: Published) -> Json:
    return {"type": "shared", "id": client.distribution(entry.name, version=entry.version)["id"]}


def _identity(client: Client, entry: Entry) -> object:
    """A table stands for itself, not for its fit, so a new release that fits differently keeps the study."""
    if isinstance(entry, Measured):
        return [*entry.columns.items()]
    return _pinned(client, entry) if isinstance(entry, Published) else entry


def fingerprint_of(client: Client, file: StudyFile) -> str:
    inputs = [_identity(client, entry) for entry in file.inputs]
    outputs = sorted((output["name"], output.get("transform", "none")) for output in file.outputs)
    free = (*CHANGEABLE, "optimize")
    fixed = {key: value for key, value in file.settings.items() if key not in free and value != DEFAULTS.get(key)}
    return f"{file.circuit_digest}-{digest([file.name, inputs, outputs, fixed])}"


def _setting_changes(study: Study, file: StudyFile, budget: int | None) -> Json:
    wanted: Json = {"tolerance": None} | {key: file.settings[key] for key in CHANGEABLE if key in file.settings}
    if budget is not None:  # corners and other chosen points come on top of the file's budget
        origins = ["chosen", "imported"] if has_runs_on_top(study) else ["chosen"]
        wanted["budget"] = budget + sum(len(study.samples(origin=origin)) for origin in origins)
    return {key: value for key, value in wanted.items() if value != study.spec.get(key)}


def _limit_changes(study: Study, file: StudyFile) -> Json:
    stored = {output["name"]: output for output in study.spec["outputs"]}
    wanted = [{key: output.get(key) for key in ("name", "lower", "upper", "unit")} for output in file.outputs]
    changed = [output for output in wanted if any(stored[output["name"]].get(key) != output[key] for key in output)]
    return {"outputs": changed} if changed else {}


def _aim_changes(study: Study, file: StudyFile) -> Json:
    def meant(optimize: Json | None) -> Json | None:
        """Without what goes without saying, which a server may spell out."""
        given = optimize and {key: value for key, value in optimize.items() if value is not None and value is not False}
        if not given or not given.keys() & {"minimize", "maximize"}:  # only an objective has a default target
            return given
        return {key: value for key, value in given.items() if (key, value) != ("sigma", DEFAULT_SIGMA)}

    wanted = file.settings.get("optimize")
    return {} if meant(wanted) == meant(study.spec.get("optimize")) else {"optimize": wanted}


def _warn_if_never_compared(study: Study, file: StudyFile) -> None:
    """A runner that compares decks leaves `remarks` when it finishes, if only none."""
    if not (file.command and file.command.selections) or {"remarks", "uncontrolled_variation"} & study.spec.keys():
        return
    if not file.proof().vouches_for(study.id) and study.samples(state="done", origin="planned", limit=1):
        log.warning("study %s may never have been compared with your own files; `sigmaloop run` does that", study.name)


def _note_uncontrolled(study: Study, file: StudyFile) -> None:
    """A doubt about the deck takes the simulator to lift."""
    stored = study.spec.get("uncontrolled_variation")
    if file.command and (text := file.uncontrolled(study.input_names)) != stored and UNPROVEN not in (stored or ""):
        study.update(uncontrolled_variation=text)


def _update(study: Study, file: StudyFile, changes: Json) -> None:
    _note_uncontrolled(study, file)
    for output in file.outputs:
        if output["name"] not in study.output_names:  # one that the runs kept from an earlier study did not measure
            study.add_output(**output)
    if changes := changes | _limit_changes(study, file) | _aim_changes(study, file):
        study.update(**changes)
        named = {"outputs": "limits", "optimize": "optimize"}
        what = ", ".join(named.get(key, f"{key} {value or 'none'}") for key, value in changes.items())
        log.info("study %s now follows %s: %s", study.name, file.path, what)
