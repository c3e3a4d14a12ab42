"""The SRAM example's failure probabilities, beside importance sampling on ngspice itself.

python -m benchmarks.sram
"""

from dataclasses import replace
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.high_sigma import run_study
from core.answers import FittedStudy, yield_of
from core.arrays import Array
from core.inputs import build_joint
from core.reliability.index import sigmas
from core.reliability.probability import THOROUGH, probability
from core.settings import Output, Settings
from sigmaloop import load_study
from sigmaloop.studyfile import StudyFile

EXAMPLES = Path(__file__).parents[1] / "examples"
CHECK_RUNS = 4096


def simulate(study: StudyFile, names: tuple[str, ...], x: Array) -> Array:
    results = [study.simulate(dict(zip(names, point, strict=True))) for point in x.tolist()]
    return np.array([[result[output["name"]] for output in study.spec["outputs"]] for result in results], dtype=float)


def run_example(study: StudyFile) -> FittedStudy:
    spec, joint = study.spec, build_joint(study.spec["inputs"])
    outputs = tuple(Output(each["name"], each.get("lower"), each.get("upper")) for each in spec["outputs"])
    settings = Settings(outputs, spec["budget"], goal=spec.get("goal", "model"))
    return run_study(joint, settings, lambda x: simulate(study, joint.names, x))


def main() -> None:
    study = load_study(EXAMPLES / "sram" / "study.yaml")
    fitted = run_example(study)
    answer, joint = yield_of(fitted), fitted.joint
    print(f"| Output | Model, {len(fitted.data)} runs | 95% interval | ngspice, importance sampling | Its runs |")
    print("|---|---|---|---|---|")
    for part in fitted.datasheet.parts(fitted.controls.setting({}), fitted.controls.operating)[0]:
        # The model only chooses where to sample: the weights make the estimate unbiased whatever it chooses.
        (tail,) = probability(part, fitted.space, replace(THOROUGH, points=CHECK_RUNS), np.random.default_rng(1)).tails
        column, z = part.margins[0].quantity.column, tail.state.inputs(tail.sample.states)
        output, simulated = fitted.outputs[column], simulate(study, joint.names, joint.unstandardise(z))[:, column]
        truth, error = replace(tail.sample, values=-np.nan_to_num(simulated, nan=-np.inf)).beyond(-output.lower)
        figures = answer.outputs[output.name]
        low, high = figures.interval
        print(
            f"| {output.name} < {output.lower:g} | {figures.failure_probability:.2e} ({figures.sigma:.3f} σ) "
            f"| {low:.2e} to {high:.2e} | {truth:.2e} ± {error:.0e} ({sigmas(truth):.3f} σ) | {len(simulated):,} |",
            flush=True,
        )
    print(f"Whole cell: {answer.sigma:.2f} σ.", *(each.warning for each in answer.findings), sep="\n")


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
