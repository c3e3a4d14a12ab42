"""Many verifications over conditions, corners and lots, against closed forms."""

import numpy as np
import pytest

from benchmarks.verification import study as with_wrong_model
from benchmarks.whole_parts import KINDS, study

pytestmark = pytest.mark.slow


def test_parts_short_of_their_target_do_not_pass_and_intervals_hold():
    outcomes = [study(kind, seed) for kind in KINDS for seed in range(2000, 2008)]
    assert sum(each.verdict == "pass" for each in outcomes) <= 1
    assert sum(each.held for each in outcomes) >= 37
    assert sum(each.low <= 1 <= each.high for each in outcomes) >= 37
    assert np.median([each.estimate for each in outcomes]) == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize("kind", ["right", "shifted"])
def test_a_verifications_own_aimed_runs_never_overrule_it(kind):
    for seed in range(20):
        found, truth = with_wrong_model(kind, seed, 300)
        assert found.failure_probability == pytest.approx(truth, rel=0.1)
