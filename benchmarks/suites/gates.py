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
    # The slow jump below the third gate starts a few cells late, so cells need long for a third digit.
    rows = [
        ("dry", "Onto dry land", 0, 1e-3),
        ("film", "Onto a film", 1e-5, 1e-3),
        ("wet", "Onto water", 0.001, 1e-2),
    ]
    return {
        f"gate-{name}": Case(
            f"{title} (1 6 1 {k})", partial(sluice, depth), against(f"1 6 1 {k}"), "exact", tol
        )
        for k, (name, title, depth, tol) in enumerate(rows, 1)
    }
