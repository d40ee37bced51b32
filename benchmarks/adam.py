"""The true errors and the cost of `solve(problem, optimizer="adam", tol=1e-2)`.

python benchmarks/adam.py [--seed N] [NAME ...]
"""

import argparse
import time
from collections.abc import Callable
from importlib import import_module
from typing import Any

import numpy as np

import ndnn_tf as nd
from ndnn_tf.numerics.arrays import Array
from ndnn_tf.reference import closed_form, exact_riemann, lax_oleinik

# A problem, what gives its true values, and the times of its events.
Case = tuple[nd.Problem, Callable[[Array, float], Array], Any]
_POINTS = 4000


def _closed(experiment: int) -> Case:
    exact = closed_form(experiment)
    return exact.problem, exact, exact.events.t


def _burgers(
    domain: tuple[float, float], t_end: float, initial: Any, births: list[float], **ends: str
) -> Case:
    problem = nd.Problem(nd.Burgers(), domain, t_end, initial, **ends)
    return problem, lax_oleinik(problem), births


def _jump(law: Any, domain: tuple[float, float], t_end: float, states: list[Any]) -> Case:
    problem = nd.Problem(law, domain, t_end, nd.Piecewise([sum(domain) / 2], states))
    return problem, exact_riemann(problem), []


def _tank() -> Case:
    """It has no closed form, so the default trainer stands in, at a far smaller tol."""
    problem = nd.Problem(
        nd.ShallowWater(g=1), (-5, 5), 6, nd.Piecewise([0], [(3, 0), (1, 0)]), "wall", "wall"
    )
    fine = nd.solve(problem, tol=1e-5, capture=False, verbose=0)
    return problem, fine, fine.events.t


_STEP = "2*(1 - (exp(4*x) + 0.01*exp(-4*x))/(exp(4*x) + 100*exp(-4*x)))"
CASES: dict[str, Callable[[], Case]] = {
    "1": lambda: _closed(1),
    "2": lambda: _closed(2),
    "3": lambda: _closed(3),
    "4": lambda: _burgers((-1, 2), 0.6, nd.Piecewise([1.5], ["0.75 - tanh(2*x)", -0.5]), [0.5]),
    "5": lambda: _closed(5),
    "6-fan": lambda: _burgers((-3, 3), 0.65, f"-{_STEP}", []),
    "6-shock": lambda: _burgers((-3, 3), 0.65, _STEP, [1 / (4 * 0.9999)]),
    "8-shocks": lambda: _jump(nd.ShallowWater(g=1), (-0.1, 0.1), 0.0025, [(3, 5), (3, -5)]),
    "8-fan": lambda: _jump(nd.ShallowWater(g=1), (-0.1, 0.1), 0.02, [(5, 3), (8, 2.5)]),
    "sine": lambda: _burgers((-1, 1), 1, "-sin(pi*x)", [1 / np.pi], left="periodic", right="periodic"),
    "sod": lambda: _jump(nd.Euler(), (0, 1), 0.2, [(1, 0, 2.5), (0.125, 0, 0.25)]),
    "tank": _tank,
}


def l1_error(solution: nd.Solution, exact: Callable[[Array, float], Array]) -> float:
    """Relative, for the worst variable at the worst of four times."""
    x = np.interp(np.arange(_POINTS) + 0.5, (0, _POINTS), solution.domain)
    pairs = [(solution(x, t), exact(x, t)) for t in solution.t_end * np.arange(1, 5) / 4]
    return float(np.max([np.abs(found - truth).sum(0) / np.abs(truth).sum(0) for found, truth in pairs]))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=list(CASES), metavar="NAME", help=", ".join(CASES))
    parser.add_argument("--seed", type=int, default=0)
    chosen = parser.parse_args()
    if unknown := set(chosen.names) - set(CASES):
        parser.error(f"no case is named {unknown.pop()}")
    began = time.process_time()
    import_module("ndnn_tf.backend")
    unit = time.process_time() - began
    print(f"Importing TensorFlow takes {unit:.1f} s of CPU time.\n")
    print("| Problem | L1 | Estimate | Events found, of | Event times | Steps | CPU time, in imports |")
    for name in chosen.names:
        (problem, exact, events), began = CASES[name](), time.process_time()
        solution = nd.solve(problem, optimizer="adam", tol=1e-2, seed=chosen.seed, verbose=0)
        cost, found = (time.process_time() - began) / unit, solution.events.t.to_numpy()
        misses = [np.abs(found - t).min(initial=np.inf) for t in events]
        times, steps = f"{max(misses):.0e}" if misses else "", 50 * len(solution.history)
        print(
            f"| {name} | {l1_error(solution, exact):.0e} | {solution.error_estimate:.0e} | {len(found)}, "
            f"{len(events)} | {times} | {steps:,} | {cost:.1f} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
