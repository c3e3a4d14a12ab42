"""Live servers, started once for each test process and only if a test asks for them."""

import os

import pytest

from worker.processes import keep_freed_memory, use_one_blas_thread

use_one_blas_thread()
keep_freed_memory()
pytest.register_assert_rewrite("tests.support")

from tests.support.servers import Server, Stack  # noqa: E402
from tests.support.tiers import slow  # noqa: E402


@pytest.fixture(scope="session")
def embedded(tmp_path_factory):
    """SQLite and local processes. It is shared, so a test that stops or configures a server starts its own."""
    with Server(tmp_path_factory.mktemp("embedded")) as server:
        yield server


@pytest.fixture(scope="session")
def stack(tmp_path_factory):
    """Postgres, Redis, an API process and a Celery worker. Shared, like `embedded`."""
    with Stack(tmp_path_factory.mktemp("stack")) as stack:
        yield stack


@pytest.fixture(scope="session", params=["embedded", slow("celery")])
def server(request):
    """Each back end in turn: the second in the slow tier, unless the test is marked `both_back_ends`."""
    return (
        request.getfixturevalue("embedded") if request.param == "embedded" else request.getfixturevalue("stack").server
    )


@pytest.fixture
def api(server):
    """The admin's HTTP client, on each back end in turn."""
    with server.api() as api:
        yield api


@pytest.fixture
def embedded_api(embedded):
    """The admin's HTTP client, for what does not depend on the back end."""
    with embedded.api() as api:
        yield api


@pytest.hookimpl(trylast=True)
def pytest_collection_modifyitems(items):
    """The short files that need no server go last, so that all processes end together."""
    items.sort(key=lambda item: item.path.parent.name in ("core", "deck", "formats"))


def _fail_if_skipped_in_ci(report):
    if report.skipped and not hasattr(report, "wasxfail") and os.environ.get("CI", "").lower() in ("true", "1"):
        report.outcome, report.longrepr = "failed", f"A skip is a failure in CI. {report.longrepr[-1]}"
    return report


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    return _fail_if_skipped_in_ci((yield))


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report():
    return _fail_if_skipped_in_ci((yield))
