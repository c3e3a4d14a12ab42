"""Moving a whole study to another server."""

from __future__ import annotations

import json
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from typing import TYPE_CHECKING, Annotated

from fastapi import APIRouter, Query, Response
from fastapi.responses import StreamingResponse

from app import specs
from app.access import Member, Readable, Service
from app.columns import in_order
from app.problems import validated
from app.routes.studies import EXISTING, detail
from app.runtime import Runtime
from app.schemas.archive import Archive, ArchivedSample, ArchivedVersion
from app.schemas.base import LARGEST_ID, Name
from app.schemas.models import Summary
from app.schemas.stages import MOST_BUDGET
from app.schemas.studies import Spec, StudyDetail
from app.schemas.verification import ArchivedVerification
from store import archive, models, samples, studies, verifications
from store.encoding import digest, pack, pack_outputs, unpack, unpack_outputs
from store.errors import InvalidError
from store.tables import Json, Sample, Study

if TYPE_CHECKING:
    from core.inputs import Joint

router = APIRouter(prefix="/v1/studies", tags=["studies"])


@router.get("/{study_id}/archive", response_model=Archive)
def export_study(study: Readable, runtime: Service) -> Response:
    """The spec, every sample and the summary of every model version, as one document that needs nothing else."""
    stored = studies.definition(runtime.db, study.id, with_inputs=True)
    versions, _ = models.history(runtime.db, study.id, limit=LARGEST_ID, offset=0)
    head = {
        "format": 1,
        "spec": studies.current_options(study, stored) | {"inputs": stored.inputs},
        "stopped": study.stopped,
        "history": [{field: getattr(each, field) for field in ArchivedVersion.model_fields} for each in versions],
    }
    kept = [
        {field: getattr(each, field) for field in ArchivedVerification.model_fields}
        for each in verifications.read(runtime.db, study, with_stages=True)
    ]
    if kept:
        head["verification"] = kept[0]
    if kept[1:]:
        head["earlier_verifications"] = kept[1:]
    if inherited := studies.inherited(runtime.db, study.id):
        values, width = unpack_outputs(inherited), len(stored.input_names) + len(stored.options["outputs"])
        added = [None] * (len(study.outputs) - len(stored.options["outputs"]))
        head["inherited"] = [values[start : start + width] + added for start in range(0, len(values), width)]
    headers = {"Content-Disposition": f'attachment; filename="study-{study.id}.json"'}
    return StreamingResponse(_document(runtime, study, head), media_type="application/json", headers=headers)


def _document(runtime: Runtime, study: Study, head: Json) -> Iterator[str]:
    yield json.dumps(head).removesuffix("}") + ', "samples": ['
    lines = (json.dumps(_archived(sample)) for sample in archive.read_samples(runtime.db, study))
    separator = "\n"
    while chunk := list(islice(lines, 200)):
        yield separator + ",\n".join(chunk)
        separator = ",\n"
    yield "\n]}\n"


def _archived(sample: Sample) -> Json:
    outputs = None if sample.y is None else unpack_outputs(sample.y)
    same = {field: getattr(sample, field) for field in ("origin", "label", "error", "excluded")}
    check = {"check": sample.corner_check} if sample.corner_check else {}
    return {"id": sample.number, **same, "inputs": unpack(sample.x), "outputs": outputs, **check}


@router.post("/import", status_code=201, responses=EXISTING)
def import_study(
    caller: Member,
    body: Archive,
    runtime: Service,
    response: Response,
    name: Annotated[Name | None, Query(description="Another name for the study.")] = None,
) -> StudyDetail:
    """Make a study of your own from an archive. Points keep their ids; the model is fitted afresh from the results."""
    draft, joint = specs.draft(runtime, body.spec.model_copy(update={"name": name or body.spec.name}))
    shape = len(draft.input_names), len(body.spec.outputs)
    for field, numbers in (("samples", [s.id for s in body.samples]), ("history", [v.version for v in body.history])):
        if len(set(numbers)) < len(numbers):
            raise InvalidError(f"{field}: two entries have the same number.")
    if (last := max((sample.id for sample in body.samples), default=0)) > (most := runtime.config.sample_limit(*shape)):
        raise InvalidError(
            f"samples: the id {last:,} is over this server's limit of {most:,} samples for such a study."
        )
    rows = [_sample_row(sample, f"samples[{index}]", shape, body.stopped) for index, sample in enumerate(body.samples)]
    versions = [_version_row(version, index, body.spec) for index, version in enumerate(body.history)]
    verified = _verification_rows(body, last)
    _check_controls(body, joint)
    draft = replace(draft, archive_digest=_digest(body), inherited=_inherited(body, sum(shape)))
    study, is_new = archive.restore(
        runtime.db, caller.user, draft, rows, versions, stopped=body.stopped, verifications=verified
    )
    response.status_code = 201 if is_new else 200
    return detail(runtime, study)


def _digest(body: Archive) -> str:
    """As in the first release, for an archive that uses nothing newer."""
    unset = {field for field in studies.OPTIONAL if getattr(body.spec, field) is None}
    left_out: Json = dict.fromkeys(("history", "verification", "earlier_verifications", "inherited"), True)
    return digest(body.model_dump_json(exclude=left_out | {"samples": {"__all__": {"check"}}, "spec": unset}))


def _inherited(body: Archive, width: int) -> bytes | None:
    if any(len(row) != width for row in body.inherited or ()):
        raise InvalidError(f"inherited: each run needs {width:,} values, for the inputs and then the outputs.")
    return pack_outputs([value for row in body.inherited for value in row]) if body.inherited else None


def _check_controls(body: Archive, joint: Joint) -> None:
    from core.events import Controls

    for place, each in enumerate(joint.space.coordinates):
        used = [sample.inputs[place] for sample in body.samples] if each.labels else []
        used += [row[place] or 0 for row in body.inherited or () if each.labels and len(row) > place]
        if not set(used) <= set(each.levels):
            raise InvalidError(f"samples: {each.name} must be the place of one of its names in their list, from 0.")
    for verified in body.verifications:
        controls = Controls(joint)
        corners = len(controls.combinations(controls.setting({}), controls.corners))
        lots = [len(group.weights) for group in joint.random.groups if len(group.weights) > 1]
        fits = all(stage.fits_spec(corners, lots) for stage in verified.stages)
        if not fits or (specs.checked_design(joint, verified.variables or {}) or None) != verified.variables:
            raise InvalidError("verification: it does not fit the spec's corners and variables.")


def _sample_row(sample: ArchivedSample, field: str, shape: tuple[int, int], stopped: bool) -> Json:
    for part, values, length in zip(("inputs", "outputs"), (sample.inputs, sample.outputs), shape, strict=True):
        if values is not None and not (length if part == "inputs" else 1) <= len(values) <= length:
            raise InvalidError(f"{field}.{part}: has {len(values):,} values, but the spec has {length:,} {part}.")
    row: Json = {"number": sample.id, "origin": sample.origin, "label": sample.label, "x": pack(sample.inputs)}
    row["corner_check"] = sample.check.model_dump() if sample.check else None
    if sample.outputs is None:
        state = "cancelled" if stopped else "queued"
        return row | {"state": state, "y": None, "error": None, "excluded": False, "stored_revision": None}
    return (
        row
        | samples.Result(sample.outputs, sample.error).columns()
        | {"excluded": sample.excluded, "stored_revision": 1}
    )


def _verification_rows(body: Archive, last_id: int) -> list[Json]:
    if sum(each.measuring + each.far for given in body.verifications for each in given.drawn) > last_id:
        raise InvalidError("verification: it has more runs than the archive has samples.")
    rows = [_verification_row(each, body.spec, last_id) for each in body.verifications]
    if len({digest([row["limits"], row["variables"]]) for row in rows}) < len(rows):
        raise InvalidError("earlier_verifications: two verifications have the same limits and variables.")
    if sum(row["active"] for row in rows) > 1:
        raise InvalidError("earlier_verifications: only one verification can be active.")
    return rows


def _verification_row(given: ArchivedVerification, spec: Spec, last_id: int) -> Json:
    names = [each.name for each in given.limits]
    if names != [output.name for output in spec.outputs if output.name in names]:
        raise InvalidError("verification.limits: must name outputs of the spec, each once and in their order.")
    ends = [stage.last_id for stage in given.stages]
    ends += [each.first + each.measuring + each.far - 1 for each in given.drawn]
    if max(ends, default=0) > last_id or given.budget > given.runs + MOST_BUDGET:
        raise InvalidError("verification: it has more runs than the archive has samples.")
    return given.model_dump()


def _version_row(version: ArchivedVersion, index: int, spec: Spec) -> Json:
    field = f"history[{index}].summary"
    try:
        json.dumps(version.summary, allow_nan=False, ensure_ascii=False).encode()
    except ValueError:
        raise InvalidError(f"{field}: holds NaN, infinity or text that is not Unicode.") from None
    summary = validated(Summary, version.summary, field)
    in_order(
        summary.outputs, [output.name for output in spec.outputs[: len(summary.outputs) or None]], f"{field}.outputs"
    )
    stored = summary.model_dump(mode="json", exclude={"findings"} - summary.model_fields_set)
    return version.model_dump() | {"summary": stored, "data_revision": 0}
