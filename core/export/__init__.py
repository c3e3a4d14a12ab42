"""A fitted model as a file that needs nothing of sigmaloop."""

from core.export.files import EXPORT_FORMATS, ExportedFile, export_model

__all__ = ["EXPORT_FORMATS", "ExportedFile", "export_model"]
