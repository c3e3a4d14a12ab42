"""Reading models of array format 1, in which each was one polynomial and its warnings had no codes."""

import numpy as np

from core.findings import Finding
from core.inputs import Joint
from core.inputs.quadrature import Quadrature
from core.loop.storage import Tree, restore_mean
from core.settings import Output
from core.surrogates.fitting.contest import with_scatter
from core.surrogates.fitting.diagnosis import on_quality
from core.surrogates.fitting.gaps import describe_gaps, find_gaps
from core.surrogates.fitting.statistics import scattered
from core.surrogates.models import Link, Regression
from core.surrogates.models.calibration import Calibration
from core.surrogates.models.kernels import Kernel
from core.surrogates.models.posterior import Posterior
from core.surrogates.moments import Moments
from core.surrogates.surrogate import FitStatistics, HeldOut, Surrogate


def restore(tree: Tree, joint: Joint) -> tuple[dict[str, Surrogate], list[Finding]]:
    stored, quadrature = tree["surrogates"], Quadrature.standard(joint)
    surrogates = {fit["name"]: _surrogate(fit, stored, joint, quadrature) for fit in stored["fits"]}
    return surrogates, [Finding("no_model", text, name) for name, texts in tree["notes"] for text in texts]


def _surrogate(fit: Tree, stored: Tree, joint: Joint, quadrature: Quadrature) -> Surrogate:
    """It predicts as it did. What its runs left undetermined, and what it misses, are added as for a new fit."""
    z, link = stored["z"][np.searchsorted(stored["ids"], fit["ids"])], Link(log=fit["transform"] == "log")
    mean, calibration = restore_mean(fit["parts"], z, joint)[0], Calibration(**fit["calibration"])
    posterior = Posterior(Kernel(joint.correlation, **fit["kernel"]), z)
    gaps = find_gaps(joint, z, quadrature, clustered=True)
    model = with_scatter(Regression(z, mean, posterior, calibration, gaps=gaps), quadrature)
    whole = scattered(Moments(fit["mean"], fit["std"]), model.scatter, link)
    undetermined = quadrature.rms(
        link.backward(model(quadrature.z) + model.undetermined(quadrature.z)) - link.backward(model(quadrature.z))
    )
    uncertainties = np.hypot([fit["mean_uncertainty"], fit["std_uncertainty"]], undetermined).tolist()
    figures = FitStatistics(whole.mean, whole.std, fit["std"], fit["error"], *uncertainties)
    output = Output(fit["name"], transform=fit["transform"])
    findings = describe_gaps(joint, gaps, output.name) + on_quality(figures, output, link.backward(model(z)))
    return Surrogate(
        model=model,
        link=link,
        figures=figures,
        z=z,
        findings=findings + [Finding("uncoded", text, output.name) for text in fit["warnings"]],
        held_out=HeldOut(**fit["held_out"]),
        contests={},
        **{field: fit[field] for field in ("transform", "ids", "outliers", "facts", "support")},
    )
