"""Problems with many events, births or crossings, timed by the processor in one process."""

import logging
import tempfile
import time
import tracemalloc
from collections.abc import Callable, Iterator
from contextlib import chdir
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from pandas import DataFrame

import ndnn_tf as nd
from comparison.cases import CASES
from comparison.quadrature import Mesh
from comparison.tolerances import against_pyclaw
from ndnn_tf.laws import Burgers, Euler, ShallowWater, Traffic
from ndnn_tf.problem.piecewise import Piecewise
from ndnn_tf.problem.problem import Problem
from ndnn_tf.solution.solution import Solution
from ndnn_tf.solver.driver import solve  # Now, so that no time includes importing TensorFlow.

Row = dict[str, Any]

_EXAMPLES = Path(__file__).parents[2] / "examples"
_RING: dict[str, Any] = {"left": "periodic", "right": "periodic"}
_WALLS: dict[str, Any] = {"left": "wall", "right": "wall"}
_RANDOM_SYSTEMS = 20
_EXPERIMENT_9 = [(0.01, 21, 25632), (0.06, 15, 119000), (0.235, 60, 125000), (0.14, 0, 55750)]


def _timed(name: str, problem: Problem, tol: float = 1e-6) -> tuple[Row, Solution | None]:
    """The first solve also traces the law's kernels and builds the Keras networks, so both are timed."""
    first = _once(name, problem, tol)[0]["seconds"]
    row, solution = _once(name, problem, tol)
    return row | {"first_seconds": first}, solution


def _once(name: str, problem: Problem, tol: float) -> tuple[Row, Solution | None]:
    start, row, solution = time.process_time(), {"problem": name, "tol": tol}, None
    try:
        solution = solve(problem, tol=tol, capture=False, verbose=0)
        row |= {"events": len(solution.events), "stages": solution.history["stage"].max() + 1}
        row["estimate"] = solution.error_estimate
    except nd.SolveError as error:
        row["failure"] = str(error)
    return row | {"seconds": time.process_time() - start}, solution


def _busy_systems() -> dict[str, tuple[Problem, int]]:
    """Each with a number of cells for PyClaw."""
    return {
        "Breaking hump": (Problem(ShallowWater(g=1), (-8, 8), 4, ("1 + exp(-x^2)", 0)), 4000),
        "Two blast waves": (nd.load_problem(_EXAMPLES / "woodward-colella.toml"), 8000),
        "Experiment 9": (Problem(Euler(), (0, 2), 1e-3, Piecewise([0.95, 1, 1.05], _EXPERIMENT_9)), 8000),
        "Shu-Osher": (nd.load_problem(_EXAMPLES / "shu-osher.toml"), 8000),
    }


def tolerances() -> Iterator[Row]:
    ladders = {
        "Breaking hump": ([1e-1, 1e-2, 3e-3, 1e-3], 1e-4),
        "Two blast waves": ([1e-1, 3e-2, 1e-2], 1e-4),
        "Experiment 9": ([1e-1, 3e-2, 1e-2], 1e-3),
        "Shu-Osher": ([1e-1, 3e-2, 1e-2], 3e-4),
    }
    for name, (problem, _) in _busy_systems().items():
        for row in against_pyclaw(name, problem, *ladders[name]):
            print(
                *(f"{value:.2g}" if isinstance(value, float) else value for value in row.values()), flush=True
            )
            yield row


def systems() -> Iterator[Row]:
    """Beside classic PyClaw on a fixed grid. The difference is in the density or depth, at the end."""
    # PyClaw writes a log into the working folder as it is imported.
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        from comparison.pyclaw_peer import classic
    logging.disable()
    for name, (problem, cells) in {"Closed tank": (CASES["tank"].problem, 2000), **_busy_systems()}.items():
        (row, solution), start = _timed(name, problem, 1e-4), time.process_time()
        peer = classic(replace(CASES["tank"], problem=problem), cells, seed=0)
        row |= {"cells": cells, "pyclaw_seconds": time.process_time() - start}
        if solution is not None:
            mesh = Mesh.around(problem.domain, cells, solution.fronts(problem.t_end)["x"].to_numpy(float))
            ours = solution(mesh.points, problem.t_end)[:, 0]
            row["ratio"] = row["seconds"] / row["pyclaw_seconds"]
            row["difference"] = mesh.integral(np.abs(peer.scored(mesh.points, problem.t_end) - ours))
            row["difference"] /= mesh.integral(ours)
        yield row


def random_system(seed: int) -> Problem:
    """Gas for an even seed, else water: two or three curved pieces, between walls or on a ring."""
    random, gas = np.random.default_rng(seed), seed % 2 == 0
    breaks = np.sort(random.uniform(0.2, 0.8, random.integers(1, 3))).tolist()

    def curve(low: float, high: float) -> str:
        mean, height, number, phase = random.uniform([low, 0, 1, 0], [high, 0.1, 6, 6])
        return f"{mean:.3f} + {height:.3f}*sin({number:.2f}*x + {phase:.2f})"

    pieces = [(curve(0.6, 1.6), curve(-0.3, 0.3), curve(1.5, 4))[: 2 + gas] for _ in range(len(breaks) + 1)]
    law, ends = Euler() if gas else ShallowWater(g=1), _RING if random.random() < 0.5 else _WALLS
    return Problem(law, (0, 1), random.uniform(0.1, 0.3), Piecewise(breaks, pieces), **ends)


def random_systems() -> Iterator[Row]:
    for seed in range(_RANDOM_SYSTEMS):
        yield _once(f"Seed {seed}", random_system(seed), 1e-6)[0]


def long_runs() -> Iterator[Row]:
    bed, pulse = "0.3*exp(-(x - 10)^2)", "2e-4*exp(-100*(x - 0.5)^2)"
    lake = Problem(ShallowWater(bed=bed), (0, 25), 10, (f"0.5 - {bed}", 0), **_WALLS)
    river, surge = ShallowWater(bed="-0.001*x", manning=0.03), "1 + 0.05*exp(-((x - 500)/100)^2)"
    reach = Problem(river, (0, 1000), 1e3, (surge, 1.05), left={"hu": 1.05}, right={"h": 1})
    ring = Problem(ShallowWater(g=1), (0, 1), 1, (f"1 + {pulse}", pulse), **_RING)
    for name, problem, tol, longer in (
        ("Lake at rest", lake, 1e-6, 100),
        ("River that settles", reach, 1e-4, 100),
        ("Pulse on a ring", ring, 1e-4, 10),
    ):
        for t_end in (problem.t_end, longer * problem.t_end):
            yield _timed(f"{name}, t = {t_end:g}", replace(problem, t_end=t_end), tol)[0]


def scalars() -> Iterator[Row]:
    for seed in range(3):
        random = np.random.default_rng(seed)
        sines = (
            f"{random.normal() / k:.3f}*sin({2 * k}*pi*x + {random.uniform(0, 6):.2f})" for k in range(1, 9)
        )
        yield _timed(
            f"Eight sines, seed {seed}", Problem(Burgers(), (0, 1), 0.5, " + ".join(sines), **_RING)
        )[0]
    corey = nd.CustomLaw(flux="u^4/(u^4 + 0.5*(1 - u)^4)")
    yield _timed("Corey flood, exponents 4", Problem(corey, (0, 1), 1, "0.1*x", left=1))[0]


def _teeth(idle: int) -> Problem:
    """A shock swallows ten teeth of a saw, one by one. The others stand, and decay."""
    pieces = [2, *(f"0.1*(x - {k + 0.5})" for k in range(10 + idle))]
    return Problem(Burgers(), (-1, 10 + idle), 10.5, Piecewise(list(range(10 + idle)), pieces))


def _layers(idle: int) -> Problem:
    """A shock tube's waves cross a dense slab, far from layers of gas that they never reach."""
    pieces = [(3, 0, 7.5), (1, 0, 2.5), (2, 0, 2.5), *((1 + k % 2 / 2, 0, 2.5) for k in range(idle + 1))]
    return Problem(Euler(), (0, 34), 0.5, Piecewise([0.8, 1, 1.1, *np.linspace(3, 33, idle)], pieces))


def _sections(idle: int) -> Problem:
    """A queue backs up through ten sections of a closed road, each with its own speed limit."""
    posts, limits = list(range(1, 11 + idle)), 100 + 10 * (np.arange(11 + idle) % 3)
    flowing = 75 * (1 - np.sqrt(1 - 40 / limits))  # 1,500 cars an hour.
    road = Traffic(max_speed=Piecewise(posts, limits.tolist()), max_density=150)
    return Problem(road, (0, 11 + idle), 0.95, Piecewise(posts, flowing.tolist()), right="wall")


def crowds() -> Iterator[Row]:
    """The same events beside more and more idle fronts. A solve that ends before the first is taken off."""
    kinds = ("shocks", _teeth, 1e-6), ("contacts", _layers, 1e-4), ("interfaces", _sections, 1e-6)
    for name, build, tol in kinds:
        for idle in (3, 30, 300):
            row, solution = _timed(f"{idle} idle {name}", problem := build(idle), tol)
            if solution is not None:
                quiet = replace(problem, t_end=0.9 * solution.events["t"].min())
                extra_seconds = row["seconds"] - _timed("", quiet, tol)[0]["seconds"]
                row["seconds_per_event"] = extra_seconds / row["events"]
                row["megabytes_per_event"] = (_heap(problem, tol) - _heap(quiet, tol)) / row["events"]
            yield row


def _heap(problem: Problem, tol: float) -> float:
    """The peak of Python's heap in megabytes. Tracing it slows the solve, so that is timed apart."""
    tracemalloc.start()
    solve(problem, tol=tol, capture=False, verbose=0)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


WORKLOADS: dict[str, Callable[[], Iterator[Row]]] = {
    part.__name__: part for part in (tolerances, systems, random_systems, long_runs, scalars, crowds)
}


def draw_systems(rows: DataFrame) -> Figure:
    figure = Figure(figsize=(7, 3.2), layout="constrained")
    axes, places = figure.subplots(), np.arange(len(rows))
    axes.barh(places - 0.2, rows["seconds"], 0.4, label="NDNN, tol = 1e-4")
    bars = axes.barh(
        places + 0.2, rows["pyclaw_seconds"], 0.4, color="C4", label="PyClaw classic, and its error"
    )
    axes.bar_label(bars, [f"{difference:.0e}" for difference in rows["difference"]], padding=3)
    axes.set_yticks(places, rows["problem"])
    axes.set(xscale="log", xlabel="processor seconds", ylim=(len(rows) - 0.4, -0.6))
    axes.legend()
    return figure
