"""From a model to the text of a file."""

import json
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from core.errors import InputError, LimitError
from core.export.document import Document, build_document, count_numbers, describe_output
from core.export.python import write_python
from core.export.spice import write_spice
from core.export.veriloga import write_veriloga
from core.loop import StudyModel

MAX_NUMBERS = 2_000_000


@dataclass(frozen=True)
class ExportedFile:
    text: str
    media_type: str
    suffix: str


_WRITERS: dict[str, tuple[Callable[[Document], str], str, str]] = {
    "python": (write_python, "text/x-python", ".py"),
    "spice": (write_spice, "text/plain", ".inc"),
    "veriloga": (write_veriloga, "text/plain", ".va"),
    "json": (lambda document: json.dumps(document, allow_nan=False) + "\n", "application/json", ".json"),
}
EXPORT_FORMATS = tuple(_WRITERS)


def export_model(model: StudyModel, format: str, *, name: str, standing: Sequence[str] = ()) -> ExportedFile:
    """Outputs with too few results to have a model are left out, and named in the file's warnings.

    standing: the study's own warnings, which go before the model's.
    """
    summary = model.summary()
    numbers = sum(count_numbers(surrogate.model) for surrogate in model.surrogates.values())
    if numbers > MAX_NUMBERS:
        raise LimitError(
            f"the model has {numbers:,} coefficients, and an export holds at most {MAX_NUMBERS:,}; "
            "use /predict, or a study with fewer outputs or the sparse solver"
        )
    absent = [output for output in summary["outputs"] if output not in model.surrogates]
    warnings = [*standing, *summary["warnings"], *(f"{output}: left out, as it has no model yet" for output in absent)]
    outputs = [
        describe_output(key, fit.model, fit.link, summary["outputs"][key]) for key, fit in model.surrogates.items()
    ]
    document = build_document(name, model.joint.space, outputs, samples=summary["samples"], warnings=warnings)
    return export_document(document, format)


def export_document(document: Document, format: str) -> ExportedFile:
    if format not in _WRITERS:
        raise InputError(f"format: expected one of {', '.join(EXPORT_FORMATS)}, got {format!r}")
    write, media_type, suffix = _WRITERS[format]
    return ExportedFile(write(document), media_type, suffix)
