"""What a designer should know about a fit."""

import math

import numpy as np

from core.arrays import Array
from core.findings import Finding, listed
from core.settings import FEW_RESULTS, Output
from core.surrogates.fitting.contest import Candidate
from core.surrogates.models import Link, Regimes
from core.surrogates.phase import wrapped_unit
from core.surrogates.surrogate import FitStatistics

POOR_ERROR = 0.2


def on_quality(figures: FitStatistics, output: Output, y: Array) -> list[Finding]:
    """y: the results in the user's units."""
    name, found = output.name, []
    if not (figures.std or figures.error):
        text = f"The output is constant in all {len(y)} results, so no input has any share in it."
        return [Finding("constant_output", text, name, {"results": len(y)})]
    if len(y) < FEW_RESULTS:
        text = f"With only {len(y)} good results, the model's error is itself a rough estimate."
        found.append(Finding("few_results", text, name, {"results": len(y)}))
    spans_decades = output.transform == "none" and y.min() > 0 and y.max() / 100 > y.min()
    found += on_error(figures.error, name, " It spans decades: try transform log." * bool(spans_decades))
    if output.transform == "none" and (unit := wrapped_unit(y)):
        text = (
            f"The results look like a phase in {unit} that wraps around. All figures are of the values as printed. "
            f"Give the output transform unwrap_{unit} to treat it as one continuous angle."
        )
        found.append(Finding("wrapped_phase", text, name, {"transform": f"unwrap_{unit}"}))
    return found


def on_error(error: float, name: str, advice: str = "", *, where: str = "") -> list[Finding]:
    text = (
        f"The fit is poor{where}: its error is {error:.2g} of the standard deviation, so go by the intervals and not "
        "by the estimates. The response may be noisy, depend on something that is no input, or need more results."
        + advice
    )
    return [Finding("poor_fit", text, name, {"error": error})] if error > POOR_ERROR else []


def on_form(fit: Candidate, link: Link, z: Array, name: str) -> list[Finding]:
    found = []
    for side, rail in (("below", link.low), ("above", link.high)):
        if math.isfinite(rail):
            value = float(link.backward(np.array([rail]))[0])
            text = f"The output stops at a rail of {value:.6g}, so the model takes it never to go {side} that."
            found.append(Finding("rail", text, name, {side: value}))
    if isinstance(fit.model, Regimes):
        above = int(np.sum(fit.model.gate(z) > 0))
        fewer = min(above, len(z) - above)
        text = (
            f"The output jumps between two regimes, and {fewer} of {len(z)} results lie in the rarer one. The model "
            "has a part for each, and one for the edge between them."
        )
        found.append(Finding("regimes", text, name, {"rarer": fewer, "results": len(z)}))
        if not link.log and (turn := _wrap(fit.model, z)):
            text = (
                f"The output seems to wrap around: it drops by about {turn:.3g}, from one end of its range to the "
                "other. Quantiles beyond the results' range are not real. Measure it before it wraps, if you can."
            )
            found.append(Finding("wrapped_phase", text, name, {"turn": turn}))
    return found


def _wrap(model: Regimes, z: Array) -> float:
    """The jump, if it spans the whole range though both regimes vary, and is no angle's; or else 0."""
    edge, values = z[np.argsort(np.abs(model.gate(z)))[:5]], model(z)
    jump = float(np.median(np.abs(model.above(edge) - model.below(edge))))
    spans_it = abs(np.ptp(values) - jump) < min(model.below.spread, model.above.spread)
    return jump if spans_it and not wrapped_unit(values) else 0.0


def on_results(fit: Candidate, name: str, *, unused: int, tail_heavy: bool) -> list[Finding]:
    found = []
    if tail_heavy:
        text = "Much of the standard deviation comes from rare inputs beyond the results, where the fit extrapolates."
        found.append(Finding("heavy_tails", text, name))
    if fit.outliers:
        text = (
            f"Left out of the fit as wild outliers: results {listed(fit.outliers)}. Mean, std and error do not cover "
            "them. Simulate them again: if they are real, the circuit has a rare mode that this model lacks."
        )
        found.append(Finding("outliers", text, name, {"ids": list(fit.outliers)}))
    if fit.cliff:
        text = (
            f"Results {listed(fit.cliff)} lie far from a smooth fit, but together or at its edge, as a step or a long "
            "tail would. They are kept."
        )
        found.append(Finding("step_or_tail", text, name, {"ids": list(fit.cliff)}))
    if unused:
        text = f"The fit uses an even selection of the results, and leaves {unused:,} unused."
        found.append(Finding("unused_results", text, name, {"unused": unused}))
    return found
