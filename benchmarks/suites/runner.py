"""Solving a suite's cases one by one within a limit, and turning the results into a table."""

import argparse
import csv
import signal
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from fnmatch import fnmatch
from pathlib import Path
from typing import Any

import numpy as np

import ndnn_tf as nd
from ndnn_tf.numerics.arrays import Array

LOGS = Path(__file__).parents[2] / "logs" / "suites"
COLUMNS = ("case", "status", "tol", "error", "estimate", "seconds", "stages", "reached", "doubt", "message")
STEADY = "@steady"  # Ends the name of a case that starts from its own answer.


@dataclass(frozen=True)
class Case:
    """`error` judges a solution by the `truth` that the table names, and `doubt` is that truth's own."""

    title: str
    problem: Callable[[], nd.Problem]
    error: Callable[[nd.Solution], float]
    truth: str
    tol: float = 1e-4
    doubt: Callable[[], float] | None = None


class OutOfTime(BaseException):
    """No `Exception`, which the solver might catch."""


class _Progress(nd.SolverCallback):
    stages, t = 0, 0.0

    def on_stage_end(self, stage: int, solution: nd.Solution) -> None:
        self.stages, self.t = stage + 1, solution.t_end


def relative_l1(values: Array, truth: Array) -> float:
    return float(np.abs(values - truth).sum() / np.abs(truth).sum())


@contextmanager
def _processor_limit(seconds: float) -> Iterator[None]:
    def expire(*_: object) -> None:
        raise OutOfTime

    previous = signal.signal(signal.SIGPROF, expire)
    signal.setitimer(signal.ITIMER_PROF, seconds, 1)  # It repeats, as a destructor drops an exception.
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
        signal.signal(signal.SIGPROF, previous)


def measure(name: str, case: Case, seconds: float, tol: float | None = None) -> dict[str, Any]:
    """One row of results. Its status is "solved", "timeout" or "error"."""
    row: dict[str, Any] = {"case": name, "tol": tol or case.tol}
    progress, solve, start = _Progress(), nd.solve, time.process_time()
    try:
        problem = case.problem()
        start = time.process_time()
        with _processor_limit(seconds):
            solution = solve(problem, tol=row["tol"], callbacks=[progress], verbose=0)
    except OutOfTime:
        row |= {"status": "timeout", "reached": progress.t / problem.t_end}
    except Exception as failure:  # A crash is a finding too, and must not end the run.
        row |= {"status": "error", "message": " ".join(f"{type(failure).__name__}: {failure}".split())}
    row |= {"seconds": time.process_time() - start, "stages": progress.stages}
    if "status" not in row:
        row |= {"status": "solved", "error": case.error(solution), "estimate": solution.error_estimate}
        row |= {"doubt": case.doubt()} if case.doubt else {}
    return row


def _short(number: float | str) -> str:
    return f"{float(number):.0e}".replace("e-0", "e-").replace("e+00", "")


def _cells(row: Mapping[str, Any] | None) -> list[str]:
    """The error, the estimate and the seconds."""
    if row is None:
        return ["", "", ""]
    seconds = float(row["seconds"])
    if row["status"] == "timeout":
        return [f"**timeout** at {100 * float(row['reached']):.2g}%", "", f"{seconds:.0f}"]
    if row["status"] == "error":
        return ["**error**", "", f"{seconds:.0f}"]
    error = _short(row["error"]) + (f" ± {_short(row['doubt'])}" if row.get("doubt") else "")
    return [error, _short(row["estimate"]), f"{seconds:.{int(seconds < 10)}f}"]


def table(cases: Mapping[str, Case], path: Path) -> str:
    """Markdown, from the last row of each case. Cases that also start steady get a table of their own."""
    with path.open(newline="") as file:
        rows = {row["case"]: row for row in csv.DictReader(file)}
    plain = [["Case", "Problem", "Truth", "Error", "Estimate", "Seconds"]]
    paired = [
        ["Case", "Problem", "Error", "Estimate", "Seconds", "Steady start: error", "Estimate", "Seconds"]
    ]
    for name, case in cases.items():
        if name + STEADY in cases:
            paired.append(
                [f"`{name}`", case.title, *_cells(rows.get(name)), *_cells(rows.get(name + STEADY))]
            )
        elif not name.endswith(STEADY):
            plain.append([f"`{name}`", case.title, case.truth, *_cells(rows.get(name))])
    return "\n\n".join(
        "\n".join(f"| {' | '.join(line)} |" for line in [lines[0], ["---"] * len(lines[0]), *lines[1:]])
        for lines in (plain, paired)
        if len(lines) > 1
    )


def main(suite: str, cases: Mapping[str, Case], description: str | None) -> int:
    """The command line of a suite. It fails if any case that was asked for is not solved."""
    parser = argparse.ArgumentParser(
        description=description, epilog=f"cases: {' '.join(cases)}", allow_abbrev=False
    )
    parser.add_argument("names", nargs="*", default=["*"], help="cases or patterns, such as 'dam-*'")
    parser.add_argument("--seconds", type=float, default=60, help="the processor time that a case may take")
    parser.add_argument("--tol", type=float, help="in place of each case's own")
    parser.add_argument("--csv", type=Path, default=LOGS / f"{suite}.csv", help="the rows are added to this")
    parser.add_argument("--table", action="store_true", help="solve nothing, and print the CSV as Markdown")
    arguments = parser.parse_args()
    if arguments.table:
        if not arguments.csv.exists():
            parser.error(f"{arguments.csv} does not exist; run some cases first")
        print(table(cases, arguments.csv))
        return 0
    if unknown := [pattern for pattern in arguments.names if not any(fnmatch(n, pattern) for n in cases)]:
        parser.error(f"no case is named {unknown[0]}; --help lists them")
    if arguments.seconds <= 0:
        parser.error("--seconds must be positive")
    arguments.csv.parent.mkdir(parents=True, exist_ok=True)
    failures = 0
    for name in (n for n in cases if any(fnmatch(n, pattern) for pattern in arguments.names)):
        row = measure(name, cases[name], arguments.seconds, arguments.tol)
        with arguments.csv.open("a", newline="") as file:
            writer = csv.DictWriter(file, COLUMNS)
            if not file.tell():
                writer.writeheader()
            writer.writerow(row)
        error, estimate, seconds = _cells(row)
        print(
            f"{name:32} error {error.replace('*', ''):15} estimate {estimate:6} {seconds:>4} s "
            f"{row['stages']:4} stages {row.get('message', '')}",
            flush=True,
        )
        failures += row["status"] != "solved"
    return int(failures > 0)
