"""The search for the best parameters: SciPy's least squares on the solver's own Jacobian."""

import warnings
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import least_squares

from ndnn_tf.errors import ProblemError, SolveError
from ndnn_tf.inverse.instruments import Instruments
from ndnn_tf.inverse.misfit import Misfit
from ndnn_tf.inverse.readings import Readings
from ndnn_tf.numerics.arrays import Array
from ndnn_tf.problem.problem import Problem
from ndnn_tf.solver.driver import solve
from ndnn_tf.solver.goal import DEFAULT_AIM

# Each round's reach, as in `Misfit.matched`, and the relative gain in the misfit at which it ends.
# The last gain stands for a step of a few hundredths of a standard error.
_ROUNDS = ((1.0, 1e-2), (0.03, 1e-3), (1e-4, 1e-6))
_LEAST_GAIN_ON_CELLS = 1e-3  # Their derivatives are good to a few percent, so a smaller gain is error.
_LAST_STEP = 0.1  # In tolerances: a smaller step in the parameters is lost in the solver's error.
_LAST_STEP_ON_CELLS = 2  # The same for cells, whose error changes with every grid.
_NUDGE = 1e-3  # In units: off a start at which there is no derivative.
# SciPy's own tests are a last resort: from far off, its first cautious steps gain little too.
_NO_SLOPE, _NO_GAIN = 1e-14, 1e-11


class _Settled(Exception):
    pass


class OutOfSolves(Exception):
    pass


@dataclass(frozen=True, eq=False)
class Unknowns:
    """The parameters to fit. The search counts each in its `units`, from 1 at the start."""

    names: list[str]
    start: Array
    low: Array
    high: Array
    units: Array
    sizes: Array  # As `Variation.size`.

    def values(self, point: Array) -> dict[str, float]:
        values = np.clip(self.start + (point - 1) * self.units, self.low, self.high)
        return dict(zip(self.names, values.tolist(), strict=True))

    @property
    def limits(self) -> tuple[Array, Array]:
        return 1 + (self.low - self.start) / self.units, 1 + (self.high - self.start) / self.units


class Search:
    """`point` is the best so far, and `misfit` is the misfit there. `report` gets a row for each solve.

    Once the best solution is a captured one, later solves do not try networks.
    """

    def __init__(
        self,
        problem: Problem,
        readings: Readings,
        unknowns: Unknowns,
        options: Mapping[str, Any],
        most_solves: int,
        report: Callable[[dict[str, Any]], None],
    ) -> None:
        self.problem, self.readings, self.unknowns = problem, readings, unknowns
        self.options, self.most_solves, self.report = options, most_solves, report
        self.solves, self.blocked = 0, False
        self.failure: Exception | None = None
        point = np.ones(len(unknowns.names))
        if (misfit := self.attempt(point)) is None:
            failure, inward = self.failure, np.where(point + _NUDGE < unknowns.limits[1], 1, -1)
            point = np.clip(point + _NUDGE * inward * np.linspace(1, 0.5, len(point)), *unknowns.limits)
            if (misfit := self.attempt(point)) is None:
                kind = SolveError if isinstance(failure, SolveError) else ProblemError
                raise kind(f"The fit cannot start from {unknowns.values(1 + 0 * point)}. {failure}")
        self.improve(point, misfit)

    def improve(self, point: Array, misfit: Misfit) -> None:
        """Make this the best point."""
        self.point, self.misfit = point.copy(), misfit
        if misfit.solution.captured:
            self.options = {**self.options, "capture": "always"}

    @property
    def last_step(self) -> float:
        """The least step in the parameters, in their units, that is not lost in the solver's error."""
        solution, tol = self.misfit.solution, self.options.get("tol")
        if solution.captured:
            return self._blur * float((self.unknowns.sizes / self.unknowns.units).min())
        return _LAST_STEP * float(tol or max(DEFAULT_AIM, solution.error_estimate))

    @property
    def last_reach(self) -> float:
        """That of the last round. A jump may stay on a reading's wrong side by the cells' own error."""
        return max(_ROUNDS[-1][0], self._blur)

    @property
    def _blur(self) -> float:
        """The relative change that is lost in the error of cells. Zero for networks."""
        solution = self.misfit.solution
        return (
            _LAST_STEP_ON_CELLS
            * (self.options.get("tol") or solution.error_estimate)
            * bool(solution.captured)
        )

    def attempt(self, point: Array) -> Misfit | None:
        """The misfit at a point. None if the problem is invalid there, or has no solution or derivative."""
        if self.solves >= self.most_solves:
            raise OutOfSolves
        names, values, misfit = self.unknowns.names, self.unknowns.values(point), None
        self.solves += 1
        try:
            with warnings.catch_warnings():
                # Those of the best solution are given at the end.
                warnings.simplefilter("ignore", UserWarning)
                problem = self.problem.with_parameters(**values)
                solution = solve(problem, wrt=names, verbose=0, **self.options)
            misfit = Misfit(Instruments(problem, solution, names), self.readings)
        except (ProblemError, SolveError) as error:
            self.failure = error
        outcome = (
            {"misfit": misfit.size, "note": ""} if misfit else {"misfit": np.nan, "note": str(self.failure)}
        )
        self.report({"solve": self.solves, "misfit": outcome["misfit"], **values, "note": outcome["note"]})
        return misfit

    def run(self) -> None:
        self._run_rounds()
        if self.misfit.rests_on_noise.any() and self.options.get("capture", True):
            # Noise in the networks' slopes has steered the search, and would set the standard errors.
            self.options = {**self.options, "capture": "always"}
            if misfit := self.attempt(self.point):
                self.improve(self.point, misfit)
                self._run_rounds()

    def _run_rounds(self) -> None:
        for reach, gain in _ROUNDS:
            reach = max(reach, self.last_reach)
            if not self._settled(reach, gain):
                self._descend(reach, gain)

    def cost(self, misfit: Misfit, reach: float) -> float:
        return float(np.sum(misfit.matched(reach)[0][:, 0] ** 2))

    def _settled(self, reach: float, gain: float) -> bool:
        """Whether Gauss-Newton's next step is too small to be worth its solve."""
        rows = self.misfit.matched(reach)[0]
        gain = max(gain, _LEAST_GAIN_ON_CELLS) if self.misfit.solution.captured else gain
        residuals, jacobian = rows[:, 0], rows[:, 1:] * self.unknowns.units
        step = np.linalg.lstsq(jacobian, residuals, rcond=self.last_step)[0]
        return bool(
            np.abs(step).max() < self.last_step
            or np.sum((jacobian @ step) ** 2) <= gain * residuals @ residuals
        )

    def _descend(self, reach: float, gain: float) -> None:
        tried: dict[bytes, Misfit | None] = {self.point.tobytes(): self.misfit}

        def residuals(point: Array) -> Array:
            if point.tobytes() not in tried:
                tried[point.tobytes()] = self.attempt(point)
            misfit = tried[point.tobytes()]
            self.blocked = misfit is None
            if misfit is None:
                return np.full(2 * len(self.readings), np.nan)  # SciPy then tries a shorter step.
            if self.cost(misfit, reach) < self.cost(self.misfit, reach):
                self.improve(point, misfit)
                if self._settled(reach, gain):
                    raise _Settled
            return misfit.matched(reach)[0][:, 0]

        def jacobian(point: Array) -> Array:
            misfit = tried[point.tobytes()]
            assert misfit is not None
            return np.asarray(misfit.matched(reach)[0][:, 1:] * self.unknowns.units)

        with suppress(_Settled):
            least_squares(
                residuals, self.point, jacobian, self.unknowns.limits, "trf",
                ftol=_NO_GAIN, xtol=max(self.last_step, gain / 10), gtol=_NO_SLOPE,
                max_nfev=2 * self.most_solves,
            )  # fmt: skip
