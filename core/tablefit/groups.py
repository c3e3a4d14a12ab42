"""How the variance divides between lots, wafers and sites, and labels that show rows of different kinds.

The shares are variance components, by the analysis of variance for unbalanced nested data (Henderson's method I;
Searle, Casella and McCulloch, 1992). Sites are crossed with the wafers, and are taken from what those leave.
"""

import re
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import stats

from core.arrays import Array, Ints
from core.tablefit.columns import Measurements
from core.tablefit.labels import letters

_ORDINAL = "(?:id|no|nr|num|number|index|idx|name|code)?"
_NESTED = {"lots": f"(?:lot|batch|los){_ORDINAL}", "wafers": f"(?:wafer|wfr|wf|slot){_ORDINAL}"}
_SITE = f"(?:site|die|position|pos|location|field){_ORDINAL}"
_BIN = f"(?:hard|soft|h|s)?bin{_ORDINAL}"
# With fewer groups than this, their spread is uncertain by more than 16%.
_FEW_GROUPS = 20
_LARGE_SHARE, _CHANCE = 0.25, 0.01
_OTHER_KIND_SHARE, _MOST_LABELS_TRIED = 0.8, 20


def nested_groups(found: Measurements) -> dict[str, Ints]:
    """Each row's lot and then its wafer, for those of the two that have several groups of several rows."""
    nested: dict[str, Ints] = {}
    coarser = np.zeros(len(found.values), dtype=np.int64)
    for level, pattern in _NESTED.items():
        if (name := _label_named(found, pattern)) is not None:
            finer = _numbered(coarser * len(coarser) + found.labels[name])
            if coarser.max() < finer.max() < len(finer) - 1:
                nested[level] = coarser = finer
    return nested


def variation(found: Measurements, notes: list[str], warnings: list[str]) -> dict[str, Any] | None:
    """The report's `variation`; None unless the table has several lots, wafers or sites with several rows each."""
    if not (nested := nested_groups(found)):
        return None
    site = _label_named(found, _SITE)
    sites = found.labels[site] if site and 1 < found.labels[site].max() + 1 <= len(found.values) / 2 else None
    levels = nested if sites is None else nested | {"sites": sites}
    groups = {level: len(np.unique(numbers)) for level, numbers in levels.items()}
    columns = []
    notable: dict[str, list[tuple[float, str]]] = {level: [] for level in nested}
    for name, values in zip(found.names, found.values.T, strict=True):
        present = ~np.isnan(values)
        parts = _components(values[present], [_numbered(numbers[present]) for numbers in nested.values()])
        if parts is None:
            continue
        variances, chances, residuals = parts
        if sites is not None:
            by_site = _components(residuals, [_numbered(sites[present])])
            share = by_site[0][0] / by_site[0].sum() if by_site and by_site[0].sum() else 0.0
            variances = np.append(variances[:-1], variances[-1] * np.array([share, 1 - share]))
        shares = dict(zip([*levels, "rest"], (variances / variances.sum()).tolist(), strict=True))
        columns.append({"name": name, "shares": shares})
        for level, chance in zip(nested, chances, strict=True):
            if shares[level] >= _LARGE_SHARE and (chance < _CHANCE or shares[level] > 0.5):
                notable[level].append((shares[level], name))
    for level, entries in notable.items():
        if entries:
            (warnings if groups[level] < _FEW_GROUPS else notes).append(_between(level, groups[level], entries))
    return {"groups": groups, "columns": columns}


def _between(level: str, count: int, entries: list[tuple[float, str]]) -> str:
    (share, name), *others = sorted(entries, reverse=True)
    also = ", ".join(f"{other!r} {share:.0%}" for share, other in others[:5]) + ", …" * (len(others) > 5)
    only = "only " * (count < _FEW_GROUPS)
    return (
        f"{share:.0%} of the variance of {name!r} lies between {only}{count} {level}{f' ({also})' if others else ''}. "
        f"The rows are not independent: that part of the spread rests on {count} values, and its standard deviation "
        f"is uncertain by about {1 / np.sqrt(2 * (count - 1)):.0%}."
    )


def _components(values: Array, levels: list[Ints]) -> tuple[Array, list[float], Array] | None:
    """The variance of each nested level and of the rest, each level's p-value, and what the levels leave."""
    count, values = len(values), (values - values.mean()) / (values.std() or 1.0)
    partitions = [np.zeros(count, dtype=np.int64), *levels, np.arange(count)]
    sizes = [np.bincount(numbers)[numbers] for numbers in partitions]
    freedoms = np.diff([numbers.max() + 1 for numbers in partitions])
    if not freedoms.all():
        return None
    means = [np.bincount(numbers, values)[numbers] / size for numbers, size in zip(partitions, sizes, strict=True)]
    squares = np.array([np.sum((fine - coarse) ** 2) for coarse, fine in pairwise(means)])
    # Row i, column j: what a unit of variance at level j adds to the expected sum of the squared means of level i.
    expected = np.array([[np.sum(np.minimum(own, size) / size) for own in sizes[1:]] for size in sizes])
    variances = np.maximum(np.linalg.solve(np.diff(expected, axis=0), squares), 0)
    ratios = (squares / freedoms)[:-1] / np.maximum(squares / freedoms, 1e-300)[1:]
    return variances, stats.f.sf(ratios, freedoms[:-1], freedoms[1:]).tolist(), values - means[-2]


def mixed_kinds(found: Measurements) -> list[str]:
    """Warnings of rows that should perhaps not be fitted together: several bins, or several devices or quantities."""
    warnings = []
    if (name := _label_named(found, _BIN)) is not None:
        counts = np.bincount(found.labels[name])
        warnings.append(
            f"{counts.sum() - counts.max()} of {counts.sum()} rows are in another bin than the rest, and were fitted "
            f"with them. To fit the good dies alone, choose rows with the where option, as in {name}=1."
        )
    known = re.compile("|".join([*_NESTED.values(), _BIN]))
    others = [(name, numbers) for name, numbers in found.labels.items() if not known.fullmatch(letters(name))]
    for name, numbers in [entry for entry in others if 3 * (entry[1].max() + 1) <= len(entry[1])][:_MOST_LABELS_TRIED]:
        least = 0.99 if re.fullmatch(_SITE, letters(name)) else _OTHER_KIND_SHARE
        for column, values in zip(found.names, found.values.T, strict=True):
            present = ~np.isnan(values)
            parts = _components(values[present], [_numbered(numbers[present])])
            if parts and parts[1][0] < _CHANCE and (share := parts[0][0] / parts[0].sum()) > least:
                warnings.append(
                    f"{share:.0%} of the variance of {column!r} comes with {name!r}. If that tells different devices, "
                    f"conditions or quantities apart, give each a column with the pivot option (--pivot {name}), or "
                    "choose one with the where option."
                )
                break
    return warnings


def _label_named(found: Measurements, pattern: str) -> str | None:
    names = (name for name, numbers in found.labels.items() if numbers.max() and re.fullmatch(pattern, letters(name)))
    return next(names, None)


def _numbered(numbers: Ints) -> Ints:
    return np.unique(numbers, return_inverse=True)[1]
