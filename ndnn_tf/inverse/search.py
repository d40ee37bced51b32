"""The search for the best parameters: its solves, and for numbers alone SciPy's least squares on them."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
from scipy.optimize import least_squares

from ndnn_tf.cluster.workers import Workers
from ndnn_tf.errors import ProblemError, SolveError
from ndnn_tf.inverse.experiments import Experiment
from ndnn_tf.inverse.instruments import Instruments
from ndnn_tf.inverse.misfit import Misfit
from ndnn_tf.inverse.trials import Trial
from ndnn_tf.inverse.unknowns import Unknowns
from ndnn_tf.numerics.arrays import Array
from ndnn_tf.problem.problem import Problem
from ndnn_tf.solution.solution import Solution
from ndnn_tf.solver.driver import solve
from ndnn_tf.solver.goal import DEFAULT_AIM

# Each round's reach, as in `Misfit.matched`, and the relative gain in the misfit at which it ends.
# The last gain stands for a step of a few hundredths of a standard error.
ROUNDS = ((1.0, 1e-2), (0.03, 1e-3), (1e-4, 1e-6))
_LEAST_GAIN_ON_CELLS = 1e-3  # Their derivatives are good to a few percent, so a smaller gain is error.
_LAST_STEP = 0.1  # In tolerances: a smaller step in the parameters is lost in the solver's error.
_LAST_STEP_ON_CELLS = 2  # The same for cells, whose error changes with every grid.
_ROUGH = 1e-2  # The tol that tells first guesses apart, as their misfits are several times as large.
_NUDGE = 1e-3  # In units: off a start at which there is no derivative.
# SciPy's own tests are a last resort: from far off, its first cautious steps gain little too.
_NO_SLOPE, _NO_GAIN = 1e-14, 1e-11

Report = Callable[[dict[str, Any], Trial | None], None]  # Takes a row of the history, and its trial.


class _Settled(Exception):
    pass


class OutOfSolves(Exception):
    pass


class Search:
    """`best` is the best trial so far. A solve counts once, however many experiments it is of.

    Once an experiment's best solution is a captured one, its later solves do not try networks.
    """

    def __init__(
        self,
        experiments: Sequence[Experiment],
        unknowns: Unknowns,
        options: Mapping[str, Any],
        workers: Workers,
        most_solves: int,
        report: Report,
    ) -> None:
        self.experiments, self.unknowns, self.options = experiments, unknowns, options
        self.workers, self.most_solves, self.report = workers, most_solves, report
        self.solves, self.blocked, self._on_cells = 0, False, [False] * len(experiments)
        self.failure: Exception | None = None
        point = np.ones(len(unknowns.names))
        if (trial := self.attempt(first := {**unknowns.values(point), **unknowns.functions})) is None:
            failure, inward = self.failure, np.where(point + _NUDGE < unknowns.limits[1], 1, -1)
            point = point + _NUDGE * inward * np.linspace(1, 0.5, len(point))
            if not len(point) or (trial := self.attempt(first | unknowns.values(point))) is None:
                kind = SolveError if isinstance(failure, SolveError) else ProblemError
                raise kind(f"The fit cannot start from {first}. {failure}")
        self.improve(trial)

    def improve(self, trial: Trial) -> None:
        """Make this the best trial."""
        self.best, self.point = trial, self.unknowns.point(trial.values)
        self._on_cells = [bool(misfit.solution.captured) for misfit in trial.misfits]

    @property
    def last_step(self) -> float:
        """The least step in the parameters, in their units, that is not lost in the solver's error."""
        if self.best.captured:
            return self._blur * float((self.unknowns.sizes / self.unknowns.units).min(initial=1))
        return _LAST_STEP * float(self.options.get("tol") or max(DEFAULT_AIM, self.best.error_estimate))

    @property
    def last_reach(self) -> float:
        """That of the last round. A jump may stay on a reading's wrong side by the cells' own error."""
        return max(ROUNDS[-1][0], self._blur)

    @property
    def _blur(self) -> float:
        """The relative change that is lost in the error of cells. Zero for networks."""
        return (
            _LAST_STEP_ON_CELLS * (self.options.get("tol") or self.best.error_estimate) * self.best.captured
        )

    def attempt(self, values: Mapping[str, Any]) -> Trial | None:
        """None if a problem is invalid with these values, or has no solution or derivative."""
        if self.solves >= self.most_solves:
            raise OutOfSolves
        self.solves, trial = self.solves + 1, None
        try:
            trial = Trial(values, self._misfits(values), self.unknowns)
        except (ProblemError, SolveError) as error:
            self.failure = error
        numbers = {name: values[name] for name in self.unknowns.names}
        size, note = (trial.size, "") if trial else (np.nan, str(self.failure))
        self.report({"solve": self.solves, "misfit": size, **numbers, "note": note}, trial)
        return trial

    def rough_cost(self, values: Mapping[str, Any], reach: float) -> float:
        """`Trial.cost`, from loose, uncounted solves without derivatives. Infinite if one fails."""
        try:
            return Trial(values, self._misfits(values, rough=True), self.unknowns).cost(reach)
        except (ProblemError, SolveError):
            return np.inf

    def _misfits(self, values: Mapping[str, Any], rough: bool = False) -> list[Misfit]:
        jobs = []
        for experiment, on_cells in zip(self.experiments, self._on_cells, strict=True):
            problem, options = experiment.problem_at(values), dict(self.options)
            options["wrt"] = [] if rough else self.unknowns.directions(problem)
            if rough:
                options["tol"] = max(options.get("tol") or 0, _ROUGH)
            jobs.append((problem, options | ({"capture": "always"} if on_cells else {})))
        solutions, misfits = self.workers.run(_solve, [*map(self.workers.pack, jobs)]), []
        for number, ((problem, options), solution) in enumerate(zip(jobs, solutions, strict=True)):
            if isinstance(solution, ProblemError | SolveError) and len(jobs) > 1:
                kind = SolveError if isinstance(solution, SolveError) else ProblemError
                raise kind(f"experiment {number}: {solution}")
            if isinstance(solution, Exception):
                raise solution
            directions = [each for whole in options["wrt"] for each in whole.spread(problem, solution)]
            misfits.append(
                Misfit(Instruments(problem, solution, directions), self.experiments[number].readings)
            )
        return misfits

    def run(self) -> None:
        self.run_rounds(ROUNDS)
        if self.best.rests_on_noise and self.options.get("capture", True):
            # Noise in the networks' slopes has steered the search, and would set the standard errors.
            self._on_cells = [True] * len(self.experiments)
            if trial := self.attempt(self.best.values):
                self.improve(trial)
                self.run_rounds(ROUNDS)

    def run_rounds(self, rounds: Sequence[tuple[float, float]]) -> None:
        for reach, gain in rounds:
            self.descend(max(reach, self.last_reach), gain)

    def least_gain(self, gain: float) -> float:
        return max(gain, _LEAST_GAIN_ON_CELLS) if self.best.captured else gain

    def _settled(self, reach: float, gain: float) -> bool:
        """Whether Gauss-Newton's next step is too small to be worth its solve."""
        rows = self.best.matched(reach)
        residuals, jacobian = rows[:, 0], rows[:, 1:]
        step = np.linalg.lstsq(jacobian, residuals, rcond=self.last_step)[0]
        return bool(
            np.abs(step).max() < self.last_step
            or np.sum((jacobian @ step) ** 2) <= self.least_gain(gain) * residuals @ residuals
        )

    def descend(self, reach: float, gain: float) -> None:
        """One round: until a step would gain less than this share of the cost."""
        if self._settled(reach, gain):
            return
        tried: dict[bytes, Trial | None] = {self.point.tobytes(): self.best}

        def residuals(point: Array) -> Array:
            if point.tobytes() not in tried:
                tried[point.tobytes()] = self.attempt(self.unknowns.values(point))
            trial = tried[point.tobytes()]
            self.blocked = trial is None
            if trial is None:
                return np.full(2 * len(self.best.readings), np.nan)  # SciPy then tries a shorter step.
            if trial.cost(reach) < self.best.cost(reach):
                self.improve(trial)
                if self._settled(reach, gain):
                    raise _Settled
            return trial.matched(reach)[:, 0]

        def jacobian(point: Array) -> Array:
            trial = tried[point.tobytes()]
            assert trial is not None
            return trial.matched(reach)[:, 1:]

        with suppress(_Settled):
            least_squares(
                residuals, self.point, jacobian, self.unknowns.limits, "trf",
                ftol=_NO_GAIN, xtol=max(self.last_step, gain / 10), gtol=_NO_SLOPE,
                max_nfev=2 * self.most_solves,
            )  # fmt: skip


def _solve(job: Callable[[], tuple[Problem, Mapping[str, Any]]]) -> Solution:
    problem, options = job()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # Those of the best solution are given at the end.
        return solve(problem, verbose=0, **options)
