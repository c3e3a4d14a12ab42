"""Imports `core` so that each hand-set number in it can be made larger or smaller while it runs.

Such a number is a named constant wherever a function reads it, or a literal in a function.
"""

import ast
import sys
from collections.abc import Callable
from importlib.machinery import PathFinder, SourceFileLoader

FACTOR = 1.5
# What these compute is exact, and is tested against closed forms.
EXACT_MODULES = ("basis", "moments", "export", "space", "arrays", "settings", "loop.storage", "distributions")
RULES_OF_THUMB = ("distributions.fitting", "distributions.quadrature")
# Arithmetic, confidence levels, and properties of the normal distribution.
MATHEMATICS = {0, 0.5, 1, 2, 3, 0.025, 0.95, 0.975, 0.79, 1.4826, 1.96, 2.35}
LAYOUT = {
    "_LOGS",
    "_GROUPS",
    "_SOBOL_BITS",
    "_SOBOL_COLUMNS",
    "REPLICATES",
    "Z95",
    "PROBABILITIES",
    "_CONFIDENCE",
    "_ONE_SIDE",
}
# Beyond these a number guards against rounding, overflow or want of memory.
SMALLEST, LARGEST = 1e-3, 1e3

read: set[str] = set()
direction: Callable[[str], int] | None = None
"""For a number's name: 1 for larger, −1 for smaller."""


def scaled(value: float, factor: float) -> float:
    """A share stays below 1, and a ratio above it."""
    if isinstance(value, int):
        return round(value * factor) if abs(value) > 1 else value
    if 0 < value < 1:
        return value * factor / (1 - value + value * factor)
    return 1 + (value - 1) * factor if 1 < value < 2 else value * factor


def number(name: str, value: object) -> object:
    if type(value) is tuple:
        return tuple(number(name, each) for each in value)
    if type(value) not in (int, float) or not SMALLEST <= abs(value) <= LARGEST:
        return value
    read.add(name)
    return scaled(value, FACTOR ** direction(name)) if direction else value


class _Marker(ast.NodeTransformer):
    """Wraps each use of a number in a call of `number`."""

    def __init__(self, module: str, tree: ast.Module) -> None:
        self.module, self.function = module, ""
        imports = (each for each in tree.body if isinstance(each, ast.ImportFrom))
        self.homes = {alias.name: each.module.removeprefix("core.") for each in imports for alias in each.names}

    def visit_FunctionDef(self, node: ast.FunctionDef) -> ast.AST:
        outer, self.function = self.function, node.name
        node.body, self.function = [self.visit(each) for each in node.body], outer
        return node

    def visit_Subscript(self, node: ast.Subscript) -> ast.AST:
        """A literal index is layout."""
        if ast.unparse(node.value) == "np.r_":
            return self.generic_visit(node)
        node.value = self.visit(node.value)
        if isinstance(node.slice, ast.Slice):
            for field in ("lower", "upper"):
                if (bound := getattr(node.slice, field)) and not isinstance(bound, ast.Constant):
                    setattr(node.slice, field, self.visit(bound))
        return node

    def visit_BinOp(self, node: ast.BinOp) -> ast.AST:
        """So is a whole number that is added."""
        if isinstance(node.op, ast.Add) and type(getattr(node.right, "value", None)) is int:
            node.left = self.visit(node.left)
            return node
        return self.generic_visit(node)

    def visit_Name(self, node: ast.Name) -> ast.AST:
        if not (node.id.isupper() and isinstance(node.ctx, ast.Load)) or node.id in LAYOUT:
            return node
        return self._marked(f"{self.homes.get(node.id, self.module)}.{node.id}", node)

    def visit_Constant(self, node: ast.Constant) -> ast.AST:
        if type(node.value) not in (int, float) or node.value in MATHEMATICS:
            return node
        return self._marked(f"{self.module}.{self.function}: {node.value:g}", node)

    def _marked(self, name: str, node: ast.expr) -> ast.AST:
        return ast.Call(ast.Name("__number__", ast.Load()), [ast.Constant(name), node], []) if self.function else node


class _Loader(SourceFileLoader):
    def exec_module(self, module) -> None:
        tree = ast.parse(self.get_source(self.name))
        tree = ast.fix_missing_locations(_Marker(self.name.removeprefix("core."), tree).visit(tree))
        module.__number__ = number
        exec(compile(tree, self.path, "exec"), vars(module))


class _Finder(PathFinder):
    @classmethod
    def find_spec(cls, name, path=None, target=None):
        package, _, module = name.partition(".")
        if package != "core" or (module.startswith(EXACT_MODULES) and not module.startswith(RULES_OF_THUMB)):
            return None
        spec = super().find_spec(name, path, target)
        spec.loader = _Loader(name, spec.origin)
        return spec


def install() -> None:
    assert "core" not in sys.modules
    sys.meta_path.insert(0, _Finder)
