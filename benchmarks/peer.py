"""OpenTURNS at its best: every variant is fitted, and the caller keeps the one that tests best."""

from collections.abc import Callable, Iterator
from math import comb

import numpy as np
import openturns as ot

from core.arrays import Array
from core.distributions import Joint
from core.distributions.marginals import Beta

Metamodel = Callable[[Array], Array]

MAX_TERMS = 3100
ot.Log.Show(ot.Log.NONE)


def _on_arrays(algorithm: ot.MetaModelAlgorithm) -> Metamodel:
    algorithm.run()
    function = algorithm.getResult().getMetaModel()
    return lambda z: np.asarray(function(z)).ravel()


def lars(z: Array, y: Array, order: int, *, uniform: bool = False) -> Metamodel:
    """Sparse chaos, in Legendre polynomials for uniform inputs and Hermite ones otherwise."""
    size = z.shape[1]
    family, law = (
        (ot.LegendreFactory(), ot.Uniform(-(3**0.5), 3**0.5)) if uniform else (ot.HermiteFactory(), ot.Normal())
    )
    terms = ot.FixedStrategy(ot.OrthogonalProductPolynomialFactory([family] * size), comb(size + order, order))
    selection = ot.LeastSquaresMetaModelSelectionFactory(ot.LARS(), ot.CorrectedLeaveOneOut())
    inputs = ot.JointDistribution([law] * size)
    return _on_arrays(ot.FunctionalChaosAlgorithm(z, y[:, None], inputs, terms, ot.LeastSquaresStrategy(selection)))


def gaussian_process(z: Array, y: Array, *, isotropic: bool = True) -> Metamodel:
    count, size = z.shape
    scales = [max(2.0, size**0.5)] * (1 if isotropic else size)
    kernel = ot.SquaredExponential(scales)
    trend = ot.LinearBasisFactory(size) if size < count - 1 else ot.ConstantBasisFactory(size)
    kernel = ot.IsotropicCovarianceModel(kernel, size) if isotropic else kernel
    fitter = ot.GaussianProcessFitter(z, y[:, None], kernel, trend.build())
    fitter.setOptimizationBounds(ot.Interval([0.3] * len(scales), [300.0] * len(scales)))
    fitter.run()
    return _on_arrays(ot.GaussianProcessRegression(fitter.getResult()))


def variants(joint: Joint, z: Array, y: Array, test: Array) -> Iterator[tuple[str, Array]]:
    """Each variant's label, which starts with LARS or GP, and its predictions at the test points."""
    yield "GP, isotropic", gaussian_process(z, y)(test)
    if joint.size <= 20:
        yield "GP, a scale for each input", gaussian_process(z, y, isotropic=False)(test)
    orders = [k for k in (1, 2, 3, 4, 5, 6, 8, 10, 12, 14) if comb(joint.size + k, k) <= MAX_TERMS]
    if all(isinstance(marginal, Beta) and marginal.a == marginal.b == 1 for marginal in joint.marginals):
        for order in orders[-4:]:
            yield f"LARS, order {order}", lars(z, y, order, uniform=True)(test)
        return
    correlation = joint.correlate(np.eye(joint.size))
    variances, axes = np.linalg.eigh(correlation)
    rotations = {
        "standardised": np.eye(joint.size),
        "principal": (axes / np.sqrt(variances))[:, ::-1],
        "Cholesky": np.linalg.inv(np.linalg.cholesky(correlation)).T,
    }
    for label, rotation in rotations.items():
        for order in orders[-2:] if joint.size <= 20 else orders[-1:]:
            yield f"LARS, {label}, order {order}", lars(z @ rotation, y, order)(test @ rotation)
