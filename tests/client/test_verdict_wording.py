"""What the command and the page say that a verification covers."""

import pytest

from sigmaloop import verdicts
from sigmaloop.scope import searched

CLEARED = "no unknown way to fail with a flat edge lies within 4.6 sigma"


@pytest.mark.parametrize(
    ("strata", "sigma", "verdict", "said"),
    [
        ((5, 9, 1), 4.61, "pass", f"covers 5 corners, each at 9 operating conditions: at each, {CLEARED}"),
        ((1, 3, 4), 4.61, "pass", f"covers 3 operating conditions, each in 4 lots: at each, {CLEARED}"),
        ((1, 1, 1), 4.61, "pass", f"covers the one simulated condition: {CLEARED}"),
        (None, 4.61, "pass", CLEARED),
        (
            (5, 1, 1),
            -8,
            "undecided",
            "the search has only begun, and rules out no unknown way to fail yet (5 corners); "
            "the least searched has 2 of the 40 search runs that the target needs",
        ),
    ],
)
def test_the_search_is_told_in_one_sentence(strata, sigma, verdict, said):
    coverage = strata and dict(zip(("corners", "operating_conditions", "lots"), strata, strict=True))
    search = {"hunts": 10, "surprises": 0, "sigma": sigma}
    reply = {
        "verdict": verdict,
        "search": search,
        "coverage": coverage and coverage | {"least_runs": 2, "needed_runs": 40},
    }
    assert searched(reply) == said


def test_no_failure_in_sight_is_a_bound_and_not_a_yield_of_100_percent():
    reply = {"failure_probability": 0, "failure_interval": [0, 3.2e-5], "sigma": 8, "sigma_interval": [4, 8]}
    assert verdicts.figures(reply) == "yield at least 99.9968%, at least 4.00 sigma"


def test_the_known_failures_are_shown_apart_only_where_the_search_widens_the_interval():
    measured = {"measured_interval": [1e-3, 2e-3]}
    assert verdicts.known_failures(measured | {"failure_interval": [1e-3, 3e-3]}) is None
    assert "the yield is 99.80% to 99.90%" in verdicts.known_failures(measured | {"failure_interval": [1e-3, 0.4]})
