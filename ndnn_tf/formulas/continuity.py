"""Finds the corners and steps of an expression, which its derivative would silently miss."""

from itertools import combinations

import sympy

from ndnn_tf.formulas.compiled import CORNERS, STAIRS, STEPS
from ndnn_tf.formulas.lookup import Lookup

_COORDINATES = {"x", "t"}


def case_switches(expression: sympy.Expr) -> list[sympy.Expr]:
    """Expressions that change sign where this one switches case, as in abs, min, max, where or a table.

    The points of a table in x and t alone are left out: they may be very many, and `switch_points` has them.
    """
    switches = {relation.lhs - relation.rhs for relation in expression.atoms(sympy.Rel)}
    switches |= {node.args[0] for node in expression.atoms(*STEPS, *CORNERS) if not isinstance(node, STAIRS)}
    for extreme in expression.atoms(sympy.Max, sympy.Min):
        switches |= {first - second for first, second in combinations(extreme.args, 2)}
    stairs = [stair.args[0] for stair in expression.atoms(*STAIRS)]
    stairs += [value / period for value, period in (tooth.args for tooth in expression.atoms(sympy.Mod))]
    switches |= {sympy.sin(sympy.pi * stair) for stair in stairs}
    for table, _, selector in (node.args[:3] for node in expression.atoms(Lookup)):
        if {symbol.name for symbol in selector.free_symbols} - _COORDINATES:
            switches |= {selector - float(joint) for joint in table.joints()}
    return sorted(switches, key=str)
