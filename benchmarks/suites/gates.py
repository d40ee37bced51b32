"""SWASHES's dam breaks under a sluice gate."""

from functools import partial

import ndnn_tf as nd
from suites.printed import G, against
from suites.runner import Case


def sluice(tailwater: float) -> nd.Problem:
    initial = {"h": nd.Piecewise([5], [0.005, tailwater]), "u": 0}
    return nd.Problem(
        nd.ShallowWater(G), (0, 10), 6, initial, nodes={"gate": {"x": 5, "gate": {"opening": 0.001}}}
    )


def cases() -> dict[str, Case]:
    rows = [("dry", "Onto dry land", 0), ("film", "Onto a film", 1e-5), ("wet", "Onto water", 0.001)]
    return {
        f"gate-{name}": Case(
            f"{title} (1 6 1 {k})", partial(sluice, depth), against(f"1 6 1 {k}"), "exact", 1e-3
        )
        for k, (name, title, depth) in enumerate(rows, 1)
    }
