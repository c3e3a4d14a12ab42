"""Warnings that the runner and the server word alike."""

# Opens a study's `uncontrolled_variation` while its results are in doubt for this reason.
UNPROVEN = "the simulated deck is not shown to be your circuit"


def uncontrolled_warning(text: str) -> str:
    if text.startswith(UNPROVEN):
        return f"{UNPROVEN}, so no target can pass{text.removeprefix(UNPROVEN)}"
    return f"the study does not control all of the circuit's variation, so no target can pass: {text}"


def uncontrolled_flag(text: str | None) -> str | None:
    return text and ("deck in doubt" if text.startswith(UNPROVEN) else "variation left out")
