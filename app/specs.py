"""Checking a spec against the server's limits, cheapest first, and then against the numerics."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

from app.problems import PendingError
from app.runtime import Runtime, load_numerics
from app.schemas.base import Body
from app.schemas.studies import Spec
from core.settings import LEAST_RESULTS
from store import distributions
from store.errors import InvalidError, NotFoundError
from store.studies import CONTROLS, OPTIONAL, Draft
from store.tables import Json
from worker.config import Config

if TYPE_CHECKING:
    from core.inputs import Joint


def require_at_most(config: Config, setting: str, count: int, field: str, what: str) -> None:
    if count > (limit := getattr(config, setting)):
        raise InvalidError(f"{field}: {count:,} {what} are over the limit of {limit:,} (SIGMALOOP_{setting.upper()}).")


def check_budget(config: Config, budget: int, inputs: int, outputs: int) -> None:
    require_at_most(config, "max_samples", budget, "budget", "simulations")
    require_at_most(config, "max_study_values", budget * (inputs + outputs), "budget", "stored input and output values")


def require_worth_starting(spec: Json) -> None:
    """Only for a new study. One that exists, here or in an archive, may have been changed to break these rules."""
    if (budget := spec["budget"]) < LEAST_RESULTS:
        raise InvalidError(f"budget: {budget} is too few runs for any model; the least that works is {LEAST_RESULTS}.")
    if spec["goal"] == "yield":
        require_a_limit(spec["outputs"], "goal: yield")
    if spec.get("optimize") is not None:
        require_a_limit(spec["outputs"], "optimize:")


def require_a_limit(outputs: Sequence[Json], what: str) -> None:
    if all(output["lower"] is None and output["upper"] is None for output in outputs):
        raise InvalidError(f"{what} needs a lower or an upper limit on at least one of the outputs.")


def draft(runtime: Runtime, spec: Spec) -> tuple[Draft, Joint]:
    load_numerics()
    from core import loop
    from worker import loading

    require_at_most(runtime.config, "max_outputs", len(spec.outputs), "outputs", "outputs")
    inputs, count = _written_out(runtime, spec.inputs)
    given = spec.model_dump(exclude={"inputs", *OPTIONAL}) | {"inputs": _entries(spec.inputs)}
    optional = spec.model_dump(include=set(OPTIONAL), exclude_none=True, by_alias=True)
    given |= {field: value for field, value in optional.items() if value != []}
    check_budget(
        runtime.config, spec.budget, count + sum(len(given.get(key, ())) for key in CONTROLS), len(spec.outputs)
    )
    joint = loading.joint_of(inputs, given)
    check_output_names([output.name for output in spec.outputs], set(joint.space.names))
    check_optimize(given)
    settings = loading.settings_from(given)
    loop.check_size(joint, settings)
    adaptive = spec.design != "random" or loop.needs_fit_to_plan(settings)
    return Draft(given, inputs, list(joint.space.names), adaptive), joint


def check_optimize(spec: Json) -> None:
    if (optimize := spec.get("optimize")) is None:
        return
    if not spec.get("variables"):
        raise InvalidError("optimize: there is nothing to choose; list the sizes that may change under variables.")
    for field in ("minimize", "maximize"):
        if field in optimize and optimize[field] not in [output["name"] for output in spec["outputs"]]:
            raise InvalidError(f"optimize.{field}: there is no output {optimize[field]!r}.")


def checked_design(joint: Joint, given: Json) -> Json:
    """The values of all variables, with its start or its middle for one that is not given."""
    from core.events import Controls

    controls = Controls(joint)
    return controls.space.shown(controls.setting(given, "variables"), controls.variables)


def checked_inputs(runtime: Runtime, given: Sequence[Body]) -> list[Json]:
    """The entries with shared distributions written out."""
    load_numerics()
    from worker import loading

    inputs, _ = _written_out(runtime, given)
    loading.joint_of(inputs)
    return inputs


def _written_out(runtime: Runtime, given: Sequence[Body]) -> tuple[list[Json], int]:
    """Also counts the inputs."""
    from core.inputs import count_inputs

    config, count = runtime.config, 0
    require_at_most(config, "max_inputs", len(given), "inputs", "entries")
    inputs: list[Json] = []
    for index, entry in enumerate(_entries(given)):
        field = f"inputs[{index}]"
        require_at_most(config, "max_components", len(entry.get("weights", ())), f"{field}.weights", "components")
        if "name" in entry.get("each", ()):
            raise InvalidError(f"{field}.each.name: the array names its inputs; leave this out.")
        written_out = _shared(runtime, entry["id"], field) if entry["type"] == "shared" else [entry]
        count += count_inputs(written_out)
        require_at_most(config, "max_inputs", count, "inputs", "inputs")
        inputs += written_out
    return inputs, count


def _entries(given: Sequence[Body]) -> list[Json]:
    return [entry.model_dump(exclude_none=True) for entry in given]


def _shared(runtime: Runtime, distribution_id: str, field: str) -> list[Json]:
    try:
        found = distributions.get(runtime.db, distribution_id)
    except NotFoundError as error:
        raise InvalidError(f"{field}.id: {error}") from None
    if found.state == "fitting":
        raise PendingError(f"The distribution {found.name!r} is still being fitted.")
    if found.inputs is None:
        raise InvalidError(f"{field}.id: the distribution {found.name!r} could not be fitted: {found.cause}")
    return found.inputs


def check_output_names(names: Sequence[str], input_names: set[str]) -> None:
    seen: set[str] = set()
    for index, name in enumerate(names):
        field = f"outputs[{index}].name: {name!r}"
        if name in input_names:
            raise InvalidError(f"{field} is also the name of an input; give each its own.")
        if name.lower() in seen:
            raise InvalidError(f"{field} is used twice. Simulators ignore letter case, so names must differ in more.")
        seen.add(name.lower())
