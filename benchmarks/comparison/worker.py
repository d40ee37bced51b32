"""Times one solver on one case in a process of its own, so that first solves and memory mean something."""

import logging
import multiprocessing
import os
import tempfile
import time
from collections.abc import Sequence
from dataclasses import dataclass, field
from importlib import import_module
from multiprocessing.connection import Connection

import numpy as np

from comparison.cases import CASES
from comparison.memory import peak_megabytes
from comparison.quadrature import Mesh
from comparison.solvers import SOLVERS
from ndnn_tf.errors import SolveError
from ndnn_tf.numerics.arrays import Array


@dataclass(frozen=True)
class Snapshot:
    """The scored variable at the points of a mesh, at one output time."""

    mesh: Mesh
    values: Array
    fronts: Array


@dataclass(frozen=True)
class Run:
    setting: float
    first: bool
    seconds: float = np.nan
    import_seconds: float = np.nan
    peak_megabytes: float = np.nan
    failure: str = ""
    snapshots: list[Snapshot] = field(default_factory=list)


def run_apart(
    case: str, solver: str, settings: Sequence[float], true_fronts: Sequence[Array], seconds: float
) -> list[Run]:
    """Solve at each setting in turn, for as long as the next solve is expected to end within `seconds`.

    The first two always start. A process that takes three times as long is ended.
    """
    context = multiprocessing.get_context("spawn")
    receiver, sender = context.Pipe(duplex=False)
    runs: list[Run] = []
    with tempfile.TemporaryDirectory() as folder, receiver:
        process = context.Process(
            target=_work, args=(sender, folder, case, solver, settings, true_fronts, seconds)
        )
        process.start()
        sender.close()
        deadline = time.monotonic() + 3 * seconds + 30
        try:
            while receiver.poll(max(deadline - time.monotonic(), 0)):
                if (run := receiver.recv()) is None:
                    return runs
                runs.append(run)
            failure = "out of time"
        except EOFError:
            failure = "the process crashed"
        finally:
            process.kill()
            process.join()
    return [*runs, Run(settings[min(len(runs), len(settings) - 1)], not runs, failure=failure)]


def _work(
    sender: Connection,
    folder: str,
    case_name: str,
    solver_name: str,
    settings: Sequence[float],
    true_fronts: Sequence[Array],
    budget: float,
) -> None:
    # PyClaw writes a log into the working folder as it is imported.
    os.chdir(folder)
    logging.disable()
    # DeepXDE's graph backend runs L-BFGS several times as fast as its eager one.
    os.environ["DDE_BACKEND"] = "tensorflow.compat.v1"
    case, solver = CASES[case_name], SOLVERS[solver_name]
    start = time.perf_counter()
    solve = getattr(import_module(f"comparison.{solver.module}"), solver.function)
    imported, spent = time.perf_counter() - start, 0.0
    for index, setting in enumerate(settings):
        start = time.perf_counter()
        try:
            answer, failure = solve(case, setting, seed=index), ""
        except SolveError as error:
            answer, failure = None, str(error)
        seconds, peak, snapshots = time.perf_counter() - start, peak_megabytes(), []
        if answer is not None:
            for t, known in zip(case.times, true_fronts, strict=True):
                fronts = answer.fronts(t)
                mesh = Mesh.around(case.problem.domain, answer.cells, np.append(fronts, known))
                snapshots.append(Snapshot(mesh, answer.scored(mesh.points, t), fronts))
        sender.send(Run(setting, index == 0, seconds, imported, peak, failure, snapshots))
        spent += seconds
        if index > 0 and spent + solver.growth * seconds > budget:
            break
    sender.send(None)
