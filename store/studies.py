"""Creating, finding, changing and deleting studies."""

from __future__ import annotations

import time
from collections.abc import Collection
from dataclasses import dataclass

from sqlalchemy import Boolean, bindparam, case, delete, exists, func, or_, select, update
from sqlalchemy.orm import Session, undefer

from store import jobs, kept_verifications, progress
from store.database import Database, allow_time, named_like, page, serialise
from store.encoding import digest
from store.errors import ConflictError, InvalidError
from store.leases import batches
from store.tables import IS_OPEN, Basis, Definition, Json, Sample, Study
from store.tokens import Caller

CHANGEABLE = ("budget", "tolerance", "visibility", "lease_seconds", "outputs")
CONTROLS = ("conditions", "variables")
# Changeable too, but kept among the definition's options.
UNCONTROLLED, REMARKS, OPTIMIZE = "uncontrolled_variation", "remarks", "optimize"
# These are among the options only while they are set.
OPTIONAL = (UNCONTROLLED, REMARKS, OPTIMIZE, *CONTROLS, "based_on")
# Among the options, but no part of a spec: what `optimize` was before its first change.
_FIRST_OPTIMIZE = "first_optimize"
_LEAST_SKIP = 5_000

_VISIBLE = select(Study).where(
    or_(
        bindparam("admin", type_=Boolean),
        Study.visibility == "team",
        Study.owner == bindparam("user"),
        Study.id == bindparam("own_study"),
    )
)
_VISIBLE_BY_ID = _VISIBLE.where(Study.id == bindparam("study"))


@dataclass(frozen=True)
class Draft:
    """A checked spec, with what was worked out while checking it."""

    spec: Json
    inputs: list[Json]  # with shared distributions written out
    input_names: list[str]
    adaptive: bool
    archive_digest: str | None = None
    inherited: bytes | None = None


def create(db: Database, owner: str, draft: Draft) -> tuple[Study, bool]:
    """Returns the study and whether it is new."""
    with db.write() as session:
        study = find_named(session, owner, draft.spec["name"])
        if study is not None:
            require_same(session, study, draft)
            if text := draft.spec.get(UNCONTROLLED):
                _set_option(session, study, UNCONTROLLED, text)
            return study, False
        study = insert(session, owner, draft)
        jobs.enqueue_for(session, study, "plan")
        return study, True


def find_named(session: Session, owner: str, name: str) -> Study | None:
    """Also keeps others from taking the name until this transaction ends."""
    serialise(session, f"study {owner} {name}")
    return session.scalar(select(Study).filter_by(owner=owner, name=name))


def insert(session: Session, owner: str, draft: Draft) -> Study:
    options = {field: value for field, value in draft.spec.items() if field != "inputs"}
    columns = {field: options[field] for field in ("name", "fingerprint", *CHANGEABLE)}
    study = Study(owner=owner, adaptive=draft.adaptive, **columns)
    session.add(study)
    session.flush()
    given = draft.spec["inputs"]
    session.add(
        Definition(
            study_id=study.id,
            input_names=draft.input_names,
            options=options,
            inputs_digest=digest(draft.inputs),
            archive_digest=draft.archive_digest,
            given_inputs=None if given == draft.inputs else given,
            inputs=draft.inputs,
            inherited=draft.inherited,
        )
    )
    return study


def require_same(session: Session, study: Study, draft: Draft) -> None:
    """A field that was changed since may have its first or its present value, so a script can simply be run again."""
    stored = read_definition(session, study.id)
    differing = [] if stored.inputs_digest == digest(draft.inputs) else ["inputs"]
    first, present = _first_options(stored), current_options(study, stored)
    for field in present | dict.fromkeys(OPTIONAL):
        if field == "outputs":
            is_same = _are_same_outputs(draft.spec[field], first[field], present[field])
        else:
            is_same = field in (UNCONTROLLED, REMARKS) or draft.spec.get(field) in (
                first.get(field),
                present.get(field),
            )
        if not is_same:
            differing.append(field)
    if differing:
        raise ConflictError(
            f"You already have a study named {study.name!r} that differs in {', '.join(differing)}. "
            f"Choose another name, or change or delete /v1/studies/{study.id}.",
            study=study.id,
            fields=differing,
        )


def _first_options(stored: Definition) -> Json:
    return stored.options | {OPTIMIZE: stored.options.get(_FIRST_OPTIMIZE, stored.options.get(OPTIMIZE))}


def _are_same_outputs(given: list[Json], first: list[Json], present: list[Json]) -> bool:
    """Each limit and unit is a field of its own, and outputs that were added since may be left off the end."""
    return len(first) <= len(given) <= len(present) and all(
        value in (then.get(key), now.get(key))
        for output, then, now in zip(given, first + present[len(first) :], present, strict=False)
        for key, value in output.items()
    )


def exists_named(db: Database, owner: str, name: str) -> bool:
    with db.read() as session:
        return session.scalar(select(Study.id).filter_by(owner=owner, name=name)) is not None


def get(db: Database, caller: Caller, study_id: str) -> Study:
    with db.read() as session:
        study = session.scalar(_VISIBLE_BY_ID, {"study": study_id, **_viewer(caller)})
    if study is None:
        raise progress.no_such_study(study_id)
    return study


def definition(db: Database, study_id: str, *, with_inputs: bool = False) -> Definition:
    with db.read() as session:
        return read_definition(session, study_id, with_inputs=with_inputs)


def read_definition(session: Session, study_id: str, *, with_inputs: bool = False) -> Definition:
    query = select(Definition).filter_by(study_id=study_id)
    found = session.scalar(
        query.options(undefer(Definition.inputs), undefer(Definition.given_inputs)) if with_inputs else query
    )
    if found is None:
        raise progress.no_such_study(study_id)
    return found


def current_options(study: Study, stored: Definition) -> Json:
    """The spec as it stands now, but for its inputs."""
    options = {field: value for field, value in stored.options.items() if field != _FIRST_OPTIMIZE}
    return options | {field: getattr(study, field) for field in CHANGEABLE}


def inherited(db: Database, study_id: str) -> bytes | None:
    with db.read() as session:
        return session.scalar(select(Definition.inherited).filter_by(study_id=study_id))


def caveats(db: Database, study_id: str) -> tuple[str | None, list[Json]]:
    """The uncontrolled variation, and the remarks."""
    with db.read() as session:
        options = session.scalar(select(Definition.options).filter_by(study_id=study_id)) or {}
    return options.get(UNCONTROLLED), options.get(REMARKS) or []


def uncontrolled(db: Database, study_id: str) -> str | None:
    return caveats(db, study_id)[0]


def search(
    db: Database, caller: Caller, *, limit: int, offset: int, containing: str | None = None, **equal: str | None
) -> tuple[list[Study], int]:
    given = {column: value for column, value in equal.items() if value is not None}
    query = _VISIBLE.params(_viewer(caller)).filter_by(**given).where(named_like(Study, containing))
    query = query.order_by(Study.created_at.desc(), Study.id)
    with db.snapshot() as session:
        return page(session, query, limit, offset)


def count_leased(db: Database, studies: list[Study]) -> dict[str, int]:
    """Live leases by study id, leaving out studies that have none."""
    live = select(Sample.study_id, func.count()).where(IS_OPEN, Sample.lease_until > time.time())
    counts: dict[str, int] = {}
    with db.read() as session:
        for busy in batches([study.id for study in studies if study.open]):
            counts.update(session.execute(live.where(Sample.study_id.in_(busy)).group_by(Sample.study_id)).all())
    return counts


def count_by_state(db: Database) -> dict[str, int]:
    with db.read() as session:
        return dict(session.execute(select(Study.state, func.count()).group_by(Study.state)).all())


def change(db: Database, study_id: str, changes: Json) -> Study:
    """Set some of the `CHANGEABLE` fields. Entries of `outputs` name an output and the fields to set on it."""
    with progress.locked(db, study_id) as (session, study):
        if "outputs" in changes:
            changes = changes | {"outputs": with_limits(study.outputs, changes["outputs"])}
        for field in changes.keys() & {UNCONTROLLED, REMARKS, OPTIMIZE}:
            _set_option(session, study, field, changes[field])
        changed = {key: changes[key] for key in CHANGEABLE if key in changes and changes[key] != getattr(study, key)}
        if changed.get("budget", 0) > study.budget:
            _resume(session, study)
        for field, value in changed.items():
            setattr(study, field, value)
        if "tolerance" in changed:
            study.converged = False
            jobs.enqueue_for(session, study, "fit")  # which judges the model against the new one
        if changed.keys() & {"budget", "tolerance", "outputs"} or OPTIMIZE in changes:
            study.revision += 1
            progress.settle(session, study)
        return study


def add_output(db: Database, study_id: str, output: Json) -> Study:
    """It goes last, so a result's vector that ends before it is one that did not look for it. A repeat does nothing."""
    with progress.locked(db, study_id) as (session, study):
        if output not in study.outputs:
            if output["name"].lower() in map(str.lower, study.output_names):
                raise ConflictError(f"This study already has an output named {output['name']!r}.")
            study.outputs, study.converged = [*study.outputs, output], False
            progress.note_new_data(study)
            progress.settle(session, study)
        return study


def outputs_in(db: Database, study: Study, given: Collection[str]) -> list[str]:
    """The outputs that a result must hold: those it was created with, and added ones up to the last that is given."""
    names = study.output_names
    if names[-1] in given:
        return names
    last = max((place for place, name in enumerate(names, 1) if name in given), default=0)
    return names[: max(last, len(definition(db, study.id).options["outputs"]))]


def stop(db: Database, study_id: str) -> Study:
    """Hand out no more points and fit the final model. Results for points already out are still accepted."""
    with progress.locked(db, study_id) as (session, study):
        if study.state != "finished":
            session.execute(update(Sample).where(Sample.study_id == study.id, IS_OPEN).values(state="cancelled"))
            study.stopped, study.open, study.open_chosen = True, 0, 0
            kept_verifications.halt(session, study)
            progress.settle(session, study)
        return study


def reopen(db: Database, study_id: str) -> Study:
    """Undo a stop."""
    with progress.locked(db, study_id) as (session, study):
        _resume(session, study)
        progress.settle(session, study)
        if study.state == "finished":
            remedy = "lower its tolerance" if study.converged else "raise its budget"
            raise ConflictError(f"This study has nothing left to do: {remedy} with PATCH, which reopens it.")
        return study


def retry(db: Database, study_id: str) -> Study:
    """Run the jobs of a failed study again."""
    with progress.locked(db, study_id) as (session, study):
        if study.state == "failed":
            study.revision += 1
            progress.settle(session, study, urgent=True)
            if study.cause is not None:
                raise ConflictError(f"Trying again would not help. {study.cause}")
            jobs.enqueue_for(session, study, study.planner)
        return study


def remove(db: Database, study_id: str) -> None:
    """Delete the study and all that hangs on it, with the bases that no other study uses."""
    with progress.locked(db, study_id) as (session, study):
        inputs = read_definition(session, study_id).inputs_digest
        allow_time(session, 600)  # it may have a million samples
        session.delete(study)
        session.flush()
        in_use = exists().where(Definition.inputs_digest == inputs)
        session.execute(delete(Basis).where(Basis.inputs_digest == inputs, ~in_use))


def skip_ids(db: Database) -> None:
    """Leave out the ids that a database restored from a backup may have handed out, and forgotten, since."""
    skipped = case((Study.budget > _LEAST_SKIP, Study.budget), else_=_LEAST_SKIP)
    with db.write() as session:
        session.execute(update(Study).values(last_number=Study.last_number + skipped))


def _viewer(caller: Caller) -> Json:
    return {"admin": caller.admin, "user": caller.user, "own_study": caller.study_id}


def _set_option(session: Session, study: Study, name: str, given: object) -> None:
    stored = read_definition(session, study.id)
    others = {field: value for field, value in stored.options.items() if field != name}
    if name == OPTIMIZE:
        others.setdefault(_FIRST_OPTIMIZE, stored.options.get(OPTIMIZE))
    stored.options = others | ({} if given is None else {name: given})


def _resume(session: Session, study: Study) -> None:
    if not study.stopped:
        return
    cancelled = (Sample.study_id == study.id, Sample.state == "cancelled")
    origins = session.scalars(select(Sample.origin).where(*cancelled)).all()
    state = case((Sample.lease_until > 0, "leased"), else_="queued")
    session.connection().execute(update(Sample).where(*cancelled).values(state=state))
    study.stopped = False
    study.open += len(origins)
    study.open_chosen += origins.count("chosen")
    study.revision += 1


def with_limits(outputs: list[Json], changes: list[Json]) -> list[Json]:
    merged = {output["name"]: output for output in outputs}
    for index, changed in enumerate(changes):
        name = changed["name"]
        if name not in merged:
            raise InvalidError(f"outputs[{index}].name: this study has no output {name!r}; POST /outputs adds one.")
        output = merged[name] = merged[name] | changed
        if None not in (output["lower"], output["upper"]) and output["lower"] >= output["upper"]:
            raise InvalidError(
                f"outputs[{index}]: lower ({output['lower']:g}) must be below upper ({output['upper']:g})."
            )
    return list(merged.values())
