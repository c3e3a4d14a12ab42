"""Probes and metrics. They need no token, and so name no user and no study."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress

from fastapi import APIRouter, Response
from fastapi.responses import JSONResponse
from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4, generate_latest
from prometheus_client.core import GaugeMetricFamily

from app.access import Service
from app.problems import documented, problem
from app.runtime import Runtime
from store import jobs, schema, studies
from store.database import UNAVAILABLE
from store.errors import SchemaError

router = APIRouter(tags=["operations"])

_STALLED_SECONDS = 30


@router.get("/healthz")
async def health() -> dict[str, str]:
    """200 as long as this process answers."""
    return {"status": "ok"}


@router.get("/readyz", responses=documented({503: "`down` lists what is down: database, schema, broker or workers."}))
def readiness(runtime: Service) -> Response:
    """200 if studies can make progress."""
    down = dict(_faults(runtime))
    if down:
        return problem(503, f"Not ready: {'; '.join(down.values())}.", {"Retry-After": "5"}, down=list(down))
    return JSONResponse({"status": "ready"})


def _faults(runtime: Runtime) -> Iterator[tuple[str, str]]:
    try:
        schema.check(runtime.db)
        running, _, longest_wait = jobs.backlog(runtime.db)
        if not running and longest_wait > _STALLED_SECONDS:
            yield "workers", f"no worker has taken a job that has waited {longest_wait:.0f} s"
    except UNAVAILABLE:
        yield "database", f"the database ({'Postgres' if runtime.db.is_postgres else 'SQLite'}) does not answer"
    except SchemaError as error:
        yield "schema", str(error).removesuffix(".")
    if runtime.config.broker:
        from worker.broker import is_reachable

        if not is_reachable(runtime.config.broker):
            yield "broker", "the broker (Redis) does not answer"


class _Stored:
    """Figures from the database, the same on every API process."""

    def __init__(self, runtime: Runtime) -> None:
        self._db = runtime.db

    def collect(self) -> Iterator[GaugeMetricFamily]:
        reachable = False
        with suppress(*UNAVAILABLE):
            running, waiting, longest_wait = jobs.backlog(self._db)
            counts = dict.fromkeys(("preparing", "running", "finished", "failed"), 0) | studies.count_by_state(self._db)
            reachable = True
            yield _by_state("sigmaloop_studies", "Studies", counts)
            yield _by_state("sigmaloop_jobs", "Jobs that are due", {"running": running, "waiting": waiting})
            yield GaugeMetricFamily("sigmaloop_job_wait_seconds", "The longest current wait for a worker", longest_wait)
        yield GaugeMetricFamily("sigmaloop_database_up", "Whether the database answers", reachable)


def _by_state(name: str, meaning: str, counts: dict[str, int]) -> GaugeMetricFamily:
    gauge = GaugeMetricFamily(name, meaning, labels=["state"])
    for state, count in counts.items():
        gauge.add_metric([state], count)
    return gauge


@router.get("/metrics", response_class=Response, responses={200: {"content": {"text/plain": {}}}})
def metrics(runtime: Service) -> Response:
    """For Prometheus."""
    return Response(generate_latest() + generate_latest(_Stored(runtime)), media_type=CONTENT_TYPE_PLAIN_0_0_4)
