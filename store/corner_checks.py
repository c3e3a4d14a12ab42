"""Which samples check a statistical corner, and what was predicted for them."""

from __future__ import annotations

import re
from dataclasses import dataclass
from math import isfinite

from sqlalchemy import or_, select

from store.database import Database
from store.tables import Sample

_NEWEST = 2000

_NUMBER = r"-?[0-9]+(?:\.[0-9]+)?(?:e[-+][0-9]+)?"
_OLD_LABEL = re.compile(
    rf"(low|high|lower_limit|upper_limit) corner of output ([0-9]+) at ({_NUMBER})(?: sigma)?"
    rf"(?: in setting ([0-9a-f]{{8}}))?, predicted ({_NUMBER})"
)


@dataclass(frozen=True)
class Mark:
    """output: its place, from 0. target: the limit, or the sigma.

    setting, asked: digests of the conditions and variables that the corner lay at, and of those that the asker chose.
    """

    corner: str
    output: int
    target: float
    predicted: float
    setting: str | None = None
    asked: str | None = None


def newest_first(db: Database, study_id: str) -> list[tuple[Sample, Mark]]:
    may_check = or_(Sample.corner_check.is_not(None), Sample.label.contains(" corner of output "))
    query = select(Sample).filter_by(study_id=study_id, origin="chosen").where(may_check)
    with db.read() as session:
        found = session.scalars(query.order_by(Sample.number.desc()).limit(_NEWEST)).all()
    return [(sample, mark) for sample in found if (mark := _mark_of(sample))]


def _mark_of(sample: Sample) -> Mark | None:
    return Mark(**sample.corner_check) if sample.corner_check else _from_old_label(sample.label or "")


def _from_old_label(label: str) -> Mark | None:
    """In the databases and archives of the first release, the label is all that a check has."""
    if (match := _OLD_LABEL.fullmatch(label)) is None:
        return None
    corner, output, target, setting, predicted = match.groups()
    mark = Mark(corner, int(output) - 1, float(target), float(predicted), setting)
    return mark if isfinite(mark.predicted) else None  # users label points too
