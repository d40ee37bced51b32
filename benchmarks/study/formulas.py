"""The study's own formulas as NumPy functions, without the solver's parser."""

import ast
from collections.abc import Callable
from functools import cache, reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]

_NAMES: dict[str, Any] = {"pi": np.pi, "min": np.minimum, "max": np.maximum, "__builtins__": {}}
_NAMES |= {
    name: getattr(np, name)
    for name in ("abs", "cos", "exp", "interp", "log", "sign", "sin", "sqrt", "tanh", "where")
}


class _SplitChains(ast.NodeTransformer):
    """Arrays need `(a < x) & (x < b)` for `a < x < b`."""

    def visit_Compare(self, node: ast.Compare) -> ast.expr:
        links = zip([node.left, *node.comparators], node.ops, node.comparators, strict=False)
        tests: list[ast.expr] = [ast.Compare(left, [test], [right]) for left, test, right in links]
        return reduce(lambda first, second: ast.BinOp(first, ast.BitAnd(), second), tests)


@cache
def function(formula: str | tuple[str, ...], *arguments: str) -> Callable[..., Any]:
    """The Python function for a formula, or for several. The text is run, so it must be ours."""
    body = f"({', '.join(formula)},)" if isinstance(formula, tuple) else formula
    tree = _SplitChains().visit(ast.parse(f"lambda {', '.join(arguments)}: {body}".replace("^", "**")))
    return eval(ast.unparse(tree), _NAMES)


def values(formula: str, name: str, points: Any) -> Array:
    """A formula in one argument at `points`, even if it is a constant."""
    return function(formula, name)(points) + np.zeros(np.shape(points))


@cache
def uses(formula: str, name: str) -> bool:
    return any(isinstance(node, ast.Name) and node.id == name for node in ast.walk(ast.parse(formula)))
