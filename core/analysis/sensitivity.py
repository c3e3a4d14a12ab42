"""What causes an output's variation: Shapley effects, ANCOVA shares and Sobol indices."""

from collections.abc import Mapping, Sequence

import numpy as np

from core.analysis.effects import Split
from core.analysis.evidence import Answer, Evidence, fresh_rng
from core.analysis.shapley import shapley_effects
from core.analysis.sobol import clusters, sobol_effects
from core.arrays import Array, Ints, row_chunks
from core.errors import InputError
from core.tails.response import Response
from core.tails.sample import even_states

Sets = Mapping[str, Sequence[str]]
_BY_PLAYER = ("shapley", "shapley_error", "ancova", "ancova_uncorrelated")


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


def _ancova(split: Split, rng: np.random.Generator) -> tuple[Array, Array]:
    """Each main effect's covariance with the output, and its own variance (Li and Rabitz, 2010)."""
    space, joint = split.response.space, split.response.space.joint
    own = np.sum(split.effects**2, axis=1)
    if not split.blocks:
        return own, own
    slopes, order = split.effects[:, 0], split.effects.shape[1]
    z = space.inputs(space.latent(even_states(space, split.response.points, rng)))
    effects = np.empty_like(z)
    for rows in row_chunks(len(z), joint.size * order):
        effects[rows] = np.einsum("kin,ik->ni", joint.recurrence(order).values(z[rows], order)[1:], split.effects)
    interactions = split.model(z) - effects.sum(axis=1)
    covariances, linear = own.copy(), slopes * joint.correlate(slopes[None])[0]
    # Effects in different groups are uncorrelated, and the linear parts within one have a known covariance.
    for _, columns in split.blocks:
        lines = z[:, columns] * slopes[columns]
        sampled = effects[:, columns].sum(axis=1) @ effects[:, columns] - lines.sum(axis=1) @ lines
        covariances[columns] = linear[columns] + sampled / len(z)
    return covariances + (interactions - interactions.mean()) @ effects / len(z), own


def _mean_and_error(replicates: Array) -> tuple[Array, Array]:
    return replicates.mean(axis=0), replicates.std(axis=0, ddof=1) / np.sqrt(len(replicates))


def _causes(response: Response, labels: list[str], player_of: Ints) -> Answer:
    rng, joint, surrogate = fresh_rng(), response.space.joint, response.surrogate
    split = Split.of(response, rng)
    effects = shapley_effects(split, player_of, rng)
    shares = np.maximum(effects.mean(axis=0), 0)
    total = shares.sum()
    shares /= total
    errors = _mean_and_error((effects - shares * effects.sum(axis=1, keepdims=True)) / total)[1]
    ancova, uncorrelated = (np.bincount(player_of, part) / split.variance for part in _ancova(split, rng))
    cluster_of = clusters(joint, player_of)
    (first, first_error), (whole, whole_error) = (
        _mean_and_error(part / split.variance) for part in sobol_effects(split, cluster_of, rng)
    )
    sobol: list[Answer] = [
        {"inputs": [], "first": row[0], "total": row[1], "first_error": row[2], "total_error": row[3]}
        for row in np.clip([np.minimum(first, whole), whole, first_error, whole_error], 0, 1).T.tolist()
    ]
    for name, cluster in zip(joint.names, cluster_of, strict=True):
        sobol[cluster]["inputs"].append(name)
    declared = list(dict.fromkeys(player_of.tolist()))
    tables = zip(_BY_PLAYER, (shares, errors, ancova, uncorrelated), strict=True)
    is_log = surrogate.transform == "log"
    return {key: {labels[player]: float(table[player]) for player in declared} for key, table in tables} | {
        "ancova_interactions": float(1 - ancova.sum()),
        "sobol": sobol,
        "variance": split.variance * split.unit**2 if is_log else surrogate.std * surrogate.std,
        "scale": "log" if is_log else "linear",
        "note": "shares of the variance of the output's natural logarithm" if is_log else None,
    }


def sensitivity_of(evidence: Evidence, sets: Sets | None = None) -> Answer:
    """For each of the `sets`, and each input that is in none of them."""
    assigned = _assign_players(evidence.joint.names, sets or {})
    # Players are numbered by name, so that the orders tried do not depend on how the inputs were declared.
    labels = sorted(set(assigned))
    numbers = {label: number for number, label in enumerate(labels)}
    player_of = np.array([numbers[label] for label in assigned])
    outputs, cautions = {}, evidence.cautions()
    for name, response in evidence.responses.items():
        if response.spread > response.scatter:
            outputs[name] = _causes(response, labels, player_of)
            continue
        cause = "the output is constant" if response.is_constant else "the model found no input that moves the output"
        note = f"{cause}, so there is no variance to share out"
        nothing: Answer = {"ancova_interactions": None, "sobol": [], "variance": 0.0, "scale": "linear", "note": note}
        outputs[name] = {key: {} for key in _BY_PLAYER} | nothing
        cautions.append(f"{name}: {note}")
    return {"warnings": cautions, "outputs": outputs}
