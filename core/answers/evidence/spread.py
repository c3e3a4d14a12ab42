"""Quantiles, moments, corners and causes against the results of the runs that succeeded."""

import math
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
from scipy import ndimage, special

from core.answers.evidence.count import ADVICE, UNLIKELY, Count, at_least, refutes
from core.answers.quantiles import Quantile
from core.answers.study import FittedStudy
from core.arrays import Array, fresh_rng, rms, safe_std
from core.findings import Code, Finding
from core.space import Value
from core.surrogates.fitting.outliers import NO_TAIL
from core.surrogates.models.calibration import Z95
from core.surrogates.surrogate import FitStatistics

_LEVELS = (0.002, 0.01, 0.05, 0.25, 0.5)
# In standard deviations: a result this close to a quantile may be on either side of it, by rounding.
_ROUNDING = 0.05


class Spread:
    """One output's results at a setting, in rising order, beside its model's values for random chips."""

    def __init__(self, study: FittedStudy, name: str, at: Mapping[str, Value], *, is_poor: bool = False) -> None:
        self.name, self.findings, self._study, self._is_poor = name, dict[Code, Finding](), study, is_poor
        self._count = count = Count(study, [name], at)
        values, own = study.results(name)[count.rows], study.surrogates[name].figures
        outliers = study.outliers(name)[count.rows]
        # A poor model cannot tell a glitch from a narrow peak, unless it is absurdly far off.
        glitches = outliers & ~(is_poor & (np.abs(values - own.mean) < NO_TAIL * own.std))
        good = np.flatnonzero(np.isfinite(values) & ~glitches & (count.weights > 0))
        self._holds_outliers = bool(outliers[good].any())
        self._values, weights = np.sort(values[good]), count.weights[good[np.argsort(values[good])]]
        self._weights = weights / (weights.sum() or 1.0)
        self._size = 1 / (self._weights @ self._weights or np.inf)
        # A poor model cannot aim, so every run had its chance to widen the range.
        self._tries = len(good) if is_poor else self._size

    def _note(self, code: Code, why: str) -> None:
        text = f"{why}, so figures are counted from the {len(self._values)} runs that gave a result. {ADVICE}"
        self.findings[code] = Finding(code, text, self.name, {"runs": len(self._values)})

    @cached_property
    def _chips(self) -> Array:
        fit, z = self._study.surrogates[self.name], self._count.chips
        return fit.link.backward(fit.model.perturbed(z, fresh_rng().standard_normal(len(z))))

    def _unreached(self, sign: int) -> float:
        """The model's share of chips beyond all the results."""
        return float(np.mean(sign * self._chips > np.max(sign * self._values) + _ROUNDING**2 * safe_std(self._chips)))

    def _has_too_many(self, sign: int, tail: float) -> bool:
        """Of results in the model's tail of this probability."""
        level = np.quantile(sign * self._chips, 1 - tail)
        share = float(self._weights @ (sign * self._values > level + _ROUNDING * safe_std(self._chips)))
        luck = self._count.luck(lambda values: sign * values[self.name] > level)
        claimed = (np.sum(sign * self._chips > level) + 1) / (len(self._chips) + 1)
        return refutes(share, self._size, claimed, luck, 2 * len(_LEVELS))

    @cached_property
    def is_refuted(self) -> bool:
        """The results do not follow the model's distribution: they crowd in a tail, or span too little."""
        if self._size < 2:
            return False
        low, high = self._values[[0, -1]]
        luck = self._count.luck(lambda values: (low <= values[self.name]) & (values[self.name] <= high))
        # One run less, as the results themselves set the range.
        inside = 1 - self._unreached(-1) - self._unreached(1)
        refuted = refutes(1 - 1 / self._tries, self._tries, inside, 0.0 if self._is_poor else luck)
        refuted |= any(self._has_too_many(sign, share) for sign in (-1, 1) for share in _LEVELS)
        if refuted:
            self._note("contradicted", "the results do not follow the model's distribution")
        return refuted

    def quantile(self, probability: float, modelled: Quantile) -> Quantile:
        """Its interval runs between order statistics. Beyond the runs, only the model can give an end."""
        if self._size < 2:
            return modelled
        values, below, size, (low, high) = self._values, np.cumsum(self._weights), self._size, modelled.interval
        under = values[at_least(np.ceil(below * size - 1e-9), size, probability) >= 0.975]
        over = values[at_least(np.ceil((1 - below + self._weights) * size - 1e-9), size, 1 - probability) >= 0.975]
        is_inside = bool(len(under) and len(over))
        if self.is_refuted:
            value = float(np.interp(probability, below - self._weights / 2, values))
            sign = 1 if probability > 0.5 else -1
            if not is_inside and self._unreached(sign) * self._tries < 2:
                value = sign * max(sign * value, sign * modelled.value)
            low = under[-1] if len(under) else min(low, values[0] - safe_std(values))
            high = over[0] if len(over) else max(high, values[-1] + safe_std(values))
            return Quantile(value, (float(min(low, value)), float(max(high, value))), not is_inside)
        if self._is_poor and is_inside and over[0] - under[-1] < high - low and not self._study.jackknife:
            self._note("counted", "the model is no surer of some quantiles than the runs are")
            low, high = float(under[-1]), float(over[0])
            return Quantile(min(max(modelled.value, low), high), (low, high), False)
        return modelled

    def curves(self, points: int) -> dict[str, Any]:
        """The results' histogram, smoothed by Silverman's rule (1986), and mirrored at their ends."""
        x = np.linspace(self._values[0], self._values[-1], points * (self._values[0] < self._values[-1]))
        if not len(x):
            return {"x": [], "density": [], "cdf": []}
        masses, step = np.bincount(np.searchsorted(x, self._values), self._weights, points), x[1] - x[0]
        masses = ndimage.gaussian_filter1d(masses, 0.9 * safe_std(self._values) * self._size**-0.2 / step)
        return {"x": x.tolist(), "density": (masses / step).tolist(), "cdf": np.minimum(np.cumsum(masses), 1).tolist()}

    def moments(self) -> FitStatistics | None:
        """The results' own mean and standard deviation, if they refute the model's mean or hold peaks it lacks."""
        if (size := self._size) < 2:
            return None
        mean, luck = float(self._weights @ self._values), self._count.luck(lambda values: values[self.name])
        std, gap = rms(self._values - mean, self._weights) * math.sqrt(size / (size - 1)), mean - self._chips.mean()
        error, margin = special.stdtrit(size - 1, [0.975, 1 - UNLIKELY / 2]) * std / math.sqrt(size) / [Z95, 1]
        if abs(gap) > max(margin, 2 * luck * np.sign(gap), _ROUNDING * safe_std(self._chips)):
            self._note("contradicted", "the model's mean is not that of the results")
        elif not (self._holds_outliers and self.is_refuted):
            return None
        kurtosis = float(self._weights @ ((self._values - mean) / (std or 1.0)) ** 4)
        return FitStatistics(mean, std, std, 0.0, float(error), float(error) * math.sqrt(max(kurtosis, 3) - 1) / 2)
