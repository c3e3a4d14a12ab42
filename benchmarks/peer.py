"""OpenTURNS and BoTorch at their best: every variant is fitted, and the caller keeps the one that tests best."""

from collections.abc import Callable, Iterator
from math import comb

import numpy as np
import openturns as ot

from core.arrays import Array
from core.inputs import Joint
from core.inputs.marginals import Beta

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
    """From a long and from a short length scale, as the likelihood has a false optimum that takes all for a trend."""
    count, size = z.shape
    trend = ot.LinearBasisFactory(size) if size < count - 1 else ot.ConstantBasisFactory(size)
    results = []
    for start in (max(2.0, size**0.5), 0.4 * size**0.5):
        scales = [start] * (1 if isotropic else size)
        kernel = ot.SquaredExponential(scales)
        kernel = ot.IsotropicCovarianceModel(kernel, size) if isotropic else kernel
        fitter = ot.GaussianProcessFitter(z, y[:, None], kernel, trend.build())
        fitter.setOptimizationBounds(ot.Interval([0.3] * len(scales), [300.0] * len(scales)))
        fitter.run()
        results.append(fitter.getResult())
    return _on_arrays(ot.GaussianProcessRegression(max(results, key=lambda each: each.getOptimalLogLikelihood())))


def botorch(z: Array, y: Array, *, least_noise: float | None) -> Metamodel:
    """SingleTaskGP with its default priors, and its default noise or a lower floor under it."""
    import torch  # slow to import, and only this peer needs it
    from botorch.fit import fit_gpytorch_mll
    from botorch.models import SingleTaskGP
    from botorch.models.transforms import Normalize
    from gpytorch import constraints, likelihoods, mlls

    torch.set_num_threads(1)
    likelihood = least_noise and likelihoods.GaussianLikelihood(noise_constraint=constraints.GreaterThan(least_noise))
    unit = torch.tensor((y[:, None] - y.mean()) / y.std())
    model = SingleTaskGP(torch.tensor(z), unit, likelihood=likelihood, input_transform=Normalize(z.shape[1]))
    fit_gpytorch_mll(mlls.ExactMarginalLogLikelihood(model.likelihood, model))

    def predict(test: Array) -> Array:
        with torch.no_grad():
            means = [model.posterior(part).mean.numpy().ravel() for part in torch.tensor(test).split(500)]
        return y.mean() + y.std() * np.concatenate(means)

    return predict


def botorch_variants(joint: Joint, z: Array, y: Array, test: Array) -> Iterator[tuple[str, Array]]:
    for least_noise in (None, 1e-8):
        yield f"least noise {least_noise}", botorch(z, y, least_noise=least_noise)(test)


def process_variants(joint: Joint, z: Array, y: Array, test: Array) -> Iterator[tuple[str, Array]]:
    yield "isotropic", gaussian_process(z, y)(test)
    if joint.size <= 20:
        yield "a scale for each input", gaussian_process(z, y, isotropic=False)(test)


def lars_variants(joint: Joint, z: Array, y: Array, test: Array) -> Iterator[tuple[str, Array]]:
    orders = [k for k in (1, 2, 3, 4, 5, 6, 8, 10, 12, 14) if comb(joint.size + k, k) <= MAX_TERMS]
    if all(isinstance(marginal, Beta) and marginal.a == marginal.b == 1 for marginal in joint.marginals):
        for order in orders[-4:]:
            yield f"LARS, order {order}", lars(z, y, order, uniform=True)(test)
        return
    correlation = joint.correlation.times(np.eye(joint.size))
    variances, axes = np.linalg.eigh(correlation)
    rotations = {
        "standardised": np.eye(joint.size),
        "principal": (axes / np.sqrt(variances))[:, ::-1],
        "Cholesky": np.linalg.inv(np.linalg.cholesky(correlation)).T,
    }
    for label, rotation in rotations.items():
        for order in orders[-2:] if joint.size <= 20 else orders[-1:]:
            yield f"LARS, {label}, order {order}", lars(z @ rotation, y, order)(test @ rotation)


# Each gives its variants' labels, and their predictions at the test points.
PEERS = {"LARS": lars_variants, "GP": process_variants, "BoTorch": botorch_variants}
