"""What every /v1 request passes before any of it is parsed: the token, the request rate and the body's limits."""

from __future__ import annotations

import hmac
import math
import time

from starlette.concurrency import run_in_threadpool
from starlette.datastructures import Headers, MutableHeaders
from starlette.exceptions import HTTPException
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from app import bodies
from app.runtime import Runtime
from store import tokens
from store.tokens import Caller

_BURST_SECONDS = 5
# What curl and Tcl's http package send unless told otherwise. No route takes a form.
_UNDECLARED = ("", "application/x-www-form-urlencoded")


class RateLimit:
    """A token bucket for each user."""

    def __init__(self, per_second: float) -> None:
        self._interval = 1 / per_second
        self._busy_until: dict[str, float] = {}

    def take(self, user: str) -> float:
        """0 if the request may go ahead, or else the seconds until one may."""
        now = time.monotonic()
        start = max(self._busy_until.get(user, now), now)
        if start - now > _BURST_SECONDS:
            return start - now - _BURST_SECONDS
        self._busy_until[user] = start + self._interval
        return 0.0


class Gate:
    def __init__(self, app: ASGIApp, runtime: Runtime) -> None:
        self._app, self._runtime = app, runtime
        self._rate = RateLimit(runtime.config.max_requests_per_second)
        self._bodies = bodies.Reader(runtime.config)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http" or not scope["path"].removeprefix(scope.get("root_path", "")).startswith("/v1/"):
            return await self._app(scope, receive, send)
        config, headers = self._runtime.config, MutableHeaders(scope=scope)
        caller = scope["state"]["caller"] = await self._identify(headers)
        if pause := self._rate.take(caller.user):
            limit = f"{config.max_requests_per_second:g} requests a second (SIGMALOOP_MAX_REQUESTS_PER_SECOND)"
            raise HTTPException(429, f"A user may make {limit}; slow down.", {"Retry-After": str(math.ceil(pause))})
        if "\0" in scope["path"]:
            raise HTTPException(404, "No id holds a NUL character.")

        async with self._bodies.read(headers, receive) as body:
            if body and bodies.media_type(headers) in _UNDECLARED:
                headers["content-type"] = "application/json"
            if len(body) > 100_000:
                await run_in_threadpool(bodies.check, body, headers, config)
            elif body:
                bodies.check(body, headers, config)
            unread: list[Message] = [{"type": "http.request", "body": body}]

            async def replay() -> Message:
                return unread.pop() if unread else await receive()

            return await self._app(scope, replay, send)

    async def _identify(self, headers: Headers) -> Caller:
        scheme, _, secret = headers.get("authorization", "").partition(" ")
        challenge = {"WWW-Authenticate": "Bearer"}
        if scheme.lower() != "bearer" or not (secret := secret.strip()):
            raise HTTPException(401, "Send a token in the header `Authorization: Bearer TOKEN`.", challenge)
        if hmac.compare_digest(tokens.secret_digest(secret), self._runtime.admin_digest or ""):
            return tokens.ADMIN
        caller = await run_in_threadpool(tokens.identify, self._runtime.db, secret)
        if caller is None:
            raise HTTPException(401, "The token is unknown, expired or revoked; ask an admin for a new one.", challenge)
        return caller
