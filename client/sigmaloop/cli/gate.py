"""A yield answer as an exit status."""

from __future__ import annotations

from collections.abc import Mapping
from statistics import NormalDist
from typing import Any

import typer

from sigmaloop.cli.output import note
from sigmaloop.errors import SigmaloopError
from sigmaloop.units import yield_percent
from sigmaloop.verdicts import wanted_yield

BELOW_TARGET, NOT_SHOWN = 3, 4


def yield_at_sigma(sigma: float) -> float:
    return NormalDist().cdf(sigma)


def enforce_target(answer: Mapping[str, Any], limited: set[str], target: float, *, is_controlled: bool) -> None:
    """Passes only on the low end of the interval, with all variation and every output in `limited` in it."""
    if not limited:
        raise SigmaloopError("there is no yield to gate on: no output has a limit")
    if missing := limited - answer["outputs"].keys():
        note(f"undecided: there is no model yet for {', '.join(sorted(missing))}")
        raise typer.Exit(NOT_SHOWN)
    wanted = wanted_yield(target)
    lowest = yield_percent(answer["interval"][0])
    if answer["yield"] < target:
        note(f"fail: the model's yield, {yield_percent(answer['yield'])}, is below the target of {wanted}")
        raise typer.Exit(BELOW_TARGET)
    _enforce_verification(answer, target, wanted)
    _enforce_control(is_controlled)
    if answer["interval"][0] < target:
        note(f"undecided: the yield may be as low as {lowest}, and the target is {wanted}; more simulations would tell")
        raise typer.Exit(NOT_SHOWN)
    note(f"pass: by the model, the yield's interval starts at {lowest}, and the target is {wanted}")


def is_out_of_reach(optimum: Mapping[str, Any]) -> bool:
    """A design that misses its target may also mean only that the model is too rough to find a better one."""
    return any(each["code"] == "infeasible" for each in optimum["findings"])


def enforce_feasible(optimum: Mapping[str, Any], *, is_controlled: bool) -> None:
    """An optimum lies on its target, so its interval always holds that. Only the estimate can be asked to reach it."""
    if not (target := optimum["target"]):
        return
    wanted = f"{target['sigma']:.3g} sigma"
    if is_out_of_reach(optimum):
        note(f"fail: no design within the variables' ranges reaches {wanted}")
        raise typer.Exit(BELOW_TARGET)
    if not optimum["feasible"]:
        note(f"undecided: it takes more runs to tell whether a design reaches {wanted}")
        raise typer.Exit(NOT_SHOWN)
    if not target["each"]:  # a verification judges the whole circuit
        _enforce_verification(optimum, 1 - target["failure_probability"], wanted)
    _enforce_control(is_controlled)


def _enforce_verification(answer: Mapping[str, Any], target: float, wanted: str) -> None:
    """The simulator overrules the model, if it ran the same design."""
    verified = answer.get("verification") or {}
    if verified.get("state") != "finished" or verified.get("variables") != answer.get("variables"):
        return
    if (highest := 1 - (verified["failure_interval"] or [0])[0]) < target:
        note(f"fail: the verification found a yield of at most {yield_percent(highest)}, and the target is {wanted}")
        raise typer.Exit(BELOW_TARGET)


def _enforce_control(is_controlled: bool) -> None:
    if not is_controlled:
        note("undecided: this yield may not be that of the whole circuit; see the warning above")
        raise typer.Exit(NOT_SHOWN)


def enforce_verdict(verification: Mapping[str, Any]) -> None:
    if verification["state"] != "finished":
        note(f"undecided: the verification is {verification['state']}")
        raise typer.Exit(NOT_SHOWN)
    if target := verification["target"]:
        wanted = f"{target['sigma']:.3g} sigma, a yield of {wanted_yield(1 - target['failure_probability'])}"
        verdict = verification["verdict"]
        outcomes = {"pass": "reaches", "fail": "does not reach", "undecided": "is not shown to reach"}
        note(f"{verdict}: on the simulator, the circuit {outcomes[verdict]} {wanted}")
        if verdict != "pass":
            raise typer.Exit(BELOW_TARGET if verdict == "fail" else NOT_SHOWN)
