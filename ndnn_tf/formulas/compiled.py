"""SymPy expressions, differentiated and compiled for NumPy and for TensorFlow."""

from collections.abc import Callable, Sequence
from copy import copy
from functools import cached_property, partial, reduce
from typing import Any, Self

import numpy as np
import sympy
from sympy.printing.str import StrPrinter

from ndnn_tf.errors import ProblemError
from ndnn_tf.formulas.lookup import Lookup, Polynomials
from ndnn_tf.formulas.pieces import Steps, first_of, steps_on_arrays, steps_on_tensors
from ndnn_tf.formulas.smooth import Applied, Smooth
from ndnn_tf.numerics.arrays import Array, Tensor

# NumPy and tf.math both have a function of each name on the right.
_SAME_NAME = "sin cos tan asin acos atan atan2 sinh cosh tanh asinh acosh atanh exp log sign floor".split()  # noqa: SIM905
_FUNCTIONS = {name: name for name in _SAME_NAME} | {"Abs": "abs", "ceiling": "ceil", "_Sign": "sign"}
_FUNCTIONS |= {"Not": "logical_not", "_Abs": "abs", "_Floor": "floor"}
_FOLDS = {"Max": "maximum", "Min": "minimum", "And": "logical_and", "Or": "logical_or"}
_RELATIONS = {
    "<": "less",
    "<=": "less_equal",
    ">": "greater",
    ">=": "greater_equal",
    "==": "equal",
    "!=": "not_equal",
}
_SHARED_NAMES = {*_FUNCTIONS.values(), *_FOLDS.values(), *_RELATIONS.values(), "sqrt", "square"}
_SPECIAL_NAMES = ("erf", "erfc")


# SymPy differentiates its own versions of these only where it can prove the argument real.
class _Abs(sympy.Function):
    is_real = True

    def fdiff(self, argindex: int = 1) -> sympy.Expr:
        return _Sign(self.args[0])


class _Sign(sympy.Function):
    def fdiff(self, argindex: int = 1) -> sympy.Expr:
        return sympy.S.Zero


class _Floor(sympy.Function):
    def fdiff(self, argindex: int = 1) -> sympy.Expr:
        return sympy.S.Zero


# The functions that jump, and those that have a corner, where their argument passes zero or a whole number.
STAIRS = (sympy.floor, sympy.ceiling, _Floor)
STEPS = (sympy.sign, sympy.Heaviside, _Sign, *STAIRS)
CORNERS = (sympy.Abs, _Abs)


def derivative(expression: sympy.Expr, symbol: sympy.Symbol) -> sympy.Expr:
    """The derivative wherever it exists: a step counts as flat, and every value as real."""
    for function, replacement in (
        (sympy.re, lambda value: value),
        (sympy.im, lambda value: sympy.S.Zero),
        (sympy.Abs, _Abs),
        (sympy.sign, _Sign),
        (sympy.floor, _Floor),
        (sympy.ceiling, lambda value: -_Floor(-value)),
        (sympy.Mod, lambda value, period: value - period * _Floor(value / period)),
    ):
        expression = expression.replace(function, replacement)
    return expression.diff(symbol).replace(sympy.DiracDelta, lambda *_: sympy.S.Zero)


def anchored(expression: sympy.Expr, symbol: sympy.Symbol, anchor: sympy.Symbol) -> sympy.Expr:
    """The expression with every condition on `symbol` alone tested at `anchor` instead.

    It continues smoothly past a corner or a step, as long as the anchor stays on one side.
    """

    def rewrite(node: sympy.Basic) -> sympy.Basic:
        if symbol not in node.free_symbols or not node.args:
            return node
        if node.free_symbols == {symbol}:
            there = [part.xreplace({symbol: anchor}) for part in node.args]
            if isinstance(node, (sympy.Rel, *STEPS)):
                return node.func(*there)
            if isinstance(node, Lookup):
                return Lookup(node.args[0], rewrite(node.args[1]), *there[2:])
            if isinstance(node, CORNERS):
                return rewrite(node.args[0]) * _Sign(there[0])
            if isinstance(node, sympy.Mod):
                return rewrite(node.args[0]) - rewrite(node.args[1]) * _Floor(there[0] / there[1])
            if isinstance(node, sympy.Max | sympy.Min):
                sign = 1 if isinstance(node, sympy.Max) else -1
                wins = [sympy.And(*(sign * (own - other) >= 0 for other in there)) for own in there[:-1]]
                return sympy.Piecewise(*zip(map(rewrite, node.args), [*wins, True], strict=True))
        return node.func(*map(rewrite, node.args))

    return rewrite(expression)


class ExactPrinter(StrPrinter):
    """Prints every bit of a float, where SymPy stops at 15 digits."""

    def _print_Float(self, expression: sympy.Expr) -> str:
        return repr(float(expression))


class _CodePrinter(StrPrinter):
    """Prints code that runs on NumPy or TensorFlow. Each float becomes an entry of `numbers`."""

    def __init__(self, has_cases: bool) -> None:
        super().__init__()
        self.has_cases = has_cases
        self.numbers: list[float] = []
        self.tables: dict[str, Polynomials | Smooth] = {}
        self._inputs: dict[Polynomials | Smooth, str] = {}

    def _print(self, expression: Any, **options: Any) -> str:
        if isinstance(expression, sympy.Expr) and expression.is_number:
            value = float(expression)
            if expression.has(sympy.Float):
                self.numbers.append(value)
                return f"numbers[{len(self.numbers) - 1}]"
            return repr(value) if value >= 0 else f"({value!r})"
        if isinstance(expression, sympy.core.function.Application):
            return self._call(expression)
        return str(super()._print(expression, **options))

    def _argument(self, expression: sympy.Basic) -> str:
        # TensorFlow would read a bare Python float as float32.
        code = self._print(expression)
        return f"constant({code})" if expression.is_number else code

    def _positive(self, expression: sympy.Basic) -> str:
        """The argument of a root or a logarithm, which may be negative in a case that does not apply."""
        code = self._argument(expression)
        return f"positive({code})" if self.has_cases else code

    def _call(self, expression: sympy.Basic) -> str:
        name = type(expression).__name__
        if name == "Piecewise":
            return self._pieces(expression)
        if isinstance(expression, Lookup | Applied):
            return self._table(expression)
        printed = self._positive if name == "log" else self._argument
        arguments = [printed(argument) for argument in expression.args]
        if name in _FUNCTIONS or name in _SPECIAL_NAMES:
            return f"{_FUNCTIONS.get(name, name)}({', '.join(arguments)})"
        if name in _FOLDS:
            return reduce(lambda first, second: f"{_FOLDS[name]}({first}, {second})", arguments)
        if name == "Heaviside":
            return f"(0.5 + 0.5*sign({arguments[0]}))"
        if name == "Mod":
            return f"(({arguments[0]}) % ({arguments[1]}))"
        if name == "re":
            return f"({arguments[0]})"
        if name == "im":
            return f"(0.0*({arguments[0]}))"
        if name == "ITE":
            return self._print(expression.to_nnf())
        raise ProblemError(f"A law cannot use the function {name}. Write it with elementary functions.")

    def _table(self, expression: Lookup | Applied) -> str:
        """Code for a table or a network. Its numbers are its slots, or some of `numbers`, or built in."""
        table, *others = expression.args
        self.tables[table.label] = table
        count, printed = 1 + isinstance(expression, Lookup), [*map(self._argument, others)]
        arguments, slots = printed[:count], printed[count:]
        if slots:
            arguments.append(f"[{', '.join(slots)}]")
        elif isinstance(table, Smooth) or table.is_input:
            if table not in self._inputs:
                self._inputs[table] = f"numbers[{len(self.numbers)}:{len(self.numbers) + len(table.numbers)}]"
                self.numbers += table.numbers.tolist()
            arguments.append(self._inputs[table])
        return f"{table.label}({', '.join(arguments)})"

    def _pieces(self, expression: sympy.Piecewise) -> str:
        """Code for a `Piecewise`, as one flat call: Python refuses to nest a few hundred."""
        if (steps := Steps.of(expression)) is not None:
            lists = (", ".join(map(self._argument, part)) for part in (steps.breaks, steps.values))
            return "steps({}, [{}], [{}])".format(self._print(steps.argument), *lists)
        pairs = [
            f"({self._print(c)}, {self._argument(value)})" for value, c in expression.args if c != sympy.true
        ]
        last, condition = expression.args[-1]
        otherwise = self._argument(last) if condition == sympy.true else "constant(nan)"
        return f"first_of([{', '.join(pairs)}], {otherwise})"

    def _print_Relational(self, expression: sympy.Basic) -> str:
        return f"{_RELATIONS[expression.rel_op]}({', '.join(map(self._argument, expression.args))})"

    def _print_Pow(self, expression: sympy.Expr) -> str:
        exponent = float(expression.exp) if expression.exp.is_number else None
        base = (self._positive if exponent and exponent % 1 else self._argument)(expression.base)
        cheap = {1: "({})", 2: "square({})", 0.5: "sqrt({})", -1: "(1.0/({}))", -2: "(1.0/square({}))"}
        if exponent in cheap:
            return cheap[exponent].format(base)
        return f"(({base})**({self._print(expression.exp)}))"


def _special(name: str, values: Array) -> Array:
    import scipy.special  # Slow to import and seldom needed.

    return getattr(scipy.special, name)(values)


class Compiled:
    """SymPy expressions as one numerical function of `symbols`, whose values have the trailing `shape`.

    Expressions that differ only in their floats, which are the `numbers`, have the same `code`.
    """

    def __init__(
        self, expressions: Sequence[sympy.Expr], symbols: Sequence[sympy.Symbol], shape: tuple[int, ...]
    ) -> None:
        # Numbered names cannot clash with a function's, and keep the order of sums the same in every process.
        names = [sympy.Symbol(f"argument{index}", real=True) for index in range(len(symbols))]
        renaming = dict(zip(symbols, names, strict=True))
        shared, entries = _common_subexpressions(
            [expression.xreplace(renaming) for expression in expressions]
        )
        printer = _CodePrinter(any(expression.has(sympy.Piecewise) for expression in expressions))
        lines = [f"def function({', '.join(map(str, ['numbers', *names]))}):"]
        lines += [f"{name} = {printer.doprint(value)}" for name, value in shared]
        self.code = "\n    ".join([*lines, f"return [{', '.join(map(printer.doprint, entries))}]"])
        self.numbers: Sequence[Any] = printer.numbers
        self._tables, self._shape = printer.tables, shape
        self._is_constant = [bool(entry.is_number) for entry in entries]
        namespace = {name: getattr(np, name) for name in _SHARED_NAMES}
        namespace |= {name: partial(_special, name) for name in _SPECIAL_NAMES}
        namespace |= {name: table.on_arrays for name, table in self._tables.items()}
        namespace |= {"first_of": partial(first_of, np.where), "steps": steps_on_arrays}
        self._numpy = self._define(namespace | {"constant": float, "positive": lambda value: value})

    @property
    def networks(self) -> list[Smooth]:
        """The functions that the code calls by their labels, besides tables."""
        return [table for table in self._tables.values() if isinstance(table, Smooth)]

    def with_numbers(self, numbers: Sequence[Tensor]) -> Self:
        """A copy whose `on_tensors` takes these scalars for its numbers."""
        other = copy(self)
        other.numbers = numbers
        return other

    def __call__(self, state: Array, *coordinates: Array | float) -> Array:
        state = np.asarray(state, dtype=float)
        leading = state.shape[:-1]
        columns = [state[..., index] for index in range(state.shape[-1])] if leading else list(state)
        if coordinates:
            columns += [np.asarray(coordinate, dtype=float) for coordinate in coordinates]
            leading = np.broadcast(*columns).shape
        with np.errstate(all="ignore"):
            values = self._numpy(self.numbers, *columns)
        if not leading:
            return np.array(values, dtype=float).reshape(self._shape)
        result = np.empty((*leading, len(values)))
        for index, value in enumerate(values):
            result[..., index] = value
        return result.reshape(leading + self._shape)

    def on_tensors(self, columns: Sequence[Tensor]) -> list[Tensor]:
        """One tensor (n,) for each expression, from one float64 tensor (n,) for each symbol."""
        from ndnn_tf.backend import tf

        zeros: Tensor = tf.zeros_like(columns[0]) if any(self._is_constant) else None
        entries = zip(self._tensorflow(self.numbers, *columns), self._is_constant, strict=True)
        return [zeros + value if is_constant else value for value, is_constant in entries]

    @cached_property
    def _tensorflow(self) -> Callable[..., list[Tensor]]:
        from ndnn_tf.backend import tf

        namespace = {name: getattr(tf.math, name) for name in (*_SHARED_NAMES, *_SPECIAL_NAMES)}
        namespace |= {name: table.on_tensors for name, table in self._tables.items()}
        namespace |= {"first_of": partial(first_of, tf.where), "steps": steps_on_tensors}
        namespace["constant"] = lambda value: tf.convert_to_tensor(value, tf.float64)
        # A tape multiplies the slope of a case that does not apply by zero, which does not cure a NaN.
        namespace["positive"] = lambda value: tf.where(value > 0, value, tf.stop_gradient(value))
        return tf.autograph.experimental.do_not_convert(self._define(namespace))

    def _define(self, namespace: dict[str, Any]) -> Callable[..., list[Any]]:
        # The code is the printer's own: numbered names and listed functions, and none of the user's text.
        namespace = namespace | {"nan": np.nan, "inf": np.inf}
        exec(self.code, namespace)
        return namespace["function"]


def _common_subexpressions(expressions: list[sympy.Expr]) -> tuple[list[Any], list[sympy.Expr]]:
    # A shared constant would reach TensorFlow's functions as a bare Python float.
    shared, reduced = sympy.cse(expressions)
    constants: dict[sympy.Symbol, sympy.Expr] = {}
    kept = []
    for symbol, value in shared:
        value = value.xreplace(constants)
        if value.is_number:
            constants[symbol] = value
        else:
            kept.append((symbol, value))
    return kept, [expression.xreplace(constants) for expression in reduced]
