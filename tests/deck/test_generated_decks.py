"""The reader against ngspice, on decks that nobody chose."""

import pytest

from sigmaloop.points import Point
from sigmaloop.runner.comparison import Verdict
from sigmaloop.runner.trials import Trial, Trials
from tests.deck.generator import OUTPUTS, Generator
from tests.support.ngspice import printed, simulate
from tests.support.tiers import slow

pytestmark = pytest.mark.usefixtures("each_ngspice")


@pytest.mark.parametrize("seeds", [range(8), slow(range(8, 300))])
def test_both_rewrites_are_the_generated_circuit(deck, tmp_path, caplog, seeds):
    judged = 0
    for seed in seeds:
        text = (generator := Generator(seed)).deck()
        file = deck(text, outputs=OUTPUTS, **generator.files)
        if not printed(simulate("tb.cir", tmp_path)).keys() >= set(OUTPUTS):
            continue
        judged += 1
        (proof := file.proof()).require(Point(0, {}))
        assert (proof.verdict(), caplog.text) == (Verdict(whole=False), ""), seed
        trials, chance = Trials(file.simulator, Point(0, {})), Trial((), None, seed)
        usual, careful = (trials.ours(chance, whole=whole).outputs for whole in (False, True))
        assert careful == pytest.approx(usual, rel=1e-9), seed
    assert judged > 0.6 * len(seeds)
