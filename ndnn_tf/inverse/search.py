"""The search for the best parameters: SciPy's least squares on the solver's own Jacobian."""

import warnings
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy.optimize import least_squares

from ndnn_tf.errors import ProblemError, SolveError
from ndnn_tf.inverse.instruments import Instruments
from ndnn_tf.inverse.misfit import Misfit
from ndnn_tf.inverse.neighbours import Neighbour
from ndnn_tf.inverse.readings import Readings
from ndnn_tf.inverse.secants import rests_on_noise, secant_step, with_secants
from ndnn_tf.numerics.arrays import Array
from ndnn_tf.problem.problem import Problem
from ndnn_tf.solution.solution import Solution
from ndnn_tf.solver.driver import solve

# Each round's reach, as in `Misfit.matched`, and the relative gain in the misfit at which it ends.
# The last gain stands for a step of a few hundredths of a standard error.
ROUNDS = ((1.0, 1e-2), (0.03, 1e-3), (1e-4, 1e-6))
_GAIN_BY_DIFFERENCES = 1e-3  # Differences are good to a few percent, so a smaller gain is their error.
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

    def values(self, point: Array) -> dict[str, float]:
        values = np.clip(self.start + (point - 1) * self.units, self.low, self.high)
        return dict(zip(self.names, values.tolist(), strict=True))

    @property
    def limits(self) -> tuple[Array, Array]:
        return 1 + (self.low - self.start) / self.units, 1 + (self.high - self.start) / self.units


class Search:
    """`point` is the best so far, and `misfit` is the misfit there. `report` gets a row for each solve.

    The doubtful derivatives by the parameters that are `differenced` have been replaced by differences.
    If networks cannot solve the start, every solve is captured, with the `on_cells` options if there are any.
    """

    def __init__(
        self,
        problem: Problem,
        readings: Readings,
        unknowns: Unknowns,
        options: Mapping[str, Any],
        on_cells: Mapping[str, Any] | None,
        most_solves: int,
        report: Callable[[dict[str, Any]], None],
    ) -> None:
        self.problem, self.readings, self.unknowns = problem, readings, unknowns
        self.options, self.most_solves, self.report = options, most_solves, report
        self.solves, self.last_step = (
            0,
            options["tol"] * (_LAST_STEP_ON_CELLS if options["capture"] else _LAST_STEP),
        )
        self.failure: Exception | None = None
        self.blocked, self.differenced = False, np.zeros(len(unknowns.names), dtype=bool)
        point = np.ones(len(unknowns.names))
        if (misfit := self.attempt(point)) is None:
            failure, inward = self.failure, np.where(point + _NUDGE < unknowns.limits[1], 1, -1)
            point = np.clip(point + _NUDGE * inward * np.linspace(1, 0.5, len(point)), *unknowns.limits)
            if (misfit := self.attempt(point)) is None and on_cells and isinstance(failure, SolveError):
                self.options, self.last_step = on_cells, _LAST_STEP_ON_CELLS * on_cells["tol"]
                misfit = self.attempt(point)
            if misfit is None:
                kind = SolveError if isinstance(failure, SolveError) else ProblemError
                raise kind(f"The fit cannot start from {unknowns.values(1 + 0 * point)}. {failure}")
        self.point, self.misfit = point, misfit

    def attempt(self, point: Array) -> Misfit | None:
        """None if the problem is invalid there, or cannot be solved or differentiated."""
        if self.solves >= self.most_solves:
            raise OutOfSolves
        values, misfit = self.unknowns.values(point), None
        self.solves += 1
        try:
            with warnings.catch_warnings():
                warnings.simplefilter(
                    "ignore", UserWarning
                )  # Those of the best solution are given at the end.
                instruments = self._instruments(point)
            misfit = Misfit(instruments, self.readings)
        except (ProblemError, SolveError) as error:
            self.failure = error
        outcome = (
            {"misfit": misfit.size, "note": ""} if misfit else {"misfit": np.nan, "note": str(self.failure)}
        )
        self.report({"solve": self.solves, "misfit": outcome["misfit"], **values, "note": outcome["note"]})
        return misfit

    def _instruments(self, point: Array) -> Instruments:
        unknowns, values = self.unknowns, self.unknowns.values(point)
        problem = self.problem.with_parameters(**values)
        solved: Callable[..., Solution] = partial(solve, **{"verbose": 0, **self.options})
        if self.options["capture"] != "always":
            return Instruments(problem, solved(problem, wrt=unknowns.names), unknowns.names)
        solution, neighbours = solved(problem), []
        for name, unit, high in zip(unknowns.names, unknowns.units, unknowns.high, strict=True):
            # The root of tol balances the cells' error against curvature.
            step = np.sqrt(self.options["tol"]) * (abs(values[name]) or unit)
            step *= 1 if values[name] + step <= high else -1
            neighbours.append(
                Neighbour(solution, solved(problem.with_parameters(**{name: values[name] + step})), step)
            )
        return Instruments(problem, solution, unknowns.names, neighbours)

    def run(self) -> None:
        for reach, gain in ROUNDS:
            if not self._settled(reach, gain):
                self._descend(reach, gain)
        noisy = rests_on_noise(self.misfit)
        if noisy.any() and (misfit := self._with_differences(self.misfit, self.point, noisy)):
            self.misfit, self.differenced = misfit, noisy
            if not self._settled(ROUNDS[-1][0], _GAIN_BY_DIFFERENCES):
                self._descend(ROUNDS[-1][0], _GAIN_BY_DIFFERENCES)

    def cost(self, misfit: Misfit, reach: float) -> float:
        return float(np.sum(misfit.matched(reach)[0][:, 0] ** 2))

    def _settled(self, reach: float, gain: float) -> bool:
        """Whether Gauss-Newton's next step is too small to be worth its solve."""
        rows = self.misfit.matched(reach)[0]
        residuals, jacobian = rows[:, 0], rows[:, 1:] * self.unknowns.units
        step = np.linalg.lstsq(jacobian, residuals, rcond=self.last_step)[0]
        return bool(
            np.abs(step).max() < self.last_step
            or np.sum((jacobian @ step) ** 2) <= gain * residuals @ residuals
        )

    def _with_differences(self, misfit: Misfit, point: Array, parameters: Array) -> Misfit | None:
        """None if no neighbour on either side can be solved."""
        unknowns, (low, high) = self.unknowns, self.unknowns.limits
        sizes = np.abs(list(unknowns.values(point).values())) / unknowns.units
        for k in np.flatnonzero(parameters).tolist():
            step, neighbours = secant_step(sizes[k], self.options["tol"]), {}
            for end in np.clip([point[k] - step, point[k] + step], low[k], high[k]):
                moved = np.where(np.arange(len(point)) == k, end, point)
                if abs(end - point[k]) > step / 2 and (near := self.attempt(moved)):
                    neighbours[(end - point[k]) * unknowns.units[k]] = near
            if not neighbours:
                return None
            misfit = with_secants(misfit, k, neighbours)
        return misfit

    def improve(self, point: Array, misfit: Misfit) -> bool:
        """Make this the best point, unless it needs differences that cannot be had."""
        if mended := self._with_differences(misfit, point, self.differenced):
            self.point, self.misfit = point.copy(), mended
        return mended is not None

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
                if not self.improve(point, misfit):
                    return np.full(2 * len(self.readings), np.nan)
                tried[point.tobytes()] = self.misfit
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
