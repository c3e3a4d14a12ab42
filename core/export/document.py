"""A model as plain data: the JSON export, from which every other export is written."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from core.basis.polynomial import Polynomial
from core.distributions import Joint

Document = dict[str, Any]

FORMAT_VERSION = 1


@dataclass(frozen=True)
class Response:
    """One output: `polynomial` of the standardised inputs, or its exponential if `transform` is "log"."""

    name: str
    polynomial: Polynomial
    transform: str
    figures: Mapping[str, Any]
    """Its entry in the model's summary."""


def build_document(
    name: str, joint: Joint, responses: Sequence[Response], *, samples: int, warnings: Sequence[str]
) -> Document:
    return {
        "format": "sigmaloop-model",
        "format_version": FORMAT_VERSION,
        "name": name,
        "samples": samples,
        "warnings": list(warnings),
        "inputs": [
            {"name": input_name, "mean": mean, "std": std}
            for input_name, mean, std in zip(joint.names, joint.mean.tolist(), joint.std.tolist(), strict=True)
        ],
        "outputs": [_output(response) for response in responses],
    }


def _output(response: Response) -> Document:
    polynomial = response.polynomial
    terms = [
        {"coefficient": coefficient, "factors": [list(factor) for factor in factors]}
        for coefficient, factors in zip(polynomial.coefficients.tolist(), polynomial.terms.factors(), strict=True)
        if coefficient
    ]
    degrees: dict[int, int] = {}
    for term in terms:
        for index, degree in term["factors"]:
            degrees[index] = max(degree, degrees.get(index, 0))
    a, b = polynomial.recurrence.a, polynomial.recurrence.b
    return {
        "name": response.name,
        **{key: response.figures.get(key) for key in ("mean", "std", "error")},
        "transform": response.transform,
        "constant": float(polynomial.constant),
        "linear": polynomial.linear.tolist(),
        "ridges": [
            {"direction": direction.tolist(), "powers": np.trim_zeros(powers, "b").tolist()}
            for direction, powers in zip(polynomial.directions, polynomial.ridges, strict=True)
            if powers.any() and direction.any()
        ],
        "recurrences": [
            {"input": index, "a": a[index, :degree].tolist(), "b": b[index, : degree + 1].tolist()}
            for index, degree in sorted(degrees.items())
        ],
        "terms": terms,
    }
