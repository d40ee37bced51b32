"""A law given by its flux."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ndnn_tf.errors import ProblemError
from ndnn_tf.formulas.names import require_name
from ndnn_tf.laws.definition import Definition
from ndnn_tf.laws.law import Law
from ndnn_tf.laws.recipe import Recipe


class CustomLaw(Law):
    """Any scalar law, or any hyperbolic system, from its flux alone.

    Args:
        flux: A formula in the variables, a list with one for each variable, or a Python function
            `flux(*variables)` that returns a value or a sequence. A function is called once, on symbols.
            A formula may use `x` and `t` too, and a function may take them as keywords.
        variables: The names of the conserved variables.
        source: Like `flux`, in the variables, `x` and `t`.
        parameters: Named numbers for the formulas. A function may take them as keywords.
        mirror: The sign, 1 or -1, that each variable takes behind a wall. Walls need it.
    """

    name = "custom"

    def __init__(
        self,
        flux: Definition,
        variables: Sequence[str] = ("u",),
        source: Definition | None = None,
        parameters: Mapping[str, Any] | None = None,
        mirror: Sequence[float] | None = None,
    ) -> None:
        names = [variables] if isinstance(variables, str) else variables
        if not isinstance(names, Sequence) or not names:
            raise ProblemError(f"variables must be a list of names such as ['u'], but is {variables!r}.")
        for index, name in enumerate(names):
            require_name(name, "variable")
            if name in names[:index]:
                raise ProblemError(f"{name!r} is used twice. Give each variable its own name.")
        recipe = Recipe(parameters)
        expressions = recipe.expressions("flux", flux, names, len(names), optional=("x", "t"))
        super().__init__(names, expressions, source, recipe, _read_mirror(mirror, len(names)))
        # Compiling now reports an unsupported function where the law is written.
        for function in ("flux", "jacobian", "source"):
            self.functions[function, False]

    def __repr__(self) -> str:
        description = self.describe()
        keys = ["flux", "variables"] + ["source"] * self.has_source + ["mirror"] * bool(self._mirror)
        return f"CustomLaw({', '.join(f'{key}={description[key]}' for key in keys)})"


def _read_mirror(mirror: Any, size: int) -> tuple[int, ...] | None:
    if mirror is None:
        return None
    signs = mirror if isinstance(mirror, list | tuple | np.ndarray) else [mirror]
    if len(signs) != size or any(sign not in (1, -1) for sign in signs):
        raise ProblemError(f"mirror needs 1 or -1 for each of the {size} variable(s), but is {mirror!r}.")
    return tuple(int(sign) for sign in signs)
