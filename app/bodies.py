"""Limits on a request's body, checked on its bytes, because parsing can take twenty times their size in memory."""

from __future__ import annotations

import re
from itertools import accumulate

from starlette.datastructures import Headers
from starlette.exceptions import HTTPException
from starlette.types import Receive

from worker.config import Config

# Possessive, and content with a string that never ends, so that the time is linear whatever is sent.
_JSON_STRING = re.compile(rb'"(?:[^"\\]++|\\.?)*+"?', re.DOTALL)
_NOT_BRACKETS = bytes(set(range(256)) - set(b"[]{}"))


def media_type(headers: Headers) -> str:
    return headers.get("content-type", "").partition(";")[0].strip().lower()


def is_json(headers: Headers) -> bool:
    return media_type(headers).endswith(("/json", "+json"))


async def read(headers: Headers, receive: Receive, config: Config) -> bytes:
    """Stops at the limit, whether or not the length was declared."""
    declared = headers.get("content-length", "")
    _within(int(declared) if declared.isdecimal() else 0, config, "max_body_bytes", "bytes")
    body = bytearray()
    while True:
        message = await receive()
        if message["type"] != "http.request":
            raise HTTPException(400, "The connection closed before the body had arrived.")
        body += message.get("body", b"")
        _within(len(body), config, "max_body_bytes", "bytes")
        if not message.get("more_body"):
            return bytes(body)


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
