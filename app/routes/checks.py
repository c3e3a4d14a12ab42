"""Trying a study or a distribution by the rules that creating it applies, with nothing stored."""

from __future__ import annotations

from fastapi import APIRouter

from app import specs
from app.access import Member, Service
from app.answering import PENDING
from app.routes.distributions import check_table_size
from app.routes.studies import new_draft
from app.runtime import load_numerics
from app.schemas.studies import Spec
from app.schemas.team import Checked, DistributionRequest

router = APIRouter(prefix="/v1")


@router.post("/studies/check", tags=["studies"], responses=PENDING)
def check_study(spec: Spec, caller: Member, runtime: Service) -> Checked:
    """Refuses the specs that `POST /v1/studies` refuses. Whether the name is free is not tested."""
    return Checked(input_names=new_draft(runtime, caller, spec).input_names)


@router.post("/distributions/check", tags=["team"], responses=PENDING)
def check_distribution(body: DistributionRequest, _: Member, runtime: Service) -> Checked:
    """A table's columns are judged as for a fit, but it is not fitted."""
    load_numerics()
    from core.inputs import build_joint
    from core.tablefit.columns import prepare

    if body.table is None:
        joint = build_joint(specs.checked_inputs(runtime, body.inputs or []))
        return Checked(input_names=list(joint.space.names))
    check_table_size(runtime, body.table)
    return Checked(input_names=prepare(body.table).names)
