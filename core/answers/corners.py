"""The most probable input at which an output reaches its k-sigma quantile, or its limit.

Probability is that of the latent mixture. For an input that is not normal it is that of its normal score, as in
reliability analysis (Hasofer and Lind, 1974): a uniform input has no most probable value of its own.
"""

import math
from dataclasses import replace

from scipy import special

from core.answers.answer import Result
from core.answers.response import Response, extrapolation
from core.answers.study import At, FittedStudy
from core.arrays import Array
from core.findings import Finding
from core.reliability.band import Band
from core.reliability.most_probable import FARTHEST_SIGMAS, most_probable

# In standard deviations: a corner at a jump lies this far across it, so that simulating it shows the jump.
_ACROSS = 0.01
NO_CORNERS = dict.fromkeys(("low", "high", "lower_limit", "upper_limit"))


def _corner(study: FittedStudy, response: Response, level: float, setting: Array) -> Result | None:
    """Of the model without its scatter."""
    state = replace(response.state, event=response.toward(level), noise=0.0)
    if not math.isfinite(level) or not (found := most_probable(state, level + _ACROSS * state.event.has_jump)):
        return None
    joint, controls = study.joint.random, study.controls
    z = joint.from_latent(study.space.latent(found)[:, :-1])
    reached, (low, high) = float(response.event(z)[0]), response.fit.interval(response.event.at_worst(z))
    return Result(
        inputs=joint.space.shown(joint.unstandardise(z[0])) | controls.space.shown(setting),
        offsets=dict.fromkeys(joint.space.names, 0.0) | dict(zip(joint.names, z[0].tolist(), strict=True)),
        predicted=response.user_value(reached),
        interval=(float(low[0]), float(high[0])),
        extrapolated=Band(response.state, reached, z).extrapolated,
    )


def corners_at(study: FittedStudy, sigma: float, at: At = None) -> Result:
    responses, outputs, probability = study.responses(at), {}, float(special.ndtr(-sigma))
    findings = study.findings(responses)
    for output in (output for output in study.outputs if output.name in responses):
        name, response = output.name, responses[output.name]
        outputs[name] = corners = Result(**NO_CORNERS)
        if not response.is_moved:
            findings.append(Finding("constant_output", "the model is constant, so it has no corners", name))
            continue
        # A constant regime that lies just at the quantile counts as reaching it.
        sides, just_below = {-1: -response, 1: response}, 1e-6 * response.event.has_jump
        levels = {
            key: (sign, sides[sign].tail(probability)[1].exceeded_with(probability) - just_below)
            for key, sign in (("low", -1), ("high", 1))
        }
        for side, (sign, limit) in output.limits.items():
            levels[f"{side}_limit"] = sign, response.fit.link.threshold(limit, sign) / response.margin.unit
        for key, (sign, level) in levels.items():
            title = f"{key.replace('_', ' ')} corner"
            corner = _corner(study, sides[sign], level, at[name] if at else study.controls.setting({}))
            setattr(corners, key, corner)
            if corner is None:
                text = f"no {title} was found within {FARTHEST_SIGMAS:g} sigma"
                findings.append(Finding("no_corner", text, name, {"corner": key}))
            elif corner.extrapolated:
                findings.append(extrapolation(name, f"the {title}"))
    return Result(sigma=sigma, findings=findings, outputs=outputs)
