"""What a study asks of the numerics."""

from dataclasses import dataclass
from typing import Literal

SolverName = Literal["auto", "cosamp", "kernel", "sparse"]
DesignName = Literal["auto", "d-optimal", "r-optimal", "e-optimal", "hybrid", "random"]
Sparsity = int | Literal["auto", "third"]
Transform = Literal["none", "log"]


@dataclass(frozen=True)
class Output:
    name: str
    lower: float | None = None
    upper: float | None = None
    transform: Transform = "none"


@dataclass(frozen=True)
class Settings:
    outputs: tuple[Output, ...]
    budget: int
    solver: SolverName = "auto"
    order: int | Literal["auto"] = "auto"
    sparsity: Sparsity = "auto"
    design: DesignName = "auto"
    goal: Literal["model", "yield"] = "model"
    tolerance: float | None = None
    seed: int = 0
    candidates: int | None = None
