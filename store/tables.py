"""The schema. Times are seconds since the epoch; vectors are bytes (see `store.encoding`)."""

from __future__ import annotations

import secrets
import time
from typing import Annotated, Any, ClassVar, Literal

from sqlalchemy import (
    JSON,
    BigInteger,
    CheckConstraint,
    Double,
    ForeignKey,
    Index,
    MetaData,
    Text,
    TextClause,
    UniqueConstraint,
    text,
)
from sqlalchemy.orm import DeclarativeBase, Mapped, mapped_column

Json = dict[str, Any]
StudyState = Literal["preparing", "running", "finished", "failed"]
SampleState = Literal["queued", "leased", "cancelled", "done", "failed"]
Origin = Literal["planned", "chosen", "imported"]
JobKind = Literal["fit", "output", "plan", "answer", "distribution", "verify"]

# Literal SQL, because a planner uses a partial index only if it can read the condition off the query.
IS_OPEN = text("state IN ('queued', 'leased')")


def new_id() -> str:
    return secrets.token_hex(8)


def _partial_index(column: str, condition: TextClause | None = None) -> Index:
    where = text(f"{column} IS NOT NULL") if condition is None else condition
    return Index(f"ix_samples_{column}", "study_id", column, postgresql_where=where, sqlite_where=where)


Id = Annotated[str, mapped_column(primary_key=True, default=new_id)]
Created = Annotated[float, mapped_column(default=time.time)]
Count = Annotated[int, mapped_column(default=0)]
Flag = Annotated[bool, mapped_column(default=False)]
StudyKey = Annotated[str, mapped_column(ForeignKey("studies.id", ondelete="CASCADE"), primary_key=True)]
OfStudy = Annotated[str, mapped_column(ForeignKey("studies.id", ondelete="CASCADE"), index=True)]


class Base(DeclarativeBase):
    metadata = MetaData(
        naming_convention={
            "pk": "pk_%(table_name)s",
            "fk": "fk_%(table_name)s_%(column_0_name)s",
            "uq": "uq_%(table_name)s_%(column_0_N_name)s",
            "ix": "ix_%(table_name)s_%(column_0_N_name)s",
            "ck": "ck_%(table_name)s_%(constraint_name)s",
        }
    )
    type_annotation_map: ClassVar[dict[Any, Any]] = {
        str: Text,
        int: BigInteger,
        float: Double,
        Json: JSON(none_as_null=True),
        list[Json]: JSON(none_as_null=True),
        list[str]: JSON(none_as_null=True),
        **dict.fromkeys((StudyState, SampleState, Origin, JobKind), Text),
    }


class Study(Base):
    """All that changes about a study. Every write to a study, its samples or its jobs first locks this row."""

    __tablename__ = "studies"
    __table_args__ = (
        UniqueConstraint("owner", "name"),
        CheckConstraint("state IN ('preparing', 'running', 'finished', 'failed')", name="state"),
        CheckConstraint("failed BETWEEN 0 AND results AND open_chosen BETWEEN 0 AND open", name="counters"),
    )

    id: Mapped[Id]
    owner: Mapped[str]
    name: Mapped[str]
    fingerprint: Mapped[str | None]
    created_at: Mapped[Created]
    adaptive: Mapped[bool]  # its next points depend on its results, and not on the seed alone

    budget: Mapped[int]
    tolerance: Mapped[float | None]
    visibility: Mapped[str]
    lease_seconds: Mapped[float]
    outputs: Mapped[list[Json]]

    state: Mapped[StudyState] = mapped_column(default="preparing", index=True)
    stop_reason: Mapped[str | None]
    cause: Mapped[str | None]
    stopped: Mapped[Flag]
    converged: Mapped[Flag]

    # Counters, so that nothing on the way of an ask or a tell has to count samples.
    last_number: Mapped[Count]
    results: Mapped[Count]
    failed: Mapped[Count]
    excluded: Mapped[Count]
    open: Mapped[Count]  # queued or leased
    open_chosen: Mapped[Count]

    # The model is current when `fitted_revision` has reached `data_revision`.
    data_revision: Mapped[Count]
    fitted_revision: Mapped[Count]
    last_version: Mapped[Count]
    model_version: Mapped[int | None]
    model_final: Mapped[Flag]
    model_brief: Mapped[Json | None]
    fit_seconds: Mapped[float] = mapped_column(default=0.0)
    # The model behind the points last handed out. Unlike the versions since, it does not depend on timing, so it may
    # go on choosing points and the same seed still gives the same ones.
    anchor_version: Mapped[int | None]

    # The plan is current when `planned_revision` has reached `revision`. The reserve starts at rank `issued`.
    revision: Mapped[int] = mapped_column(default=1)
    planned_revision: Mapped[Count]
    issued: Mapped[Count]
    reserve_end: Mapped[Count]
    demand: Mapped[Count]  # the largest recent ask
    # What the plan was made from: enough to make it again, longer.
    plan_issued: Mapped[Count]
    plan_last_number: Mapped[Count]
    plan_version: Mapped[int | None]

    @property
    def output_names(self) -> list[str]:
        return [output["name"] for output in self.outputs]

    @property
    def limits(self) -> list[Json]:
        limited = (each for each in self.outputs if (each["lower"], each["upper"]) != (None, None))
        return [{key: each[key] for key in ("name", "lower", "upper")} for each in limited]

    @property
    def is_fitted(self) -> bool:
        return self.fitted_revision == self.data_revision

    @property
    def planner(self) -> JobKind:
        """The job that brings the plan up to date. With a tolerance, only a fit can say whether to go on at all."""
        return "fit" if self.adaptive or self.tolerance is not None else "plan"

    @property
    def unplanned(self) -> int:
        """How many more planned points the budget can pay for."""
        return 0 if self.stopped else max(0, self.budget - self.results - self.open)

    @property
    def in_reserve(self) -> int:
        return self.reserve_end - self.issued


class Definition(Base):
    """What never changes about a study. It can be megabytes, so it is kept out of the row that every ask rewrites."""

    __tablename__ = "definitions"

    study_id: Mapped[StudyKey]
    input_names: Mapped[list[str]]
    # The spec as first given, but for its inputs. Those that can change are as they stand now.
    options: Mapped[Json]
    inputs_digest: Mapped[str] = mapped_column(index=True)
    archive_digest: Mapped[str | None]  # if the study was imported
    given_inputs: Mapped[list[Json] | None] = mapped_column(deferred=True)  # only if they name a shared distribution
    inputs: Mapped[list[Json]] = mapped_column(deferred=True)
    # The runs of the study that it is based on: one vector of rows, each with the inputs and the first outputs.
    inherited: Mapped[bytes | None] = mapped_column(deferred=True)


class Sample(Base):
    """One simulation, from being queued or handed out to its result."""

    __tablename__ = "samples"
    __table_args__ = (
        _partial_index("lease_until", IS_OPEN),
        _partial_index("lease_key"),
        _partial_index("added_key"),
        CheckConstraint("state IN ('queued', 'leased', 'cancelled', 'done', 'failed')", name="state"),
        CheckConstraint("(state IN ('done', 'failed')) = (y IS NOT NULL)", name="result"),
    )

    study_id: Mapped[StudyKey]
    number: Mapped[int] = mapped_column(primary_key=True)
    state: Mapped[SampleState]
    origin: Mapped[Origin]
    label: Mapped[str | None]
    lease_until: Mapped[float] = mapped_column(default=0.0)
    # Who took the lease, as in `store.leases.Holder`. None for one from before leases had holders.
    holder: Mapped[str | None]
    holder_name: Mapped[str | None]
    # Idempotency keys, by which a repeated request finds what it leased or added the first time.
    lease_key: Mapped[str | None]
    added_key: Mapped[str | None]
    stored_revision: Mapped[int | None]  # the study's `data_revision` that first held the result
    excluded: Mapped[Flag]
    error: Mapped[str | None]
    y: Mapped[bytes | None]
    x: Mapped[bytes]
    corner_check: Mapped[Json | None]  # a `store.corner_checks.Mark`
    # Nothing sets these three yet. They are here so that benches, curves and gradients need no migration.
    bench: Mapped[str | None]
    measured: Mapped[list[str] | None]  # the outputs that the run looked for; None for all that `y` holds
    arrays: Mapped[bytes | None] = mapped_column(deferred=True)  # its curves and gradients


class ReservePoint(Base):
    __tablename__ = "reserve"

    study_id: Mapped[StudyKey]
    rank: Mapped[int] = mapped_column(primary_key=True)
    x: Mapped[bytes]


class ModelVersion(Base):
    __tablename__ = "models"

    study_id: Mapped[StudyKey]
    version: Mapped[int] = mapped_column(primary_key=True)
    data_revision: Mapped[int]
    final: Mapped[bool]
    created_at: Mapped[Created]
    summary: Mapped[Json]
    content: Mapped[bytes | None] = mapped_column(deferred=True)  # None once only the summary is kept


class Share(Base):
    """One output of a fit that is under way, on offer to other workers."""

    __tablename__ = "shares"

    subject: Mapped[str] = mapped_column(primary_key=True)
    study_id: Mapped[OfStudy]
    output: Mapped[int]
    task: Mapped[Json]
    content: Mapped[bytes | None] = mapped_column(deferred=True)  # the output's model, once another has fitted it


class Verification(Base):
    """A study's sign-off on the simulator, for `limits` and `variables`. Its runs are chosen samples, in stages."""

    __tablename__ = "verifications"

    study_id: Mapped[StudyKey]
    number: Mapped[int] = mapped_column(primary_key=True)  # from 1
    limits: Mapped[list[Json]]
    variables: Mapped[Json | None]
    target: Mapped[float | None]  # a failure probability
    budget: Mapped[int]
    runs: Mapped[int]
    active: Mapped[bool]  # it may draw another stage; true of at most one in a study
    revision: Mapped[int]  # rises when the question changes; highest in the one last asked for
    judged_revision: Mapped[int | None]  # the `data_revision` that `result` is of; None if of another question
    # The ids of each batch. One from before schema 0003 also lists the batches for limits whose verdict was not kept.
    drawn: Mapped[list[Json]]
    result: Mapped[Json | None]
    stages: Mapped[list[Json]] = mapped_column(deferred=True)

    @property
    def is_running(self) -> bool:
        """It is drawing runs, or awaits them or their judgement."""
        return self.active or self.judged_revision is None

    def has_judged(self, study: Study) -> bool:
        """`result` takes in all that the study holds."""
        return self.judged_revision is not None and self.judged_revision >= study.data_revision

    @property
    def drawn_ids(self) -> list[int]:
        return [each["first"] + k for each in self.drawn for k in range(each["measuring"] + each["far"])]

    @property
    def far_ids(self) -> list[int]:
        """The runs at an inflated spread."""
        return [each["first"] + each["measuring"] + k for each in self.drawn for k in range(each["far"])]


class Basis(Base):
    """A cache, shared by all studies with the same inputs."""

    __tablename__ = "bases"

    inputs_digest: Mapped[str] = mapped_column(primary_key=True)
    degree: Mapped[int] = mapped_column(primary_key=True)
    content: Mapped[bytes]


class Answer(Base):
    """A question put to one model version. It is pending while it has neither a result nor a cause."""

    __tablename__ = "answers"
    __table_args__ = (UniqueConstraint("study_id", "question", "version"),)

    id: Mapped[Id]
    study_id: Mapped[str] = mapped_column(ForeignKey("studies.id", ondelete="CASCADE"))
    question: Mapped[str]  # digest of the method's version, kind, parameters and outputs
    version: Mapped[int]
    kind: Mapped[str]
    parameters: Mapped[Json]
    outputs: Mapped[list[Json]]  # with their limits at the time of asking
    awaited_at: Mapped[float | None]  # when a caller was last told to come back for it
    cause: Mapped[str | None]
    refused: Mapped[Flag]  # the cause lies in the question, so asking again cannot help
    result: Mapped[Json | None]


class Distribution(Base):
    __tablename__ = "distributions"
    __table_args__ = (UniqueConstraint("name", "version"), UniqueConstraint("name", "content_digest"))

    id: Mapped[Id]
    name: Mapped[str]
    version: Mapped[int]
    owner: Mapped[str]
    created_at: Mapped[Created]
    content_digest: Mapped[str]
    state: Mapped[str]  # fitting, ready or failed
    cause: Mapped[str | None]
    inputs: Mapped[list[Json] | None]
    report: Mapped[Json | None]
    measurements: Mapped[Json | None] = mapped_column(deferred=True)


class Job(Base):
    """Work still to do; the row is deleted once it is done. A subject has at most one of each kind."""

    __tablename__ = "jobs"
    __table_args__ = (UniqueConstraint("kind", "subject"),)

    id: Mapped[Id]
    kind: Mapped[JobKind]
    subject: Mapped[str]  # the id of a study, a share, an answer or a distribution
    study_id: Mapped[OfStudy | None]
    owner: Mapped[str]
    running: Mapped[Flag]
    due_at: Mapped[float]  # when it may be claimed; for a running job, the end of its lease
    ring_at: Mapped[float]  # when to call for a worker again
    attempts: Mapped[Count]
    claim: Mapped[str | None]  # new at each attempt; only its holder may save
    worker: Mapped[str | None]
    started_at: Mapped[float | None]
    cause: Mapped[str | None]  # why the last attempt failed


class Turn(Base):
    """When each user's work last got a worker."""

    __tablename__ = "turns"

    owner: Mapped[str] = mapped_column(primary_key=True)
    started_at: Mapped[float]


class Probe(Base):
    """One row, which is written only to see whether the database takes writes."""

    __tablename__ = "probe"

    id: Mapped[Id]
    content: Mapped[bytes]


class Token(Base):
    __tablename__ = "tokens"

    id: Mapped[Id]
    secret_digest: Mapped[str] = mapped_column(unique=True)
    user: Mapped[str] = mapped_column("username")
    admin: Mapped[Flag]
    study_id: Mapped[OfStudy | None]
    created_at: Mapped[Created]
    expires_at: Mapped[float | None]
    revoked_at: Mapped[float | None]
