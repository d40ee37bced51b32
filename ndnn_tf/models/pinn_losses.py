"""The direct PINN's training points and losses, and the problems that they cannot express."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ndnn_tf.backend import tf
from ndnn_tf.errors import ProblemError
from ndnn_tf.numerics.arrays import Array, Tensor
from ndnn_tf.problem.problem import Problem, require_no_nodes
from ndnn_tf.problem.segments import Segment

_LEAST_ON_A_FEATURE = 10  # With fewer random points on a feature of the medium, the loss may not see it.
_SIDES = ("left", "right")


class PINNLosses:
    """The mean squared residual, initial and boundary errors, in scaled units."""

    def __init__(
        self, problem: Problem, points: int, viscosity: float, scale: Array, random: np.random.Generator
    ) -> None:
        self.problem, self.viscosity, self.scale = problem, float(viscosity), scale
        self.interior = random.uniform(
            (problem.domain[0], 0), (problem.domain[1], problem.t_end), (points, 2)
        )
        count = max(points // 10, 16)
        x, t = _midpoints(*problem.domain, count), _midpoints(0, problem.t_end, count)
        self.start, self.initial = np.stack([x, 0 * x], axis=1), _values(problem.segments, x)
        self.ends = [np.stack([np.full_like(t, end), t], axis=1) for end in problem.domain]

    def __call__(self, model: Any) -> list[Tensor]:
        residual = self._residual(model) * np.float64(self.problem.t_end)
        errors = [residual, model(self.start) - self.initial, self._boundary(model)]
        return [tf.reduce_mean(tf.square(error / self.scale)) for error in errors]

    def _residual(self, model: Any) -> Tensor:
        law, points = self.problem.law, tf.constant(self.interior)
        state, slope, rate, curvature = model.derivatives(points)
        place = points[:, 0], points[:, 1]
        residual = rate + tf.reduce_sum(law.tensor_jacobian(state, *place) * slope[:, None], axis=2)
        if law.forced:
            residual -= law.tensor_forcing(state, *place)
        return residual - self.viscosity * curvature if self.viscosity else residual

    def _boundary(self, model: Any) -> Tensor:
        states = [model(end) for end in self.ends]
        if self.problem.periodic:
            return states[0] - states[1]
        return tf.concat([self._entering_error(side, state) for side, state in enumerate(states)], axis=0)

    def _entering_error(self, side: int, state: Tensor) -> Tensor:
        law, boundary, (x, t) = self.problem.law, self.problem.boundaries[side], self.ends[side].T
        if boundary.kind == "wall":
            return (state - state * law.mirror) / 2
        outside = _values(boundary.segments, t)
        if boundary.kind == "partial":
            given = np.eye(law.size)[[law.variables.index(name) for name in boundary.names]]
            return state * given.sum(axis=0) - outside @ given
        speeds, left, right = law.at(x, t).eigensystem(outside)
        entering = (1 - 2 * side) * speeds > 0
        return tf.reduce_sum((state - outside)[:, None] * (right @ (entering[..., None] * left)), axis=2)


def require_expressible(problem: Problem, points: int) -> None:
    """Refuse a problem whose losses would be small on the solution of another."""
    require_no_nodes(problem, "DirectPINN")
    medium, (start, end) = problem.medium, problem.domain
    jumps = [post.x for post in medium.posts if post.kind == "interface"]
    if jumps or medium.moving_step:
        x = (jumps or medium.moving_step)[0]  # type: ignore[index]
        raise _refusal(f"the law jumps at x = {x:.6g}, which a residual at points cannot see")
    shares = [
        *np.diff([post.x for post in medium.posts]) / (end - start),
        *np.diff(medium.changes) / problem.t_end,
    ]
    if medium.in_time is not None:
        shares += [*np.diff(medium.in_time.edges) / problem.t_end]
    if (least := _LEAST_ON_A_FEATURE / min(shares, default=np.inf)) > points:
        raise ProblemError(
            f"points = {points} would leave next to none on a narrow feature of the law's source or "
            f"coefficients. Give DirectPINN at least {int(least) + 1}, or use solve."
        )
    for side in (0, 1):
        if fault := _boundary_fault(problem, side):
            raise _refusal(f"the {_SIDES[side]} end {fault}")


def _boundary_fault(problem: Problem, side: int) -> str | None:
    law, boundary, x = problem.law, problem.boundaries[side], problem.domain[side]
    if boundary.kind == "wall" and law.mirror is None:
        return "is a scalar law's wall, and its loss cannot tell which state of no flux belongs there"
    if boundary.segments and boundary.segments[-1].end < problem.t_end:
        return f"has no admissible state outside it after t = {boundary.segments[-1].end:.6g}"
    if boundary.kind != "partial":
        return None
    if others := [name for name in boundary.names if name not in law.variables]:
        return (
            f"gives {others[0]}, and its loss can hold only conserved variables ({', '.join(law.variables)})"
        )
    speeds = law.at(x).speeds(problem.segments[-side].values(np.array([x]))[0])
    if (entering := int(np.sum((1 - 2 * side) * speeds > 0))) != len(boundary.names):
        return (
            f"gives {len(boundary.names)} of the variables, but {entering} of the waves enter there at first"
        )
    return None


def _refusal(cause: str) -> ProblemError:
    return ProblemError(f"DirectPINN cannot take this problem: {cause}. Use solve.")


def data_scales(problem: Problem) -> tuple[Array, Array]:
    """The middle of each variable's data, and how far it may be expected to move."""
    ends = [segment for end in problem.boundaries if not end.names for segment in end.segments]
    states = np.concatenate([segment.sample(257)[1] for segment in (*problem.segments, *ends)])
    law = problem.law.at(sum(problem.domain) / 2)
    fastest = np.nanmax(np.abs(law.speeds(states)))
    # A variable that starts constant, as the momentum behind a dam, is set moving by its flux.
    spread = np.maximum(np.ptp(states, axis=0), np.ptp(law.flux(states), axis=0) / (fastest or np.inf))
    size = np.abs(states).max(axis=0)
    scale = np.where(spread > 1e-9 * size, spread / 2, np.where(size > 0, size, 1.0))
    return (states.min(axis=0) + states.max(axis=0)) / 2, scale


def _midpoints(start: float, end: float, count: int) -> Array:
    return start + (end - start) * (np.arange(count) + 0.5) / count


def _values(segments: Sequence[Segment], points: Array) -> Array:
    """Piecewise data at increasing points."""
    parts = np.split(points, np.searchsorted(points, [segment.start for segment in segments[1:]]))
    return np.concatenate([segment.values(part) for segment, part in zip(segments, parts, strict=True)])
