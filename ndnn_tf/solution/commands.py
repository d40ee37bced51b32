"""The subcommands that read a saved solution. Each imports what it needs, so help answers at once."""

from __future__ import annotations

import datetime as dt
import re
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

if TYPE_CHECKING:
    import pandas as pd

    from ndnn_tf.solution.solution import Solution

_POINTS = 400
_COUNT = click.IntRange(min=1)
_PATH = click.Path(path_type=Path)
_FILE = click.Path(dir_okay=False, path_type=Path)
_PRIMITIVE = click.option("--primitive", is_flag=True, help="Primitive variables, such as rho, u and p.")
_LINK = click.option(
    "--link", metavar="LINKS", help="In a graph: a link, or with commas a route through several."
)
_CSV_OUT = click.option("--out", type=_FILE, help="A file to write in place of standard output.")
_VARIABLES = click.option(
    "--variable",
    "names",
    multiple=True,
    help="A variable, a derived quantity, flux or cumulative; may be repeated.  [default: all variables]",
)
_TIMES = "A time, or several with commas; may be repeated. After a start, also 07:30 or 2026-05-04T07:30."
_KINDS = ("spacetime", "profile", "gauges", "envelope", "losses", "animation", "graph")


def _numbers(ctx: click.Context, option: click.Parameter, given: tuple[str, ...]) -> list[float]:
    try:
        return [float(word) for words in given for word in words.split(",")]
    except ValueError:
        raise click.BadParameter(
            f"expected {option.name} such as 0.4 or 0,0.2,0.4, got {' '.join(given)!r}."
        ) from None


def _times(ctx: click.Context, option: click.Parameter, given: tuple[str, ...]) -> list[Any]:
    def read(word: str) -> float | dt.time | dt.datetime:
        if re.match(r"\d{4}-", word):
            return dt.datetime.fromisoformat(word)
        return dt.time.fromisoformat(re.sub(r"^(?=\d:)", "0", word)) if ":" in word else float(word)

    try:
        return [read(word.strip()) for words in given for word in words.split(",")]
    except ValueError:
        raise click.BadParameter(
            f"expected times such as 0.4 or 0,0.2,0.4, or 07:30, got {' '.join(given)!r}."
        ) from None


def _times_option(default: str) -> Any:
    text = f"{_TIMES}  [default: {default}]"
    return click.option("--t", "times", multiple=True, callback=_times, metavar="TIMES", help=text)


def _places_option(text: str) -> Any:
    return click.option("--x", "places", multiple=True, callback=_numbers, metavar="PLACES", help=text)


@click.command()
@click.argument("solution_file", type=_PATH)
@_times_option("the last")
@click.option("--nt", type=_COUNT, help="Even times from first to last.  [default: 400 with --x and no --t]")
@_places_option("Gauges: a place, or several with commas; may be repeated.")
@click.option("--nx", type=_COUNT, help="Points, or cells for --averages.  [default: 400]")
@click.option("--averages", is_flag=True, help="Exact means over equal cells; x is a cell's centre.")
@click.option("--fronts", is_flag=True, help="The fronts in place of the variables: t, x, kind, speed.")
@click.option("--states", is_flag=True, help="The nodes' own states and queues in place of the variables.")
@_VARIABLES
@_PRIMITIVE
@_LINK
@_CSV_OUT
def sample(
    solution_file: Path,
    times: list[Any],
    nt: int | None,
    places: list[float],
    nx: int | None,
    averages: bool,
    fronts: bool,
    states: bool,
    names: tuple[str, ...],
    primitive: bool,
    link: str | None,
    out: Path | None,
) -> None:
    """Print a saved solution as CSV: t, x and the variables."""
    if fronts and (averages or primitive or names):
        raise click.UsageError(
            "--fronts lists no variables, so it goes without --averages, --primitive and --variable."
        )
    if places and (nx or averages or fronts):
        raise click.UsageError("--x names the places, so it goes without --nx, --averages and --fronts.")
    if states and (places or nx or averages or fronts or primitive or names or link):
        raise click.UsageError(
            "--states lists the nodes' own states over time, so it takes only --t or --nt."
        )
    if times and nt:
        raise click.UsageError("Give the times with --t, or their number with --nt, and not both.")
    import numpy as np
    import pandas as pd

    from ndnn_tf.solution.csv_tables import write_table

    solution = _load(solution_file, out, link)
    count = nt or (_POINTS if (places or states) and not times else 0)
    times = np.linspace(0, solution.t_end, count).tolist() if count else times or [solution.t_end]
    times = [*map(solution.require_time, times)] if not count else times

    def tabled(part: Solution) -> pd.DataFrame:
        if fronts:
            return pd.concat([part.fronts(t).assign(t=t) for t in times])[["t", "x", "kind", "speed"]]
        if places:
            return part.sample(times, x=places, primitive=primitive, variables=names)
        method = part.cell_averages if averages else part.sample
        return method(times, nx or _POINTS, primitive=primitive, variables=names)

    table = solution.states(times) if states else _by_link(solution, places, tabled)
    write_table(solution, table, out)


@click.command()
@click.argument("solution_file", type=_PATH)
@click.option("--variable", "name", help="A variable or a derived quantity.  [default: the first]")
@_places_option("A place, or several with commas; may be repeated.")
@click.option("--nx", type=_COUNT, help="Even places, in place of --x.  [default: 200]")
@_LINK
@_CSV_OUT
def envelope(
    solution_file: Path,
    name: str | None,
    places: list[float],
    nx: int | None,
    link: str | None,
    out: Path | None,
) -> None:
    """Print the extremes over the run as CSV: x, min, max, and when."""
    if places and nx:
        raise click.UsageError("Give the places with --x, or their number with --nx, and not both.")
    from ndnn_tf.solution.csv_tables import write_table

    solution = _load(solution_file, out, link)
    table = _by_link(solution, places, lambda part: part.envelope(name, nx, x=places or None))
    write_table(solution, table, out)


@click.command()
@click.argument("solution_file", type=_PATH)
@click.option("--x", "place", type=float, help="Where it is at --t.  [default: the left end]")
@click.option("--t", "times", multiple=True, callback=_times, metavar="TIMES", help=f"{_TIMES}  [default: 0]")
@click.option("--travel", is_flag=True, help="Only where and when each path ends, and how long it took.")
@_LINK
@_CSV_OUT
def trajectory(
    solution_file: Path,
    place: float | None,
    times: list[Any],
    travel: bool,
    link: str | None,
    out: Path | None,
) -> None:
    """Print the path of a car or a parcel as CSV: t, x, and the time since it set out."""
    import pandas as pd

    from ndnn_tf.solution.csv_tables import write_table

    solution, paths = _load(solution_file, out, link), []
    for t in times or [0.0]:
        path = solution.trajectory(solution.domain[0] if place is None else place, t)
        paths.append(path.assign(elapsed=path.t - path.t[0]).iloc[-1 if travel else 0 :])
    write_table(solution, solution.with_units(pd.concat(paths), elapsed="t"), out)


@click.command()
@click.argument("solution_file", type=_PATH)
@click.option(
    "--kind",
    type=click.Choice(_KINDS, case_sensitive=False),
    help="[default: graph for a graph without --link, animation for a .gif, "
    "profile with --t, gauges with --x, else spacetime]",
)
@_times_option("four, from first to last")
@_places_option("The places of gauges, with commas; may be repeated.")
@_VARIABLES
@click.option("--trajectories", type=_COUNT, help="So many cars' or parcels' paths, over a spacetime plot.")
@_PRIMITIVE
@_LINK
@click.option("--out", type=_FILE, help="A .png, .pdf, .svg or .gif file.  [default: a new <kind>.png]")
def plot(
    solution_file: Path,
    kind: str | None,
    times: list[Any],
    places: list[float],
    names: tuple[str, ...],
    trajectories: int | None,
    primitive: bool,
    link: str | None,
    out: Path | None,
) -> None:
    """Draw a saved solution into a picture file."""
    solution = _load(solution_file, out, link)
    kind = kind or (
        "graph"
        if solution.links and not (solution.route or places)
        else "animation"
        if out and out.suffix.lower() == ".gif"
        else "profile"
        if times
        else "gauges"
        if places
        else "spacetime"
    )
    if times and kind not in ("profile", "graph"):
        raise click.UsageError(f"--t chooses the times of a profile, but the kind is {kind}.")
    if trajectories and kind != "spacetime":
        raise click.UsageError(f"--trajectories are drawn over a spacetime plot, but the kind is {kind}.")
    if bool(places) != (kind == "gauges"):
        raise click.UsageError(
            f"--x gives the places of gauges, and only gauges need it; the kind is {kind}."
        )
    suffixes = (".gif",) if kind == "animation" else (".png", ".pdf", ".svg", ".jpg", ".jpeg", ".eps")
    out = out or _unused(kind, suffixes[0])
    if out.suffix.lower() not in suffixes:
        raise click.UsageError(
            f"For the kind {kind}, --out must end in {', '.join(suffixes)}; got {out.name}."
        )
    from ndnn_tf.solution import figures

    every = solution.primitives if primitive else solution.variables
    along_x = kind in ("profile", "envelope", "animation")
    names = names or (figures.with_surface(solution, every) if along_x else every)
    if kind == "animation":
        figures.save_animation(solution, names, out)
    elif kind == "losses":
        figures.losses_figure(solution).savefig(out)
    elif kind == "graph":
        figures.graph_figure(solution, names, times).savefig(out)
    elif kind == "gauges":
        figures.gauges_figure(solution, names, places).savefig(out)
    elif kind == "profile":
        figures.profiles_figure(solution, names, times).savefig(out)
    elif kind == "envelope":
        figures.envelope_figure(solution, names).savefig(out)
    else:
        figures.spacetime_figure(solution, names, trajectories or 0).savefig(out)
    click.echo(f"Wrote {out}")


def _load(path: Path, out: Path | None, link: str | None) -> Solution:
    from ndnn_tf.solution.storage import load

    if out is not None and out.suffix == ".ndnn":
        raise click.UsageError(f"--out {out} names a solution file. Name the CSV file to write.")
    solution = load(path)
    if solution.status != "solved" and solution.t_end:
        click.echo(
            f"Note: the solve is unfinished ({solution.status}) at t = {solution.t_end:.6g}.", err=True
        )
    return solution[[name.strip() for name in link.split(",")]] if link else solution


def _by_link(
    solution: Solution, places: list[float], tabled: Callable[[Solution], pd.DataFrame]
) -> pd.DataFrame:
    """The solution's table, or those of all a graph's links if none is chosen."""
    import pandas as pd

    if not solution.links or solution.route or places:
        return tabled(solution)
    return pd.concat([tabled(solution[name]).assign(link=name) for name in solution.links])


def _unused(stem: str, suffix: str) -> Path:
    """`stem + suffix`, numbered if that file exists, so that a default name overwrites nothing."""
    path, number = Path(stem + suffix), 1
    while path.exists():
        number += 1
        path = Path(f"{stem}-{number}{suffix}")
    return path
