"""What `sigmaloop run` prints at its end."""

from __future__ import annotations

from sigmaloop import verdicts
from sigmaloop.cli.model import show_model
from sigmaloop.cli.optimum import show_optimum
from sigmaloop.cli.output import note, say, show_warnings
from sigmaloop.cli.settings import declared
from sigmaloop.cli.yields import say_verdict, show_yield
from sigmaloop.errors import AuthError, ConflictError, InvalidRequestError, NotFoundError
from sigmaloop.study import Study
from sigmaloop.units import percent


def show_summary(study: Study, file: str, as_json: bool) -> None:
    """A mean over all conditions and sizes describes no circuit, so such a study shows its yield or optimum instead."""
    model = study.model()
    if as_json or not declared(study):
        show_model(study, model, as_json)
        if not as_json:
            _say_any_verdict(study)
        return
    errors = ", ".join(f"{name} {percent(part['error'])}" for name, part in model["outputs"].items())
    say(f"{study.name}: model from {model['samples']} simulations; model error: {errors}")
    is_sized = study.spec.get("optimize") is not None
    try:
        answer = study.optimum() if is_sized else study.yield_()
    except (ConflictError, InvalidRequestError) as error:  # the runs are done and kept, so this is no failure of `run`
        show_warnings(model)
        note(f"warning: {error}")
        return
    said = {(each["code"], each["output"]) for each in answer["findings"]}  # with the figures at this design
    own = [
        text
        for text, each in zip(model["warnings"], model["findings"], strict=True)
        if (each["code"], each["output"]) not in said
    ]
    show_warnings({"warnings": own + answer["warnings"]})
    say()
    if is_sized:
        show_optimum(study, answer, file)
    else:
        show_yield(study, answer, {})


def _say_any_verdict(study: Study) -> None:
    """The new results may have changed it."""
    try:
        found = study.verification()
    except (AuthError, NotFoundError):
        return
    if verdicts.applies(found, {}):
        say_verdict(found, is_verified=verdicts.earns_the_word(found, {}))
