"""The study file: a study's spec and its simulator, in YAML."""

from sigmaloop.studyfile.load import StudyFile, load_study

__all__ = ["StudyFile", "load_study"]
