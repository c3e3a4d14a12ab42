"""Users' tokens. A user exists as soon as a token names them."""

from __future__ import annotations

import time

from fastapi import APIRouter

from app.access import Admin, Anyone, Limit, Member, Offset, Service, Writable
from app.runtime import Runtime
from app.schemas.base import Page, Text
from app.schemas.team import Identity, NewToken, StudyTokenRequest, Token, TokenRequest
from store import tokens
from store.tokens import Caller

router = APIRouter(prefix="/v1", tags=["team"])


def _issue(runtime: Runtime, holder: Caller) -> NewToken:
    token, secret = tokens.issue(runtime.db, holder)
    return NewToken(**Token.model_validate(token).model_dump(), token=secret)


@router.get("/me")
async def who_am_i(caller: Anyone) -> Identity:
    return Identity.model_validate(caller)


@router.post("/tokens", status_code=201)
def create_token(_: Admin, request: TokenRequest, runtime: Service) -> NewToken:
    """For admins."""
    expires_at = None if request.expires_in is None else time.time() + request.expires_in
    return _issue(runtime, Caller(request.user, admin=request.admin, expires_at=expires_at))


@router.post("/studies/{study_id}/tokens", status_code=201)
def create_study_token(
    study: Writable, caller: Member, runtime: Service, request: StudyTokenRequest | None = None
) -> NewToken:
    """A token for farm jobs, good only for this study's ask, tell, renew, release and status.

    It expires no later than the token that made it.
    """
    ends = [caller.expires_at, time.time() + request.expires_in if request and request.expires_in else None]
    return _issue(runtime, Caller(caller.user, study_id=study.id, expires_at=min(filter(None, ends), default=None)))


@router.get("/tokens")
def list_tokens(
    caller: Member, runtime: Service, user: Text | None = None, limit: Limit = 100, offset: Offset = 0
) -> Page[Token]:
    """Your own, or everyone's if you are an admin. Newest first."""
    found, total = tokens.search(runtime.db, caller, user=user, limit=limit, offset=offset)
    return Page(items=[Token.model_validate(token) for token in found], total=total)


@router.delete("/tokens/{token_id}", status_code=204)
def revoke_token(token_id: str, caller: Member, runtime: Service) -> None:
    """It stops working at once, on every server."""
    tokens.revoke(runtime.db, caller, token_id)
