"""Formulas, turned into SymPy expressions node by node against a whitelist. No text is ever run."""

import ast
import math
import numbers
import operator
import re
import unicodedata
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import lru_cache, partial
from types import MappingProxyType
from typing import Any

import sympy

from ndnn_tf.errors import ProblemError
from ndnn_tf.formulas.unary import Unary
from ndnn_tf.messages import shown, unknown, within

MAX_LENGTH = 2000
MAX_NESTING = 24
# Whole numbers up to this size stay exact. Larger ones are floats, so that no power of them is slow.
_MAX_INTEGER = 1000

# Stands for zero. Added to a constant argument of a law's table, it keeps the call there for a new table.
HELD = sympy.Symbol("held at zero", real=True)
CONSTANTS = {"pi": math.pi, "π": math.pi, "e": math.e}
_FUNCTIONS: dict[str, Callable[..., sympy.Expr]] = {
    **{
        name: getattr(sympy, name)
        for name in ("sqrt", "exp", "log", "sin", "cos", "tan", "sinh", "cosh", "tanh", "erf", "erfc", "sign")
    },
    **{
        prefix + name: getattr(sympy, "a" + name)
        for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")
        for prefix in ("a", "arc")
    },
    "abs": sympy.Abs,
    "ln": sympy.log,
    "log10": lambda value: sympy.log(value) / exact_number(math.log(10)),
    "sech": lambda value: 1 / sympy.cosh(value),
}
_EXTREMES = {"min": sympy.Min, "max": sympy.Max}
FUNCTION_NAMES = (*_FUNCTIONS, *_EXTREMES, "where")
_STAIRS = {"floor": sympy.floor, "mod": sympy.Mod}  # A table may take one of these names, as a bed's does.
_COMPARISONS = {ast.Lt: sympy.Lt, ast.LtE: sympy.Le, ast.Gt: sympy.Gt, ast.GtE: sympy.Ge}
_PRODUCTS = {ast.Mult: operator.mul, ast.Div: operator.truediv, ast.Pow: operator.pow}
# Python's parser reserves this word, which is a common name for a parameter.
_LAMBDA = re.compile(r"\blambda\b")


def parse_formula(
    text: str | float,
    names: Sequence[str],
    parameters: Mapping[str, Any] = MappingProxyType({}),
    held: bool = False,
) -> sympy.Expr:
    """The formula as an expression in `sympy.Symbol(name, real=True)`, with the parameters put in.

    A parameter is a number, an expression, a table or a network. Names and parameters hide the constants `pi`
    and `e`. With `held`, a call of a table or network is kept even if its argument is a number.
    """
    if not isinstance(text, str):
        return exact_number(text)
    with within(f"formula {shown(text)}"):
        _require_distinct(text, [*names, *parameters])
        known = {name: exact_number(value) for name, value in CONSTANTS.items()}
        tables = {_spelling(name): value for name, value in parameters.items() if isinstance(value, Unary)}
        for name, value in parameters.items():
            if isinstance(value, Unary):
                continue
            with within(f"parameter {name}"):
                known[_spelling(name)] = value if isinstance(value, sympy.Expr) else exact_number(value)
        known |= {_spelling(name): sympy.Symbol(name, real=True) for name in names}
        return _Builder(known, tables, held).value(_syntax_tree(text), depth=0)


def parse_number(value: object, parameters: Mapping[str, Any] = MappingProxyType({})) -> float:
    """A finite number, given as one or as a constant formula such as "2*pi"."""
    return float(parse_formula(value, (), parameters)) if isinstance(value, str) else _finite(value)


def mentioned(text: str, names: Iterable[str]) -> list[str]:
    """Those of the names that the formula uses."""
    words = set(re.findall(r"\w+", _spelling(text)))
    return [name for name in names if _spelling(name) in words]


def uses_names(text: str) -> bool:
    """Whether the formula uses any name besides the built-in constants and functions."""
    with within(f"formula {shown(text)}"):
        nodes = list(ast.walk(_syntax_tree(text)))
    stairs = [n.func for n in nodes if isinstance(n, ast.Call) and ast.unparse(n.func) in _STAIRS]
    words = {node.id for node in nodes if isinstance(node, ast.Name) and node not in stairs}
    return bool(words - {*CONSTANTS, *FUNCTION_NAMES})


def _require_distinct(text: str, names: Iterable[str]) -> None:
    """Refuse a formula that uses one of two names that Python reads alike, such as φ and ϕ."""
    firsts: dict[str, str] = {}
    for name in names:
        if (first := firsts.setdefault(_spelling(name), name)) != name and mentioned(text, [name]):
            raise ProblemError(f"{first!r} and {name!r} are one name in a formula; rename one.")


def _spelling(text: str) -> str:
    """The text in Python's syntax: ** for powers, normalized letters, and `lambda` renamed."""
    # NFKC, which Python applies to names, would read x² as x2.
    text = text.replace("²", "^2").replace("³", "^3")
    text = unicodedata.normalize("NFKC", text).replace("^", "**").replace("−", "-")
    return _LAMBDA.sub("lambda_", " ".join(text.split()))


def _syntax_tree(text: str) -> ast.expr:
    if len(text) > MAX_LENGTH:
        raise ProblemError(f"it has {len(text)} characters; the limit is {MAX_LENGTH}.")
    if "#" in text:
        raise ProblemError("a formula cannot hold a comment; remove the #.")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return ast.parse(_spelling(text), mode="eval").body
    except (RecursionError, MemoryError):
        raise ProblemError(f"it is nested more than {MAX_NESTING} deep.") from None
    except (SyntaxError, ValueError) as error:
        raise ProblemError(
            f"it cannot be read ({error.args[0]}). Match every bracket, and write products with *, as in 2*x."
        ) from None


def exact_number(value: object) -> sympy.Expr:
    return _symbolic(_finite(value))


def _finite(value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise ProblemError(f"expected a number or a formula, got {shown(value)}.")
    try:
        number = float(value)
    except OverflowError:
        number = math.inf
    if not math.isfinite(number):
        raise ProblemError(f"expected a finite number, got {number}.")
    return number + 0.0  # No negative zero, as in a formula.


@lru_cache(maxsize=1024)  # Each formula of a problem puts in all of its parameters.
def _symbolic(number: float) -> sympy.Expr:
    if number.is_integer() and abs(number) <= _MAX_INTEGER:
        return sympy.Integer(int(number))
    # Seventeen digits, so that printing the expression as code loses nothing.
    return sympy.Float(number, 17)


class _Builder:
    def __init__(self, known: Mapping[str, sympy.Expr], tables: Mapping[str, Unary], held: bool) -> None:
        self.known, self.functions, self.held = known, _FUNCTIONS | _STAIRS | dict(tables), held

    def value(self, node: ast.expr, depth: int) -> sympy.Expr:
        """The node's expression. Constants are folded at once, so that they cannot grow without bound."""
        _require_shallow(depth)
        try:
            result = self._build(node, depth + 1)
            if not result.free_symbols:
                return exact_number(float(result))
            if not result.has(sympy.I, sympy.zoo, sympy.nan):
                constants = result.atoms(sympy.Number)
                if all(math.isfinite(constant) for constant in constants):
                    long = [c for c in constants if c.is_Rational and max(abs(c.p), c.q) > 2**31]
                    return result.xreplace({constant: exact_number(float(constant)) for constant in long})
        except ProblemError:
            raise
        except (ArithmeticError, TypeError, ValueError):
            pass
        raise ProblemError(f"{shown(ast.unparse(node))} is not a finite real number.")

    def _build(self, node: ast.expr, depth: int) -> sympy.Expr:
        match node:
            case ast.Constant(value=int() | float() as value):
                return exact_number(value)
            case ast.Name(id=name) if name in self.known:
                return self.known[name]
            case ast.Name(id=name) if name in self.functions:
                raise ProblemError(f"{name} is a function; give it an argument, as in {name}(x).")
            case ast.Name(id=name):
                raise unknown("name", name, self.known)
            case ast.Attribute(value=ast.Name()) if any("." in name for name in self.known):
                if (name := ast.unparse(node)) not in self.known:
                    raise unknown("name", name, self.known)
                return self.known[name]
            case ast.UnaryOp(op=ast.USub()):
                return -self.value(node.operand, depth)
            case ast.UnaryOp(op=ast.UAdd()):
                return self.value(node.operand, depth)
            case ast.BinOp(op=ast.Add() | ast.Sub()):
                return self._sum(node, depth)
            case ast.BinOp(op=ast.Mult() | ast.Div() | ast.Pow()):
                left, right = self.value(node.left, depth), self.value(node.right, depth)
                return folded(_PRODUCTS[type(node.op)], left, right)
            case ast.Call(func=ast.Name(id=name), keywords=[]):
                return self._call(name, node.args, depth)
            case ast.Compare() | ast.BoolOp():
                raise ProblemError("a comparison is not a number; write where(x < 0, 1, 0).")
            case ast.Tuple():
                raise ProblemError(
                    "a comma only separates arguments; write decimals with a point, as in 0.5."
                )
        raise ProblemError(
            f"{shown(ast.unparse(node))} is not allowed. Use numbers, names, + - * / ^ and plain functions"
            " such as sin(x) or where(x < 0, 1, 0)."
        )

    def _sum(self, node: ast.expr, depth: int) -> sympy.Expr:
        """A long sum is a deep tree to Python, but counts as one level of nesting here."""
        terms = []
        while isinstance(node, ast.BinOp) and isinstance(node.op, ast.Add | ast.Sub):
            term = self.value(node.right, depth)
            terms.append(term if isinstance(node.op, ast.Add) else -term)
            node = node.left
        return folded(sympy.Add, self.value(node, depth), *reversed(terms))

    def _call(self, name: str, arguments: list[ast.expr], depth: int) -> sympy.Expr:
        if name == "where":
            if len(arguments) != 3:
                raise ProblemError("where takes three arguments, as in where(x < 0, 1, 0).")
            condition = self._condition(arguments[0], depth)
            chosen, otherwise = (self.value(argument, depth) for argument in arguments[1:])
            return sympy.Piecewise((chosen, condition), (otherwise, True), evaluate=condition.is_Atom)
        if name in _EXTREMES:
            if len(arguments) < 2:
                raise ProblemError(f"{name} takes two or more arguments, as in {name}(x, 0).")
            values = [self.value(argument, depth) for argument in arguments]
            # SymPy would compare every pair of arguments, which is slow.
            constant = all(value.is_Number for value in values)
            return folded(partial(_EXTREMES[name], evaluate=constant), *values)
        if name not in self.functions:
            raise unknown("function", name, [*self.functions, *FUNCTION_NAMES])
        if self.functions[name] is sympy.Mod:
            if len(arguments) != 2:
                raise ProblemError("mod takes a value and a period, as in mod(t, 90).")
        elif len(arguments) != 1:
            raise ProblemError(f"{name} takes one argument, got {len(arguments)}.")
        function, values = self.functions[name], [self.value(argument, depth) for argument in arguments]
        if self.held and isinstance(function, Unary) and values[0].is_number:
            return function(values[0] + HELD)
        return folded(function, *values)

    def _condition(self, node: ast.expr, depth: int) -> sympy.Basic:
        _require_shallow(depth)
        match node:
            case ast.Compare() if all(type(op) in _COMPARISONS for op in node.ops):
                sides = [self.value(side, depth) for side in (node.left, *node.comparators)]
                if any(side.has(sympy.Piecewise) for side in sides):
                    raise ProblemError("a condition cannot hold another where; join conditions with and, or.")
                pairs = zip(node.ops, sides, sides[1:], strict=False)
                return sympy.And(*(_COMPARISONS[type(op)](left, right) for op, left, right in pairs))
            case ast.BoolOp():
                join = sympy.And if isinstance(node.op, ast.And) else sympy.Or
                return join(*(self._condition(part, depth + 1) for part in node.values))
            case ast.BinOp(op=ast.BitAnd() | ast.BitOr()):
                join = sympy.And if isinstance(node.op, ast.BitAnd) else sympy.Or
                return join(self._condition(node.left, depth + 1), self._condition(node.right, depth + 1))
        raise ProblemError(
            f"{shown(ast.unparse(node))} is not a condition. Compare with <, <=, >, >=; join with and, or."
        )


def folded(function: Callable[..., sympy.Expr], *arguments: sympy.Expr) -> sympy.Expr:
    """`function(*arguments)`, computed in floats if all are constants. Overflow raises OverflowError."""
    if not all(argument.is_Number for argument in arguments):
        return function(*arguments)
    if function is pow or function in _PRODUCTS.values():
        result = float(function(*map(float, arguments)))
    else:
        result = float(function(*(sympy.Float(argument, 17) for argument in arguments)))
    if not math.isfinite(result):
        raise OverflowError
    return exact_number(result)


def _require_shallow(depth: int) -> None:
    if depth > MAX_NESTING:
        raise ProblemError(f"it is nested more than {MAX_NESTING} deep.")
