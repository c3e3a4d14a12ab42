"""When two samples of an output are said to agree."""

import random

from sigmaloop.runner.spread import Spread


def normal(rng, std=1.0, count=100):
    return [rng.gauss(5, std) for _ in range(count)]


def test_like_samples_agree_and_a_doubled_spread_does_not():
    rng = random.Random(2)
    assert all(Spread.of(normal(rng), normal(rng)).agrees for _ in range(100))
    assert not any(Spread.of(normal(rng), normal(rng, 2.2)).agrees for _ in range(100))
    assert Spread.of([1.0] * 50, [1.000001] * 50).agrees


def test_one_wild_result_neither_shows_agreement_nor_hides_a_difference():
    rng = random.Random(2)
    assert Spread.of(normal(rng), [*normal(rng, count=99), 900]).agrees is None
    assert Spread.of(normal(rng, 0.01), [*normal(rng, count=99), 900]).agrees is False


def test_failures_on_one_side_are_a_difference():
    rng = random.Random(2)
    assert Spread.of(normal(rng), [*normal(rng, count=70), *[None] * 30]).agrees is False
