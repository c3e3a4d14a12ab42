"""The paper's three experiments on the example circuits: the tables and plots of docs/paper.md. Needs ngspice.

python -m benchmarks.paper [--seeds 5]
"""

import argparse
from dataclasses import dataclass, replace
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.figure import Figure
from threadpoolctl import threadpool_limits

from benchmarks.example_circuits import PAPER_ORDERS, ROOT, Example
from core import loop
from core.arrays import Array
from core.data import Data
from core.settings import Output, Settings

BATCH = 16
VARIANTS: dict[str, dict[str, Any]] = {
    "random": {"design": "random"},
    "d-optimal": {"design": "d-optimal"},
    "r-optimal": {"design": "r-optimal"},
    "e-optimal": {"design": "e-optimal"},
    "hybrid": {"design": "hybrid"},
    "random, third": {"design": "random", "sparsity": "third"},
}
STYLES = {"random": {"color": "black"}, "random, third": {"color": "black", "linestyle": ":"}}
DENSITY_VARIANT = "hybrid"
AXES = {"filter": "bandwidth (GHz)", "ring": "frequency (MHz)", "awg": "transmission"}


@dataclass(frozen=True)
class Run:
    """One study. errors: on the Monte Carlo points after each batch. figures, predicted: the final model's."""

    samples: list[int]
    errors: list[float]
    figures: dict[str, Any]
    predicted: Array


Runs = dict[str, dict[str, list[Run]]]


def run_study(example: Example, settings: Settings, basis: loop.Basis) -> Run:
    joint, (points, truth) = example.joint, example.monte_carlo
    data, model = Data(np.zeros(0, dtype=np.int64), np.zeros((0, joint.size)), np.zeros((0, 1))), None
    samples, errors = [], []
    while (done := len(data)) < settings.budget:
        count = min(BATCH, settings.budget - done)
        x = loop.plan(joint, settings, data, basis=basis, model=model, pending=data.x[:0], count=count, issued=done)
        data = Data(np.arange(done + count), np.vstack([data.x, x]), np.vstack([data.y, example.simulate(x)[:, None]]))
        model = loop.fit(joint, settings, data, basis=basis, previous=model, final=len(data) == settings.budget)
        predicted = model.surrogates[example.output].predict(joint.standardise(points))
        samples.append(len(data))
        errors.append(float(np.sqrt(np.mean((predicted - truth) ** 2)) / truth.std()))
    return Run(samples, errors, model.summary()["outputs"][example.output], predicted)


def run_example(example: Example, seeds: int) -> dict[str, list[Run]]:
    order = PAPER_ORDERS[example.name]
    basis = loop.build_basis(example.joint, order)
    settings = Settings((Output(example.output),), example.budget, solver="cosamp", order=order)
    return {
        label: [run_study(example, replace(settings, seed=seed, **variant), basis) for seed in range(seeds)]
        for label, variant in VARIANTS.items()
    }


def print_table(header: list[str], rows: list[list[str]]) -> None:
    print(*(f"| {' | '.join(row)} |" for row in (header, ["---"] * len(header), *rows)), sep="\n", end="\n\n")


def print_errors(runs: Runs) -> None:
    def cell(studies: list[Run]) -> str:
        errors = [run.errors[-1] for run in studies]
        return f"{np.median(errors):#.2g} ({min(errors):#.2g} to {max(errors):#.2g})"

    def honesty(studies: list[Run]) -> str:
        ratios = [run.figures["error"] / run.errors[-1] for run in studies]
        return f"{min(ratios):.1f} to {max(ratios):.1f}"

    for title, describe in (("Error", cell), ("Reported over measured error", honesty)):
        print_table([title, *runs], [[label, *(describe(each[label]) for each in runs.values())] for label in VARIANTS])


def print_moments(examples: list[Example], runs: Runs) -> None:
    rows = []
    for example in examples:
        studies, truth = runs[example.name][DENSITY_VARIANT], example.monte_carlo[1]
        figures, std = studies[0].figures, truth.std(ddof=1)
        std_error = np.std((truth - truth.mean()) ** 2) / (2 * std * len(truth) ** 0.5)
        # On the same points, so that Monte Carlo's own error in the mean cancels.
        bias = np.sqrt(np.mean([np.mean(run.predicted - truth) ** 2 for run in studies])) / std
        rows.append(
            [
                f"{example.name}, {AXES[example.name]}",
                f"{figures['mean']:#.5g}",
                f"{truth.mean():#.5g} ± {std / len(truth) ** 0.5:.1g}",
                f"{figures['std']:#.4g}",
                f"{std:#.4g} ± {std_error:.1g}",
                f"{figures['testing_error']:.1e}",
                f"{float(f'{bias**-2 / example.budget:.2g}'):,g}",
            ]
        )
    print_table(["Example", "Mean", "Monte Carlo", "Std", "Monte Carlo", "`testing_error`", "Saving"], rows)


def save(figure: Figure, name: str) -> None:
    folder = ROOT / "docs" / "images"
    folder.mkdir(exist_ok=True)
    figure.savefig(folder / f"paper-{name}.png", dpi=90)


def plot_errors(runs: Runs) -> None:
    figure, panels = plt.subplots(1, len(runs), figsize=(10, 3.3), layout="constrained")
    for panel, (name, variants) in zip(panels, runs.items(), strict=True):
        for label, studies in variants.items():
            medians = np.median([run.errors for run in studies], axis=0)
            panel.semilogy(studies[0].samples, medians, label=label, **STYLES.get(label, {}))
        panel.set(title=name, xlabel="simulations")
        panel.yaxis.set_major_locator(plt.LogLocator(subs=(1, 2, 3, 5)))
        panel.yaxis.set_major_formatter("{x:g}")
        panel.yaxis.set_minor_formatter("")
        panel.grid(alpha=0.3)
    panels[0].set_ylabel("RMS error / std")
    panels[0].legend(frameon=False)
    save(figure, "errors")


def plot_densities(examples: list[Example], runs: Runs) -> None:
    figure, panels = plt.subplots(1, len(examples), figsize=(10, 2.9), layout="constrained")
    for panel, example in zip(panels, examples, strict=True):
        truth, predicted = example.monte_carlo[1], runs[example.name][DENSITY_VARIANT][0].predicted
        edges = np.linspace(*np.quantile(np.r_[truth, predicted], [0.0005, 0.9995]), 51)
        panel.hist(truth, edges, density=True, color="0.8", label="Monte Carlo")
        panel.hist(predicted, edges, density=True, histtype="step", linewidth=1.5, label="model")
        panel.set(title=f"{example.name}, {example.budget} simulations", xlabel=AXES[example.name], yticks=[])
    panels[0].set_ylabel("density")
    panels[-1].legend(frameon=False)
    save(figure, "densities")


def report(examples: list[Example], runs: Runs) -> None:
    print_errors(runs)
    print_moments(examples, runs)
    plot_errors(runs)
    plot_densities(examples, runs)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=5)
    seeds, examples = parser.parse_args().seeds, [Example(name) for name in PAPER_ORDERS]
    with threadpool_limits(1):
        report(examples, {example.name: run_example(example, seeds) for example in examples})


if __name__ == "__main__":
    main()
