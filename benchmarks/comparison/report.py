"""The figure and the table of targets, from the rows of the CSV."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from comparison.cases import CASES
from comparison.solvers import SOLVERS

_MEASURES = {"error": "the function", "average_error": "cell averages"}
_PYCLAW = ("classic", "sharpclaw")


def _later(rows: pd.DataFrame, solver: str) -> pd.DataFrame:
    return rows[(rows["solver"] == solver) & ~rows["first"] & rows["error"].notna()]


def time_to(errors: pd.Series, seconds: pd.Series, target: float) -> tuple[float, bool]:
    """The time to an error on a series of finer grids, and whether it had to be extrapolated."""
    error, time = np.log(errors.to_numpy()), np.log(seconds.to_numpy())
    reached = np.flatnonzero(error <= np.log(target))
    if reached.size and reached[0] == 0:
        return float(seconds.iloc[0]), False
    if reached.size:
        pair = [reached[0], reached[0] - 1]
        return float(np.exp(np.interp(np.log(target), error[pair], time[pair]))), False
    if len(error) < 3 or error[-1] >= error[-3]:
        return np.inf, True
    # The error's slope is taken over two steps, as it wobbles with where a shock falls in its cell.
    refinements = (error[-1] - np.log(target)) / ((error[-3] - error[-1]) / 2)
    return float(np.exp(time[-1] + refinements * (time[-1] - time[-2]))), True


def _pyclaw_time(rows: pd.DataFrame, measure: str, target: float) -> tuple[float, str]:
    series = [_later(rows, solver) for solver in _PYCLAW]
    seconds, extrapolated = min(time_to(runs[measure], runs["seconds"], target) for runs in series)
    return (seconds, f"{seconds:.3g}{'*' * extrapolated}") if np.isfinite(seconds) else (np.nan, "-")


def targets(results: pd.DataFrame) -> str:
    """Our time to each target against the quicker PyClaw's, as a table."""
    table = []
    for name, rows in results.groupby("problem", sort=False):
        case, ours = CASES[name], _later(rows, "gauss-newton")
        later = ours.loc[ours["error"] <= case.target, "seconds"].min()
        first = rows[(rows["solver"] == "gauss-newton") & rows["first"] & rows["error"].notna()]
        peer, shown = _pyclaw_time(rows, "error", case.peer_target)
        compared = (rows["solver"] == "gauss-newton").any() and np.isfinite(peer)
        table.append(
            {
                "problem": case.title,
                "we reach": f"{case.target:.0e}",
                "later s": later,
                "first s": first["seconds"].min(),
                "import s": first["import_seconds"].min(),
                "peak MB": first["peak_megabytes"].min(),
                "PyClaw to": f"{case.peer_target:.0e}",
                "PyClaw s": shown,
                "ratio": later / peer,
                "aim": case.share,
                "met": ("yes" if later <= case.share * peer else "no") if compared else "-",
                "PyClaw s, averages": _pyclaw_time(rows, "average_error", case.peer_target)[1],
            }
        )
    text = pd.DataFrame(table).to_string(index=False, na_rep="-", float_format="{:.3g}".format)
    return f"{text}\n* extrapolated from the three finest grids measured\n- not run, or not reached"


def draw(results: pd.DataFrame) -> Figure:
    """Error against time: a column for each problem, and a row for each measure."""
    groups = list(results.groupby("problem", sort=False))
    figure = Figure(figsize=(max(3.6 * len(groups), 7), 7.5), layout="constrained")
    grid = figure.subplots(len(_MEASURES), len(groups), squeeze=False, sharex="col", sharey="col")
    legend = {}
    for column, (name, rows) in zip(grid.T, groups, strict=True):
        for axes, (measure, meaning) in zip(column, _MEASURES.items(), strict=True):
            for index, (solver, about) in enumerate(SOLVERS.items()):
                runs = _later(rows, solver).sort_values("setting")
                first = rows[(rows["solver"] == solver) & rows["first"]]
                axes.plot(first["seconds"], first[measure], "o", color=f"C{index}", fillstyle="none", ms=9)
                if len(runs):
                    (legend[about.label],) = axes.plot(
                        runs["seconds"], runs[measure], ".-", color=f"C{index}"
                    )
            axes.set(xscale="log", yscale="log", ylabel=f"relative L1 error of {meaning}")
            axes.grid(alpha=0.3)
        column[0].set_title(CASES[name].title)
        column[-1].set_xlabel("seconds")
    title = "Dots are later solves; rings are the first solve in a process"
    figure.legend(legend.values(), legend, loc="outside lower center", ncols=3, title=title)
    return figure
