"""What a node's formulas must satisfy, and what follows from them."""

from collections.abc import Sequence

import numpy as np
import sympy

from ndnn_tf.errors import ProblemError
from ndnn_tf.laws import Law
from ndnn_tf.nodes.node import Node
from ndnn_tf.nodes.scope import Scope
from ndnn_tf.numerics.arrays import Array

_AT_REST = 1e-9  # Of the fastest wave: a slower one may leave or not.
_ROUNDED = 1e-5  # By so much, shares that were typed with six digits may miss their sum.
_TIMES = 33


def waves_by_port(law: Law, scope: Scope, states: Array, count: int) -> tuple[int, ...]:
    """How many of `count` relations act on each port, whose link begins in one of these `states`."""
    ways = np.array([site.port.way for site in scope.sites])
    speeds = ways[:, None] * law.at(np.array([site.place for site in scope.sites])).speeds(states)
    still = _AT_REST * np.abs(speeds).max(axis=1, keepdims=True)
    leaving = (speeds > still).sum(axis=1)
    options = [leaving, (speeds >= -still).sum(axis=1)]
    if law.size == 1:  # An empty link has no speeds yet, and a value at an end may be swept out.
        options = [np.where(speeds[:, 0] == 0, ways > 0, leaving), *[np.ones(1, int)] * (len(ways) == 1)]
    elif law.can_dry:  # A flow that chokes or runs dry takes one relation all the same.
        options = [np.ones(len(ways), int), *options[: 2 * (len(ways) == 1 and states.any())]]
    for option in options:
        if option.sum() == count:
            return tuple(option.tolist())
    needed = options[0].sum()
    each = ", ".join(f"{n} into {site.port.name}" for n, site in zip(options[0], scope.sites, strict=True))
    raise ProblemError(
        f"it has {count} relation(s), but {needed} wave(s) leave it ({each}), and each needs one. "
        f"{'Add' if count < needed else 'Drop'} {abs(needed - count)}."
    )


def mass_weights(scope: Scope, relations: Sequence[sympy.Expr]) -> tuple[float, ...] | None:
    """The `Node.weights`, if one relation says that a sum of the ports' first fluxes is zero."""
    fluxes = [scope.at_port(k, scope.law.functions.flux[0]).as_coeff_Mul() for k in range(len(scope.sites))]
    for relation in relations if len(fluxes) > 1 else ():
        factors = relation.as_coefficients_dict()
        if factors.keys() == {variable for _, variable in fluxes}:
            pairs = zip(scope.sites, fluxes, strict=True)
            weights = np.array([float(factors[v] / scale) * site.port.way for site, (scale, v) in pairs])
            if (weights * weights[0] > 0).all():
                return tuple((weights / weights.mean()).tolist())
    return None


def require_sound_shares(node: Node, states: Array, t_end: float) -> None:
    """Refuse shares that do not add up to one, and flows below zero. `states` are the ports' at t = 0."""
    cuts = np.unique([*np.linspace(0, t_end, _TIMES), *(t for each in node.signals for t in each.changes)])
    times = (cuts[1:] + cuts[:-1]) / 2 if node.signals else np.zeros(1)
    parts = node.formulas(states, np.array([*node.states.values()]), node.slots_at(times))

    def require(values: Array, holds: Array, what: str, wanted: str) -> None:
        if not holds.all():
            k = int(np.argmin(holds.reshape(len(times), -1).all(axis=1)))
            when = f" at t = {times[k]:.6g}" if node.signals else ""
            raise ProblemError(f"{what} {values[k][~holds[k]].flat[0]:.6g}{when}, but must {wanted}.")

    for name, values in parts.items():
        if name in ("inflow", "capacity"):
            require(values, values >= 0, f"its {name} is", "be zero or more")
        elif name != "rates":
            require(values, (values >= 0) & (values <= 1), "a share is", "be from 0 to 1")
    for way, word in ((-1, "priority"), (1, "split")):
        if way in node.form.ways:
            sums = parts["shares"][:, np.array(node.form.ways) == way].sum(axis=1, keepdims=True)
            require(sums, np.abs(sums - 1) <= _ROUNDED, f"the shares of {word} add up to", "add up to 1")


def no_solution(node: Node, t: float) -> str:
    """The message for a node whose formulas cannot be met."""
    if node.form.rule == "sharing":
        return (
            f"At t = {t:.6g}, {node.title} cannot divide the flow. That needs formulas that are finite, a "
            "flow from the start of each link to its end, and a flux with a maximum where a queue must form."
        )
    return (
        f"At t = {t:.6g}, {node.title}: its relations have no solution. No waves that can leave it lead to "
        "states that meet them all. Check their signs, and keep any root defined, as with max(h - 2, 0)."
    )
