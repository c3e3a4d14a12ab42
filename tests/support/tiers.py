"""Which cases of a parametrised test run in which tier."""

import pytest

# For a test that depends on the database's locks or types. Others run on Postgres and Celery in the slow tier only.
both_back_ends = pytest.mark.parametrize("server", ["embedded", "celery"], indirect=True)


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


# For a deck test that loads a real kit.
newer_ngspice_is_slow = pytest.mark.parametrize("each_ngspice", ["installed", slow("newer")], indirect=True)
