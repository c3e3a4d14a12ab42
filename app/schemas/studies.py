"""A study's spec, changes to it, and the study as the server shows it."""

from __future__ import annotations

from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from app.schemas.base import LARGEST_ID, Body, Id, Limits, Many, Name, Remark, Reply, Text, Time, examples, expecting
from app.schemas.controls import Conditions, Optimize, Variables
from app.schemas.inputs import Inputs
from store.tables import StudyState

Budget = Annotated[
    int, Field(ge=1, le=LARGEST_ID, description="How many simulations, counting failed and imported ones.")
]
Tolerance = Annotated[float, Field(gt=0, description="Stop once every output's `error` is below this.")]
LeaseSeconds = Annotated[float, Field(gt=0, le=366 * 86400, description="How long an asked point is reserved.")]
Visibility = Literal["team", "private"]
Whole = Annotated[int, Field(ge=1, le=1_000_000)]


class _Named(Limits):
    name: Name
    unit: Text | None = None
    """For display only."""


class OutputChange(_Named):
    FIXED = ("transform",)


class Output(_Named):
    transform: Literal["none", "log", "unwrap_degrees", "unwrap_radians"] = "none"
    """`log` models the logarithm of an output that spans decades; all figures stay in its own units.
    The other two join up a phase that the simulator prints within one turn."""


class RunnersFinding(Body):
    code: Literal["no_effect", "unscaled_mismatch"]
    text: Remark


Remarks = Annotated[list[RunnersFinding], Field(max_length=200)]


class Spec(Body):
    model_config = examples(
        {
            "name": "ring",
            "inputs": [
                {
                    "type": "multivariate_normal",
                    "names": ["vth", "tox"],
                    "mean": [0.6, 8e-9],
                    "std": [0.02, 1e-10],
                    "correlation": [[1, 0.5], [0.5, 1]],
                },
                {"type": "uniform", "name": "supply", "low": 3.0, "high": 3.6},
            ],
            "outputs": [{"name": "frequency", "lower": 8e7, "upper": 1.1e8, "unit": "Hz"}],
            "budget": 60,
        }
    )

    name: Name
    inputs: Inputs
    outputs: Annotated[Many[Output], Field(min_length=1)]
    budget: Budget
    order: Annotated[Whole | Literal["auto"], expecting('a whole number from 1 up, or "auto"')] = "auto"
    solver: Literal["auto", "cosamp", "kernel", "matern", "sparse"] = "auto"
    sparsity: Annotated[Whole | Literal["auto", "third"], expecting('a whole number from 1 up, "third" or "auto"')] = (
        "auto"
    )
    """How many terms `cosamp` keeps; `third` is the largest number below a third of the results."""
    design: Literal["auto", "d-optimal", "r-optimal", "e-optimal", "hybrid", "random"] = "auto"
    tolerance: Tolerance | None = None
    goal: Literal["model", "yield"] = "model"
    """`yield` spends simulations near the outputs' limits."""
    seed: Annotated[int, Field(ge=0, lt=2**64)] = 0
    candidates: Whole | None = None
    """The size of the pool from which a design picks its points."""
    lease_seconds: LeaseSeconds = 3600.0
    visibility: Visibility = "team"
    fingerprint: Annotated[Text, Field(max_length=128)] | None = None
    """Any text that stands for the circuit, so that results of two different circuits never meet in one study."""
    uncontrolled_variation: Remark | None = None
    """Variation in the circuit that is not among the inputs. Every answer warns of it, and no target can pass."""
    remarks: Remarks | None = None
    """What the runner has found out about the circuit. Every answer warns of it."""
    conditions: Conditions | None = None
    """Such as the process corner, the supply and the temperature. The limits must hold at all of them."""
    variables: Variables | None = None
    """What the designer may choose, such as a width."""
    optimize: Optimize | None = None
    based_on: Id | None = None
    """A study of an earlier version of the circuit, whose model this one starts from."""


class Change(Body):
    """Only the fields given change. `null` clears one that a spec may leave out, a limit or a unit."""

    model_config = examples({"budget": 400}, {"outputs": [{"name": "frequency", "lower": 8.5e7}]})
    FIXED = (*Spec.model_fields, "id", "owner", "state")

    budget: Budget | None = None
    tolerance: Tolerance | None = None
    visibility: Visibility | None = None
    lease_seconds: LeaseSeconds | None = None
    outputs: Many[OutputChange] | None = None
    uncontrolled_variation: Remark | None = None
    remarks: Remarks | None = None
    optimize: Optimize | None = None

    @model_validator(mode="after")
    def _only_what_may_be_absent_is_cleared(self) -> Self:
        for field in sorted(self.model_fields_set - {"tolerance", "uncontrolled_variation", "remarks", "optimize"}):
            if getattr(self, field) is None:
                raise ValueError(f"{field} cannot be null; leave it out to keep it")
        return self


class Progress(Reply):
    results: int
    """Counting failed and excluded ones."""
    failed: int
    leased: int
    excluded: int


class ModelBrief(Reply):
    version: int
    samples: int
    errors: dict[str, float | None]


class StudyBrief(Reply):
    id: str
    name: str
    owner: str
    state: StudyState
    stop_reason: Literal["budget", "tolerance", "stopped"] | None
    cause: str | None
    """Why it failed."""
    visibility: Visibility
    fingerprint: str | None
    budget: int
    progress: Progress
    model: ModelBrief | None
    """The newest model, which may not have taken in the last results yet."""
    created_at: Time


class StudyDetail(StudyBrief):
    spec: dict[str, Any]
    """As it stands now, with its defaults filled in."""
    input_names: list[str]
    """The inputs, then the conditions, then the variables."""
