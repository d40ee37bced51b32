"""1D hyperbolic conservation laws with exactly sharp shocks, by non-diffusive neural networks.

Names load on first use, so reading a problem or a saved solution never waits for TensorFlow.
"""

from importlib import import_module
from typing import Any

__version__ = "0.3.0"

_EXPORTS = {
    "errors": ("ProblemError", "SolveError"),
    "formulas.tables": ("Table",),
    "laws": ("Advection", "BuckleyLeverett", "Burgers", "CustomLaw", "Euler", "ShallowWater", "Traffic"),
    "problem.files": ("load_problem",),
    "problem.piecewise": ("Piecewise",),
    "problem.problem": ("Problem",),
    "solver.driver": ("solve",),
    "solver.sweep": ("solve_many",),
    "inverse.fitting": ("fit",),
    "inverse.layer": ("SolverLayer",),
    "solution.solution": ("Solution",),
    "solution.storage": ("load",),
    "models.ndnn": ("NDNN",),
    "models.networks": ("FrontNet", "SubdomainNet"),
    "models.direct_pinn": ("DirectPINN",),
    "models.wave_curves": ("train_wave_curves",),
    "training.gauss_newton": ("GaussNewton",),
    "callbacks.base": ("SolverCallback",),
    "callbacks.interaction": ("InteractionDetector", "Redecomposer"),
    "callbacks.stopping": ("FrontsSettled",),
}
_HOMES = {name: module for module, names in _EXPORTS.items() for name in names}

__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(import_module(f"ndnn_tf.{_HOMES[name]}"), name)
    # A built-in law needs no entry above.
    for law in import_module("ndnn_tf.laws").built_in_laws().values() if name[:1].isupper() else ():
        if law.__name__ == name:
            return law
    raise AttributeError(f"module 'ndnn_tf' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
