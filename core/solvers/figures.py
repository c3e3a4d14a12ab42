"""A fit's statistics and error, and the warnings that go with them."""

import math
from dataclasses import dataclass

import numpy as np

from core.arrays import Array
from core.moments import Moments, exponential_moments, polynomial_moments
from core.settings import Output
from core.solvers.extrapolation import Cloud
from core.solvers.surrogate import Predictor

POOR_ERROR = 0.2
FEW_RESULTS = 20
LISTED_IDS = 10


@dataclass(frozen=True)
class Figures:
    """tail_heavy: most of the variance lies where no result, and none of thousands of random points, has been."""

    mean: float
    std: float
    error: float = 0.0
    transformed_error: float = 0.0
    mean_uncertainty: float = 0.0
    std_uncertainty: float = 0.0
    method: str = "exact"
    tail_heavy: bool = False


def _rms(values: Array) -> float:
    """Safe from overflow and underflow."""
    size = float(np.abs(values).max())
    return size * math.sqrt(np.mean((values / size) ** 2)) if size else 0.0


def relative_error(predicted: Array, simulated: Array) -> float:
    """The paper's ‖Φc − y‖ / ‖y‖, which flatters an output with a large mean."""
    return _rms(predicted - simulated) / (_rms(simulated) or 1.0)


def _output_std(model_std: float, error: float, sample_std: float) -> float:
    """A model that shrinks lacks the error's variance, and one that overfits has too much: take the cautious side."""
    return max(min(math.hypot(model_std, error), sample_std), model_std - 2 * error)


def measure(predictor: Predictor, y: Array, cloud: Cloud, known: Moments | None, *, balanced: bool) -> Figures:
    """y: the results in transformed units. known: the polynomial's moments, if the solver has them.

    balanced: the points are spread over the inputs' distribution, and not aimed at one part of it.
    """
    joint, centre = predictor.posterior.kernel.joint, float(y.mean())
    if not predictor.calibration.scale:
        return Figures(float(predictor.backward(y[:1])[0]), 0.0)
    sample_std = _rms(y - centre)
    values, errors = predictor.polynomial(cloud.z), predictor.uncertainty(cloud.z)
    if predictor.transform == "log":
        transformed_error = cloud.rms(errors) / _output_std(cloud.std(values), cloud.rms(errors), sample_std)
        moments, values = exponential_moments(predictor.polynomial, joint), predictor.backward(values)
        errors, results = values * np.expm1(np.minimum(errors, 10)), predictor.backward(y)
        seen = cloud.std(values)
        error = cloud.rms(errors) / _output_std(seen, cloud.rms(errors), _rms(results - results.mean()))
        miss = error * max(moments.std, cloud.rms(errors))
    else:
        moments = known or _moments(predictor, centre, sample_std)
        seen, miss = cloud.std(values), cloud.rms(errors)
        error = transformed_error = miss / _output_std(min(moments.std, 1.2 * seen), miss, sample_std)
    # The residuals average out like a Monte Carlo run's, but for the share that adaptive points leave unbalanced.
    averaged = (1.5 if balanced else 3.0) * miss / math.sqrt(len(y))
    unseen = moments.std - seen if moments.std > 1.5 * seen and error > 1e-6 else 0.0
    missing = math.hypot(moments.std, miss) - moments.std
    return Figures(
        moments.mean,
        moments.std,
        error,
        transformed_error,
        math.hypot(averaged, moments.mean_error),
        math.hypot(averaged, missing, moments.std_error, unseen * min(1, 10 * error)),
        moments.method,
        tail_heavy=bool(unseen),
    )


def _moments(predictor: Predictor, centre: float, spread: float) -> Moments:
    """Computed at unit size, where no square overflows."""
    unit = polynomial_moments(
        predictor.polynomial.scaled(1, -centre).scaled(1 / spread), predictor.posterior.kernel.joint
    )
    return Moments(
        centre + spread * unit.mean, spread * unit.std, unit.method, spread * unit.mean_error, spread * unit.std_error
    )


def list_ids(ids: list[int]) -> str:
    more = f" and {len(ids) - LISTED_IDS} more" if len(ids) > LISTED_IDS else ""
    return ", ".join(map(str, ids[:LISTED_IDS])) + more


def caveats(figures: Figures, output: Output, y: Array) -> list[str]:
    found = []
    if np.ptp(y) == 0 or not (figures.std or figures.error):
        found.append(f"The output is constant in all {len(y)} results, so no input has any share in it.")
    elif len(y) < FEW_RESULTS:
        found.append(f"With only {len(y)} results, the error is itself a rough estimate.")
    if figures.error > POOR_ERROR:
        spans_decades = output.transform == "none" and y.min() > 0 and y.max() / 100 > y.min()
        remedy = "It spans decades: try transform log." if spans_decades else "More results help only if it is smooth."
        found.append(
            f"The fit is poor: its error is {figures.error:.2g} of the standard deviation, so std, tails and yield "
            "are unreliable. The response may be noisy, have a step that no polynomial fits, or need more results. "
            + remedy
        )
    if figures.tail_heavy:
        found.append(
            "Much of the standard deviation comes from rare inputs beyond the results, where the fit extrapolates."
        )
    return found


def notes_on_results(*, outliers: list[int], cliff: list[int], unused: int) -> list[str]:
    found = []
    if outliers:
        found.append(
            f"Left out of the fit as wild outliers: results {list_ids(outliers)}. Mean, std and error do not cover "
            "them. Simulate them again: if they are real, the circuit has a rare mode that this model lacks."
        )
    if cliff:
        found.append(
            f"Results {list_ids(cliff)} lie far from the fit, but together or at its edge, as a step or a long tail "
            "would. They are kept."
        )
    if unused:
        found.append(f"The fit uses an even selection of the results, and leaves {unused:,} unused.")
    return found
