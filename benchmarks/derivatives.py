"""What derivatives cost and how accurate they are, and how often a fit's standard errors cover the truth.

python benchmarks/derivatives.py [--trials 100]
"""

import argparse
import time

import numpy as np
from recovery import road

import ndnn_tf as nd

_NOISE = 0.02
_GAS = [{"rho": 1, "u": "v", "p": "a"}, {"rho": "r", "u": 0, "p": 0.1}]
_WATER = nd.Piecewise(["c"], [("a", "q"), ("b", 0)])
# Each has five parameters, and a tol.
CASES = {
    "Experiment 5": (
        nd.Problem(
            nd.Burgers(),
            (-1, 2),
            0.6,
            nd.Piecewise(["c", "d"], ["a", "b * x", "r"]),
            parameters={"a": 2, "b": 4, "c": 0, "d": 1, "r": -4},
        ),
        1e-9,
    ),
    "Breaking sine": (
        nd.Problem(
            nd.Burgers(),
            (0, 1),
            0.4,
            "m + a * sin(2*pi*(x - c)) + b * sin(4*pi*(x - d))",
            "periodic",
            "periodic",
            {"m": 0.3, "a": 1, "c": 0.1, "b": 0.1, "d": 0.2},
        ),
        1e-9,
    ),
    "Sod's tube": (
        nd.Problem(
            nd.Euler(),
            (0, 1),
            0.2,
            nd.Piecewise(["c"], _GAS),
            parameters={"a": 1, "c": 0.5, "v": 0, "r": 0.125},
        ),
        1e-9,
    ),
    "Closed tank": (
        nd.Problem(
            nd.ShallowWater(g=1), (0, 1), 1.1, _WATER, "wall", "wall", {"a": 2, "b": 1, "c": 0.4, "q": 0.1}
        ),
        1e-6,
    ),
}


def cost() -> None:
    """The least of five solves, each with other values, so that no compiled law serves twice."""
    for label, (problem, tol) in CASES.items():
        names, times = [name for name in problem.parameters if name != "manning"], np.empty((5, 2))
        for k, with_derivatives in np.ndindex(times.shape):
            factor = 1 + 1e-4 * (2 * k + with_derivatives)
            changed = problem.with_parameters(**{name: factor * problem.parameters[name] for name in names})
            began = time.process_time()
            nd.solve(changed, tol=tol, capture=False, wrt=names * with_derivatives, verbose=0)
            times[k, with_derivatives] = time.process_time() - began
        alone, both = times.min(axis=0)
        print(f"{label:14} tol {tol:g}: {alone:.3f} s, with derivatives {both:.3f} s ({both / alone:.1f})")


def accuracy() -> None:
    """With r = √(1 + 4t), Experiment 5 merges where r = (8 + a) / (4 + a), at x = 2r - r²."""
    d = nd.solve(CASES["Experiment 5"][0], tol=1e-9, wrt=["a"], verbose=0).derivative("a")
    root, slope = 10 / 6, -4 / 36
    errors = np.abs(d.events[["dt", "dx"]].to_numpy()[0] - (root * slope / 2, 2 * slope * (1 - root)))
    print(f"The merge's dt and dx by the left state are out by {errors[0]:.1e} and {errors[1]:.1e}.")


def coverage(trials: int) -> None:
    scores = []
    for seed in range(trials):
        result = nd.fit(road.PROBLEM, road.readings(seed, _NOISE), road.START, verbose=0)
        scores.append([(result.parameters[k] - v) / result.standard_errors[k] for k, v in road.TRUTH.items()])
    within = np.sum(np.abs(scores) <= 2, axis=0)
    print(f"Of {trials} fits, {within} are within two standard errors; worst {np.abs(scores).max():.1f}.")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--trials", type=int, default=100, help="fits to noisy readings")
    trials = parser.parse_args().trials
    accuracy()
    cost()
    if trials:
        coverage(trials)
