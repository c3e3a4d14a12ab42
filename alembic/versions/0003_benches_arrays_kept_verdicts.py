"""Samples get a bench, arrays and a column for corner checks. A study keeps a verification for each set of limits.

A `pass` that the method of the time could have given wrongly is set to be judged again.
"""

import json
import secrets
import time
from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"

_JSON = sa.JSON(none_as_null=True)
_KEPT = "study_id, limits, variables, target, budget, runs, active, revision, judged_revision, drawn, result, stages"
_CHECK_PREFIX = "corner "


def upgrade() -> None:
    op.add_column("samples", sa.Column("bench", sa.Text(), nullable=True))
    op.add_column("samples", sa.Column("measured", _JSON, nullable=True))
    op.add_column("samples", sa.Column("arrays", sa.LargeBinary(), nullable=True))
    op.add_column("samples", sa.Column("corner_check", _JSON, nullable=True))
    _move_corner_checks()
    _number_verifications()
    passes = sa.text("SELECT study_id, result FROM verifications").columns(result=_JSON)
    for study_id, result in op.get_bind().execute(passes).all():
        if result and result.get("verdict") == "pass" and _may_be_false(study_id):
            _order_judgement(study_id)


def _run(statement: str, **values: object) -> sa.CursorResult[Any]:
    return op.get_bind().execute(sa.text(statement), values)


def _move_corner_checks() -> None:
    """Their key held `[mark, nonce]` as JSON. It only kept two requests at the same moment apart."""
    move = sa.text(
        "UPDATE samples SET corner_check = :mark, added_key = NULL WHERE study_id = :study AND number = :number"
    ).bindparams(sa.bindparam("mark", type_=_JSON))
    marked = _run("SELECT study_id, number, added_key FROM samples WHERE added_key LIKE :key", key=f"{_CHECK_PREFIX}%")
    for study_id, number, key in marked.all():
        mark, _ = json.loads(key.removeprefix(_CHECK_PREFIX))
        op.get_bind().execute(move, {"mark": mark, "study": study_id, "number": number})


def _number_verifications() -> None:
    """Through a copy, as SQLite cannot change a primary key."""
    op.execute("CREATE TABLE verifications_0002 AS SELECT * FROM verifications")
    op.drop_table("verifications")
    op.create_table(
        "verifications",
        sa.Column("study_id", sa.Text(), nullable=False),
        sa.Column("number", sa.BigInteger(), nullable=False),
        sa.Column("limits", _JSON, nullable=False),
        sa.Column("variables", _JSON, nullable=True),
        sa.Column("target", sa.Double(), nullable=True),
        sa.Column("budget", sa.BigInteger(), nullable=False),
        sa.Column("runs", sa.BigInteger(), nullable=False),
        sa.Column("active", sa.Boolean(), nullable=False),
        sa.Column("revision", sa.BigInteger(), nullable=False),
        sa.Column("judged_revision", sa.BigInteger(), nullable=True),
        sa.Column("drawn", _JSON, nullable=False),
        sa.Column("result", _JSON, nullable=True),
        sa.Column("stages", _JSON, nullable=False),
        sa.ForeignKeyConstraint(
            ["study_id"], ["studies.id"], name=op.f("fk_verifications_study_id"), ondelete="CASCADE"
        ),
        sa.PrimaryKeyConstraint("study_id", "number", name=op.f("pk_verifications")),
    )
    op.execute(f"INSERT INTO verifications (number, {_KEPT}) SELECT 1, {_KEPT} FROM verifications_0002")
    op.drop_table("verifications_0002")


def _may_be_false(study_id: str) -> bool:
    """It did not search each condition or lot, and overlooked runs that were excluded, stopped or not its own."""
    query = sa.text(
        "SELECT options, inputs, excluded, stages FROM studies JOIN definitions ON definitions.study_id = id "
        "JOIN verifications ON verifications.study_id = id WHERE id = :study"
    ).columns(options=_JSON, inputs=_JSON, stages=_JSON)
    options, inputs, excluded, stages = op.get_bind().execute(query, {"study": study_id}).one()
    if options.get("conditions") or _has_lots(inputs) or excluded or not stages:
        return True
    overlooked = _run(
        "SELECT 1 FROM samples WHERE study_id = :study AND CASE "
        "WHEN origin = 'chosen' AND label = 'verification' THEN y IS NULL "
        "ELSE y IS NOT NULL AND (number > :first OR stored_revision > "
        "(SELECT stored_revision FROM samples WHERE study_id = :study AND number = :first)) END LIMIT 1",
        study=study_id,
        first=stages[0]["first"],
    )
    return overlooked.first() is not None


def _has_lots(value: object) -> bool:
    """Arrays and copulas hold further inputs."""
    if isinstance(value, dict):
        return value.get("type") in ("gaussian_mixture", "discrete") or any(map(_has_lots, value.values()))
    return isinstance(value, list) and any(map(_has_lots, value))


def _order_judgement(study_id: str) -> None:
    """A finished study runs until it is judged. In any other, the pass counts as older than the first result."""
    state, owner = _run("SELECT state, owner FROM studies WHERE id = :study", study=study_id).one()
    judged = None if state == "finished" else 0
    _run("UPDATE verifications SET judged_revision = :judged WHERE study_id = :study", judged=judged, study=study_id)
    if state == "finished":
        _run("UPDATE studies SET state = 'running', stop_reason = NULL WHERE id = :study", study=study_id)
    if state != "failed":
        _run(
            "INSERT INTO jobs (id, kind, subject, study_id, owner, running, due_at, ring_at, attempts) "
            "VALUES (:id, 'verify', :study, :study, :owner, :running, :now, :now, 0) "
            "ON CONFLICT (kind, subject) DO NOTHING",
            id=secrets.token_hex(8),
            study=study_id,
            owner=owner,
            running=False,
            now=time.time(),
        )
