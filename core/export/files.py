"""From a model to the text of a file."""

import json
from collections.abc import Callable
from dataclasses import dataclass

from core.errors import InputError, LimitError
from core.export.document import Document, Response, build_document
from core.export.python import write_python
from core.export.spice import write_spice
from core.export.veriloga import write_veriloga
from core.loop import Model

MAX_NUMBERS = 2_000_000


@dataclass(frozen=True)
class ExportedFile:
    text: str
    media_type: str
    suffix: str


def _write_json(document: Document) -> str:
    return json.dumps(document, allow_nan=False) + "\n"


_WRITERS: dict[str, tuple[Callable[[Document], str], str, str]] = {
    "python": (write_python, "text/x-python", ".py"),
    "spice": (write_spice, "text/plain", ".inc"),
    "veriloga": (write_veriloga, "text/plain", ".va"),
    "json": (_write_json, "application/json", ".json"),
}
EXPORT_FORMATS = tuple(_WRITERS)


def export_model(model: Model, format: str, *, name: str) -> ExportedFile:
    """Outputs with too few results to have a model are left out, and named in the file's warnings."""
    summary = model.summary()
    responses = [
        Response(output, surrogate.polynomial, surrogate.transform, summary["outputs"][output])
        for output, surrogate in model.surrogates.items()
    ]
    polynomials = [response.polynomial for response in responses]
    numbers = sum(part.directions.size + part.linear.size + part.terms.inputs.size for part in polynomials)
    if numbers > MAX_NUMBERS:
        raise LimitError(
            f"the model has {numbers:,} coefficients, and an export holds at most {MAX_NUMBERS:,}; "
            "use /predict, or a study with fewer outputs or the sparse solver"
        )
    absent = [output for output in summary["outputs"] if output not in model.surrogates]
    warnings = [*summary["warnings"], *(f"{output}: left out, as it has no model yet" for output in absent)]
    document = build_document(name, model.joint, responses, samples=summary["samples"], warnings=warnings)
    return export_document(document, format)


def export_document(document: Document, format: str) -> ExportedFile:
    if format not in _WRITERS:
        raise InputError(f"format: expected one of {', '.join(EXPORT_FORMATS)}, got {format!r}")
    write, media_type, suffix = _WRITERS[format]
    return ExportedFile(write(document), media_type, suffix)
