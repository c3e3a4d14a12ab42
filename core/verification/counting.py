"""What runs of unknown origin say of a failure probability.

They need not be a random sample, so they are put in bands by how rare a chip like each is, and each band's failure
rate is weighted by its probability (post-stratification: Holt and Smith, 1979). No model's value enters, only its rank.
"""

import numpy as np
from scipy import special

from core.arrays import Array, Mask
from core.verification.regions import Regions
from core.verification.search import ONE_SIDE

_BAND = 10**0.5
_USUAL = 500


def rarities(regions: Regions, corner: int, rows: Mask) -> Array:
    """The share of chips as far out as each of these runs: towards a known region, in all inputs, or in one.

    (2, runs): the least of those shares, and the share of chips that are as rare in any of these ways.
    """
    joint = regions.scope.space.joint
    usual = joint.standardise(joint.unstandardise(joint.sample(_USUAL, np.random.default_rng(0))))
    z = np.vstack([usual, regions.evidence.z[rows, : joint.size]])
    latent = np.clip(np.nan_to_num(joint.to_latent(z)), -40, 40)
    densities = joint.latent_logpdf(latent)
    squares = np.maximum(joint.size + 2 * (densities[:_USUAL].mean() - densities), 0)
    found = [special.chdtrc(joint.size, squares), 2 * joint.size * special.ndtr(-np.abs(latent).max(axis=1))]
    for mode in regions.at(corner).modes:
        if mode.event is not None or regions.is_credible:
            order = np.argsort(mode.pilot.values)
            masses = np.cumsum(mode.pilot.weights[order][::-1])[::-1]
            found.append(np.interp(mode.state.event(z), mode.pilot.values[order], masses, right=0))
    # The least of several shares is too small, by a factor that the ordinary chips show.
    logs = np.log(np.clip(np.min(found, axis=0), 1e-30, 1))
    known, shares = np.sort(logs[:_USUAL])[_USUAL // 50 :], np.log(np.arange(_USUAL // 50, _USUAL) / _USUAL)
    return np.asarray(np.exp([logs, np.minimum(logs + np.interp(logs, known, shares - known), 0)])[:, _USUAL:])


def binomial(failures: Array, runs: Array) -> Array:
    """The lower end, the rate and the upper end, by Clopper and Pearson (1934)."""
    low = special.betaincinv(np.maximum(failures, 1e-9), runs - failures + 1, ONE_SIDE)
    return np.array(
        [low, failures / runs, special.betaincinv(failures + 1, np.maximum(runs - failures, 1e-9), 1 - ONE_SIDE)]
    )


def count(rarity: Array, failing: Mask) -> tuple[float, float, float]:
    """A bound below, the estimate, and an upper end for the bands that hold a failure."""
    bands = np.floor(-np.log(rarity) / np.log(_BAND)).astype(np.int64)
    struck = np.unique(bands[failing])
    masses = _BAND**-struck * (1 - 1 / _BAND)
    low, value, high = binomial(np.bincount(bands, failing)[struck], np.bincount(bands)[struck]) @ masses
    # Aimed runs may gather at the rare end of their band.
    return float(low / _BAND), float(value), float(high)
