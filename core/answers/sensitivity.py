"""What causes an output's variation: Shapley effects, ANCOVA shares and Sobol indices."""

from collections.abc import Mapping, Sequence

import numpy as np

from core.answers.answer import Result
from core.answers.effects import ControlVariate
from core.answers.shapley import shapley_effects
from core.answers.sobol import clusters, sobol_effects
from core.answers.study import At, FittedStudy
from core.arrays import Array, Ints, fresh_rng, row_chunks
from core.errors import InputError
from core.findings import Finding
from core.reliability.sample import even_chips

Sets = Mapping[str, Sequence[str]]
Shares = dict[str, float]

# From this share on, what no input explains gets a finding.
_NOTABLE = 0.1


def no_causes(unexplained: float | None, variance: float, note: str, scale: str = "linear") -> Result:
    shares: dict[str, Shares] = {name: {} for name in ("shapley", "shapley_error", "ancova", "ancova_uncorrelated")}
    return Result(
        **shares, ancova_interactions=None, sobol=[], unexplained=unexplained, variance=variance, scale=scale, note=note
    )


def _assign_players(names: Sequence[str], sets: Sets) -> list[str]:
    """For each input, the label of its set, or its own name if it is in none."""
    known, owners = set(names), dict[str, str]()
    for label, members in sets.items():
        if not members:
            raise InputError(f"sets[{label!r}]: name at least one input")
        for name in members:
            if name not in known:
                raise InputError(f"sets[{label!r}]: the study has no input {name!r}")
            if owners.setdefault(name, label) != label:
                raise InputError(
                    f"sets[{label!r}]: {name!r} is also in {owners[name]!r}; ask for overlapping sets in separate calls"
                )
    for label in sets:
        if label in known and label not in owners:
            raise InputError(f"sets[{label!r}]: that is the name of an input outside the sets; choose another label")
    return [owners.get(name, name) for name in names]


def _ancova(control: ControlVariate, rng: np.random.Generator) -> tuple[Array, Array]:
    """Each main effect's covariance with the output, and its own variance (Li and Rabitz, 2010)."""
    space, joint = control.response.space, control.response.space.joint
    own = np.sum(control.effects**2, axis=1)
    if not control.blocks:
        return own, own
    slopes, order = control.effects[:, 0], control.effects.shape[1]
    z = even_chips(space, control.response.points, rng)
    effects = np.empty_like(z)
    for rows in row_chunks(len(z), joint.size * order):
        effects[rows] = np.einsum("kin,ik->ni", joint.recurrence(order).values(z[rows], order)[1:], control.effects)
    interactions = control.model(z) - effects.sum(axis=1)
    covariances, linear = own.copy(), slopes * joint.correlation.times(slopes[None])[0]
    # Effects in different groups are uncorrelated, and the linear parts within one have a known covariance.
    for _, columns in control.blocks:
        lines = z[:, columns] * slopes[columns]
        sampled = effects[:, columns].sum(axis=1) @ effects[:, columns] - lines.sum(axis=1) @ lines
        covariances[columns] = linear[columns] + sampled / len(z)
    return covariances + (interactions - interactions.mean()) @ effects / len(z), own


def _mean_and_error(replicates: Array) -> tuple[Array, Array]:
    return replicates.mean(axis=0), replicates.std(axis=0, ddof=1) / np.sqrt(len(replicates))


def _causes(control: ControlVariate, labels: list[str], player_of: Ints) -> Result:
    """Shares of the output's variance, by input or set. With `unexplained`, the Shapley effects add up to 1."""
    response, rng = control.response, fresh_rng()
    joint, figures, is_log = response.space.joint, response.figures, response.fit.link.log
    own, std = figures.model_std, figures.std
    if is_log:
        own = control.unit * control.variance**0.5
        std = float(np.hypot(own, response.margin.scatter * response.margin.unit))
    explained = min(own / std, 1) ** 2 if std else 1.0
    effects = shapley_effects(control, player_of, rng)
    shares = np.maximum(effects.mean(axis=0), 0)
    total = shares.sum()
    shares /= total
    errors = _mean_and_error((effects - shares * effects.sum(axis=1, keepdims=True)) / total)[1]
    ancova, uncorrelated = (np.bincount(player_of, part) / control.variance for part in _ancova(control, rng))
    cluster_of = clusters(joint, player_of)
    (first, first_error), (whole, whole_error) = (
        _mean_and_error(part / control.variance) for part in sobol_effects(control, cluster_of, rng)
    )
    rows = explained * np.clip([np.minimum(first, whole), whole, first_error, whole_error], 0, 1)
    sobol = [Result(inputs=[], first=a, total=b, first_error=c, total_error=d) for a, b, c, d in rows.T.tolist()]
    for name, cluster in zip(joint.names, cluster_of, strict=True):
        sobol[cluster].inputs.append(name)

    def named(table: Array) -> Shares:
        return {labels[player]: float(explained * table[player]) for player in dict.fromkeys(player_of.tolist())}

    return Result(
        shapley=named(shares),
        shapley_error=named(errors),
        ancova=named(ancova),
        ancova_uncorrelated=named(uncorrelated),
        ancova_interactions=explained * float(1 - ancova.sum()),
        sobol=sobol,
        unexplained=1 - explained,
        variance=std * std,
        scale="log" if is_log else "linear",
        note="shares of the variance of the output's natural logarithm" if is_log else None,
    )


def sensitivity_of(study: FittedStudy, sets: Sets | None = None, at: At = None) -> Result:
    """For each of the `sets`, and each input that is in none of them."""
    space = study.joint.random.space
    declared = _assign_players(space.names, sets or {})
    assigned = [declared[place] for place in space.varying]
    # Players are numbered by name, so that the orders tried do not depend on how the inputs were declared.
    labels = sorted(set(assigned))
    numbers = {label: number for number, label in enumerate(labels)}
    player_of = np.array([numbers[label] for label in assigned])
    responses, outputs = study.responses(at), {}
    findings = study.findings(responses)
    for name, response in responses.items():
        if control := ControlVariate.of(response, fresh_rng()):
            outputs[name] = _causes(control, labels, player_of)
        elif response.is_constant:
            note = "the output is constant, so there is no variance to share out"
            outputs[name] = no_causes(None, 0.0, note)
            findings.append(Finding("constant_output", note, name))
        else:
            note = "the model found no input that moves the output, so there is no variance to share out"
            outputs[name] = no_causes(1.0, response.figures.std * response.figures.std, note)
        if (share := outputs[name].unexplained or 0) > _NOTABLE:
            text = (
                f"{share:.0%} of the variance is unexplained: it comes from noise, from something that is no input, or "
                "from more inputs than these runs can tell apart"
            )
            findings.append(Finding("unexplained", text, name, {"share": share}))
    return Result(findings=findings, outputs=outputs)
