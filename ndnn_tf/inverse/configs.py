"""A problem as JSON data, so that a Keras model can be saved with it. Loading one runs no code."""

import inspect
import math
import numbers
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import sympy

from ndnn_tf.errors import ProblemError
from ndnn_tf.formulas.compiled import ExactPrinter
from ndnn_tf.formulas.names import as_function, described_function
from ndnn_tf.formulas.parsing import HELD
from ndnn_tf.formulas.unary import Unary
from ndnn_tf.laws import CustomLaw, built_in_laws
from ndnn_tf.laws.definition import Names, read_expressions
from ndnn_tf.laws.recipe import Recipe
from ndnn_tf.messages import shown
from ndnn_tf.nodes.scope import uses
from ndnn_tf.problem.piecewise import Piecewise, Sampled, Samples
from ndnn_tf.problem.problem import Problem


class _FormulaPrinter(ExactPrinter):
    """Prints what the formula parser reads."""

    def _print_Piecewise(self, expression: sympy.Expr) -> str:
        *branches, (last, _) = expression.args
        text = str(self._print(last))
        for value, condition in reversed(branches):
            text = f"where({self._print(condition)}, {self._print(value)}, {text})"
        return text

    def _print_NumberSymbol(self, expression: sympy.Expr) -> str:
        return repr(float(expression))  # By name, a parameter called E or pi would take its place.

    _print_Exp1 = _print_Pi = _print_NumberSymbol

    def _print_Function(self, expression: sympy.Expr) -> str:
        return f"{expression.func.__name__.lower()}({self.stringify(expression.args, ', ')})"

    _print_Max = _print_Min = _print_Function

    def _print_Lookup(self, expression: sympy.Expr) -> str:
        table, argument = expression.args[:2]
        return f"{table.name or 'an_unnamed_table'}({self._print(argument.xreplace({HELD: sympy.S.Zero}))})"

    _print_Applied = _print_Lookup


def problem_config(problem: Problem) -> dict[str, Any]:
    """Functions are saved as the formulas that they compute. Raises ProblemError for one that is none."""
    law, origin = problem.law, problem.parameters.origin
    if type(law) not in (CustomLaw, *built_in_laws().values()) or law.arguments is None:
        raise ProblemError(f"The law {shown(law)} cannot be saved. Build it anew, as a CustomLaw.")
    arguments = (
        inspect.signature(type(law).__init__).bind(law, *law.arguments[0], **law.arguments[1]).arguments
    )
    names = _names({**problem.parameters, **problem.parameters.tables}, origin.given)
    own = _names({**law.parameters, **law.tables}, arguments.get("parameters") or ())
    derived = tuple(arguments.get("quantities") or ())
    axes = {"flux": (law.variables, ("x", "t", *derived)), "source": ((*law.variables, "x", "t"), derived)}
    axes["quantities"] = axes["flux"]
    if law.tables:  # They may have been changed since.
        arguments["parameters"] = {**(arguments.get("parameters") or {}), **law.tables}
    given = {}
    for key, value in list(arguments.items())[1:]:
        variables, optional = axes.get(key, (("x",), ("t",)))
        given[key] = _encode(value, own, variables, law.size if key in axes else 1, optional)
    stateful = {*law.quantities, *(name for node in problem.all_nodes for name in node.states)}
    stateful |= {port.name for node in problem.all_nodes for port in node.ports}
    data = {
        key: _encode(getattr(problem, key), names, [axis], law.size, (), stateful)
        for key, axis in (("initial", "x"), ("left", "t"), ("right", "t"))
    }
    if problem.links is not None:
        data["links"] = _encode(problem.links, names, ["x"])
    if problem.nodes is not None:
        data["nodes"] = _encode(problem.nodes, names, ["t"], stateful=stateful)
    extent = {
        "domain": None if problem.all_links else problem.domain,
        "t_end": problem.t_end,
        "parameters": origin.given,
    }
    return {
        "law": {"name": law.name, "arguments": given, "values": dict(law.parameters)},
        **data,
        **{key: _encode(value, names) for key, value in problem.all_units.describe().items()},
        **{key: _encode(value, names) for key, value in extent.items()},
    }


def problem_from(config: Mapping[str, Any]) -> Problem:
    saved = config["law"]
    kind = (built_in_laws() | {CustomLaw.name: CustomLaw})[saved["name"]]
    law = kind(**{key: _decode(value) for key, value in saved["arguments"].items()})
    rest = {key: _decode(value) for key, value in config.items() if key != "law"}
    return Problem(law.with_parameters(**saved["values"]), **rest)


def _names(values: Mapping[str, Any], named: Iterable[str]) -> Names:
    """As when the problem was built, a function's default gives way only to a parameter that is `named`."""
    return replace(Recipe(values).names, named=tuple(named))


def _encode(
    data: Any,
    names: Names,
    axes: Sequence[str] = (),
    count: int = 1,
    optional: Sequence[str] = (),
    stateful: Collection[str] = (),
) -> Any:
    """A function of time must take none of the `stateful` names, for which it would be given the time."""

    def part(entry: Any, count: int = 1) -> Any:
        return _encode(entry, names, axes, count, optional, stateful)

    if data is None or isinstance(data, str | bool):
        return data
    if isinstance(data, numbers.Real):
        return float(data)
    if isinstance(data := as_function(data), Unary):
        return {"table": data.describe()}
    if isinstance(data, Sampled) and (samples := data.samples) is not None:
        columns = {
            name: [None if math.isnan(value) else value for value in column.tolist()]
            for name, column in samples.columns.items()
            if isinstance(column, np.ndarray)
        }
        values = columns if samples.named else [*map(list, zip(*columns.values(), strict=True))]
        return {"samples": [samples.x.tolist(), values, samples.interpolation]}
    if isinstance(data, Piecewise):
        return {"breaks": part(data.written_breaks), "pieces": [part(piece, count) for piece in data.pieces]}
    if isinstance(data, Mapping):
        # Pairs, as Keras may reorder a dict, and a parameter's formula may use those before it.
        return {"named": [[name, part(entry)] for name, entry in data.items()]}
    if isinstance(data, list | tuple | np.ndarray):
        return [part(entry) for entry in data]
    try:
        if "t" in axes[:1] and uses(data, stateful):
            raise ProblemError("it depends on the state at a node.")
        expressions = read_expressions("it", data, axes, count, names, optional)
        formulas = [_FormulaPrinter().doprint(expression) for expression in expressions]
        read_expressions("it", formulas, axes, count, names, optional)
    except ProblemError as error:
        raise ProblemError(
            f"The function {shown(data)} cannot be saved as a formula: {error} Write it as a formula, a "
            "Piecewise or a Table, or save only the model's weights."
        ) from None
    return formulas if count > 1 else formulas[0]


def _samples(x: Sequence[float], values: Any, interpolation: str) -> Piecewise:
    """They were checked when the problem was built. A missing value is None, which becomes NaN."""
    named = isinstance(values, Mapping)
    given: Any = values if named else {f"column {k}": part for k, part in enumerate(np.transpose(values))}
    columns = {name: np.array(column, dtype=float) for name, column in given.items()}
    return Samples(np.array(x, dtype=float), columns, named, interpolation).joined(spare="the saved samples")


def _decode(data: Any) -> Any:
    if isinstance(data, list | tuple):
        return [_decode(entry) for entry in data]
    if not isinstance(data, Mapping):
        return data
    if "table" in data:
        return described_function(data["table"])
    if "samples" in data:
        return _samples(*data["samples"])
    if "breaks" in data:
        return Piecewise(data["breaks"], _decode(data["pieces"]))
    return {name: _decode(entry) for name, entry in data["named"]}
