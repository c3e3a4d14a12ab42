"""The paper's three experiments on the example circuits: the tables and plots of docs/paper.md. Needs ngspice.

python -m benchmarks.paper
"""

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
SEEDS = {"filter": 5, "ring": 3, "awg": 5}
VARIANTS: dict[str, dict[str, Any]] = {
    "random": {"design": "random"},
    "d-optimal": {"design": "d-optimal"},
    "r-optimal": {"design": "r-optimal"},
    "e-optimal": {"design": "e-optimal"},
    "hybrid": {"design": "hybrid"},
    "random, third": {"design": "random", "sparsity": "third"},
    "defaults": {"design": "auto", "solver": "auto", "order": "auto"},
}
STYLES = {
    "random": {"color": "black"},
    "hybrid": {"color": "tab:red"},
    "random, third": {"color": "black", "linestyle": ":"},
    "defaults": {"color": "tab:purple", "linestyle": "--"},
}
# The variants whose densities and moments are set beside Monte Carlo's.
SHOWN = ("hybrid", "defaults")
AXES = {"filter": "bandwidth (GHz)", "ring": "frequency (MHz)", "awg": "transmission"}


@dataclass(frozen=True)
class Run:
    """One study. errors: on the Monte Carlo points after each batch. figures, predicted: the final model's."""

    samples: list[int]
    errors: list[float]
    figures: dict[str, Any]
    predicted: Array


Runs = dict[str, dict[str, list[Run]]]


def run_study(example: Example, settings: Settings) -> Run:
    joint, (points, truth) = example.joint, example.monte_carlo
    order = loop.basis_order(joint, settings)
    basis = loop.build_basis(joint, order) if order else None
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


def run_example(example: Example) -> dict[str, list[Run]]:
    order, seeds = PAPER_ORDERS[example.name], SEEDS[example.name]
    settings = Settings((Output(example.output),), example.budget, solver="cosamp", order=order)
    return {
        label: [run_study(example, replace(settings, seed=seed, **variant)) for seed in range(seeds)]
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
        truth = example.monte_carlo[1]
        std, root = truth.std(ddof=1), len(truth) ** 0.5
        std_error = np.std((truth - truth.mean()) ** 2) / (2 * std * root)
        spread = f"{truth.mean():#.5g} ± {std / root:.1g}", f"{std:#.4g} ± {std_error:.1g}"
        rows.append([example.name, f"Monte Carlo, {len(truth):,} runs", *spread, "", ""])
        for label in SHOWN:
            studies = runs[example.name][label]
            # On the same points, so that Monte Carlo's own error in the mean cancels.
            bias = np.sqrt(np.mean([np.mean(run.predicted - truth) ** 2 for run in studies])) / std
            saving, figures = float(f"{bias**-2 / example.budget:.2g}"), studies[0].figures
            cells = f"{figures['mean']:#.5g}", f"{figures['std']:#.4g}", f"{figures['testing_error']:.1e}"
            rows.append(["", f"{label}, {example.budget} runs", *cells, f"{saving:,g}"])
    print_table(["Example", "Method", "Mean", "Std", "`testing_error`", "Saving"], rows)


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
        truth, predicted = example.monte_carlo[1], [runs[example.name][label][0].predicted for label in SHOWN]
        edges = np.linspace(*np.quantile([truth, *predicted], [0.0005, 0.9995]), 51)
        panel.hist(truth, edges, density=True, color="0.8", label="Monte Carlo")
        for label, values in zip(SHOWN, predicted, strict=True):
            panel.hist(values, edges, density=True, histtype="step", linewidth=1.3, label=label, **STYLES[label])
        panel.set(title=f"{example.name}, {example.budget} simulations", xlabel=AXES[example.name], yticks=[])
    panels[0].set_ylabel("density")
    panels[-1].legend(frameon=False, loc="upper left")
    save(figure, "densities")


def report(examples: list[Example], runs: Runs) -> None:
    print_errors(runs)
    print_moments(examples, runs)
    plot_errors(runs)
    plot_densities(examples, runs)


def main() -> None:
    examples = [Example(name) for name in PAPER_ORDERS]
    with threadpool_limits(1):
        report(examples, {example.name: run_example(example) for example in examples})


if __name__ == "__main__":
    main()
