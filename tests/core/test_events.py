"""Events, and the one estimator and the one planner that take them, against closed forms."""

import numpy as np
import pytest
from scipy import integrate
from scipy.stats import norm

from core.design.aimed import Planner, in_turn
from core.events import AnyOf, WorstOver
from core.inputs import with_controls
from core.reliability.probability import QUICK, SEARCHING, THOROUGH, probability
from tests.core.exact_models import alike, polynomial, study_of, yield_of

TRIMS = [-1.0, 0.0, 1.0]


class BestOver(WorstOver):
    """Ideal tuning: the event happens only if it does at every setting."""

    def at_worst(self, z, noise=0.0):
        return self.settings(z, self.contenders[self._table(z, noise).argmin(axis=0)])

    def perturbed(self, z, noise=0.0, shift=0.0):
        return self._table(z, noise, shift).min(axis=0)

    def outcome(self, values, crashed):
        each = [self.event.outcome(values[:, [run]], crashed[:, [run]]) for run in range(values.shape[1])]
        return np.logical_and.accumulate(np.hstack(each), axis=1)

    @property
    def modes(self):
        return (self,)


def controlled(size, values, *outputs, error=0.0):
    """A study of `size` normal inputs and a condition t. An output is (slopes, slope by t, lower, upper)."""
    joint = with_controls(alike(size), [{"name": "t", "values": values}], [])
    models = [
        (polynomial(joint, [*slopes, by_t * joint.std[-1]], constant=by_t * joint.mean[-1]), lower, upper)
        for slopes, by_t, lower, upper in outputs
    ]
    return study_of(joint, *models, error=error)


def failure(study):
    return study.datasheet.failure(study.controls.setting({}), study.controls.operating)[0]


def trimmed(study):
    settings = study.controls.embedding(np.array(TRIMS)[:, None])
    return BestOver(AnyOf(tuple(study.datasheet.margins)), settings, np.arange(len(TRIMS)))


@pytest.mark.parametrize(("effort", "rel"), [(QUICK, 0.05), (SEARCHING, 0.05), (THOROUGH, 0.005)])
def test_every_effort_measures_a_datasheet_over_conditions(effort, rel):
    study = controlled(2, [-1, 0, 1], ([1, 0], 1, -4.5, 4), ([0, 1], -0.5, None, 3.5))
    first, second = norm.sf(3.5) + norm.sf(3), norm.sf(3)
    truth, found = first + second - first * second, probability(failure(study), study.space, effort)
    assert found.value == pytest.approx(truth, rel=rel)
    assert found.interval[0] <= truth <= found.interval[1]
    assert [tail.sigma for tail in found.tails] == pytest.approx([3.5, 3, 3], abs=0.03)


def test_a_mode_comes_with_a_weighted_sample_of_its_chips():
    study = controlled(2, [0, 1], ([1, 0], 1, None, 4))
    (tail,) = probability(failure(study), study.space, THOROUGH).tails
    weights, z = tail.sample.weights * (tail.sample.values > 0), tail.state.inputs(tail.sample.states)
    assert weights @ z / weights.sum() == pytest.approx([norm.pdf(3) / norm.sf(3), 0], abs=0.01)


def test_limits_far_beyond_any_sample_are_still_told_apart():
    study = controlled(1, [0, 1], ([1], 1, -20, 31))
    found = probability(failure(study), study.space, QUICK)
    assert [tail.sigma for tail in found.tails] == pytest.approx([20, 30], rel=0.1)


def test_the_noise_of_two_outputs_is_unrelated_and_that_of_one_is_shared():
    joint = alike(1)
    noise = polynomial(joint, [1e-3])
    two, one = (
        study_of(joint, (noise, None, 1), (noise, None, 1), error=1.0),
        study_of(joint, (noise, -1, 1), error=1.0),
    )
    assert probability(failure(two), two.space, THOROUGH).value == pytest.approx(1 - norm.cdf(1) ** 2, rel=0.01)
    assert probability(failure(one), one.space, THOROUGH).value == pytest.approx(2 * norm.sf(1), rel=0.01)


def test_the_runs_of_a_chip_give_the_outcome_that_an_exact_model_foretells():
    study = controlled(2, TRIMS, ([1, 0.5], 1, -1.5, 2))
    z, model = study.joint.random.sample(500, np.random.default_rng(0)), study.surrogates["y"].model
    for event in (failure(study), trimmed(study)):
        points = event.runs(z)[0]
        values = model(points.reshape(-1, 3)).reshape(500, 3, 1)
        assert 0 < np.sum(event(z) > 0) < 500
        np.testing.assert_array_equal(event.outcome(values, np.isnan(values))[:, -1], event(z) > 0)


def test_a_new_kind_of_event_needs_no_change_to_the_estimator():
    study = controlled(2, TRIMS, ([1, 0], 2, -1.5, 1.5))
    found = probability(trimmed(study), study.space, THOROUGH)
    assert found.value == pytest.approx(2 * norm.sf(3.5), rel=0.01)
    assert found.interval[0] < 2 * norm.sf(3.5) < found.interval[1]


def test_a_new_kind_of_event_needs_no_change_to_the_planner():
    study, rng = controlled(2, TRIMS, ([1, 0], 2, -1.5, 1.5)), np.random.default_rng(0)
    planner = Planner(study.space, study.surrogates["y"].z)
    chips, _, trims = study.joint.unstandardise(in_turn(planner.streams(trimmed(study), rng), 40, rng)).T
    # Chips at the edge of the trim's range, each at the code that comes nearest to saving it.
    assert np.mean(np.abs(np.abs(chips) - 3.5) < 0.3) > 0.9
    assert np.mean(trims == -np.sign(chips)) > 0.9
    assert 8 < np.sum(chips > 0) < 32


def test_a_row_never_yields_more_than_one_of_its_outputs():
    study = controlled(2, [0, 1, 2], ([1, 0], 20, None, 22), ([1, 0.1], -1, None, 2))
    rows = yield_of(study)["conditions"]
    for row in rows:
        assert row["yield"] <= min(each["yield"] for each in row["outputs"].values())
    either = integrate.quad(lambda y: norm.pdf(y) * norm.sf(min(2, 3 - 0.1 * y)), -12, 12)[0]
    assert [row["failure_probability"] for row in rows[1:]] == pytest.approx([either, 1], rel=0.03)
