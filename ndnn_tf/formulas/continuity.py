"""Finds the corners and steps of an expression, which its derivative would silently miss."""

from itertools import combinations

import sympy

from ndnn_tf.errors import ProblemError

_DIGITS = 60
_RELATIVE_STEP = 1e-9


def branch_switches(expression: sympy.Expr) -> list[sympy.Expr]:
    """Expressions that change sign wherever this one changes branch."""
    switches = _step_switches(expression) | {corner.args[0] for corner in expression.atoms(sympy.Abs)}
    for extreme in expression.atoms(sympy.Max, sympy.Min):
        switches |= {first - second for first, second in combinations(extreme.args, 2)}
    stairs = [stair.args[0] for stair in expression.atoms(sympy.floor, sympy.ceiling)]
    stairs += [value / period for value, period in (tooth.args for tooth in expression.atoms(sympy.Mod))]
    switches |= {sympy.sin(sympy.pi * stair) for stair in stairs}
    return sorted(switches, key=str)


def _step_switches(expression: sympy.Expr) -> set[sympy.Expr]:
    switches = {relation.lhs - relation.rhs for relation in expression.atoms(sympy.Rel)}
    return switches | {step.args[0] for step in expression.atoms(sympy.sign, sympy.Heaviside)}


def require_continuous(role: str, expression: sympy.Expr, symbol: sympy.Symbol) -> None:
    """Raise ProblemError if the expression jumps where it switches branch, or if that cannot be told."""
    advice = "Steps are not supported: use a steep smooth ramp such as tanh, or max, min and abs for corners."
    if expression.has(sympy.floor, sympy.ceiling, sympy.Mod):
        raise ProblemError(f"The {role} {expression} rounds its argument, so it may jump. {advice}")
    switches = _step_switches(expression)
    exact = sympy.nsimplify(expression, rational=True) if switches else expression
    for switch in switches:
        roots = sympy.solveset(sympy.nsimplify(switch, rational=True), symbol, sympy.S.Reals)
        if not (roots.is_empty or isinstance(roots, sympy.FiniteSet)):
            raise ProblemError(f"Cannot tell whether the {role} jumps where {switch} = 0. {advice}")
        for root in roots:
            position = root.evalf(_DIGITS)
            length = abs(position) or sympy.Float(1, _DIGITS)
            before, after, *nearby = (
                exact.subs(symbol, position + offset * length).evalf(_DIGITS)
                for offset in (-1e-40, 1e-40, -1e-3, 1e-3)
            )
            if not (before.is_real and after.is_real):
                continue
            size = max(abs(value) for value in (before, after, *nearby) if value.is_real)
            if abs(after - before) > _RELATIVE_STEP * size:
                raise ProblemError(
                    f"The {role} jumps from {float(before):.6g} to {float(after):.6g} "
                    f"at {symbol} = {float(position):.6g}. {advice}"
                )
