"""Limits on a request's body, checked on its bytes, because parsing can take twenty times their size in memory."""

from __future__ import annotations

import asyncio
import io
import re
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager
from itertools import accumulate

from starlette.datastructures import Headers
from starlette.exceptions import HTTPException
from starlette.types import Receive

from worker.config import Config

# Possessive, and content with a string that never ends, so that the time is linear whatever is sent.
_JSON_STRING = re.compile(rb'"(?:[^"\\]++|\\.?)*+"?', re.DOTALL)
_NOT_BRACKETS = bytes(set(range(256)) - set(b"[]{}"))
_AT_ONCE_OVER_BYTES = {2**20: 16, 8 * 2**20: 2}
_SILENCE_SECONDS = 60


def media_type(headers: Headers) -> str:
    return headers.get("content-type", "").partition(";")[0].strip().lower()


def is_json(headers: Headers) -> bool:
    return media_type(headers).endswith(("/json", "+json"))


class Reader:
    """Reads bodies so that only a few large ones are in memory at a time. The others wait in their senders' sockets."""

    def __init__(self, config: Config) -> None:
        self._config = config
        self._tiers = [(size, asyncio.Semaphore(count)) for size, count in _AT_ONCE_OVER_BYTES.items()]

    @asynccontextmanager
    async def read(self, headers: Headers, receive: Receive) -> AsyncIterator[bytes]:
        """Stops at the limit, whether or not the length was declared. The body's room is kept until the block ends."""
        declared = headers.get("content-length", "")
        _within(int(declared) if declared.isdecimal() else 0, self._config, "max_body_bytes", "bytes")
        async with AsyncExitStack() as room:
            yield await self._collect(receive, room)

    async def _collect(self, receive: Receive, room: AsyncExitStack) -> bytes:
        body, tiers = io.BytesIO(), list(self._tiers)
        try:
            while True:
                async with asyncio.timeout(_SILENCE_SECONDS):
                    message = await receive()
                if message["type"] != "http.request":
                    raise HTTPException(400, "The connection closed before the body had arrived.")
                body.write(message.get("body", b""))
                _within(body.tell(), self._config, "max_body_bytes", "bytes")
                while tiers and body.tell() > tiers[0][0]:
                    await room.enter_async_context(tiers.pop(0)[1])
                if not message.get("more_body"):
                    return body.getvalue()
        except TimeoutError:
            raise HTTPException(408, f"No part of the body came for {_SILENCE_SECONDS} s; send it again.") from None
        finally:
            body.close()  # an error's traceback would keep it


def check(body: bytes, headers: Headers, config: Config) -> None:
    if not is_json(headers):
        if not body.startswith(b"PK"):  # a workbook's reader has limits of its own
            lines = max(body.count(b"\n"), body.count(b"\r"))
            _within(lines + max(map(body.count, b",;\t ")), config, "max_table_cells", "cells")
        return
    if b"\0" in body[:4]:  # the parser would take UTF-16, in which the counts below can be fooled
        raise HTTPException(422, "The body must be JSON in UTF-8.")
    _within(body.count(b'"') // 2, config, "max_body_items", "texts and field names")
    structure = _JSON_STRING.sub(b"", body)
    _within(structure.count(b","), config, "max_body_values", "values")
    brackets = structure.translate(None, _NOT_BRACKETS)
    _within(len(brackets) // 2, config, "max_body_items", "lists and objects")
    if max(accumulate(1 if bracket in b"[{" else -1 for bracket in brackets), default=0) > config.max_nesting:
        raise HTTPException(
            422, f"The body is nested more than the limit of {config.max_nesting} deep (SIGMALOOP_MAX_NESTING)."
        )


def _within(count: int, config: Config, setting: str, what: str) -> None:
    if count > (limit := getattr(config, setting)):
        detail = f"The body is over the limit of {limit:,} {what} (SIGMALOOP_{setting.upper()}); send it in parts."
        raise HTTPException(413, detail)
