"""The solver as a Keras layer."""

import warnings
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, Self

import numpy as np

from ndnn_tf.backend import keras, tf
from ndnn_tf.derivatives.directions import Direction, Weights, Whole, every_parameter, read_names
from ndnn_tf.errors import ProblemError, SolveError
from ndnn_tf.formulas.points import finite_array
from ndnn_tf.inverse.configs import problem_config, problem_from
from ndnn_tf.inverse.fitting import solve_options
from ndnn_tf.messages import shown
from ndnn_tf.numerics.arrays import Array, Tensor
from ndnn_tf.problem.problem import Problem
from ndnn_tf.solution.arguments import require_count
from ndnn_tf.solution.solution import Solution
from ndnn_tf.solver.driver import solve

_KERAS_KEYWORDS = ("name", "dtype", "trainable", "autocast", "activity_regularizer")
# Workers belong to a machine, and do not change the result. Loading a model must not contact a scheduler.
_NOT_SAVED = ("wrt", "verbose", "workers")


@keras.saving.register_keras_serializable(package="ndnn_tf")
class SolverLayer(keras.layers.Layer):
    """From values (batch, parameters) to the cell averages at time `t`, (batch, cells, variables).

    Each row is one solve, tracked or captured, and its gradient comes from the solution's derivatives, the
    motion of jumps included. It has no weights, solves in float64, and returns that unless given a `dtype`.

    Args:
        parameters: a number takes one column. A table takes one for each value, and a Keras model one for
            each of its trainable weights, flattened in their order.
        t: by default the problem's `t_end`.
        edges, cells: the cells' increasing edges, or a number of equal cells that fill the domain. In a
            graph, they lie along the links end to end, in the order in which those are given.
        primitive: averages of the primitive variables.
        options: for `solve`, such as `tol`.
    """

    def __init__(
        self,
        problem: Problem,
        parameters: Sequence[str],
        t: float | None = None,
        edges: Any = None,
        cells: int | None = None,
        primitive: bool = False,
        **options: Any,
    ) -> None:
        own = {"dtype": "float64"} | {key: options.pop(key) for key in _KERAS_KEYWORDS if key in options}
        # A mixed policy, ours or a model's round us, would have Keras round the solver's own weights.
        dtype = keras.dtype_policies.get(own["dtype"]).compute_dtype
        super().__init__(**own | {"dtype": dtype, "autocast": False})
        if not isinstance(problem, Problem):
            raise ProblemError(f"SolverLayer needs a Problem, but got {shown(problem)}.")
        self.problem, self.primitive = problem, bool(primitive)
        self.names = tuple(read_names(every_parameter(problem), parameters, "parameters"))
        if not self.names or len(self.names) < np.size(parameters):
            raise ProblemError(
                f"parameters must name each of the layer's inputs once, but is {shown(parameters)}."
            )
        self.t, self.edges = _time(problem, t), _edges(problem, edges, cells)
        tables = problem.parameters.tables
        self._ends = np.cumsum([len(tables[name].weights) if name in tables else 1 for name in self.names])
        wrt = tuple(
            Whole(name, name, False) if name in tables else Direction(name, name) for name in self.names
        )
        # Keras would wrap a dict to track its contents.
        self._solve: Any = partial(solve, wrt=wrt, verbose=0, **solve_options(options, "SolverLayer"))
        self.supports_jit = False

    def compute_output_shape(self, input_shape: Sequence[int | None]) -> tuple[int | None, ...]:
        if len(input_shape) != 2 or input_shape[1] not in (None, self._ends[-1]):
            raise ProblemError(
                f"SolverLayer needs values of shape (batch, {self._ends[-1]}), for {', '.join(self.names)}, "
                f"but got {tuple(input_shape)}."
            )
        return input_shape[0], len(self.edges) - 1, self.problem.law.size

    def __call__(self, values: Any, **options: Any) -> Tensor:
        """Keras would read a list of rows as so many inputs."""
        if isinstance(values, list | tuple):
            values = tf.convert_to_tensor(values, self.compute_dtype)
        return super().__call__(values, **options)

    def call(self, values: Tensor) -> Tensor:
        shape = self.compute_output_shape(values.shape)

        values = tf.cast(values, tf.float64)
        # Outside custom_gradient, which would take every variable of the solver for a weight of ours.
        means, slopes, faults = _solved(self._batch, tf.stop_gradient(values))

        @tf.custom_gradient
        def averages(rows: Tensor) -> tuple[Tensor, Callable[[Tensor], Tensor]]:
            def backward(upstream: Tensor) -> Tensor:
                (gradient,) = _in_numpy(
                    _pulled_back, [tf.convert_to_tensor(upstream), slopes, faults], [tf.float64]
                )
                return tf.ensure_shape(gradient, rows.shape)

            return tf.ensure_shape(means, shape), backward

        return tf.cast(averages(values), self.compute_dtype)

    def _batch(self, rows: Array) -> list[Any]:
        distinct, which = np.unique(rows, axis=0, return_inverse=True)
        means = np.empty((len(distinct), len(self.edges) - 1, self.problem.law.size))
        slopes, faults = np.zeros((*means.shape, rows.shape[1])), []
        for k, row in enumerate(distinct):
            values = self._values(row)
            try:
                with warnings.catch_warnings():
                    warnings.filterwarnings(
                        "ignore", "The derivative by"
                    )  # It is an error once it is needed.
                    solution = self._solve(problem := self.problem.with_parameters(**values))
            except (ProblemError, SolveError) as error:
                raise type(error)(f"SolverLayer cannot solve with {values}: {error}") from None
            solution = solution.end_to_end
            table = solution.cell_averages(self.t, edges=self.edges, primitive=self.primitive)
            means[k] = table.iloc[:, 2:].to_numpy()
            try:
                parts = np.split(slopes[k], self._ends[:-1], axis=-1)
                for part, direction in zip(parts, self._solve.keywords["wrt"], strict=True):
                    part += self._slopes(problem, solution, direction)
            except ProblemError as error:
                faults.append(f"SolverLayer has no gradient at {values}: {error}")
        return [means[which.ravel()], slopes[which.ravel()], next(iter(faults), "").encode()]

    def _values(self, row: Array) -> dict[str, Any]:
        tables, parts = self.problem.parameters.tables, np.split(row, self._ends[:-1])
        return {
            name: tables[name].with_weights(part) if name in tables else part.item()
            for name, part in zip(self.names, parts, strict=True)
        }

    def _slopes(self, problem: Problem, solution: Solution, whole: Direction) -> Array:
        """The means' derivatives by one parameter's columns. A function's directions are orthogonal."""
        total = np.zeros(1)
        for direction in whole.spread(problem, solution):
            change = direction.change if isinstance(direction, Weights) else np.ones(1)
            slope = solution.derivative(direction.name).means(self.edges, self.t, self.primitive)
            total = total + slope[..., None] * change / (change @ change)
        return total

    def get_config(self) -> dict[str, Any]:
        options = {key: value for key, value in self._solve.keywords.items() if key not in _NOT_SAVED}
        own = {
            "parameters": list(self.names),
            "t": self.t,
            "edges": self.edges.tolist(),
            "primitive": self.primitive,
        }
        return {**super().get_config(), "problem": problem_config(self.problem), **own, **options}

    @classmethod
    def from_config(cls, config: dict[str, Any]) -> Self:
        problem = problem_from(config["problem"])
        rest = {
            key: keras.saving.deserialize_keras_object(value)
            for key, value in config.items()
            if key not in ("problem", *_NOT_SAVED)
        }
        return cls(problem, **rest)


def _solved(batch: Callable[[Array], list[Any]], rows: Tensor) -> list[Tensor]:
    """The means, slopes and fault of `batch`."""
    solve_rows = partial(_in_numpy, batch, kinds=[tf.float64, tf.float64, tf.string])
    if tf.executing_eagerly():
        return solve_rows([rows])
    # A Python operation holds one of the graph's threads, and the solver's own graphs would wait for it.
    # An iterator waits without holding one, while its dataset works on a thread of its own.
    dataset = tf.data.Dataset.from_tensors(rows).map(lambda part: tuple(solve_rows([part])))
    options = tf.data.Options()
    options.threading.private_threadpool_size = 1
    return list(next(iter(dataset.with_options(options))))


def _in_numpy(function: Callable[..., list[Any]], arguments: list[Tensor], kinds: list[Any]) -> list[Tensor]:
    """Outside a graph the function is called directly, so that its errors keep their type."""
    if tf.executing_eagerly():
        return [tf.constant(part) for part in function(*(argument.numpy() for argument in arguments))]
    return list(tf.numpy_function(function, arguments, kinds))


def _pulled_back(upstream: Array, slopes: Array, fault: Any) -> list[Array]:
    if message := np.asarray(fault).item():
        raise ProblemError(message.decode())
    return [np.einsum("bcv,bcvp->bp", upstream, slopes)]


def _time(problem: Problem, t: Any) -> float:
    t = problem.t_end if t is None else t
    if not (isinstance(t, int | float | np.number) and 0 <= t <= problem.t_end):
        raise ProblemError(f"t must be one time from 0 to t_end = {problem.t_end:g}, but it is {shown(t)}.")
    return float(t)


def _edges(problem: Problem, edges: Any, cells: Any) -> Array:
    if (edges is None) == (cells is None):
        raise ProblemError("Give either cells, such as cells=100, or edges, and not both.")
    if edges is None:
        return np.linspace(*problem.domain, require_count("cells", cells) + 1)
    points, (start, end) = finite_array("edges", edges), problem.domain
    slack = float(np.finfo(np.float32).eps) * max(abs(start), abs(end))
    if points.ndim != 1 or len(points) < 2 or np.any(np.diff([start - slack, *points, end + slack]) <= 0):
        raise ProblemError(
            f"edges must be two or more increasing numbers from {start:g} to {end:g}, but are "
            f"{shown(points.tolist())}."
        )
    return np.asarray(points.clip(start, end))
