"""Long polls that hold no thread, lock or connection, and that a finished job wakes at once."""

from __future__ import annotations

import asyncio
import time
from collections.abc import Awaitable, Callable
from contextlib import suppress
from typing import TypeVar
from weakref import WeakValueDictionary

from starlette.concurrency import run_in_threadpool

T = TypeVar("T")


class Waiters:
    def __init__(self, poll_seconds: float) -> None:
        """`poll_seconds` bounds the delay when a wake-up goes missing."""
        self._poll_seconds = poll_seconds
        self._events: WeakValueDictionary[str, asyncio.Event] = WeakValueDictionary()
        self._loop: asyncio.AbstractEventLoop | None = None
        self._closing = False

    async def until(
        self,
        topic: str,
        seconds: float,
        attempt: Callable[[bool], T],
        done: Callable[[T], bool],
        *,
        abandoned: Callable[[], Awaitable[bool]] | None = None,
    ) -> T:
        """Call `attempt` in a thread until its outcome is `done`. Its argument is False on the last try."""
        self._loop = asyncio.get_running_loop()
        deadline = time.monotonic() + seconds
        while True:
            # Taken before the attempt, so that a job that ends during it is not missed.
            event = self._events.setdefault(topic, asyncio.Event())
            patient = time.monotonic() < deadline
            outcome = await run_in_threadpool(attempt, patient)
            if done(outcome) or not patient or self._closing:
                return outcome
            with suppress(TimeoutError):
                await asyncio.wait_for(event.wait(), min(self._poll_seconds, deadline - time.monotonic()))
            if abandoned is not None and await abandoned():
                return outcome

    def wake(self, topic: str) -> None:
        """May be called from any thread."""
        if self._loop is not None:
            with suppress(RuntimeError):  # the loop has closed
                self._loop.call_soon_threadsafe(self._set, topic)

    def close(self) -> None:
        """Let every waiting request answer now."""
        self._closing = True
        for topic in list(self._events):
            self._set(topic)

    def _set(self, topic: str) -> None:
        if (event := self._events.pop(topic, None)) is not None:
            event.set()
