"""Templates to replies, under a Content-Security-Policy that admits only this package's own style and script."""

from __future__ import annotations

import hashlib
import json
from base64 import b64encode
from functools import cache, lru_cache
from importlib import import_module, metadata, resources
from typing import TYPE_CHECKING

from anyio import CapacityLimiter, to_thread
from fastapi.responses import HTMLResponse
from markupsafe import Markup

from app.web.numbers import FILTERS, TESTS

if TYPE_CHECKING:
    from jinja2 import Environment

# Matplotlib is not thread-safe, and pages that queue here hold none of the threads that asks and tells need.
_ONE_AT_A_TIME = CapacityLimiter(1)


@cache
def _asset(name: str) -> str:
    return (resources.files("app.web") / "assets" / name).read_text(encoding="utf-8")


def _style() -> str:
    return _asset("layout.css") + _asset("parts.css")


def _hash(text: str) -> str:
    return f"'sha256-{b64encode(hashlib.sha256(text.encode()).digest()).decode()}'"


@cache
def _policy(*, scripted: bool) -> str:
    static = f"default-src 'none'; style-src {_hash(_style())}; img-src data:; base-uri 'none'; form-action 'none'"
    return f"{static}; script-src {_hash(_asset('page.js'))}; connect-src 'self'" if scripted else static


@lru_cache(maxsize=256)
def _plot(kind: str, arguments: str) -> object:
    """Kept, as an open page asks for the same plots every few seconds."""
    values, options = json.loads(arguments)
    return getattr(import_module("app.web.plots"), kind)(*values, **options)


@cache
def _templates() -> Environment:
    from jinja2 import Environment, PackageLoader, StrictUndefined

    templates = Environment(
        loader=PackageLoader("app.web"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        auto_reload=False,
    )
    templates.filters |= FILTERS
    templates.tests |= TESTS
    templates.globals |= {
        "style": Markup(_style()),
        "script": Markup(_asset("page.js")),
        "icon": f"data:image/svg+xml;base64,{b64encode(_asset('icon.svg').encode()).decode()}",
        "release": metadata.version("sigmaloop-server"),
        "plot": lambda kind, *values, **options: _plot(kind, json.dumps([values, options])),
    }
    return templates


async def render(template: str, *, scripted: bool = False, **context: object) -> HTMLResponse:
    policy = _policy(scripted=scripted)
    text = await to_thread.run_sync(
        lambda: _templates().get_template(template).render(context, policy=policy), limiter=_ONE_AT_A_TIME
    )
    headers = {
        "Content-Security-Policy": f"{policy}; frame-ancestors 'none'",
        "Cache-Control": "no-store",
        "Referrer-Policy": "no-referrer",
    }
    return HTMLResponse(text, headers=headers)
