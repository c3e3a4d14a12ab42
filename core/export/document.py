"""A model as plain data: the JSON export, from which every other export is written."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from core.polynomials.polynomial import Polynomial
from core.space import InputSpace
from core.surrogates.models import Link, Model, Regression
from core.surrogates.models.matern import Process

Document = dict[str, Any]

# A reader of version 1 knows polynomials alone, so a document without any of these keys stays at that version.
_VERSION_2_KEYS = {"constants", "labels", "warps", "matern", "rails", "gate"}


def build_document(
    name: str, space: InputSpace, outputs: Sequence[Document], *, samples: int, warnings: Sequence[str]
) -> Document:
    constants = {each.name: each.shown(each.centre) for each in space.coordinates if each.is_constant}
    labels = {each.name: list(each.labels) for each in space.coordinates if each.labels and each.width}
    inputs = [
        {"name": name, "mean": each.centre, "std": each.scale}
        for each in space.coordinates
        for name in each.column_names
    ]
    body = {
        "name": name,
        "samples": samples,
        "warnings": list(warnings),
        "inputs": inputs,
        **({"labels": labels} if labels else {}),
        **({"constants": constants} if constants else {}),
        "outputs": list(outputs),
    }
    is_plain = not any(_VERSION_2_KEYS & part.keys() for part in (body, *outputs))
    return {"format": "sigmaloop-model", "format_version": 1 if is_plain else 2} | body


def describe_output(name: str, model: Model, link: Link, figures: Mapping[str, Any]) -> Document:
    """figures: its entry in the model's summary."""
    output = {"name": name, **{key: figures.get(key) for key in ("mean", "std", "error")}}
    output["transform"] = "log" if link.log else "none"
    if link.has_rails:
        output["rails"] = [float(rail) if math.isfinite(rail) else None for rail in (link.low, link.high)]
    pieces = [*map(_regression, model.pieces)]
    return output | (pieces[0] if model.is_continuous else dict(zip(("gate", "below", "above"), pieces, strict=True)))


def count_numbers(model: Model) -> int:
    """About how many the model's description holds."""
    trends = sum(
        each.trend.directions.size + each.trend.linear.size + each.trend.terms.inputs.size for each in model.pieces
    )
    return trends + sum(each.mean.centres.size for each in model.pieces if isinstance(each.mean, Process))


def _regression(model: Regression) -> Document:
    function, warp, mean = _polynomial(model.trend), model.warp, model.mean
    if warp:
        table = np.column_stack([warp.edges, warp.least, warp.powers, warp.centres, warp.scales]).tolist()
        function["warps"] = [
            {"input": column} | dict(zip(("edge", "least", "power", "centre", "scale"), row, strict=True))
            for column, row in zip(warp.columns.tolist(), table, strict=True)
        ]
    if isinstance(mean, Process):
        pairs = zip(mean.centres.tolist(), mean.coefficients.tolist(), strict=True)
        function["matern"] = {
            "scales": np.sqrt(mean.kernel.weights).tolist(),
            "axes": mean.kernel.axes.T.tolist(),
            "profile": mean.kernel.profile.tolist(),
            "bumps": [{"centre": centre, "coefficient": coefficient} for centre, coefficient in pairs],
        }
    return function


def _polynomial(polynomial: Polynomial) -> Document:
    terms = [
        {"coefficient": coefficient, "factors": [list(factor) for factor in factors]}
        for coefficient, factors in zip(polynomial.coefficients.tolist(), polynomial.terms.factors(), strict=True)
        if coefficient and all(polynomial.recurrence.b[factor] for factor in factors)
    ]
    degrees: dict[int, int] = {}
    for term in terms:
        for index, degree in term["factors"]:
            degrees[index] = max(degree, degrees.get(index, 0))
    a, b = polynomial.recurrence.a, polynomial.recurrence.b
    return {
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
