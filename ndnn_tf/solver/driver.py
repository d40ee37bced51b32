"""`solve`: from a problem and the user's options to a solution."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import asdict, replace
from functools import partial
from numbers import Integral
from os import PathLike
from typing import Any

import numpy as np

from ndnn_tf import __version__
from ndnn_tf.backend import keras, single_threaded_blas
from ndnn_tf.callbacks.guests import admitted
from ndnn_tf.callbacks.lineup import guests_among
from ndnn_tf.callbacks.reporting import reporters
from ndnn_tf.derivatives.directions import freed, read_directions
from ndnn_tf.derivatives.silence import silent_places
from ndnn_tf.derivatives.variation import vary
from ndnn_tf.errors import ProblemError
from ndnn_tf.models.ndnn import NDNN
from ndnn_tf.models.networks import NetPool
from ndnn_tf.models.optimizers import Recipe, workers_of
from ndnn_tf.planning.architecture import Architecture
from ndnn_tf.planning.plan import Plan, plan_stage
from ndnn_tf.problem.problem import Problem, require_no_nodes
from ndnn_tf.riemann.jumps import solve_riemann
from ndnn_tf.schwarz.trainer import schwarz_trainers
from ndnn_tf.solution.encoding import plain
from ndnn_tf.solution.run_folder import RunFolder
from ndnn_tf.solution.solution import Solution
from ndnn_tf.solver.course import Course
from ndnn_tf.solver.floor import Floor
from ndnn_tf.solver.goal import read_goal
from ndnn_tf.solver.limits import Limits
from ndnn_tf.solver.march import March
from ndnn_tf.solver.replays import WholeRunFloor
from ndnn_tf.solver.work import Meter
from ndnn_tf.training.gauss_newton import GaussNewton
from ndnn_tf.waves.redecompose import first_decomposition
from ndnn_tf.waves.setting import RiemannSolver, Setting

_GRADIENT_STEPS_PER_EPOCH = 50
# A fit's loss falls by decades. With Keras's 0.999, Adam's steps stay scaled for the first gradients.
_ADAM_MEMORY = 0.95
_GAUSS_NEWTON_EPOCHS = {"global": 20, "schwarz": 50}


def solve(
    problem: Problem,
    *,
    tol: float | None = None,
    capture: bool | str = True,
    max_seconds: float | None = None,
    optimizer: Any = None,
    method: str = "global",
    workers: Any = None,
    callbacks: Sequence[keras.callbacks.Callback] | None = None,
    log_dir: str | PathLike[str] | None = None,
    resume: bool = False,
    overwrite: bool = False,
    seed: int = 0,
    verbose: int = 1,
    width: int | None = None,
    depth: int | None = None,
    points: int | None = None,
    loss_weights: Mapping[str, float] | None = None,
    epochs: int | None = None,
    lines: Sequence[float] = (),
    riemann: str = "classical",
    max_fronts: int | None = None,
    max_stages: int | None = None,
    wrt: Sequence[Any] = (),
) -> Solution:
    """The entropy solution of `problem`, with a relative L1 error of at most about `tol`.

    Args:
        tol: a number is met, or the solve raises. None aims at 1e-6, and settles for what some ten seconds
            of work give, or for 1e-2 if that takes longer.
        capture: True lets finite volumes carry on where networks fail or cost more. With False networks give
            every value, and with "always" finite volumes do. A Keras `optimizer`, `width`, `depth`, `lines`,
            Schwarz's method and the neural Riemann solver all mean False.
        max_seconds: after so long, raise `SolveError`.
        optimizer: any Keras optimizer or its name, which trains every weight. By default `GaussNewton`,
            which trains the output layers and is far more accurate.
        method: "global" trains all networks on one loss; "schwarz" trains each subdomain on its own.
        workers: for "schwarz", a number of local Dask workers, a scheduler's address or a `Client`.
        callbacks: Keras callbacks, run in every stage. One that sets `model.stop_training` stops the
            solve, which then returns the stages finished so far with the status "stopped".
        log_dir: a folder for the logs, figures and saved solution. Without it nothing is written.
        resume: continue the run in `log_dir` after its last finished stage.
        overwrite: replace the run in `log_dir`. Without this or `resume`, an earlier run is an error.
        verbose: 0 is silent; 1 shows a progress bar and a summary.
        width, depth: neurons a layer and hidden layers, for networks of the paper's kind and fixed size.
        points: training points in each subdomain.
        loss_weights: factors for "residual", "rankine_hugoniot", "initial", "boundary" and "mismatch".
        epochs: the most epochs in one `fit`. An epoch is one Gauss-Newton step or 50 gradient steps;
            for "schwarz", it is one iteration.
        lines: places x at which to start artificial fronts.
        riemann: "classical", or "neural" to open the initial jumps of a system with wave-curve networks.
        max_fronts, max_stages: caps that end the solve with an error.
        wrt: names of the problem's parameters, for each of which `solution.derivative` will be ready. If
            networks cannot give all values and derivatives, finite volumes give them all, from t = 0.
            A table or Keras model `v` gives one for each value or weight: "v[0]", "v[1]" and so on.

    Raises:
        ProblemError: for bad input.
        SolveError: if `tol` cannot be reached. Its `solution` holds the stages finished before.
    """
    _require_valid(
        problem,
        callbacks,
        epochs=1 if epochs is None else epochs,
        max_fronts=1 if max_fronts is None else max_fronts,
        max_stages=1 if max_stages is None else max_stages,
    )
    _require_method(method, workers)
    callbacks = list(admitted(callbacks or []))
    directions = read_directions(problem, wrt)
    problem = freed(problem, directions)
    variations = [vary(problem, direction) for direction in directions]
    optimizer, by_name = _own_copy(optimizer), isinstance(optimizer, str)
    frozen = isinstance(optimizer, GaussNewton)
    architecture = Architecture(width, depth, points, loss_weights or {}, seed, frozen, seamed=not frozen)
    of_networks = {
        "optimizer": not frozen,
        "width": width is not None,
        "depth": depth is not None,
        "method": method == "schwarz",
        "riemann": _riemann_solver(riemann, seed) is not solve_riemann,
        "lines": np.size(lines) > 0,
    }
    goal = read_goal(tol, capture, max_seconds, [name for name, given in of_networks.items() if given])
    if method == "schwarz" or (variations and not goal.capture):
        require_no_nodes(problem, "Schwarz's method" if method == "schwarz" else "A derivative by networks")
    if variations and problem.all_nodes:
        goal = replace(goal, capture="always")
    if resume and log_dir is None:
        raise ProblemError("resume needs the log_dir of the run to continue.")
    folder = None if log_dir is None else RunFolder(log_dir, resume, overwrite)
    choices = {
        "tol": goal.aim,
        "settles": goal.tol is None,
        "capture": str(goal.capture),
        "method": method,
        "epochs": epochs,
        "lines": lines,
        "riemann": riemann,
    }
    choices["annealed"] = by_name and not frozen
    settings = _settings(problem, optimizer, architecture, choices) if folder else {}
    earlier = folder.earlier(settings) if folder else None
    # A user's callback may keep the model or change its weights, and Schwarz's trainer does change them.
    nets = nullcontext() if callbacks or method == "schwarz" else NetPool.borrowed()
    callbacks = [*callbacks, *reporters(folder, settings, verbose)]
    trainers = schwarz_trainers(workers, optimizer) if method == "schwarz" else nullcontext()

    def first_plan(aim: Setting) -> Plan:
        opening = replace(aim, riemann=_riemann_solver(riemann, seed))
        return plan_stage(aim, architecture, first_decomposition(opening, lines), problem.t_end)

    with folder or nullcontext(), single_threaded_blas(), trainers as make_trainer, nets as pool:
        limits = Limits(epochs or (_GAUSS_NEWTON_EPOCHS[method] if frozen else 200), max_fronts, max_stages)
        meter, guests = Meter(goal.max_seconds), guests_among(callbacks)

        def new_march(watch: Callable[[Solution], None]) -> March:
            setting = Setting.of(problem, goal.aim)
            if silent := silent_places(setting, variations):
                setting = Setting.of(problem, goal.aim, silent, setting.scales)
            if variations or not architecture.adaptive:
                setting = replace(setting, smooths=False)
            model = NDNN(first_plan(setting), pool=pool, make_trainer=make_trainer)
            model.compile(optimizer, steps_per_execution=1 if frozen else _GRADIENT_STEPS_PER_EPOCH)
            return March(model, limits, meter, callbacks, guests, first_plan, watch, by_name)

        floor = (WholeRunFloor if variations else Floor)(problem, goal, meter)
        return Course(floor, guests, limits, variations).run(new_march, earlier)


def _settings(problem: Problem, optimizer: Any, architecture: Architecture, choices: Any) -> dict[str, Any]:
    """All that decides the result, which a resumed solve must therefore repeat."""
    trainer = {"optimizer": type(optimizer).__name__, "optimizer_config": Recipe.of(optimizer).describe()}
    origin = {"problem": problem.fingerprint(), "version": __version__}
    return dict(plain({**origin, **trainer, **asdict(architecture), **choices}))


def _require_valid(problem: Problem, callbacks: Any, **counts: int) -> None:
    if not isinstance(problem, Problem):
        raise ProblemError(
            f"solve needs a Problem, but got {problem!r}. For a file, call load_problem(path) first."
        )
    if not isinstance(callbacks or [], Sequence) or not all(
        isinstance(callback, keras.callbacks.Callback) for callback in callbacks or []
    ):
        raise ProblemError(
            f"callbacks must be a list of keras.callbacks.Callback objects, but it is {callbacks!r}."
        )
    for name, count in counts.items():
        if not (isinstance(count, Integral) and count >= 1):
            raise ProblemError(f"{name} must be a whole number of at least 1, but it is {count!r}.")


def _require_method(method: str, workers: Any) -> None:
    if method not in ("global", "schwarz"):
        raise ProblemError(f"method must be 'global' or 'schwarz', but it is {method!r}.")
    if workers is not None and method == "global":
        raise ProblemError(
            f"workers={workers!r} needs method='schwarz', as the global method runs in one process. "
            "To solve many problems at once, use solve_many."
        )


def _own_copy(optimizer: Any) -> keras.optimizers.Optimizer:
    """A fresh optimizer, so that the user's can serve any number of solves."""
    if optimizer is None or optimizer == "gauss-newton":
        return GaussNewton()
    if isinstance(optimizer, str) and optimizer.lower() == "adam":
        return keras.optimizers.Adam(beta_2=_ADAM_MEMORY)
    try:
        found = keras.optimizers.get(optimizer)
    except ValueError:
        raise ProblemError(
            "optimizer must be a Keras optimizer or a name such as 'adam' or 'gauss-newton', "
            f"but it is {optimizer!r}."
        ) from None
    if any(isinstance(each, keras.optimizers.Ftrl) for each in workers_of(found)):
        raise ProblemError(
            "Ftrl computes the weights from its sums of gradients alone, so its first step throws away the "
            "networks' first guess. Use another optimizer, such as 'adam'."
        )
    return Recipe.of(found)()


def _riemann_solver(name: str, seed: int) -> RiemannSolver:
    if name == "classical":
        return solve_riemann
    if name != "neural":
        raise ProblemError(f"riemann must be 'classical' or 'neural', but it is {name!r}.")
    from ndnn_tf.models.wave_curves import solve_riemann_neural

    return partial(solve_riemann_neural, seed=seed)
