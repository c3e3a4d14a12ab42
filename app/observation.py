"""Around every request: its id, its log line and its metrics, and an orderly reply to whatever it raises."""

from __future__ import annotations

import logging
import re
import secrets
import time

from prometheus_client import Counter, Histogram
from starlette.datastructures import Headers, MutableHeaders
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from app.problems import response_for
from worker import logs

log = logging.getLogger("app.requests")

_REQUESTS = Counter("sigmaloop_requests", "Requests answered", ["method", "route", "status"])
_SECONDS = Histogram(
    "sigmaloop_request_seconds",
    "Time to answer a request, with any wait that it asked for",
    ["method", "route"],
    buckets=(0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 1, 5, 30),
)
_GIVEN_ID = re.compile(r"[\w.-]{1,64}", re.ASCII)
_METHODS = {"GET", "HEAD", "POST", "PATCH", "DELETE"}
_PROBES = {"/healthz", "/readyz", "/metrics"}


class Observation:
    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)
        given = Headers(scope=scope).get("x-request-id", "")
        request_id = given if _GIVEN_ID.fullmatch(given) else secrets.token_hex(8)
        logs.request_id.set(request_id)
        scope.setdefault("state", {})
        started, status = time.perf_counter(), 0

        async def send_stamped(message: Message) -> None:
            nonlocal status
            if message["type"] == "http.response.start":
                status = message["status"]
                MutableHeaders(scope=message).update({"X-Request-Id": request_id, "X-Content-Type-Options": "nosniff"})
            await send(message)

        try:
            await self._app(scope, receive, send_stamped)
        except Exception as error:
            if status:
                raise
            await response_for(error)(scope, receive, send_stamped)
        finally:
            _record(scope, status, time.perf_counter() - started)
        return None


def _record(scope: Scope, status: int, seconds: float) -> None:
    # The route's pattern and not the URL, in which a user may have put anything, even a token.
    route = getattr(scope.get("route"), "path", "none")
    method = scope["method"] if scope["method"] in _METHODS else "other"
    _REQUESTS.labels(method, route, status).inc()
    _SECONDS.labels(method, route).observe(seconds)
    state = scope["state"]
    user = state["caller"].user if "caller" in state else None
    about = logs.fields(
        method=method, route=route, status=status, ms=round(1000 * seconds, 1), user=user, study=state.get("study_id")
    )
    log.log(logging.DEBUG if route in _PROBES and status == 200 else logging.INFO, "request", extra=about)
