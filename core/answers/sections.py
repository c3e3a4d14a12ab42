"""A fitted study seen as a plain one: at set conditions and variables, or under another distribution."""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from core.answers.band import shared_error
from core.answers.study import FittedStudy
from core.arrays import Array, Mask, rms, safe_std
from core.data import Data
from core.errors import InputError
from core.findings import Finding, listed
from core.inputs import Joint
from core.inputs.quadrature import Quadrature
from core.reliability.jackknife import Jackknife
from core.settings import Output
from core.space import Role
from core.surrogates.fitting.diagnosis import on_error
from core.surrogates.models import Embedding, Section
from core.surrogates.moments import Moments, noisy_moments
from core.surrogates.surrogate import FitStatistics, Surrogate

_ERROR_POINTS = 128
_LEAST_SHARED = 0.1
# A share of parts that lies past all runs counts if it is this large, and this many times what chance would leave.
_NOTABLE_SHARE, _CHANCES = 0.02, 5.0


def section_of(study: FittedStudy, output: Output, joint: Joint, embedding: Embedding) -> Surrogate:
    """With the scatter that the model has there, but still with the whole model's figures."""
    fit = study.surrogates[output.name]
    bounds = {side: sign * fit.link.threshold(limit, sign) for side, (sign, limit) in output.limits.items()}
    model = Section(fit.model, embedding, bounds.get("lower", -math.inf), bounds.get("upper", math.inf))
    if model.is_continuous and model.scatter:
        z, piece = model.rooted(joint.sample(_ERROR_POINTS, np.random.default_rng(0))), model.pieces[0]
        model = replace(model, kept=float(np.median(piece.measured_error(z, piece(z)))) / model.scatter)
    return replace(fit, model=model, z=embedding.inverse(fit.z))


def at_settings(study: FittedStudy, settings: Mapping[str, Array], *free: Role) -> FittedStudy:
    """Each output at the worst of its own settings. The controls with a `free` role count as random."""
    controls, joint = study.controls, study.joint.keeping(*free)
    embeddings = {name: controls.embedding(own, *free) for name, own in settings.items()}
    like = {name: study.breakdowns(name).runs_like(own) for name, own in settings.items()}
    return _seen_through(study, joint, embeddings, study.data.x, like, study.jackknife)


def under(study: FittedStudy, joint: Joint, jackknife: Jackknife) -> tuple[FittedStudy, list[Finding]]:
    """joint: the same inputs and controls, of which the inputs may come in another order, or be held constant."""
    old, new = study.joint.space, joint.space
    for names, fault in ((set(old.names) - set(new.names), "missing"), (set(new.names) - set(old.names), "unknown")):
        if names:
            raise InputError(f"inputs: {fault} {listed(sorted(names))}; give the same inputs as the study has")
    places = {name: place for place, name in enumerate(old.names)}
    order = np.array([places[name] for name in new.names])
    centre = np.empty(old.size)
    centre[order] = [each.centre for each in new.coordinates]
    for place, each in zip(order, new.coordinates, strict=True):
        if old.coordinates[place].role == "constant" and (each.width or old.moved_constants(centre[None])[0, place]):
            raise InputError(f"inputs: {each.name} was a constant in this study, so no run shows what it does")
    size, base = study.joint.random_size, old.standardise(centre)
    base[size:] = 0
    columns = np.r_[np.searchsorted(old.varying, order[new.varying[: joint.random_size]]), size : study.joint.size]
    embedding = Embedding(base[None], columns, joint.std / study.joint.std[columns])
    embeddings = dict.fromkeys(study.surrogates, embedding)
    seen = _seen_through(study, joint, embeddings, study.data.x[:, order], {}, jackknife)
    return seen, _beyond_runs(study, embedding(joint.sample(4096, np.random.default_rng(0))))


def _beyond_runs(study: FittedStudy, z: Array) -> list[Finding]:
    size, runs = study.joint.random_size, study.joint.standardise(study.data.x[~study.data.failed.all(axis=1)])
    outside = np.mean((z < runs.min(axis=0) - 1e-6) | (z > runs.max(axis=0) + 1e-6), axis=0)[:size]
    least = max(_NOTABLE_SHARE, _CHANCES * 2 / len(runs))
    names = [study.joint.names[column] for column in np.argsort(-outside) if outside[column] > least]
    own = study.joint.sample(len(z), np.random.default_rng(0))
    pairs = [(each.excludes(z).mean(), each.excludes(own).mean()) for each in study.extents.values()]
    shares = [new for new, old in pairs if new > max(_NOTABLE_SHARE, _CHANCES * old)]
    if not (share := float(max([outside.max() * bool(names), *shares]))):
        return []
    where = f"in {listed(names)}" if names else "in how the inputs combine"
    text = (
        f"{share:.0%} of these parts lie beyond all the runs, {where}. There the yield rests on extrapolation of the "
        "model; a study with these inputs would check it"
    )
    return [Finding("beyond_runs", text, None, {"share": share, "inputs": names[:100]})]


def _seen_through(
    study: FittedStudy,
    joint: Joint,
    embeddings: Mapping[str, Embedding],
    x: Array,
    like: Mapping[str, Mask],
    jackknife: Jackknife,
) -> FittedStudy:
    """Each run gets the result that it would have had there. Only the runs `like` those there show failures."""
    y, unmeasured = study.data.y.copy(), ~study.data.measured
    z, surrogates = study.joint.standardise(study.data.x), {}
    for column, output in enumerate(study.outputs):
        if (embedding := embeddings.get(name := output.name)) is None:
            continue
        whole, fit = study.surrogates[name], section_of(study, output, joint, embedding)
        surrogates[name] = fit = _measured(fit, joint, name)
        used, odd = np.isin(study.data.ids, fit.ids), np.isin(study.data.ids, fit.outliers)
        misses = fit.link.forward(study.results(name)[odd]) - whole.model(z[odd])
        y[used, column] = fit.predict(embedding.inverse(z[used]))
        y[odd, column] = fit.link.backward(fit.model(embedding.inverse(z[odd])) + misses)
        unmeasured[:, column] |= ~like.get(name, np.True_)
    outputs = tuple(replace(output, transform="none") for output in study.outputs)
    extents = {name: study.extents[name].through(embedding) for name, embedding in embeddings.items()}
    return FittedStudy(joint, outputs, surrogates, Data(study.data.ids, x, y, unmeasured), jackknife, extents)


def _measured(fit: Surrogate, joint: Joint, name: str) -> Surrogate:
    """With its own figures, and its own finding on the error."""
    model, link, quadrature = fit.model, fit.link, Quadrature.of(joint, _ERROR_POINTS, np.random.default_rng(0))
    values = model(quadrature.z)
    centre = float(np.median(link.backward(values)))
    unit = safe_std(link.backward(values + model.scatter * np.resize([-1, 1], len(values))))

    def moments(share: float) -> Moments:
        if not unit:
            return Moments(0.0, 0.0)
        return noisy_moments(lambda z, e: (link.backward(model.perturbed(z, share * e)) - centre) / unit, joint)

    own = moments(0.0)
    noisy = moments(1.0) if model.scatter else own
    doubts = np.minimum(model.uncertainty(quadrature.z), 10 if link.log else np.inf)
    miss = quadrature.rms((link.backward(values + doubts) - link.backward(values - doubts)) / 2)
    # Few of the runs lie here, so the errors do not average out as they would over all of them.
    shift = miss * math.sqrt(max(shared_error(model, quadrature.z, rms(doubts)), _LEAST_SHARED))
    figures = FitStatistics(
        centre + unit * noisy.mean,
        unit * noisy.std,
        unit * own.std,
        miss / (max(unit * noisy.std, fit.facts.get("least_std", 0.0)) or 1.0),
        math.hypot(shift, unit * noisy.mean_error),
        math.hypot(shift, unit * noisy.std_error),
    )
    others = [each for each in fit.findings if each.code != "poor_fit"]
    return replace(
        fit, figures=figures, findings=others + on_error(figures.error, name, where=" for the parts in this answer")
    )
