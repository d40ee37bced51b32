"""The solvers compared, and the settings through which each is taken."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from importlib.util import find_spec

from comparison.cases import Case


@dataclass(frozen=True)
class Solver:
    """`function(case, setting, seed)` in `comparison.<module>` returns an Answer.

    Each of the `settings` is expected to cost `growth` times as much as the one before.
    """

    label: str
    module: str
    function: str
    unit: str
    settings: Callable[[Case], Sequence[float]]
    growth: float
    needs: tuple[str, ...] = ()

    @property
    def missing(self) -> list[str]:
        return [package for package in self.needs if find_spec(package) is None]


def _tolerances(case: Case) -> list[float]:
    # The target comes first, so that the first solve of the process is the one that matters.
    return [tol for factor in (1, 100, 0.1, 1e4, 1e6) if (tol := case.target * factor) < 0.05]


def _series(first: int, factor: int) -> Callable[[Case], list[int]]:
    return lambda case: [first * factor**power for power in range(12)]


# With 120 times a power of two, every initial jump lies on a cell edge.
_CELLS = _series(120, 2)
_DEEPXDE = ("deepxde", "tf_keras")

SOLVERS = {
    "gauss-newton": Solver("NDNN, Gauss-Newton", "ours", "gauss_newton", "tol", _tolerances, 1),
    "adam": Solver("NDNN, Adam", "ours", "adam", "epochs", _series(10, 3), 3),
    "pinn": Solver("Direct PINN", "ours", "direct_pinn", "steps", _series(200, 3), 3),
    "deepxde": Solver("DeepXDE", "deepxde_peer", "solve", "steps", _series(200, 3), 3, _DEEPXDE),
    "classic": Solver("PyClaw classic", "pyclaw_peer", "classic", "cells", _CELLS, 4, ("clawpack",)),
    "sharpclaw": Solver("SharpClaw", "pyclaw_peer", "sharpclaw", "cells", _CELLS, 4, ("clawpack",)),
}
