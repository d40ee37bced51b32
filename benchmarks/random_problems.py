"""Solve seeded random scalar problems, and compare each with its Lax-Oleinik solution.

    python benchmarks/random_problems.py                 seeds 0 to 99
    python benchmarks/random_problems.py --seeds 7 42    these two

Fails if fewer than 98% solve, or if a true error exceeds ten times its estimate.
"""

import argparse
import sys
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from comparison.quadrature import Mesh

import ndnn_tf as nd
from ndnn_tf.laws import CustomLaw
from ndnn_tf.numerics.arrays import Array
from ndnn_tf.problem.piecewise import Piecewise
from ndnn_tf.problem.problem import Problem
from ndnn_tf.reference import lax_oleinik

LEAST_SOLVED = 0.98
WORST_RATIO = 10
# Errors below this are round-off, in the solution or in the reference.
ROUND_OFF_ERROR = 1e-11
TIMES = (0.23, 0.52, 0.77, 1.0)

# Each flux, in v, with a range over which it is strictly convex or concave.
FLUXES = (
    ("v**2/2", -1.5, 1.5),
    ("v**2/2", 0.2, 2.0),
    ("v*(1 - v)", 0.0, 1.0),
    ("4*v*(2 - v)", 0.3, 1.7),
    ("exp(v) - v", -1.0, 1.0),
    ("v**3/3", 0.4, 1.6),
    ("v**4/4 + v**2/2", -1.0, 1.0),
    ("-v*log(v)", 0.15, 1.0),
    ("sqrt(1 + v**2)", -1.5, 1.5),
)


def random_problem(seed: int) -> Problem:
    """A problem with jumps, kinks and smooth waves, which runs long enough for many to meet or break."""
    random = np.random.default_rng(seed)
    flux, low, high = FLUXES[random.integers(len(FLUXES))]
    odd_units = random.random() < 0.3
    length, speed, unit = (10 ** random.uniform(-3, 3, 3) if odd_units else np.ones(3)).tolist()
    law = CustomLaw(f"{speed * unit!r} * ({flux.replace('v', f'(u / {unit!r})')})")
    low, high = low * unit, high * unit
    start = length * random.uniform(-2, 1)
    domain = (start, start + length)
    spread = np.ptp(law.speeds(np.array([[low], [high]])))
    t_end = float(random.uniform(0.3, 1.2) * length / spread)

    initial = _random_data(random, domain, low, high, pieces=int(random.integers(1, 5)))
    if random.random() < 0.3:
        return Problem(law, domain, t_end, initial, left="periodic", right="periodic")
    left, right = (
        _random_data(random, (0, t_end), low, high, pieces=int(random.integers(1, 3)))
        if random.random() < 0.25
        else "open"
        for _ in range(2)
    )
    return Problem(law, domain, t_end, initial, left=left, right=right)


def _random_data(
    random: np.random.Generator, span: tuple[float, float], low: float, high: float, pieces: int
) -> Piecewise:
    """Constants, ramps and waves within [low, high], joined by jumps or by kinks."""
    edges = span[0] + (span[1] - span[0]) * np.append(0, np.cumsum(random.dirichlet([4] * pieces)))
    functions: list[float | Callable[[Array], Array]] = []
    last = random.uniform(low, high)
    for index in range(pieces):
        first = last if random.random() < 0.35 else random.uniform(low, high)
        shape = random.choice(["constant", "ramp", "wave"], p=[0.4, 0.25, 0.35] if pieces > 1 else [0, 0, 1])
        if shape == "constant":
            if functions and functions[-1] == first:  # Two equal constants would be one piece.
                first = random.uniform(low, high)
            functions.append(last := first)
            continue
        last = first if pieces == 1 else random.uniform(low, high)
        room = min(first - low, last - low, high - first, high - last)
        amplitude = room * random.uniform(0.5, 1) * random.choice([-1, 1]) if shape == "wave" else 0
        half_waves = 2 if pieces == 1 else int(random.integers(1, 3))
        functions.append(partial(_piece, edges[index], edges[index + 1], first, last, amplitude, half_waves))
    return Piecewise(edges[1:-1].tolist(), functions)


def _piece(
    start: float, end: float, first: float, last: float, amplitude: float, halves: int, x: Array
) -> Array:
    fraction = (x - start) / (end - start)
    return first + (last - first) * fraction + amplitude * np.sin(halves * np.pi * fraction)


def true_error(problem: Problem, solution: Any) -> float:
    """The relative L1 error at the worst of four times."""
    exact, errors = lax_oleinik(problem), []
    for t in problem.t_end * np.array(TIMES):
        mesh = Mesh.around(problem.domain, 500, solution.fronts(t)["x"].to_numpy(float))
        truth = exact(mesh.points, t)
        errors.append(mesh.integral(np.abs(solution(mesh.points, t) - truth)) / mesh.integral(np.abs(truth)))
    return float(np.max(errors))


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("count", nargs="?", type=int, default=100, help="how many problems, from seed 0")
    parser.add_argument("--seeds", nargs="+", type=int, help="solve these problems only")
    parser.add_argument("--tol", type=float, default=1e-6)
    arguments = parser.parse_args()
    seeds = arguments.seeds or range(arguments.count)
    if not seeds:
        parser.error(f"count must be at least 1, got {arguments.count}")

    ratios = {}
    print("seed  boundaries        seconds events    error estimate  ratio")
    for seed in seeds:
        problem = random_problem(seed)
        row = f"{seed:4}  {' '.join(boundary.kind for boundary in problem.boundaries):17}"
        start = time.perf_counter()
        try:
            solution = nd.solve(problem, tol=arguments.tol, capture=False, seed=0, verbose=0)
        except nd.SolveError as failure:
            print(f"{row} {time.perf_counter() - start:7.1f} FAILED: {failure}", flush=True)
            continue
        row += f" {time.perf_counter() - start:7.1f} {len(solution.events):6}"
        error = true_error(problem, solution)
        ratios[seed] = np.nan_to_num(error / max(solution.error_estimate, ROUND_OFF_ERROR), nan=np.inf)
        print(f"{row} {error:8.1e} {solution.error_estimate:8.1e} {ratios[seed]:6.2f}", flush=True)

    print(f"{len(ratios)} of {len(seeds)} solved")
    if not ratios:
        return 1
    worst = max(ratios, key=ratios.__getitem__)
    print(f"worst ratio of true error to estimate: {ratios[worst]:.2f} (seed {worst})")
    return int(len(ratios) < LEAST_SOLVED * len(seeds) or ratios[worst] > WORST_RATIO)


if __name__ == "__main__":
    sys.exit(main())
