"""The defaults beside OpenTURNS at its best: the table and plot of docs/accuracy.md. Needs ngspice.

python -m benchmarks.accuracy [NAME ...]
"""

import sys
from collections import defaultdict
from dataclasses import dataclass

import matplotlib.pyplot as plt
import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks import peer
from benchmarks.example_circuits import ROOT, Example
from benchmarks.responses import CIRCUITS, STANDARD, Response
from core import loop
from core.arrays import Array
from core.data import Data
from core.settings import Output, Settings

EXAMPLES = ("filter", "ring", "awg")
SEEDS, TEST_POINTS, BATCH = 3, 3000, 16
PLOTTED_SHARES = (0.25, 0.5, 1.0)


@dataclass(frozen=True)
class Problem:
    source: Example | Response
    z: Array
    y: Array

    @classmethod
    def named(cls, name: str) -> "Problem":
        if name in EXAMPLES:
            source = Example(name)
            x, y = (values[:TEST_POINTS] for values in source.monte_carlo)
        else:
            source = (CIRCUITS | STANDARD)[name]()
            y = source.simulate(x := source.sample(TEST_POINTS, 2024))
        return cls(source, source.joint.standardise(x), y)

    def error(self, predicted: Array) -> float:
        return float(np.sqrt(np.mean((predicted - self.y) ** 2)) / self.y.std())

    def ours(self, budget: int, seed: int, design: str) -> tuple[float, float, float]:
        """A whole study's error, reported over measured error, and coverage."""
        joint = self.source.joint
        settings = Settings((Output("y"),), budget, design=design, seed=seed)
        order = loop.basis_order(joint, settings)
        basis, model = loop.build_basis(joint, order) if order else None, None
        data = Data(np.zeros(0, dtype=np.int64), np.zeros((0, joint.size)), np.zeros((0, 1)))
        while (done := len(data)) < budget:
            if design == "random":
                x = self.random_points(budget, seed)
            else:
                count = min(BATCH, budget - done)
                x = loop.plan(
                    joint, settings, data, basis=basis, model=model, pending=data.x[:0], count=count, issued=done
                )
            y = self.source.simulate(x)[:, None]
            data = Data(np.arange(done + len(x)), np.vstack([data.x, x]), np.vstack([data.y, y]))
            model = loop.fit(joint, settings, data, basis=basis, previous=model, final=len(data) == budget)
        fit = model.surrogates["y"]
        error, (low, high) = self.error(fit.predict(self.z)), fit.interval(self.z)
        return error, max(fit.error, 1e-6) / max(error, 1e-6), float(np.mean((low <= self.y) & (self.y <= high)))

    def random_points(self, count: int, seed: int) -> Array:
        joint = self.source.joint
        return joint.unstandardise(joint.sample(count, np.random.default_rng(seed)))

    def peers(self, budget: int) -> dict[str, float]:
        """The median error of the best variant of LARS and of the Gaussian process, on our random points."""
        errors, joint = defaultdict(list), self.source.joint
        for seed in range(SEEDS):
            y = self.source.simulate(x := self.random_points(budget, seed))
            # As it stands: LARS does several times worse on a centred output.
            for label, predicted in peer.variants(joint, joint.standardise(x), y, self.z):
                errors[label].append(self.error(predicted))
        return {
            kind: min(np.median(v) for label, v in errors.items() if label.startswith(kind)) for kind in ("LARS", "GP")
        }

    def compare(self, budget: int) -> tuple[dict[str, float], Array]:
        runs = {
            design: np.array([self.ours(budget, seed, design) for seed in range(SEEDS)])
            for design in ("auto", "random")
        }
        errors = {f"sigmaloop, {design} points": float(np.median(rows[:, 0])) for design, rows in runs.items()}
        return errors | {f"OpenTURNS {kind}": error for kind, error in self.peers(budget).items()}, runs["auto"]


def plot(curves: dict[str, dict[int, dict[str, float]]]) -> None:
    figure, panels = plt.subplots(1, len(curves), figsize=(10, 3.3), layout="constrained")
    for panel, (name, by_budget) in zip(panels, curves.items(), strict=True):
        for label in next(iter(by_budget.values())):
            style = "o-" if label.startswith("sigmaloop") else "s--"
            panel.semilogy(list(by_budget), [errors[label] for errors in by_budget.values()], style, label=label)
        panel.set(title=name, xlabel="simulations")
        panel.grid(alpha=0.3, which="both")
    panels[0].set_ylabel("RMS error / std")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=4, frameon=False)
    figure.savefig(ROOT / "docs" / "images" / "accuracy.png", dpi=90)


def main(names: list[str]) -> None:
    print("| Response | Inputs | Runs | Defaults | Random points | LARS | GP | Reported / measured | Coverage |")
    curves = {}
    for name in names:
        problem = Problem.named(name)
        budget = problem.source.budget
        errors, runs = problem.compare(budget)
        cells = [name, problem.source.joint.size, budget, *(f"{error:.2g}" for error in errors.values())]
        cells += [
            f"{runs[:, 1].min():.1f} to {runs[:, 1].max():.1f}",
            f"{runs[:, 2].min():.0%} to {runs[:, 2].max():.0%}",
        ]
        print("|", " | ".join(map(str, cells)), "|", flush=True)
        if name in EXAMPLES:
            smaller = [round(share * budget) for share in PLOTTED_SHARES[:-1]]
            curves[name] = {count: problem.compare(count)[0] for count in smaller} | {budget: errors}
    if len(curves) == len(EXAMPLES):
        plot(curves)


if __name__ == "__main__":
    with threadpool_limits(1):
        main(sys.argv[1:] or [*EXAMPLES, *CIRCUITS, *STANDARD])
